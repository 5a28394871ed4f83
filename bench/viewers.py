"""A viewer for each camera and a tracker, on separate hosts, with faults.

The hosts are network namespaces on one machine, which does the work of all, so the recording plays slowly. It is
scored against its truth: in one process, through viewers, with IP packets lost, and with a viewer killed and restarted.
Then the tracker is killed, and timed until it publishes again.
"""

# Usage: viewers.py RECORDING [RATE]. It needs root, ip and nft. Lower RATE if sets_published is well below 1.

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from markerless_mocap.msg import BodyArray
from runs import table

import markerless
from markerless.analysis.evaluation import LIMB_JOINTS, Comparison
from markerless.io.messages.basics import stamp_ns
from markerless.io.messages.bodies import read_bodies
from markerless.io.results.joints import read_limb_joints

sys.path.append(str(Path(__file__).parents[1] / "test" / "ros"))
from graph import Graph
from hosts import Host, leave_the_network

LOSS_PERCENT = 5
PLAYERS_START_S = 20.0
PAUSE_S = 1.1  # the player's, between passes


def scores(steps: Iterable[tuple[int, list[markerless.Body]]]) -> dict[str, float]:
    """Of each frame set's bodies, against the truth."""
    joints = {
        index: {
            str(body.id): np.array([[*body.joints[name], body.sigma(name)] for name in LIMB_JOINTS]) for body in bodies
        }
        for index, bodies in steps
        if bodies
    }
    ids = {person for people in joints.values() for person in people}
    return Comparison(read_limb_joints(path / "truth.csv"), joints).scores() | {"ids": len(ids)}


def cpu_seconds(process: Any) -> float:
    """What a process has used so far."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Site:
    """The nodes, and players that loop in step beside the viewers."""

    def __init__(self, graph: Any, hosts: list[Any]) -> None:
        self.graph, self.hosts = graph, hosts
        self.heard = graph.listen(BodyArray, "bodies", keep=lambda message: (time.time(), message))
        self.tracker = self.start_tracker()
        self.viewers = [self.start_viewer(index) for index in range(len(names))]
        graph.until(lambda: all(graph.node.count_publishers(f"{name}/image_raw/cues") for name in names))
        graph.until(lambda: graph.node.count_publishers("bodies"))
        self.began = time.time() + PLAYERS_START_S
        for name, host in zip(names, hosts, strict=False):
            parameters = {"recording": str(path), "cameras": [name], "rate": rate, "loop": True, "start_at": self.began}
            graph.start("player", parameters, prefix=host.prefix)

    def start_tracker(self) -> Any:
        """On the last host."""
        return self.graph.start("tracker", {"viewers": names}, prefix=self.hosts[-1].prefix)

    def start_viewer(self, index: int) -> Any:
        """On its camera's host."""
        return self.graph.start("viewer", {"camera": names[index]}, prefix=self.hosts[index].prefix)

    def wait(self, turn: int, share: float) -> None:
        """Until a share of a pass has been played."""
        self.graph.spin(self.began + turn * (length / rate + PAUSE_S) + share * length / rate - time.time())

    def kill_a_viewer(self, turn: int) -> None:
        """And start it again, during a pass."""
        self.wait(turn, 0.2)
        self.viewers[0].kill()
        self.wait(turn, 0.3)
        self.viewers[0] = self.start_viewer(0)

    def measure(self, turn: int, meanwhile: Callable[[int], None] | None = None) -> dict[str, float]:
        """One pass. The tracker's wire carries all that viewers send and hear, and the bodies too."""
        self.wait(turn, 0)
        wire, tracker, viewer = self.hosts[-1].traffic, cpu_seconds(self.tracker), cpu_seconds(self.viewers[-1])
        if meanwhile:
            meanwhile(turn)
        self.wait(turn, 1 + 0.5 * rate / length)
        start = self.began + turn * (length + PAUSE_S)
        stamped = ((round((stamp_ns(message) / 1e9 - start) * recording.fps), message) for _, message in self.heard)
        steps = [(index, read_bodies(message, 0.0)) for index, message in stamped if 0 <= index < count]
        wire = (self.hosts[-1].traffic - wire) / count
        figures = scores(steps) | {
            "sets_published": len(steps) / count,
            "kB_per_set": wire / 1000,
            "percent_of_images": 100 * wire / sum(3 * np.prod(camera.size) for camera in recording.rig),
            "tracker_cpu_ms": 1000 * (cpu_seconds(self.tracker) - tracker) / count,
            "viewer_cpu_ms": 1000 * (cpu_seconds(self.viewers[-1]) - viewer) / count,
        }
        print(f"pass {turn + 1}:", *(f"{name} {value:.3g}" for name, value in figures.items()), file=sys.stderr)
        return figures

    def restart_tracker(self) -> dict[str, float]:
        """The seconds from a kill to the new tracker's first message, and to its first body."""
        self.tracker.kill()
        killed, self.tracker = time.time(), self.start_tracker()
        self.graph.spin(0.3)  # what the old one had sent
        self.heard.clear()
        found = self.graph.until(lambda: [came for came, message in self.heard if message.bodies])
        return {"first_message_s": self.heard[0][0] - killed, "first_body_s": found[0] - killed}


leave_the_network()
path, rate = Path(sys.argv[1]).resolve(), float(sys.argv[2]) if sys.argv[2:] else 0.12
recording = markerless.open_recording(path)
names = list(recording.rig.names)
with markerless.Tracker(recording.rig) as tracker:
    alone = [tracker.update(frames) for frames in recording]
count, length = len(alone), (len(alone) - 1) / recording.fps
rows = {"one process": scores(enumerate(alone))}
print(f"one process: motion_mm {rows['one process']['motion_mm']:.3g}", file=sys.stderr)

with contextlib.ExitStack() as stack:
    hosts = [stack.enter_context(contextlib.closing(Host(number + 1))) for number in range(len(names) + 1)]
    site = Site(stack.enter_context(Graph()), hosts)
    rows["viewers"] = site.measure(0)
    for host in hosts:
        host.lose(LOSS_PERCENT)
    rows[f"{LOSS_PERCENT}% lost"] = site.measure(1)
    rows[f"{LOSS_PERCENT}% lost, a viewer killed"] = site.measure(2, site.kill_a_viewer)
    for host in hosts:
        host.lose(0)
    site.wait(3, 0.05)
    restarts = {f"kill {index + 1}": site.restart_tracker() for index in range(3)}

columns = ["motion_mm", "error_mm", "coverage", "sets_published", "ids", "kB_per_set", "percent_of_images"]
table(f"{path.name}, played at {rate}", [*columns, "tracker_cpu_ms", "viewer_cpu_ms"], rows)
table("the tracker", ["first_message_s", "first_body_s"], restarts)
