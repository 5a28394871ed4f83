"""Whether the nodes grow or slow down with time.

A recording in which a man leaves and comes back plays in a loop through the player, the tracker, the animator and the
recognizer, as real processes over DDS. Memory is resident, at the end of each stretch. Latency runs from the sending
of an image to the arrival of its bodies, over the frame sets with somebody in them.
"""

import argparse
import itertools
import os
import subprocess
import sys
import time
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
from markerless_mocap.msg import Action, BodyArray
from runs import table
from sensor_msgs.msg import CameraInfo
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from markerless.io.messages.basics import stamp_ns
from markerless.io.messages.cameras import namespace_of
from markerless.io.recordings.opening import open_recording

sys.path.append(str(Path(__file__).parents[1] / "test" / "ros"))
from graph import Graph

NODES = ("tracker", "animator", "recognizer", "player")
MEMORY = [f"{name}_mb" for name in NODES]
SETTLED_S = 20  # memory is the median of a stretch's last seconds, so that it is not that of one moment in the loop
Figures = dict[str, float]


def usage(process: subprocess.Popen[bytes]) -> Figures:
    """A process's resident memory, open files and threads, and the CPU time that it has had and has waited for."""
    folder = Path(f"/proc/{process.pid}")
    stat = (folder / "stat").read_text().rpartition(")")[2].split()
    status = dict(line.split(":", 1) for line in (folder / "status").read_text().splitlines())
    waits = [int(file.read_text().split()[1]) for file in folder.glob("task/*/schedstat")]
    return {
        "mb": int(status["VmRSS"].split()[0]) / 1024,
        "shared_mb": int(status["RssShmem"].split()[0]) / 1024,
        "handles": len([*(folder / "fd").iterdir()]) + int(status["Threads"]),
        "cpu_ms": 1000 * (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK"),
        "waited_ms": sum(waits) / 1e6,
    }


def stretch(graph: Graph, nodes: dict[str, Any], heard: list[tuple[float, set[int]]], seconds: float) -> Figures:
    """Spin for a time, and measure it. `heard` fills with each frame set's latency and ids."""
    heard.clear()
    samples, loads, end = [], [], time.monotonic() + seconds
    while time.monotonic() < end:
        for name, process in nodes.items():
            if process.poll() is not None:
                sys.exit(f"the {name} ended with the status {process.returncode}:\n{graph.log(process)}")
        samples.append({name: usage(process) for name, process in nodes.items()})
        loads.append(os.getloadavg()[0])
        graph.spin(1.0)
    # An empty room costs far less than a person, so only the frame sets with somebody in them are compared.
    if not (latencies := [latency for latency, ids in heard if ids]):
        sys.exit(f"nobody was tracked for {seconds:g} s:\n{graph.log(nodes['tracker'])}")
    first, last = samples[0]["tracker"], samples[-1]["tracker"]
    return {
        **{f"{name}_mb": float(np.median([one[name]["mb"] for one in samples[-SETTLED_S:]])) for name in nodes},
        **dict(zip(("p10_ms", "median_ms", "p99_ms"), np.percentile(latencies, [10, 50, 99]), strict=True)),
        **{f"{name}_per_set": (last[name] - first[name]) / len(heard) for name in ("cpu_ms", "waited_ms")},
        "tracker_shared_mb": last["shared_mb"],
        "handles": sum(one["handles"] for one in samples[-1].values()),
        "sets_per_s": len(heard) / seconds,
        "arrivals": sum(len(now - before) for (_, before), (_, now) in itertools.pairwise(heard)),
        "load": float(np.mean(loads)),
    }


def soak(recording: Path, cameras: list[str], rate: float, seconds: float, count: int) -> dict[str, Figures]:
    """The figures of each of so many stretches."""
    heard: list[tuple[float, set[int]]] = []
    rows, sent = {}, deque[tuple[int, float]](maxlen=100)

    def hear(message: Any) -> None:
        # Stamps keep their spacing at any rate, so an image is timed by the CameraInfo that goes just before it.
        if came := dict(sent).get(stamp_ns(message)):
            heard.append((1000 * (time.monotonic() - came), {body.id for body in message.bodies}))

    def hear_info(message: Any) -> None:
        sent.append((stamp_ns(message), time.monotonic()))

    with Graph() as graph:  # a tracker that has had to compile is far larger, and growth would seem less beside that
        graph.start("tracker", {"cameras": cameras})
        graph.until(lambda: graph.node.count_publishers("bodies"))
    with Graph() as graph:
        nodes = {
            "tracker": graph.start("tracker", {"cameras": cameras}),
            "animator": graph.start("animator", {"cameras": cameras}),
            "recognizer": graph.start("recognizer"),
        }
        graph.node.create_subscription(BodyArray, "bodies", hear, 100)
        graph.node.create_subscription(CameraInfo, f"{namespace_of(cameras[0])}/camera_info", hear_info, 100)
        for kind, topic in ((MarkerArray, "markers"), (TFMessage, "/tf"), (Action, "actions")):
            graph.node.create_subscription(kind, topic, lambda _: None, 10, raw=True)  # or they would not be made
        graph.until(lambda: graph.node.count_publishers("bodies"))
        played = {"recording": str(recording), "cameras": cameras, "rate": rate, "loop": True}
        nodes["player"] = graph.start("player", played)
        graph.until(lambda: heard)
        for index in range(count):
            name = f"{index * seconds / 60:g} to {(index + 1) * seconds / 60:g}"
            rows[name] = stretch(graph, nodes, heard, seconds)
            print(f"minutes {name}:", *(f"{key} {value:.1f}" for key, value in rows[name].items()), file=sys.stderr)
    return rows


def main() -> None:
    """Run, and print the stretches and what changed after the first."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path, help="one in which people come and go")
    parser.add_argument("--minutes", type=float, default=30.0, help="how long to run")
    parser.add_argument("--stretch", type=float, default=5.0, help="the minutes that one row covers")
    parser.add_argument("--cameras", default="", metavar="A,B", help="all by default")
    parser.add_argument("--rate", type=float, default=1.0, help="the speed of playing, for a slow machine")
    arguments = parser.parse_args()
    if not 0 < 2 * arguments.stretch <= arguments.minutes:
        parser.error("--minutes must cover two stretches or more")
    recording = open_recording(arguments.recording, cameras=[*filter(None, arguments.cameras.split(","))])
    count = round(arguments.minutes / arguments.stretch)
    rows = soak(recording.path, [*recording.rig.names], arguments.rate, 60 * arguments.stretch, count)
    first, *_, last = rows.values()
    rows["change, %"] = {name: 100 * (last[name] / first[name] - 1) for name in first if first[name]}
    table("Minutes", [*MEMORY, "tracker_shared_mb", "handles", "arrivals"], rows)
    speeds = ["p10_ms", "median_ms", "p99_ms", "sets_per_s", "cpu_ms_per_set", "waited_ms_per_set", "load"]
    table("Minutes", speeds, rows)


if __name__ == "__main__":
    main()
