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

_KEPT_NS = 10_000_000_000  # of each moving frame, as in tf2
_HELD_NS = 100_000_000  # how far a transform serves beyond the first and the last: a period of slow odometry
_SET_BACK_NS = 200_000_000  # a stamp that is so much older than the last is not merely out of order; chosen by trial
_MOST_KEPT = 2000  # transforms of one frame; this and the next only bound the memory
_MOST_FRAMES = 4096


class NotYetError(CalibrationError):
    """TF has the frames, and has not reached the time that was asked for."""


@dataclass
class _Edge:
    """A frame's poses in its parent. `delay` is the last one's time of receipt less its stamp, if that is known."""

    parent: str
    static: bool
    rank: int
    stamps: list[int] = field(default_factory=list)
    transforms: list[Any] = field(default_factory=list)
    delay: int | None = None

    @property
    def period(self) -> float:
        return (self.stamps[-1] - self.stamps[0]) / (len(self.stamps) - 1) if len(self.stamps) > 1 else np.inf

    def insert(self, time: int, transform: Any) -> None:
        index = bisect.bisect_right(self.stamps, time)
        self.stamps.insert(index, time)
        self.transforms.insert(index, transform)
        while self.stamps[0] < time - _KEPT_NS or len(self.stamps) > _MOST_KEPT:
            del self.stamps[0], self.transforms[0]

    def at(self, nanoseconds: int, child: str, slack: float, *, hold: bool) -> Array:
        if self.static:
            return read_transform(self.transforms[-1])
        late = nanoseconds - self.stamps[-1]
        early = self.stamps[0] - nanoseconds
        if max(late, early) > _HELD_NS + slack or (late > 0 and not hold):
            gap = f"{late / 1e9:.2f} s older" if late > 0 else f"{early / 1e9:.2f} s newer"
            raise (NotYetError if late > 0 else CalibrationError)(
                f"TF from '{self.parent}' to '{child}' is {gap} than the image; check its publisher and the clocks"
            )
        after = bisect.bisect_left(self.stamps, nanoseconds)
        if after in (0, len(self.stamps)):
            return read_transform(self.transforms[min(after, len(self.stamps) - 1)])
        share = (nanoseconds - self.stamps[after - 1]) / (self.stamps[after] - self.stamps[after - 1])
        a, b = map(read_transform, self.transforms[after - 1 : after + 1])
        turn = matrix_from_vector(share * vector_from_matrix(b[:3, :3] @ a[:3, :3].T))
        return rigid(turn @ a[:3, :3], a[:3, 3] + share * (b[:3, 3] - a[:3, 3]))


def _pacemaker(edges: list[_Edge]) -> _Edge | None:
    """The moving edge that tells TF's clock: one that is not dated ahead, as localizers date theirs, or the fastest."""
    timed = [edge for edge in edges if not edge.static and edge.delay is not None]
    fastest = min((edge.period for edge in timed), default=0)
    return max((edge for edge in timed if edge.period <= 2 * fastest), key=lambda e: e.delay or 0, default=None)


class TransformTree:
    """Holds ten seconds of each moving frame. Any thread may use it."""

    def __init__(self) -> None:
        self._edges: dict[str, _Edge] = {}
        self._lock = threading.RLock()

    def add(self, message: Any, *, static: bool, received: int | None = None, rank: int = 0) -> None:
        """Take a TFMessage. A frame whose time jumps back, as when a bag loops, starts afresh.

        Args:
            message: The transforms.
            static: Whether they hold for all time.
            received: When it came, on the clock of the images' receipts. With it, TF may be dated ahead or elsewhere.
            rank: A frame belongs to the source of the highest rank that has it: a robot's own TF outranks the common.
        """
        with self._lock:
            for stamped in message.transforms:
                child = stamped.child_frame_id.lstrip("/")
                parent = stamped.header.frame_id.lstrip("/")
                time = stamp_ns(stamped)
                if child in self._edges and self._edges[child].rank > rank:
                    continue
                edge = self._edges.pop(child, None)  # and put back last, so that the stalest come first
                if (
                    static
                    or edge is None
                    or (edge.static, edge.parent, edge.rank) != (False, parent, rank)
                    or time < edge.stamps[-1] - _SET_BACK_NS
                ):
                    edge = _Edge(parent, static, rank)
                edge.insert(time, stamped.transform)
                edge.delay = None if received is None else received - time
                self._edges[child] = edge
                if len(self._edges) > _MOST_FRAMES:  # people's frames come and go without end
                    self._edges.pop(next((name for name, old in self._edges.items() if not old.static), child))

    def would_jump(self, message: Any) -> bool:
        """Whether a TFMessage is on another clock than the last of its frames was, so that it would displace them."""
        with self._lock:
            edges = [(self._edges.get(one.child_frame_id.lstrip("/")), stamp_ns(one)) for one in message.transforms]
        return any(
            edge and not edge.static and not -_SET_BACK_NS < time - edge.stamps[-1] < _KEPT_NS for edge, time in edges
        )

    def __len__(self) -> int:
        return len(self._edges)

    def __contains__(self, frame: str) -> bool:
        name = frame.lstrip("/")
        with self._lock:
            return name in self._edges or any(edge.parent == name for edge in self._edges.values())

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on to the root."""
        with self._lock:
            chain = [frame.lstrip("/")]
            while (edge := self._edges.get(chain[-1])) and edge.parent not in chain:
                chain.append(edge.parent)
            return chain

    def _branches(self, target: str, source: str) -> list[list[tuple[str, _Edge]]]:
        """The edges from each of two frames up to their nearest common ancestor."""
        with self._lock:
            chains = self.ancestry(target), self.ancestry(source)
            common = next((frame for frame in chains[0] if frame in chains[1]), None)
            if common is None:
                raise CalibrationError(
                    f"no TF joins '{target}' to '{source}'; publish it, set world_frame, or give a calibration file"
                )
            return [[(frame, self._edges[frame]) for frame in chain[: chain.index(common)]] for chain in chains]

    def _path(self, target: str, source: str) -> list[_Edge]:
        return [edge for branch in self._branches(target, source) for _, edge in branch]

    def joins(self, target: str, source: str) -> bool:
        """Whether two frames are in one tree."""
        return self.ancestry(target)[-1] == self.ancestry(source)[-1]

    def is_static(self, target: str, source: str) -> bool:
        """Whether static transforms alone join two frames."""
        try:
            return all(edge.static for edge in self._path(target, source))
        except CalibrationError:
            return False

    def latest(self, target: str, source: str) -> int | None:
        """The newest stamp at which all between two frames is known, as tf2's time zero; None if it is all static."""
        with self._lock:
            return min((edge.stamps[-1] for edge in self._path(target, source) if not edge.static), default=None)

    def delay(self, target: str, source: str) -> int | None:
        """The time of receipt less the stamp, of what moves between two frames; None if nothing does."""
        with self._lock:
            pacemaker = _pacemaker(self._path(target, source))
            return pacemaker.delay if pacemaker else None

    def lookup(self, target: str, source: str, nanoseconds: int, *, hold: bool = True) -> Array:
        """`target_from_source`, interpolated.

        With `hold`, the latest transform serves for 0.1 s more. A transform that is dated ahead or behind the others,
        as AMCL's, serves for that much longer.
        """
        poses = [np.eye(4), np.eye(4)]
        with self._lock:
            pacemaker = _pacemaker(self._path(target, source))
            for index, branch in enumerate(self._branches(target, source)):
                for frame, edge in branch:
                    slack = 0.0
                    if pacemaker and edge is not pacemaker and edge.delay is not None:
                        slack = min(abs(edge.delay - (pacemaker.delay or 0)) + edge.period, _KEPT_NS)
                    poses[index] = edge.at(nanoseconds, frame, slack, hold=hold) @ poses[index]
        if not np.isfinite(poses).all():
            raise CalibrationError(f"TF from '{target}' to '{source}' holds a value that is not a number")
        return np.linalg.inv(poses[0]) @ poses[1]
