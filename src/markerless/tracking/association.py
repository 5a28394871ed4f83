"""Whether the network's keypoints belong to a posed body, and which of them are its left and its right."""

import math
from dataclasses import dataclass, replace

import numpy as np

from markerless.body import sites
from markerless.body.limbs import JOINT
from markerless.estimation.belief import Belief
from markerless.networks.keypoints import LEAST_PRESENCE, MIRRORED, NAMES, Keypoints
from markerless.runtime import Array
from markerless.tracking.color_model import TRUNK
from markerless.tracking.model_view import ModelView

MARKS = np.array([sites.MARK[name] for name in NAMES])
"""For each keypoint, the landmark of the body that it measures."""

NEAREST_JOINT = np.array([JOINT["nose" if name.endswith("ear") else name.replace("hand", "wrist")] for name in NAMES])
KINDS = [name.split("_")[-1] for name in NAMES]
_ARMS = np.isin(KINDS, ("elbow", "wrist", "hand"))
_LEGS = np.isin(KINDS, ("knee", "ankle", "heel", "toe"))
_TRUNK_AND_HEAD = ~_ARMS & ~_LEGS

OUTLIER_M = 0.11
"""The residual from which a keypoint contradicts the body: five times the network's scatter."""


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes."""

    sure_confidence: float = 0.5
    least_sure_points: int = 5
    gate_m: float = 1.3 * OUTLIER_M  # on the median residual
    least_presence_with_colors: float = 0.15
    gate_sigmas: float = 2.0  # of the prediction, which widen it
    widest_gate_m: float = 0.45
    # Two people in line look alike from there, so only a much better fit gives the keypoints to the other.
    other_person_ratio: float = 0.5
    # Sides are swapped if that lowers the mean residual, capped, to this ratio and by this margin.
    residual_cap_m: float = 0.25
    swap_ratio: float = 0.8
    swap_margin_m: float = 0.02
    # An outlier is a copy of the other limb if it is this much nearer to that, and keeps this much of its confidence.
    copy_ratio: float = 0.6
    copy_confidence: float = 0.2


_P = _Parameters()


def residuals(keypoints: Keypoints, view: ModelView) -> Array:
    """How far each keypoint is from the body's landmark, in meters; one meter where that is behind the camera."""
    distances = np.linalg.norm(keypoints.pixels - view.landmarks[MARKS, :2], axis=1) / view.scale
    return np.where(np.isfinite(distances), distances, 1.0)


def match_sides(keypoints: Keypoints, view: ModelView) -> tuple[Keypoints, bool]:
    """The keypoints with left and right as the body has them, and whether any were swapped.

    The network confuses the sides from behind and in profile, for the whole body or for a pair of
    limbs. A body that is itself mirrored would be confirmed by this, so swaps must be counted.
    """
    kept_cost, swapped_cost = (
        np.minimum(residuals(found, view), _P.residual_cap_m) * keypoints.given
        for found in (keypoints, keypoints.reordered(MIRRORED))
    )
    order = np.arange(len(NAMES))
    for group in (_TRUNK_AND_HEAD, _ARMS, _LEGS):
        if swapped_cost[group].mean() + _P.swap_margin_m < _P.swap_ratio * kept_cost[group].mean():
            order[group] = MIRRORED[group]
    # For a limb that it cannot see, the network often gives the other one again.
    in_place = order == np.arange(len(NAMES))
    own = np.where(in_place, kept_cost, swapped_cost)
    other = np.where(in_place, swapped_cost, kept_cost)[MIRRORED]
    copied = ~_TRUNK_AND_HEAD & (own > OUTLIER_M) & (other < _P.copy_ratio * own)
    matched = keypoints.reordered(order)
    confidence = matched.confidence * np.where(copied, _P.copy_confidence, 1.0)
    return replace(matched, confidence=confidence), not in_place.all()


def shares_unseen(view: ModelView) -> tuple[float, float]:
    """The share of a body that is behind somebody or something; and that out of the picture, or in free space."""
    outside = float(1 - view.camera.contains(view.landmarks[MARKS, :2]).mean())
    covered = max(float(view.obstructed[MARKS].mean()) - outside, 0.0)
    return covered, max(outside, float(view.free_space[TRUNK].mean()))


def trunk_sigma(belief: Belief, view: ModelView) -> float:
    """How far the pelvis may be off across a view, in meters."""
    across = view.camera.rotation[:2]
    return float(np.trace(across @ belief.covariance[:3, :3] @ across.T)) ** 0.5


def belongs_to(keypoints: Keypoints, view: ModelView, sigma: float = 0.0, *, colors_agree: bool = False) -> bool:
    """Whether the network found this person, who may be off by `sigma` meters, and not nobody or another.

    The network doubts people who are half hidden, so less of its presence is needed where their `colors_agree`.
    """
    sure = keypoints.confidence > _P.sure_confidence
    if (
        keypoints.presence < (_P.least_presence_with_colors if colors_agree else LEAST_PRESENCE)
        or sure.sum() < _P.least_sure_points
    ):
        return False
    own = float(np.median(residuals(keypoints, view)[sure]))
    theirs = (view.camera.project(other.landmarks[MARKS]) - keypoints.pixels for other in view.others)
    limit = _P.other_person_ratio * own * view.scale
    return own < min(math.hypot(_P.gate_m, _P.gate_sigmas * sigma), _P.widest_gate_m) and not any(
        np.median(np.linalg.norm(gaps[sure], axis=1)) < limit for gaps in theirs
    )
