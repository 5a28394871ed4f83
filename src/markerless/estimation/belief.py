"""The filter's state: a Gaussian over pose, shape and velocity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from markerless.body.kinematics import COLUMNS, PosedBody, advance
from markerless.body.skeleton import POSE_SIZE
from markerless.runtime import Array

SIZE = COLUMNS + POSE_SIZE
POSE, SHAPE, VELOCITY = slice(0, POSE_SIZE), slice(POSE_SIZE, COLUMNS), slice(COLUMNS, SIZE)
POSE_AND_SHAPE = slice(0, COLUMNS)


@dataclass(frozen=True, eq=False)
class Belief:
    """What is known of one person at one time.

    The velocity is the mean one over the last step, so that the previous pose is this pose less
    the velocity times the step. Image motion between two frames then measures it exactly. The
    root's velocities, and its rotation's covariance, are along the world's axes.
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
        if abs(time - self.time) < 1e-4:
            return self.posed_body
        return PosedBody(advance(self.mean[POSE], (time - self.time) * self.mean[VELOCITY]), self.mean[SHAPE])

    @cached_property
    def joint_covariances(self) -> Array:
        """(joints, 3, 3), as far as the filter's own model of the errors goes."""
        jacobians = self.posed_body.joint_jacobians
        spread = (jacobians.reshape(-1, COLUMNS) @ self.covariance[POSE_AND_SHAPE, POSE_AND_SHAPE]).reshape(
            jacobians.shape
        )
        return spread @ jacobians.transpose(0, 2, 1)

    @cached_property
    def joint_sigmas(self) -> Array:
        """The root mean square distance that `joint_covariances` imply."""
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
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return root.T @ root
