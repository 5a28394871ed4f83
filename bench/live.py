"""The tracker node's rate and latency over DDS, with the player on the same machine: live.py RECORDING."""

import sys
import time
from pathlib import Path

import numpy as np
from markerless_mocap.msg import BodyArray

from markerless.io.messages.basics import stamp_ns
from markerless.io.recordings.opening import open_recording

sys.path.append(str(Path(__file__).parents[1] / "test" / "ros"))
from graph import Graph

PASSES = 3

recording = open_recording(sys.argv[1])
with Graph() as graph:
    graph.start("tracker", {"cameras": list(recording.rig.names)})
    heard = graph.listen(
        BodyArray, "bodies", keep=lambda message: (stamp_ns(message), time.time_ns(), len(message.bodies))
    )
    graph.until(lambda: graph.node.count_publishers("bodies"), timeout=600)
    for _ in range(PASSES):  # each begins with finding the person, and that is counted
        player = graph.start("player", {"recording": str(recording.path)})
        while player.poll() is None:
            graph.spin(0.5)

stamps, arrivals, people = np.array(heard).T
median, tail = np.percentile((arrivals - stamps) / 1e6, [50, 99])
rate = recording.fps * len(heard) / (PASSES * recording.expected_frames)
print(
    "| cameras | in, Hz | out, Hz | with a body | median latency, ms | 99th percentile, ms |",
    "|" + " --- |" * 6,
    sep="\n",
)
figures = len(recording.rig), recording.fps, rate, np.mean(people > 0), median, tail
print("|", " | ".join(f"{figure:.3g}" for figure in figures), "|")
