"""What a careful user would do with the baseline's joints: put them at the right distance, and filter them.

Each free choice is made for each recording by its truth, which is an advantage that the product does not get.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from markerless.analysis.evaluation import LIMB_JOINTS, Comparison, Joints
from markerless.geometry.vectors import units
from markerless.runtime import Array

_CUTOFFS_HZ = (0.5, 1.5, 4.0, 10.0)
_BETAS = (1.0, 4.0, 16.0, 64.0)  # Hz for each m/s
_SPEED_CUTOFF_HZ = 1.0  # as Casiez et al. have it
_FLESH_M = (0.03, 0.06, 0.09)  # how far a joint may lie behind the sensed surface
_FEET = slice(13, 17)
_SOLE_M = 0.03  # the height of the lowest heel or toe landmark over the floor
_TRUNK_AND_LEG = 0.779  # shoulder to ankle, as a share of stature (Drillis and Contini)
_ANY_MATCH_M = 100.0


def one_euro(points: Array, fps: float, cutoff: float, beta: float) -> Array:
    """(frames, joints, 3) through the One Euro filter of Casiez, Roussel and Vogel. It restarts after a frame of NaN.

    It is a first-order low pass whose cutoff is `cutoff + beta * speed`.
    """

    def gain(hertz: Any) -> Any:
        return 1 / (1 + fps / (2 * math.pi * hertz))

    filtered = points.copy()
    velocity = np.zeros(points.shape[1:])
    for index in range(1, len(points)):
        step = points[index] - filtered[index - 1]
        if not np.isfinite(step).all():
            velocity[:] = 0
            continue
        velocity += gain(_SPEED_CUTOFF_HZ) * (step * fps - velocity)
        speed = np.linalg.norm(velocity, axis=1, keepdims=True)
        filtered[index] = filtered[index - 1] + gain(cutoff + beta * speed) * step
    return filtered


def as_joints(points: Array) -> Joints:
    """The frames that have all their joints, as one person's with no sigma."""
    sigmas = np.full(len(LIMB_JOINTS), np.nan)
    whole = np.flatnonzero(np.isfinite(points).all((1, 2)))
    return {int(frame): {"0": np.column_stack([points[frame, : len(LIMB_JOINTS)], sigmas])} for frame in whole}


def _placements(raw: Mapping[str, Array], height: float) -> Iterator[Array]:
    """The joints as they are; and for one camera, moved along their rays by what the product is told as well."""
    points = raw["joints"]
    yield points
    if raw["views"] > 1:
        return
    centers = raw["centers"][:, None]
    rays = points - centers
    if raw["sensed"]:
        yield from (points + flesh * units(rays) for flesh in _FLESH_M)
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        to_floor = (_SOLE_M - centers[:, 0, 2]) / rays[:, _FEET, 2].min(1)
    yield centers + np.nanmedian(to_floor) * rays
    yield centers + to_floor[:, None, None] * rays
    if height:
        chains = points[:, [[0, 3, 4, 5], [6, 9, 10, 11]]]
        length = np.nanmedian(np.linalg.norm(np.diff(chains, axis=2), axis=3).sum(2))
        yield centers + _TRUNK_AND_LEG * height / length * rays


def _filterings(points: Array, fps: float, smooth: bool) -> Iterator[Array]:
    yield points
    for cutoff, beta in itertools.product(_CUTOFFS_HZ, _BETAS):
        forward = one_euro(points, fps, cutoff, beta)
        yield (forward + one_euro(points[::-1], fps, cutoff, beta)[::-1]) / 2 if smooth else forward


def tuned(
    raw: Mapping[str, Array], truth: Joints, *, height: float, filtered: bool, smooth: bool, placed: bool = True
) -> Joints:
    """The placement with the least `error_mm`, and then the filter with the least `motion_mm + aligned_mm + jitter_mm`.

    Args:
        raw: The arrays that `baseline.py` wrote.
        truth: The true joints. Without any there is nothing to choose by, and the joints stay as they are.
        height: The person's stature in meters, or 0.
        filtered: Whether to filter at all.
        smooth: Whether to use later frames too, by the mean of a forward and a backward pass.
        placed: Whether the joints are in the truth's world. If not, only `aligned_mm` can judge them.
    """

    def cost(points: Array, *measures: str) -> float:
        scores = Comparison(truth, as_joints(points), _ANY_MATCH_M).scores()
        return float(np.nan_to_num(sum(scores[name] for name in measures), nan=math.inf))

    points = raw["joints"]
    if truth and as_joints(points):
        if placed:
            points = min(_placements(raw, height), key=lambda one: cost(one, "error_mm"))
        if filtered:
            choices = _filterings(points, float(raw["fps"]), smooth)
            measures = ["aligned_mm", "motion_mm", "jitter_mm"] if placed else ["aligned_mm"]
            points = min(choices, key=lambda one: cost(one, *measures))
    return as_joints(points)
