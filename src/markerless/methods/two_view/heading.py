"""Which way a person faces, by their feet. Two views at a right angle show four headings almost alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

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


@dataclass(frozen=True)
class _Parameters:
    """Both chosen by trial."""

    min_gain: float = 0.015  # of similarity, for another heading to be taken
    min_turn: float = 0.3  # radians; the search finds a nearer heading by itself


_PARAMS = _Parameters()


def _feet_match(posed_body: PosedBody, turn: Array, views: Sequence[Overlap]) -> float:
    """The similarity with each foot turned about its ankle."""
    vertices = posed_body.vertices.copy()
    rotation = matrix_from_vector(turn)
    for limb in LIMBS[2:]:
        foot = vertices.reshape(-1, sites.PART_VERTICES, 3)[limb.parts[2]]
        ankle = posed_body.joints[limb.joints[2]]
        foot[:] = (foot - ankle) @ rotation.T + ankle
    return sum(view.scorer(vertices, _FEET)(STILL) for view in views)


def corrected_heading(posed_body: PosedBody, views: Sequence[Overlap]) -> Array | None:
    """The pose mirrored in either view, or in both, if the feet clearly point that way."""
    up = posed_body.links[0, :, 2]
    forward = posed_body.links[0, :, 0]
    ahead = level_ray(views[0].camera, posed_body.pose[:3], up)
    heading = math.atan2(forward @ np.cross(up, ahead), forward @ ahead)
    turns = [math.remainder(turn, math.tau) for turn in (math.pi, -2 * heading, math.pi - 2 * heading)]
    scores = [_feet_match(posed_body, turn * up, views) if abs(turn) > _PARAMS.min_turn else 0.0 for turn in turns]
    if max(scores) < _feet_match(posed_body, np.zeros(3), views) + _PARAMS.min_gain:
        return None
    best = int(np.argmax(scores))
    step = np.zeros(POSE_SIZE)
    step[3:6] = turns[best] * up
    pose = advance(posed_body.pose, step)
    for left, right in (LIMBS[:2], LIMBS[2:]) if best else ():  # one mirror swaps the sides, and two do not
        pose[left.coordinates] = posed_body.pose[right.coordinates]
        pose[right.coordinates] = posed_body.pose[left.coordinates]
    return pose
