"""The filter's state: a Gaussian over x = (pose q, shape s, velocity v)."""

from dataclasses import dataclass

import numpy as np

from markerless.body.kinematics import COLUMNS, PosedBody, advance
from markerless.body.skeleton import POSE_SIZE
from markerless.estimation.cholesky import Cholesky
from markerless.runtime import Array, cached_property

SIZE = COLUMNS + POSE_SIZE
POSE = slice(0, POSE_SIZE)
ANGLES = slice(6, POSE_SIZE)
SHAPE = slice(POSE_SIZE, COLUMNS)
POSE_AND_SHAPE = slice(0, COLUMNS)
VELOCITY = slice(COLUMNS, SIZE)

_SAME_TIME_S = 1e-4  # nobody moves a millimeter in less


@dataclass(frozen=True, eq=False)
class Belief:
    """The mean and covariance of one person's state at one time.

    The pose is the pelvis's position and rotation vector, and then the hinges' angles. The velocity
    is the mean one over the last step, q(t - dt) = q(t) - v dt, so image motion between two frames
    measures it exactly. The root's velocities, and its rotation's covariance, are along the world's axes.
    """

    time: float
    mean: Array
    covariance: Array

    @cached_property
    def posed_body(self) -> PosedBody:
        """The body at the mean."""
        return PosedBody(self.mean[POSE], self.mean[SHAPE])

    def posed_body_at(self, time: float) -> PosedBody:
        """The body a little earlier or later, for a camera that was not triggered with the rest."""
        if abs(time - self.time) < _SAME_TIME_S:
            return self.posed_body
        if time not in self._posed_bodies:
            pose = advance(self.mean[POSE], (time - self.time) * self.mean[VELOCITY])
            self._posed_bodies[time] = PosedBody(pose, self.mean[SHAPE])
        return self._posed_bodies[time]

    @cached_property
    def _posed_bodies(self) -> dict[float, PosedBody]:
        return {}

    @cached_property
    def joint_covariances(self) -> Array:
        """(joints, 3, 3): J P J', for each joint's Jacobian J by pose and shape."""
        jacobians = self.posed_body.joint_jacobians
        covariance = self.covariance[POSE_AND_SHAPE, POSE_AND_SHAPE]
        product = (jacobians.reshape(-1, COLUMNS) @ covariance).reshape(jacobians.shape)
        return product @ jacobians.transpose(0, 2, 1)

    @cached_property
    def joint_sigmas(self) -> Array:
        """For each joint, the root of the trace of its covariance."""
        return np.sqrt(np.einsum("jii->j", self.joint_covariances))

    @cached_property
    def joint_velocities(self) -> Array:
        """(joints, 3) in the world."""
        return self.posed_body.joint_jacobians[:, :, POSE] @ self.mean[VELOCITY]

    @cached_property
    def information(self) -> Array:
        """The inverse of the covariance."""
        return invert(self.covariance)


def invert(matrix: Array) -> Array:
    """The inverse of a symmetric positive definite matrix."""
    return Cholesky(matrix).inverse()
