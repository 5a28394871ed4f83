"""The dimensions of a person's body, and their Gaussian prior.

A *shape* is a vector of these dimensions, in meters and in this order. In a given pose, every point of
the body is linear in the shape. The means and deviations are rounded adult proportions, chosen by trial;
they are not fitted to an anthropometric survey.
"""

from dataclasses import dataclass

import numpy as np

from markerless.runtime import Array


@dataclass(frozen=True)
class ShapePriorParameters:
    """How shapes vary beyond each dimension's own deviation, and their bounds. Chosen by trial."""

    stoutness_sigma: float = 0.1  # relative deviation that the girths of the trunk, neck and limbs have in common
    height_sigma: float = 0.002  # m, of a height that is given
    bound_sigmas: float = 4.0  # a dimension stays within this many deviations of its mean ...
    max_stoutness: float = 0.5  # ... except that those girths may be larger by this fraction
    min_scale: float = 0.3  # of the typical height
    max_scale: float = 1.5


_PRIOR = ShapePriorParameters()

NECK_BASE = 0.12
"""The height of the neck's joint above the line of the shoulders, as a fraction of the trunk's length."""

# name: (value for a person of 1.72 m, standard deviation among people of that height)
LENGTHS = {
    "hip_width": (0.19, 0.015),
    "trunk": (0.48, 0.025),
    "shoulder_width": (0.35, 0.02),
    "upper_arm": (0.28, 0.015),
    "forearm": (0.25, 0.015),
    "hand": (0.17, 0.01),
    "thigh": (0.415, 0.02),
    "shank": (0.415, 0.02),
    "ankle_height": (0.075, 0.01),
    "heel": (0.06, 0.01),
    "forefoot": (0.19, 0.015),
    "head_rise": (0.16, 0.02),
}
# Semi-axes of the superquadrics.
GIRTHS = {
    "pelvis_half_width": (0.17, 0.015),
    "pelvis_half_depth": (0.115, 0.015),
    "abdomen_half_width": (0.145, 0.02),
    "abdomen_half_depth": (0.105, 0.02),
    "chest_half_width": (0.16, 0.015),
    "chest_half_depth": (0.11, 0.015),
    "neck_radius": (0.055, 0.006),
    "head_half_width": (0.08, 0.006),
    "head_half_depth": (0.10, 0.008),
    "head_half_height": (0.115, 0.008),
    "upper_arm_radius": (0.052, 0.008),
    "above_elbow_radius": (0.04, 0.006),
    "forearm_radius": (0.044, 0.006),
    "wrist_radius": (0.026, 0.005),
    "hand_radius": (0.034, 0.005),
    "thigh_radius": (0.092, 0.012),
    "knee_radius": (0.055, 0.008),
    "calf_radius": (0.062, 0.008),
    "ankle_radius": (0.036, 0.008),
    "foot_half_width": (0.045, 0.006),
}
# Offsets of the superquadrics and of the nose from their bones.
PLACEMENTS = {
    "pelvis_forward": (-0.01, 0.012),
    "abdomen_forward": (0.015, 0.015),
    "chest_forward": (0.015, 0.015),
    "chest_top": (0.05, 0.012),
    "head_forward": (0.035, 0.015),
    "calf_forward": (-0.015, 0.006),
    "thigh_forward": (0.005, 0.006),
    "nose_forward": (0.105, 0.01),
    "nose_up": (-0.025, 0.015),
}
# Offsets of a keypoint network's landmarks from the joint centers. Their mean is zero: they are
# estimated for each person, from the disagreement between the keypoints and the contours.
LANDMARK_OFFSETS = {
    "shoulder_mark_forward": (0.0, 0.01),
    "shoulder_mark_out": (0.0, 0.015),
    "shoulder_mark_up": (0.0, 0.015),
    "hip_mark_forward": (0.0, 0.01),
    "hip_mark_out": (0.0, 0.015),
    "hip_mark_up": (0.0, 0.015),
    "elbow_mark_up": (0.0, 0.008),
    "wrist_mark_up": (0.0, 0.008),
    "knee_mark_up": (0.0, 0.015),
    "ankle_mark_up": (0.0, 0.012),
    "ear_mark_up": (0.0, 0.015),
}

_ALL = LENGTHS | GIRTHS | PLACEMENTS | LANDMARK_OFFSETS
NAMES = tuple(_ALL)
INDEX = {name: index for index, name in enumerate(NAMES)}
COUNT = len(NAMES)
TYPICAL = np.array([value for value, _ in _ALL.values()])
SPREAD = np.array([sigma for _, sigma in _ALL.values()])
# The direction in which the shape changes with body mass.
_STOUTNESS = TYPICAL * [name in GIRTHS and not name.startswith(("head", "hand", "foot")) for name in NAMES]
_LOWER = TYPICAL - _PRIOR.bound_sigmas * SPREAD
_UPPER = TYPICAL + _PRIOR.bound_sigmas * SPREAD + _PRIOR.max_stoutness * _STOUTNESS
# An outline shows where a sleeve or a trouser leg ends, and not where the joint is. The hand or the foot would grow up
# to there, at the cost of the bone above it. So these are at most an open hand's length, 11% of the height, and an
# ankle's height, 4% of it, on a thick sole.
_UPPER[[INDEX["hand"], INDEX["ankle_height"]]] = 0.19, 0.095
# The standing height is _HEIGHT_WEIGHTS @ shape.
_IN_HEIGHT = dict.fromkeys(("ankle_height", "shank", "thigh", "head_rise", "head_half_height"), 1.0)
_HEIGHT_WEIGHTS = np.array([(_IN_HEIGHT | {"trunk": 1 + NECK_BASE}).get(name, 0.0) for name in NAMES])
_TYPICAL_HEIGHT = float(_HEIGHT_WEIGHTS @ TYPICAL)


def prior(scale: float, scale_sigma: float) -> tuple[Array, Array]:
    """The mean and covariance of the shape of a person `scale` times the typical size."""
    common = scale_sigma**2 * np.outer(TYPICAL, TYPICAL) + _PRIOR.stoutness_sigma**2 * np.outer(_STOUTNESS, _STOUTNESS)
    return scale * TYPICAL, common + np.diag((scale * SPREAD) ** 2)


def given_height(covariance: Array) -> Array:
    """A shape's covariance after a measurement of the height h . shape: P - P h h^T P / (h^T P h + sigma^2)."""
    cross = covariance @ _HEIGHT_WEIGHTS
    return covariance - np.outer(cross, cross) / (_HEIGHT_WEIGHTS @ cross + _PRIOR.height_sigma**2)


def height(shape: Array) -> float:
    """The standing height, from the soles to the top of the head."""
    return float(_HEIGHT_WEIGHTS @ shape)


def scale_of(shape: Array) -> float:
    """A person's size as a multiple of the typical one."""
    return height(shape) / _TYPICAL_HEIGHT


def plausible(shape: Array) -> Array:
    """The nearest shape whose dimensions are all possible for a person of its size."""
    scale = min(max(scale_of(shape), _PRIOR.min_scale), _PRIOR.max_scale)
    return np.minimum(np.maximum(shape, scale * _LOWER), scale * _UPPER)
