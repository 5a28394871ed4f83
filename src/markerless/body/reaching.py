"""Small moves of a limb toward given joints, which `limbs.reach` would make in jumps where the limb is straight."""

import numpy as np

from markerless.body import skeleton
from markerless.body.kinematics import Figure
from markerless.body.limbs import Limb
from markerless.runtime import Array

_LEAST_BEND = 0.1  # the twist of a straight limb would have no effect to follow


def toward(figure: Figure, limb: Limb, joints: Array) -> Array:
    """The nearest pose within the limits that brings a limb to these joints. A straight limb keeps its twist."""
    pose, moved = figure.pose.copy(), limb.joints[1:]
    angles = np.arange(limb.coordinates.start, limb.coordinates.start + 4)
    lower = np.append(skeleton.LOWER[angles[:3] - 6], _LEAST_BEND)
    for _ in range(3):
        jacobian = figure.joint_jacobians[moved][:, :, angles].reshape(6, 4)
        pull = jacobian.T @ (joints[moved] - figure.joints[moved]).ravel()
        step = np.linalg.solve(jacobian.T @ jacobian + 0.05**2 * np.eye(4), pull)
        pose[angles] = np.clip(pose[angles] + step, lower, skeleton.UPPER[angles - 6])
        figure = Figure(pose.copy(), figure.shape)
    return pose
