"""The backward pass of Rauch, Tung and Striebel, in blocks, so that memory is bounded."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions, skeleton
from markerless.body.kinematics import advance, step_between
from markerless.estimation.belief import POSE, SHAPE, SIZE, VELOCITY, Belief
from markerless.estimation.estimate import Body, Uncertainty
from markerless.estimation.filter import transition
from markerless.runtime import Array
from markerless.tracking.track import Track

_LAG_S, _BLOCK_S = 0.5, 2.0
_MOST_FRAMES = 150


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A body after the backward pass.

    Attributes:
        by_shape: (pose, shape): how its pose would change, had its build been known to be another.
    """

    id: int
    time: float
    seen: bool
    mean: Array
    uncertainty: Uncertainty
    by_shape: Array

    def body(self, shape: Array | None = None) -> Body:
        """The body, with `shape` in place of the one that was known by then."""
        mean = self.mean
        if shape is not None:
            step = np.zeros(SIZE)
            step[SHAPE] = shape - mean[SHAPE]
            step[POSE] = self.by_shape @ step[SHAPE]
            mean = _within_limits(advance(mean, step))
        return Body(self.id, self.time, self.seen, mean, self.uncertainty)


@dataclass(eq=False)
class _Link:
    """One person at one time, and how the next time bears on it."""

    id: int
    seen: bool
    doubts: tuple[Array, Array | None]
    filtered: Belief
    smoothed: Belief
    next: "tuple[_Link, Array, Array, Array] | None" = None  # it, its prediction's mean and covariance, the gain


class Smoother:
    """Takes the tracks after each update, and gives frame sets back a little later, smoothed."""

    def __init__(self) -> None:
        self._frames: deque[tuple[float, list[_Link]]] = deque()
        self._latest: dict[Track, _Link] = {}

    def push(self, time: float, tracks: Sequence[Track]) -> Iterator[tuple[float, list[Smoothed]]]:
        """Add a frame set, and yield the times and bodies of those that are now finished."""
        links = {track: _Link(track.id, track.seen, track.doubts(), track.belief, track.belief) for track in tracks}
        for track, link in links.items():
            if before := self._latest.get(track):
                crossed = transition(before.filtered.covariance, time - before.filtered.time)
                for coordinates in track.forgotten:
                    crossed[POSE][coordinates] = crossed[VELOCITY][coordinates] = 0
                predicted = track.predicted
                before.next = link, predicted.mean, predicted.covariance, crossed.T @ predicted.information
        self._latest = links
        self._frames.append((time, list(links.values())))
        if time - self._frames[0][0] > _BLOCK_S + _LAG_S or len(self._frames) > _MOST_FRAMES:
            keep = sum(earlier > time - _LAG_S for earlier, _ in self._frames)
            yield from self._release(min(keep, _MOST_FRAMES // 2))

    def flush(self) -> Iterator[tuple[float, list[Smoothed]]]:
        """Yield all that is left."""
        return self._release(0)

    def _release(self, keep: int) -> Iterator[tuple[float, list[Smoothed]]]:
        for _, links in reversed(self._frames):
            for link in links:
                if link.next:
                    later, mean, covariance, gain = link.next
                    link.smoothed = Belief(
                        link.filtered.time,
                        _within_limits(advance(link.filtered.mean, gain @ step_between(mean, later.smoothed.mean))),
                        link.filtered.covariance + gain @ (later.smoothed.covariance - covariance) @ gain.T,
                    )
        while len(self._frames) > keep:
            time, links = self._frames.popleft()
            yield time, [_finished(link) for link in links]


def _within_limits(mean: Array) -> Array:
    mean[POSE][6:] = np.clip(mean[POSE][6:], skeleton.LOWER, skeleton.UPPER)
    return mean


def _finished(link: _Link) -> Smoothed:
    belief = link.smoothed
    sizes = belief.covariance[SHAPE, SHAPE] + 1e-9 * np.eye(dimensions.COUNT)
    by_shape = np.linalg.solve(sizes, belief.covariance[SHAPE, POSE]).T
    return Smoothed(link.id, belief.time, link.seen, belief.mean, Uncertainty.of(belief, *link.doubts), by_shape)
