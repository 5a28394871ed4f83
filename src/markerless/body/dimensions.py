"""The numbers that describe one person's build, and what is known of them beforehand.

A *shape* is a vector of these, in meters and in this order. Everything on the body is linear in it.
"""

import numpy as np

from markerless.runtime import Array

NECK_BASE = 0.12
"""Where the neck turns: so much of the trunk's length above the line of the shoulders."""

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
# Half-axes of the parts.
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
# Where flesh and face sit on the skeleton.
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
# How far a keypoint network's landmarks sit from the joint centers. No direction is presumed:
# they are learned from the disagreement between a person's keypoints and their outline.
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
SPREAD = np.array([spread for _, spread in _ALL.values()])
_STOUTNESS = TYPICAL * [name in GIRTHS and not name.startswith(("head", "hand", "foot")) for name in NAMES]
_LEAST, _MOST = TYPICAL - 4 * SPREAD, TYPICAL + 4 * SPREAD + 0.5 * _STOUTNESS
_IN_HEIGHT = dict.fromkeys(("ankle_height", "shank", "thigh", "head_rise", "head_half_height"), 1.0)
_STACKED = np.array([(_IN_HEIGHT | {"trunk": 1 + NECK_BASE}).get(name, 0.0) for name in NAMES])
_TYPICAL_HEIGHT = float(_STACKED @ TYPICAL)


def prior(scale: float, scale_sigma: float) -> tuple[Array, Array]:
    """The mean and covariance of the shape of a person `scale` times the typical size."""
    together = scale_sigma**2 * np.outer(TYPICAL, TYPICAL) + 0.1**2 * np.outer(_STOUTNESS, _STOUTNESS)
    return scale * TYPICAL, together + np.diag((scale * SPREAD) ** 2)


def given_height(covariance: Array) -> Array:
    """A shape's covariance once the height is known."""
    crossed = covariance @ _STACKED
    return covariance - np.outer(crossed, crossed) / (_STACKED @ crossed + 0.002**2)


def height(shape: Array) -> float:
    """The standing height, from the soles to the top of the head."""
    return float(_STACKED @ shape)


def scale_of(shape: Array) -> float:
    """A person's size as a multiple of the typical one."""
    return height(shape) / _TYPICAL_HEIGHT


def plausible(shape: Array) -> Array:
    """The nearest shape whose dimensions are all possible for a person of its size."""
    scale = min(max(scale_of(shape), 0.3), 1.5)
    return np.minimum(np.maximum(shape, scale * _LEAST), scale * _MOST)
