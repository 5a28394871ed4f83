"""The tracker node's drops and latency over DDS, with the player on the same machine.

A rendered scene of one person is played twice at its own rate, and twice at a third of it, which is the load of a
computer three times as fast. Latency runs from the time at which an image is due to be sent to the arrival of its
bodies in a third process. Each pass begins with the search for the person, so a second row leaves out the scene's
first second.
"""

import sys
import time
from itertools import product
from pathlib import Path

import numpy as np
from markerless_mocap.msg import BodyArray
from runs import table

from markerless.io.messages.basics import stamp_ns
from markerless.io.recordings.opening import open_recording

sys.path.append(str(Path(__file__).parents[1] / "test" / "ros"))
from graph import Graph

PASSES = 2
RATES = 1 / 3, 1.0
SEARCH_S = 1.0
QUIET_S = 3.0  # without bodies, after which the tracker is taken to be through

recording = open_recording(sys.argv[1])
count = sum(1 for _ in recording)
rows = []  # of each frame set that was answered: the rate, its index, the latency in milliseconds, and the people
with Graph() as graph:
    graph.start("tracker", {"cameras": list(recording.rig.names)})
    heard = graph.listen(
        BodyArray, "bodies", keep=lambda message: (stamp_ns(message), time.time_ns(), len(message.bodies))
    )
    graph.until(lambda: graph.node.count_publishers("bodies"))
    for rate in sorted(RATES * PASSES):
        player = graph.start("player", {"recording": str(recording.path), "rate": rate})
        while player.poll() is None:
            graph.spin(0.5)
        if player.returncode:
            sys.exit(graph.log(player))
        graph.until(lambda: heard)
        answered = 0
        while answered < len(heard):
            answered = len(heard)
            graph.spin(QUIET_S)
        # The last set has none to give way to, so it is always answered. Stamps keep their spacing at any rate.
        start = heard[-1][0] - round(1e9 * (count - 1) / recording.fps)
        rows += [
            (rate, round((stamp - start) / 1e9 * recording.fps), (came - start - (stamp - start) / rate) / 1e6, people)
            for stamp, came, people in heard
        ]
        heard.clear()

figures = {}
for rate, first in product(RATES, (0, round(SEARCH_S * recording.fps))):
    *_, latencies, people = np.array([row for row in rows if row[0] == rate and row[1] >= first]).T
    name = f"{rate * recording.fps:.0f} Hz, {'after the first second' if first else 'all'}"
    sent = PASSES * (count - first)
    figures[name] = {
        "sent": sent,
        "dropped": sent - len(latencies),
        "out_hz": rate * recording.fps * len(latencies) / sent,
        "with_a_body": float(np.mean(people > 0)),
        "median_ms": float(np.median(latencies)),
        "p99_ms": float(np.percentile(latencies, 99)),
    }
table(f"Frame sets of {len(recording.rig)} cameras", [*figures[name]], figures)
