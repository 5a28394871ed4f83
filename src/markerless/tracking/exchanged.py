"""Legs that have changed places, as when somebody is first seen in profile.

Keypoints are matched to the sides that the body has, so they bear such a body out. But depth shows which leg is the
nearer, and the fit then walks with its legs crossed.
"""

import numpy as np

from markerless.body.limbs import LIMBS, TRUNK_JOINTS
from markerless.geometry.rotations import unit
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.model_view import ModelView

_LEFT, _RIGHT = (limb.joints[1:] for limb in LIMBS[2:])
_LEGS = np.array([limb.name.endswith("leg") for limb in LIMBS])
_CONTRADICTION_M = 1.0  # any value that counts as an outlier


def exchanged_legs(answer: Keypoints, matched: Keypoints, view: ModelView) -> Array:
    """For each limb, a residual in meters: large for legs that are crossed, and that the network has the other way."""
    joints = view.posed_body.joints
    leftward = unit((joints[TRUNK_JOINTS[::2]] - joints[TRUNK_JOINTS[1::2]]).sum(0))
    crossed = ((joints[_LEFT] - joints[_RIGHT]) @ leftward).mean() < 0
    legs, trunk = (not np.array_equal(answer.pixels[each], matched.pixels[each]) for each in (_LEFT, TRUNK_JOINTS))
    return _CONTRADICTION_M * _LEGS * (crossed and legs and not trunk)
