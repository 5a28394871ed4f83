"""The tracker node's drops and latency over DDS, with the player on the same machine.

A rendered scene of one person is played three times at its own rate. Latency runs from the time at which an image is
due to be sent to the arrival of its bodies in a third process. Each pass begins with the search for the person, so a
second row leaves its first second out.
"""

import sys
import time
from pathlib import Path

import numpy as np
from markerless_mocap.msg import BodyArray
from runs import table

from markerless.io.messages.basics import stamp_ns
from markerless.io.recordings.opening import open_recording

sys.path.append(str(Path(__file__).parents[1] / "test" / "ros"))
from graph import Graph

PASSES = 3
SEARCH_S = 1.0
QUIET_S = 3.0  # without bodies, after which the tracker is taken to be through

recording = open_recording(sys.argv[1])
count = sum(1 for _ in recording)
rows = []  # of each frame set that was answered: its index, the latency in milliseconds, and the people
with Graph() as graph:
    graph.start("tracker", {"cameras": list(recording.rig.names)})
    heard = graph.listen(
        BodyArray, "bodies", keep=lambda message: (stamp_ns(message), time.time_ns(), len(message.bodies))
    )
    graph.until(lambda: graph.node.count_publishers("bodies"))
    for _ in range(PASSES):
        player = graph.start("player", {"recording": str(recording.path)})
        while player.poll() is None:
            graph.spin(0.5)
        if player.returncode:
            sys.exit(graph.log(player))
        graph.until(lambda: heard)
        answered = 0
        while answered < len(heard):
            answered = len(heard)
            graph.spin(QUIET_S)
        last = heard[-1][0]  # the last set has none to give way to, so it is always answered
        rows += [
            (count - 1 - round((last - stamp) / 1e9 * recording.fps), (came - stamp) / 1e6, people)
            for stamp, came, people in heard
        ]
        heard.clear()

figures = {}
for name, first in (("all", 0), ("after each pass's first second", round(SEARCH_S * recording.fps))):
    _, latencies, people = np.array([row for row in rows if row[0] >= first]).T
    sent = PASSES * (count - first)
    figures[name] = {
        "sent": sent,
        "dropped": sent - len(latencies),
        "out_hz": recording.fps * len(latencies) / sent,
        "with_a_body": float(np.mean(people > 0)),
        "median_ms": float(np.median(latencies)),
        "p99_ms": float(np.percentile(latencies, 99)),
    }
table(f"Frame sets of {len(recording.rig)} cameras at {recording.fps:g} Hz", [*figures["all"]], figures)
