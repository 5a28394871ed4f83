"""A tree of TF frames in time. Bags need one without ROS, and the nodes use the same."""

import bisect
import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from markerless.errors import CalibrationError
from markerless.geometry.rotations import matrix_from_vector, rigid, vector_from_matrix
from markerless.io.messages.basics import read_transform, stamp_ns
from markerless.runtime import Array

_KEPT_NS, _MOST_KEPT = 10_000_000_000, 2000
_HELD_NS = 100_000_000
_JUMP_NS = 1_000_000_000
_MOST_FRAMES = 4096


class NotYetError(CalibrationError):
    """TF has the frames, and has not reached the time that was asked for."""


@dataclass
class _Edge:
    parent: str
    static: bool
    stamps: list[int] = field(default_factory=list)
    transforms: list[Any] = field(default_factory=list)

    def at(self, nanoseconds: int, child: str, *, hold: bool) -> Array:
        if self.static:
            return read_transform(self.transforms[-1])
        late, early = nanoseconds - self.stamps[-1], self.stamps[0] - nanoseconds
        if max(late, early) > _HELD_NS or (late > 0 and not hold):
            gap = f"{late / 1e9:.2f} s older" if late > 0 else f"{early / 1e9:.2f} s newer"
            fault = f"TF from '{self.parent}' to '{child}' is {gap}"
            raise (NotYetError if late > 0 else CalibrationError)(
                f"{fault} than the image; check its publisher and the clocks"
            )
        after = bisect.bisect_left(self.stamps, nanoseconds)
        if after in (0, len(self.stamps)):
            return read_transform(self.transforms[min(after, len(self.stamps) - 1)])
        share = (nanoseconds - self.stamps[after - 1]) / (self.stamps[after] - self.stamps[after - 1])
        a, b = map(read_transform, self.transforms[after - 1 : after + 1])
        turn = matrix_from_vector(share * vector_from_matrix(b[:3, :3] @ a[:3, :3].T))
        return rigid(turn @ a[:3, :3], a[:3, 3] + share * (b[:3, 3] - a[:3, 3]))


class TransformTree:
    """Holds ten seconds of each moving frame. Any thread may use it."""

    def __init__(self) -> None:
        self._edges: dict[str, _Edge] = {}
        self._lock = threading.Lock()

    def add(self, message: Any, *, static: bool) -> None:
        """Take a TFMessage. A frame whose time jumps back, as when a bag loops, starts afresh."""
        with self._lock:
            for stamped in message.transforms:
                child, parent, time = (
                    stamped.child_frame_id.lstrip("/"),
                    stamped.header.frame_id.lstrip("/"),
                    stamp_ns(stamped),
                )
                edge = self._edges.pop(child, None)  # and put back last, so that the stalest come first
                if static or not edge or edge.static or edge.parent != parent or time < edge.stamps[-1] - _JUMP_NS:
                    edge = _Edge(parent, static)
                index = bisect.bisect_right(edge.stamps, time)
                edge.stamps.insert(index, time)
                edge.transforms.insert(index, stamped.transform)
                while edge.stamps[0] < time - _KEPT_NS or len(edge.stamps) > _MOST_KEPT:
                    del edge.stamps[0], edge.transforms[0]
                self._edges[child] = edge
                if len(self._edges) > _MOST_FRAMES:  # people's frames come and go without end
                    self._edges.pop(next((name for name, old in self._edges.items() if not old.static), child))

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on to the root."""
        with self._lock:
            chain = [frame.lstrip("/")]
            while (edge := self._edges.get(chain[-1])) and edge.parent not in chain:
                chain.append(edge.parent)
            return chain

    def _branches(self, target: str, source: str) -> list[list[tuple[str, _Edge]]]:
        chains = self.ancestry(target), self.ancestry(source)
        common = next((frame for frame in chains[0] if frame in chains[1]), None)
        if common is None:
            raise CalibrationError(
                f"no TF joins '{target}' to '{source}'; publish it, set world_frame, or give a calibration file"
            )
        with self._lock:
            return [[(frame, self._edges[frame]) for frame in chain[: chain.index(common)]] for chain in chains]

    def is_static(self, target: str, source: str) -> bool:
        """Whether static transforms alone join two frames."""
        try:
            return all(edge.static for branch in self._branches(target, source) for _, edge in branch)
        except CalibrationError:
            return False

    def lookup(self, target: str, source: str, nanoseconds: int, *, hold: bool = True) -> Array:
        """`target_from_source`, interpolated. With `hold`, the latest transform serves for 0.1 s more."""
        poses = [np.eye(4), np.eye(4)]
        for index, branch in enumerate(self._branches(target, source)):
            with self._lock:
                for frame, edge in branch:
                    poses[index] = edge.at(nanoseconds, frame, hold=hold) @ poses[index]
        if not np.isfinite(poses).all():
            raise CalibrationError(f"TF from '{target}' to '{source}' holds a value that is not a number")
        return np.linalg.inv(poses[0]) @ poses[1]
