"""The search `best-first`, decomposed into head and trunk, arms with the trunk's twist, and legs.

After Gavrila, section 3.4 (equations 3.11 to 3.14). In each subspace in turn, over whole steps k from the prediction,
it minimizes the sum of the units' chamfer distances + step_penalty * |k|^2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markerless.body import dimensions, skeleton
from markerless.body.kinematics import PosedBody, advance
from markerless.body.limbs import LIMBS
from markerless.body.skeleton import POSE_SIZE
from markerless.estimation.belief import Belief
from markerless.methods.chamfer.best_first import best_first
from markerless.methods.chamfer.distance import TRUNK, Chamfer, add_distances
from markerless.methods.foreground.overlap import screw
from markerless.methods.foreground.silhouettes import Silhouettes
from markerless.runtime import Array
from markerless.tracking.model_view import draw_views
from markerless.tracking.search import SearchResult
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """The angle's step and the budgets are the thesis's. The rest were chosen by trial on the rendered scenes."""

    shift_step_m: float = 0.02
    shift_steps: int = 5  # each way
    angle_step: float = math.radians(5)
    angle_steps: int = 3  # each way
    budgets: tuple[int, int, int] = (200, 500, 400)  # states for trunk, arms and legs
    min_interval_s: float = 0.05  # between searches; the cues follow the frames in between
    patience: int = 4  # expansions in a row that find nothing better
    step_penalty_m: float = 0.01  # keeps what no view shows as predicted
    sigma_steps: float = 1.0  # the result's standard deviation


_PARAMS = _Parameters()
_ALONG = np.eye(POSE_SIZE)


class _Dimension(NamedTuple):
    """One dimension of a search: a step of the pose, its twist, how many go each way, and the units that it moves."""

    step: Array
    twist: Array
    steps: tuple[int, int]
    units: tuple[int, ...]


def _turn(posed_body: PosedBody, about: int, units: tuple[int, ...]) -> _Dimension:
    """A turn of the whole body about one of its own axes, through the middle of the trunk."""
    rotation = posed_body.links[0, :, :3]
    rise = rotation[:, 2] * posed_body.shape[dimensions.INDEX["trunk"]] / 2
    twist = np.array([posed_body.pose[:3] + rise, _PARAMS.angle_step * rotation[:, about], np.zeros(3)])
    step = np.zeros(POSE_SIZE)
    step[3:6] = twist[1]
    step[:3] = np.cross(rise, twist[1])
    return _Dimension(step, twist, (-_PARAMS.angle_steps, _PARAMS.angle_steps), units)


def _joints(posed_body: PosedBody, unit: int) -> list[_Dimension]:
    """A limb's ball joint and hinge, within their limits."""
    axes = []
    for index in range(LIMBS[unit].coordinates.start, LIMBS[unit].coordinates.start + 4):
        below = posed_body.pose[index] - skeleton.LOWER[index - 6]
        above = skeleton.UPPER[index - 6] - posed_body.pose[index]
        least, most = (
            min(max(math.floor(room / _PARAMS.angle_step), 0), _PARAMS.angle_steps) for room in (below, above)
        )
        link = posed_body.links[index - 5]
        twist = np.array([link[:, 3], _PARAMS.angle_step * link[:, 4], np.zeros(3)])
        axes.append(_Dimension(_PARAMS.angle_step * _ALONG[index], twist, (-least, most), (unit,)))
    return axes


def _trunk(posed_body: PosedBody) -> list[_Dimension]:
    shifts = [
        _Dimension(step, np.outer((0, 0, 1), step[:3]), (-_PARAMS.shift_steps, _PARAMS.shift_steps), (TRUNK,))
        for step in _PARAMS.shift_step_m * _ALONG[:3]
    ]
    return [*shifts, _turn(posed_body, 0, (TRUNK,)), _turn(posed_body, 1, (TRUNK,))]


def _arms(posed_body: PosedBody) -> list[_Dimension]:
    return [_turn(posed_body, 2, (TRUNK, 0, 1)), *_joints(posed_body, 0), *_joints(posed_body, 1)]


def _legs(posed_body: PosedBody) -> list[_Dimension]:
    return [*_joints(posed_body, 2), *_joints(posed_body, 3)]


def _best_pose(posed_body: PosedBody, axes: Sequence[_Dimension], chamfer: Chamfer, budget: int) -> Array:
    reach = max(max(-axis.steps[0], axis.steps[1]) for axis in axes)
    counts = [float(count) for count in (*range(reach + 1), *range(-reach, 0))]
    motions = np.array([[screw(axis.twist, count) for count in counts] for axis in axes])
    # A unit's distance depends on few of the axes, so most states find it in its cache.
    units = []
    for unit in sorted({unit for axis in axes for unit in axis.units}):
        own = np.flatnonzero([unit in axis.units for axis in axes])
        units.append(
            (chamfer.contour(posed_body, unit), motions[own], own, np.zeros(len(counts) ** len(own), np.float32))
        )

    def costs(states: Array) -> Array:
        totals = _PARAMS.step_penalty_m * (states * states).sum(1)
        for contour, own_motions, own, known in units:
            add_distances(contour, own_motions, states.take(own, 1), known, totals)
        return totals

    best = best_first(costs, [axis.steps for axis in axes], budget, _PARAMS.patience)
    return advance(posed_body.pose, np.dot(best, [axis.step for axis in axes]))


class UnitSearch:
    """One person's search. Those who were searched before them are drawn as found, and the rest as predicted."""

    def __init__(self, silhouettes: Silhouettes) -> None:
        self._silhouettes = silhouettes
        self._searched_at = -math.inf

    def run(self, predicted: Belief, frames: Sequence[Frame], others: Sequence[Belief]) -> SearchResult | None:
        """The pose on a grid about the prediction whose contours lie nearest to the edges."""
        if predicted.time - self._searched_at < _PARAMS.min_interval_s:
            return None
        self._searched_at = predicted.time
        belief = predicted
        chamfer = None
        sigmas = np.full(POSE_SIZE, np.inf)
        for space, budget in zip((_trunk, _arms, _legs), _PARAMS.budgets, strict=True):
            if not chamfer:
                if not (model_views := draw_views(frames, belief, others)):
                    return None
                chamfer = Chamfer(model_views, [self._silhouettes.of(model_view.frame) for model_view in model_views])
            axes = space(belief.posed_body)
            mean = belief.mean.copy()
            mean[:POSE_SIZE] = _best_pose(belief.posed_body, axes, chamfer, budget)
            if space is _trunk and not np.allclose(mean, belief.mean):
                chamfer = None  # edges that a misplaced trunk took from a limb go back to it
            belief = Belief(belief.time, mean, belief.covariance)
            sigmas[np.any([axis.step for axis in axes], axis=0)] = _PARAMS.sigma_steps * _PARAMS.angle_step
        sigmas[:3] = _PARAMS.sigma_steps * _PARAMS.shift_step_m
        return SearchResult(belief.mean[:POSE_SIZE], sigmas)
