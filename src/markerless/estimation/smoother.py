"""The fixed-lag smoother of Rauch, Tung and Striebel, "Maximum Likelihood Estimates of Linear Dynamic Systems".

From the filtered (x, P) at one time, and the predicted (x-, P-) and smoothed (x*, P*) at the next,

    G = P F' inv(P-)        x* = x + G (x* - x-)        P* = P + G (P* - P-) G'

The backward pass runs on overlapping blocks, so that memory is bounded.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from markerless.body import dimensions, skeleton
from markerless.body.kinematics import advance, step_between
from markerless.estimation.belief import ANGLES, POSE, SHAPE, SIZE, VELOCITY, Belief
from markerless.estimation.estimate import Body, Status, Uncertainty
from markerless.estimation.estimator import Estimator
from markerless.estimation.motion import transition
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    lag_s: float = 0.5  # the least future that a frame set is smoothed with: twice a hinge's decay time
    block_s: float = 2.0  # four lags, so that a fifth of the work is repeated
    most_frame_sets: int = 150  # bounds the memory at high rates


_P = _Parameters()


class Filtered(Protocol):
    """What the smoother needs of a track."""

    estimator: Estimator

    def status(self) -> Status:
        """What is reported beside the belief."""


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A body after the backward pass.

    Attributes:
        by_shape: (pose, shape) the regression of the pose on the shape.
        visible: (joints,) flags.
    """

    id: int
    time: float
    seen: bool
    mean: Array
    uncertainty: Uncertainty
    by_shape: Array
    confidence: float = 1.0
    visible: Array | None = None

    def body(self, shape: Array | None = None) -> Body:
        """The body; conditioned on `shape`, if that is given."""
        mean = self.mean
        if shape is not None:
            step = np.zeros(SIZE)
            step[SHAPE] = shape - mean[SHAPE]
            step[POSE] = self.by_shape @ step[SHAPE]
            mean = _within_limits(advance(mean, step))
        return Body(
            self.id, self.time, self.seen, mean, self.uncertainty, confidence=self.confidence, visible=self.visible
        )


class _Successor(NamedTuple):
    """The next node of a person, with x-, P- and G."""

    node: "_Node"
    mean: Array
    covariance: Array
    gain: Array


@dataclass(eq=False)
class _Node:
    """One person at one time."""

    status: Status
    filtered: Belief
    smoothed: Belief
    successor: _Successor | None = None


class Smoother:
    """Takes the tracks after each update, and gives frame sets back a little later, smoothed."""

    def __init__(self) -> None:
        self._frame_sets: deque[tuple[float, list[_Node]]] = deque()
        self._latest: dict[Filtered, _Node] = {}

    def push(self, time: float, tracks: Sequence[Filtered]) -> Iterator[tuple[float, list[Smoothed]]]:
        """Add a frame set, and yield the times and bodies of those that are now finished."""
        nodes = {track: _Node(track.status(), track.estimator.belief, track.estimator.belief) for track in tracks}
        for track, node in nodes.items():
            if before := self._latest.get(track):
                cross = transition(before.filtered.covariance, time - before.filtered.time)
                for coordinates in track.estimator.reinitialized:
                    cross[POSE][coordinates] = cross[VELOCITY][coordinates] = 0
                predicted = track.estimator.predicted
                gain = cross.T @ predicted.information
                before.successor = _Successor(node, predicted.mean, predicted.covariance, gain)
        self._latest = nodes
        self._frame_sets.append((time, list(nodes.values())))
        if time - self._frame_sets[0][0] > _P.block_s + _P.lag_s or len(self._frame_sets) > _P.most_frame_sets:
            keep = sum(earlier > time - _P.lag_s for earlier, _ in self._frame_sets)
            yield from self._release(min(keep, _P.most_frame_sets // 2))

    def flush(self) -> Iterator[tuple[float, list[Smoothed]]]:
        """Yield all that is left."""
        return self._release(0)

    def _release(self, keep: int) -> Iterator[tuple[float, list[Smoothed]]]:
        """Run the backward pass, and yield all but the last `keep` frame sets."""
        for _, nodes in reversed(self._frame_sets):
            for node in nodes:
                if node.successor:
                    later, mean, covariance, gain = node.successor
                    node.smoothed = Belief(
                        node.filtered.time,
                        _within_limits(advance(node.filtered.mean, gain @ step_between(mean, later.smoothed.mean))),
                        node.filtered.covariance + gain @ (later.smoothed.covariance - covariance) @ gain.T,
                    )
        while len(self._frame_sets) > keep:
            time, nodes = self._frame_sets.popleft()
            yield time, [_finished(node) for node in nodes]


def _within_limits(mean: Array) -> Array:
    mean[ANGLES] = np.clip(mean[ANGLES], skeleton.LOWER, skeleton.UPPER)
    return mean


def _finished(node: _Node) -> Smoothed:
    belief = node.smoothed
    status = node.status
    shape_covariance = belief.covariance[SHAPE, SHAPE] + 1e-9 * np.eye(dimensions.COUNT)  # a known shape has none
    by_shape = np.linalg.solve(shape_covariance, belief.covariance[SHAPE, POSE]).T
    uncertainty = Uncertainty.of(belief, *status.model_error)
    return Smoothed(
        status.id, belief.time, status.seen, belief.mean, uncertainty, by_shape, status.confidence, status.visible
    )
