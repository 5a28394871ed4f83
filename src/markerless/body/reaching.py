"""Small moves of a limb toward given joints, which `limbs.reach` would make in jumps where the limb is straight."""

import numpy as np

from markerless.body import skeleton
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import Limb
from markerless.runtime import Array

_LEAST_BEND = 0.1  # the twist of a straight limb would have no effect to follow


def toward(posed_body: PosedBody, limb: Limb, joints: Array) -> Array:
    """The nearest pose within the limits that brings a limb to these joints. A straight limb keeps its twist."""
    pose, moved = posed_body.pose.copy(), limb.joints[1:]
    angles = np.arange(limb.coordinates.start, limb.coordinates.start + 4)
    lower = np.append(skeleton.LOWER[angles[:3] - 6], _LEAST_BEND)
    for _ in range(3):
        jacobian = posed_body.joint_jacobians[moved][:, :, angles].reshape(6, 4)
        pull = jacobian.T @ (joints[moved] - posed_body.joints[moved]).ravel()
        step = np.linalg.solve(jacobian.T @ jacobian + 0.05**2 * np.eye(4), pull)
        pose[angles] = np.clip(pose[angles] + step, lower, skeleton.UPPER[angles - 6])
        posed_body = PosedBody(pose.copy(), posed_body.shape)
    return pose
