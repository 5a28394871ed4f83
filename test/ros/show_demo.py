"""`make demo-ros`: the nodes of demo.launch.py on the demo's footage, for somebody who has no RViz.

It prints what they publish, and writes the topic `overlay` as a video.
"""

import sys
import time
from pathlib import Path

from graph import Graph
from markerless_mocap.msg import Action, BodyArray, Separation
from sensor_msgs.msg import Image

from markerless.io import demo_footage
from markerless.io.files.video_writer import write_video
from markerless.io.messages import images
from markerless.io.messages.basics import stamp_ns
from markerless.ros import graphs

VIDEO = Path(sys.argv[1] if len(sys.argv) > 1 else "demo/ros-overlay.mp4")
RATE = 0.25
SHOWN_S = 12

with Graph() as graph:
    print("Starting the nodes. The first time, compiling takes a minute.")
    # The first camera stands in for a robot, whose distance to the person is measured.
    graph.launch(graphs.processes("demo", {"rate": str(RATE), "links": "cam01_optical", "radii": "0.1"}))
    messages, gaps = graph.listen(BodyArray, "bodies"), graph.listen(Separation, "separation")
    actions, overlays = graph.listen(Action, "actions"), graph.listen(Image, "overlay", 1)
    graph.until(lambda: gaps and overlays and messages and messages[-1].bodies, timeout=600)
    print("\n".join(f"  {name:52} {kinds[0]}" for name, kinds in graph.node.get_topic_names_and_types()))
    overlays.clear()
    began = time.monotonic()
    for _ in range(SHOWN_S):
        graph.spin(1.0)
        gap = gaps[-1]
        for body in messages[-1].bodies:
            doing = next((one.label for one in reversed(actions) if one.body == body.id and one.ongoing), "")
            at = body.pose.pose.position
            print(
                f"{stamp_ns(messages[-1]) / 1e9:5.2f} s  body_b{body.id} at {at.x:5.2f} {at.y:5.2f} {at.z:5.2f}", doing
            )
        if gap.status == Separation.TRACKING:
            print(f"         {gap.distance:.2f} m from {gap.link}, closing at {gap.closing_speed:.2f} m/s")
    fps = len(overlays) / (time.monotonic() - began)

pictures = [images.decode(message) for message in overlays if message.height == overlays[-1].height]
height, width = (side // 2 * 2 for side in pictures[0].shape[:2])
VIDEO.parent.mkdir(parents=True, exist_ok=True)
write_video(VIDEO, (picture[:height, :width] for picture in pictures), (width, height), fps)
print(f"The topic overlay, at a quarter of real time, is in {VIDEO}.\n{demo_footage.CREDIT}")
