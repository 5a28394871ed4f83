"""Iterative inverse kinematics of one limb, by damped least squares.

The closed form in `limbs.reach` is discontinuous where a limb is nearly straight; this stays near its start.
"""

import numpy as np

from markerless.body import skeleton
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import MIN_FLEXION, Limb
from markerless.runtime import Array

# Both chosen by trial.
_ITERATIONS = 3
_DAMPING = 0.05  # m/rad


def toward(posed_body: PosedBody, limb: Limb, joints: Array) -> Array:
    """A nearby pose within the limits that brings a limb toward these joints. A straight limb keeps its twist.

    Each step solves (J^T J + damping^2 I) step = J^T residuals for the ball joint's three angles and the flexion.
    """
    pose = posed_body.pose.copy()
    moved = limb.joints[1:]
    angles = np.arange(limb.coordinates.start, limb.coordinates.start + 4)
    hinges = angles - skeleton.ROOT_SIZE
    lower = np.append(skeleton.LOWER[hinges[:3]], MIN_FLEXION)
    for _ in range(_ITERATIONS):
        jacobian = posed_body.joint_jacobians[moved][:, :, angles].reshape(6, 4)
        residuals = (joints[moved] - posed_body.joints[moved]).ravel()
        step = np.linalg.solve(jacobian.T @ jacobian + _DAMPING**2 * np.eye(4), jacobian.T @ residuals)
        pose[angles] = np.clip(pose[angles] + step, lower, skeleton.UPPER[hinges])
        posed_body = PosedBody(pose.copy(), posed_body.shape)
    return pose
