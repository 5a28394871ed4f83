"""Rotations for the inner loop, where SciPy's `Rotation` costs too much for each call."""

import cv2
import numpy as np

from markerless.runtime import Array


def matrix_from_vector(vector: Array) -> Array:
    """The 3x3 matrix of a rotation vector (axis times radians)."""
    return cv2.Rodrigues(np.asarray(vector, float))[0]


def vector_from_matrix(matrix: Array) -> Array:
    """The rotation vector, of at most half a turn, of a 3x3 matrix."""
    return cv2.Rodrigues(np.asarray(matrix, float))[0].ravel()


def unit(vector: Array) -> Array:
    """The vector scaled to length one; zero stays zero."""
    return vector / max(float(np.linalg.norm(vector)), 1e-12)


def rigid(rotation: Array, translation: Array) -> Array:
    """The 4x4 transform that rotates by a matrix and then translates."""
    transform = np.eye(4)
    transform[:3, :3], transform[:3, 3] = rotation, translation
    return transform
