"""Least-squares alignment of corresponding 3D points: Kabsch's rotation and Umeyama's similarity.

After Umeyama, "Least-Squares Estimation of Transformation Parameters Between Two Point Patterns", 1991.
SciPy's `Rotation.align_vectors` fits one rotation to a call, and neither a translation nor a scale.
Leading axes of the arguments are a batch of independent problems.
"""

from typing import NamedTuple

import numpy as np

from markerless.runtime import Array


class Similarity(NamedTuple):
    """The map p -> scale * rotation @ p + translation, or a batch of such maps."""

    rotation: Array
    translation: Array
    scale: Array

    def apply(self, points: Array) -> Array:
        """The images of (..., n, 3) points."""
        rotated = points @ np.swapaxes(self.rotation, -1, -2)
        return self.scale[..., None, None] * rotated + self.translation[..., None, :]

    @property
    def matrix(self) -> Array:
        """The (..., 4, 4) homogeneous transform, target from source."""
        matrix = np.tile(np.eye(4), (*self.scale.shape, 1, 1))
        matrix[..., :3, :3] = self.scale[..., None, None] * self.rotation
        matrix[..., :3, 3] = self.translation
        return matrix


def nearest_rotation(matrix: Array) -> Array:
    """The rotation nearest to a (..., 3, 3) matrix in the Frobenius norm; never a reflection.

    For M = U S V^T it is U diag(1, 1, det(U V^T)) V^T. With M = sum of w t s^T, this is the rotation that best
    takes the vectors s to the vectors t (Kabsch). With M a weighted sum of rotations, it is their chordal mean.
    """
    left, _, right = np.linalg.svd(matrix)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return left @ right


def align(source: Array, target: Array, weights: Array | None = None, *, scaled: bool = False) -> Similarity:
    """The transform that minimizes the sum of w |scale * rotation @ source + translation - target|^2.

    Args:
        source: (..., n, 3) finite points.
        target: (..., n, 3) the points that they correspond to.
        weights: (..., n), not negative and not all zero; equal if None.
        scaled: Whether to fit the scale. Otherwise it is one, and the transform is rigid.
    """
    weights = np.ones(source.shape[:-1]) if weights is None else weights
    weights = (weights / weights.sum(-1, keepdims=True))[..., None]
    source_mean = (weights * source).sum(-2, keepdims=True)
    target_mean = (weights * target).sum(-2, keepdims=True)
    centered = source - source_mean
    covariance = np.swapaxes(weights * (target - target_mean), -1, -2) @ centered
    rotation = nearest_rotation(covariance)
    scale = np.ones(rotation.shape[:-2])
    if scaled:
        variance = (weights * centered**2).sum((-2, -1))
        scale = np.asarray((rotation * covariance).sum((-2, -1)) / np.maximum(variance, 1e-12))
    translation = target_mean - scale[..., None, None] * source_mean @ np.swapaxes(rotation, -1, -2)
    return Similarity(rotation, translation[..., 0, :], scale)
