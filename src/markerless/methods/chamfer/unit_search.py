"""Gavrila's search for a pose, decomposed into head and trunk, arms with the trunk's twist, and legs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markerless.body import dimensions, skeleton
from markerless.body.kinematics import PosedBody, advance
from markerless.body.limbs import LIMBS
from markerless.body.skeleton import POSE_SIZE
from markerless.estimation.belief import Belief
from markerless.methods.chamfer.best_first import State, best_first
from markerless.methods.chamfer.distance import TRUNK, Chamfer
from markerless.methods.foreground.silhouettes import Silhouettes
from markerless.runtime import Array
from markerless.tracking.model_view import draw_views
from markerless.tracking.search import SearchResult
from markerless.vision.frames import Frame

_STEP_M, _STEPS_M = 0.02, 5
_STEP, _STEPS = math.radians(5), 3
_BUDGETS = 200, 500, 400
_STAY_M = 0.01  # of a sum of distances, for a step squared: what no view shows stays as predicted
_SIGMA_STEPS = 1.0


class _Axis(NamedTuple):
    """One dimension of a search: a step of the pose, how many may be taken each way, and the units that count it."""

    step: Array
    steps: tuple[int, int]
    units: tuple[int, ...]


def _turn(posed_body: PosedBody, about: int, units: tuple[int, ...]) -> _Axis:
    """A turn of the whole body about one of its own axes, through the middle of the trunk."""
    rotation, step = posed_body.links[0, :, :3], np.zeros(POSE_SIZE)
    step[3:6] = _STEP * rotation[:, about]
    step[:3] = np.cross(rotation[:, 2], step[3:6]) * posed_body.shape[dimensions.INDEX["trunk"]] / 2
    return _Axis(step, (-_STEPS, _STEPS), units)


def _joints(posed_body: PosedBody, unit: int) -> list[_Axis]:
    """A limb's ball joint and hinge, within their limits."""
    axes = []
    for index in range(LIMBS[unit].coordinates.start, LIMBS[unit].coordinates.start + 4):
        below, above = (
            posed_body.pose[index] - skeleton.LOWER[index - 6],
            skeleton.UPPER[index - 6] - posed_body.pose[index],
        )
        least, most = (min(max(math.floor(room / _STEP), 0), _STEPS) for room in (below, above))
        axes.append(_Axis(_STEP * np.eye(POSE_SIZE)[index], (-least, most), (unit,)))
    return axes


def _trunk(posed_body: PosedBody) -> list[_Axis]:
    shifts = [_Axis(_STEP_M * step, (-_STEPS_M, _STEPS_M), (TRUNK,)) for step in np.eye(POSE_SIZE)[:3]]
    return [*shifts, _turn(posed_body, 0, (TRUNK,)), _turn(posed_body, 1, (TRUNK,))]


def _arms(posed_body: PosedBody) -> list[_Axis]:
    return [_turn(posed_body, 2, (TRUNK, 0, 1)), *_joints(posed_body, 0), *_joints(posed_body, 1)]


def _legs(posed_body: PosedBody) -> list[_Axis]:
    return [*_joints(posed_body, 2), *_joints(posed_body, 3)]


def _best_pose(posed_body: PosedBody, axes: Sequence[_Axis], chamfer: Chamfer, budget: int) -> Array:
    steps = np.array([axis.step for axis in axes])
    units = sorted({unit for axis in axes for unit in axis.units})
    # A unit's distance depends on few of the axes, so most states find it known already.
    moving = {unit: [index for index, axis in enumerate(axes) if unit in axis.units] for unit in units}
    known: dict[tuple[int, ...], float] = {}

    def cost(state: State) -> float:
        total, moved = _STAY_M * sum(count * count for count in state), None
        for unit, indices in moving.items():
            key = (unit, *(state[index] for index in indices))
            if key not in known:
                moved = moved or PosedBody(advance(posed_body.pose, np.dot(state, steps)), posed_body.shape)
                known[key] = chamfer.distance(moved, unit)
            total += known[key]
        return total

    return advance(posed_body.pose, np.dot(best_first(cost, [axis.steps for axis in axes], budget), steps))


class UnitSearch:
    """One person's search. Those who were searched before them are drawn as found, and the rest as predicted."""

    def __init__(self, silhouettes: Silhouettes) -> None:
        self._silhouettes = silhouettes

    def run(self, predicted: Belief, frames: Sequence[Frame], others: Sequence[Belief]) -> SearchResult | None:
        """The pose on a grid about the prediction whose contours lie nearest to the edges."""
        belief, sigmas = predicted, np.full(POSE_SIZE, np.inf)
        for space, budget in zip((_trunk, _arms, _legs), _BUDGETS, strict=True):
            if space is not _legs:  # edges that a misplaced trunk took from a limb go back to it
                if not (model_views := draw_views(frames, belief, others)):
                    return None
                chamfer = Chamfer(model_views, [self._silhouettes.of(model_view.frame) for model_view in model_views])
            axes, mean = space(belief.posed_body), belief.mean.copy()
            mean[:POSE_SIZE] = _best_pose(belief.posed_body, axes, chamfer, budget)
            belief = Belief(belief.time, mean, belief.covariance)
            sigmas[np.any([axis.step for axis in axes], axis=0)] = _SIGMA_STEPS * _STEP
        sigmas[:3] = _SIGMA_STEPS * _STEP_M
        return SearchResult(belief.mean[:POSE_SIZE], sigmas)
