"""A start for the fit from keypoints that several cameras found at one time.

Gauss-Newton steps do not take a limb far, and cannot bend a straight one whose twist is wrong: the hinge is at its
limit, and the twist has no gradient. Inverse kinematics in closed form does both.
"""

from collections.abc import Sequence

import numpy as np

from markerless.body import limbs
from markerless.body.kinematics import PosedBody
from markerless.geometry.triangulation import triangulate
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array

_TOLERANCE_M = 0.06  # how far a keypoint's ray may pass from its joint: under three times the network's scatter
_ENDS = np.array([limb.joints[1:] for limb in limbs.LIMBS]).ravel()


def limbs_at_keypoints(posed_body: PosedBody, views: Sequence[Keypoints], off_m: float) -> Array:
    """The body's pose, with each limb that is more than `off_m` from its triangulated joints pointed at them."""
    origins = np.array([view.frame.camera.position for view in views])
    rays = np.array([view.frame.camera.rays(view.pixels[_ENDS]) for view in views])
    weights = np.array([view.confidence[_ENDS] for view in views])
    joints = posed_body.joints.copy()
    joints[_ENDS] = triangulate(origins, rays, weights, _TOLERANCE_M)[0]
    pose = posed_body.pose.copy()
    for limb in limbs.LIMBS:
        if np.linalg.norm((joints - posed_body.joints)[limb.joints], axis=1).max() > off_m:
            pose[limb.coordinates] = limbs.reach(posed_body, limb, joints)[limb.coordinates]
    return pose
