"""`make demo-ros`: the nodes of demo.launch.py on the demo's footage, for somebody who has no RViz.

It prints what they publish, and writes the topic `overlay` as a video.
"""

import sys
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
PRINTED_EVERY = 10  # frame sets
SLOWED = 2

with Graph() as graph:
    print("Starting the nodes. The first time, compiling takes a minute.")
    # The first camera stands in for a robot, whose distance to the people is measured.
    processes = graphs.processes("demo", {"links": "cam01_optical", "radii": "0.1"})
    tracker, player = (process.parameters for process in processes[:2])
    # One pass in lockstep, so that a slow computer shows the same as a fast one.
    player |= {"loop": False, "lockstep": True}
    tracker |= {"adaptive": False, "wait_for": ["probe", *(process.executable for process in processes[1:])]}
    messages, gaps = graph.listen(BodyArray, "bodies"), graph.listen(Separation, "separation")
    actions, overlays = graph.listen(Action, "actions"), graph.listen(Image, "overlay", 10)
    playing = graph.launch(processes)["player"]
    graph.until(lambda: messages)
    print("\n".join(f"  {name:52} {kinds[0]}" for name, kinds in graph.node.get_topic_names_and_types()))
    while playing.poll() is None:
        count = len(messages) + PRINTED_EVERY
        graph.until(lambda count=count: len(messages) >= count or playing.poll() is not None)
        print(f"{(stamp_ns(messages[-1]) - stamp_ns(messages[0])) / 1e9:.2f} s")
        for body in messages[-1].bodies:
            doing = next((one.label for one in reversed(actions) if one.body == body.id and one.ongoing), "")
            at = body.pose.pose.position
            print(f"    body_b{body.id} at {at.x:5.2f} {at.y:5.2f} {at.z:5.2f}", doing)
        if gaps and (gap := gaps[-1]).status == Separation.TRACKING:
            print(f"    b{gap.body} may come within {gap.distance:.2f} m of {gap.link}, at {gap.closing_speed:.2f} m/s")

overlays = [one for one in overlays if (one.height, one.width) == (overlays[-1].height, overlays[-1].width)]
height, width = overlays[0].height // 2 * 2, overlays[0].width // 2 * 2
fps = (len(overlays) - 1) / ((stamp_ns(overlays[-1]) - stamp_ns(overlays[0])) / 1e9)
VIDEO.parent.mkdir(parents=True, exist_ok=True)
write_video(VIDEO, (images.decode(message)[:height, :width] for message in overlays), (width, height), fps / SLOWED)
print(f"The topic overlay, at half speed, is in {VIDEO}.\n{demo_footage.CREDIT}")
