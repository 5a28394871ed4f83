"""Which way a person faces, by their feet. Two views at a right angle show four headings almost alike."""

import math
from collections.abc import Sequence

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody, advance
from markerless.body.limbs import LIMBS
from markerless.body.skeleton import POSE_SIZE
from markerless.geometry.rotations import matrix_from_vector
from markerless.methods.foreground.overlap import STILL, Overlap
from markerless.methods.two_view.facade import level_ray
from markerless.runtime import Array

_FEET = [limb.parts[2] for limb in LIMBS[2:]]
_CLEARLY, _LEAST_TURN = 0.015, 0.3


def _feet_match(posed_body: PosedBody, turn: Array, views: Sequence[Overlap]) -> float:
    """The similarity with each foot turned about its ankle."""
    vertices, rotation = posed_body.vertices.copy(), matrix_from_vector(turn)
    for limb in LIMBS[2:]:
        foot, ankle = vertices.reshape(-1, sites.PART_VERTICES, 3)[limb.parts[2]], posed_body.joints[limb.joints[2]]
        foot[:] = (foot - ankle) @ rotation.T + ankle
    return sum(view.scorer(vertices, _FEET)(STILL) for view in views)


def mended_heading(posed_body: PosedBody, views: Sequence[Overlap]) -> Array | None:
    """The pose mirrored in either view, or in both, if the feet clearly point that way."""
    up, forward = posed_body.links[0, :, 2], posed_body.links[0, :, 0]
    ahead = level_ray(views[0].camera, posed_body.pose[:3], up)
    askew = math.atan2(forward @ np.cross(up, ahead), forward @ ahead)
    turns = [math.remainder(turn, math.tau) for turn in (math.pi, -2 * askew, math.pi - 2 * askew)]
    scores = [_feet_match(posed_body, turn * up, views) if abs(turn) > _LEAST_TURN else 0.0 for turn in turns]
    if max(scores) < _feet_match(posed_body, np.zeros(3), views) + _CLEARLY:
        return None
    best, step = int(np.argmax(scores)), np.zeros(POSE_SIZE)
    step[3:6] = turns[best] * up
    pose = advance(posed_body.pose, step)
    for left, right in (LIMBS[:2], LIMBS[2:]) if best else ():  # one mirror swaps the sides, and two do not
        pose[left.coordinates], pose[right.coordinates] = (
            posed_body.pose[right.coordinates],
            posed_body.pose[left.coordinates],
        )
    return pose
