"""Rotations for the inner loop, where SciPy's `Rotation` costs too much for each call and kernels cannot use it.

A rotation vector is the axis times the angle in radians. Quaternions are in the order x, y, z, w.
"""

import math

import cv2
import numpy as np

from markerless.runtime import Array, inlined

Quaternion = tuple[float, float, float, float]


@inlined
def _quaternion(x: float, y: float, z: float) -> Quaternion:
    angle = math.sqrt(x * x + y * y + z * z)
    scale = math.sin(angle / 2) / angle if angle > 1e-12 else 0.5
    return scale * x, scale * y, scale * z, math.cos(angle / 2)


@inlined
def compose(second: tuple[float, float, float], first: tuple[float, float, float]) -> tuple[float, float, float]:
    """The rotation vector, of at most half a turn, of the rotation `second` after `first`."""
    a, b, c, d = _quaternion(second[0], second[1], second[2])
    e, f, g, h = _quaternion(first[0], first[1], first[2])
    x, y, z = d * e + a * h + b * g - c * f, d * f + b * h + c * e - a * g, d * g + c * h + a * f - b * e
    w = d * h - a * e - b * f - c * g
    sine = math.sqrt(x * x + y * y + z * z)  # of half the angle
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine if sine > 1e-12 else 2.0, w)
    return scale * x, scale * y, scale * z


@inlined
def fill_matrix(x: float, y: float, z: float, matrix: Array) -> None:
    """Write a rotation vector's matrix into the top left of `matrix`."""
    x, y, z, w = _quaternion(x, y, z)
    matrix[0, 0], matrix[0, 1], matrix[0, 2] = 1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)
    matrix[1, 0], matrix[1, 1], matrix[1, 2] = 2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)
    matrix[2, 0], matrix[2, 1], matrix[2, 2] = 2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)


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
    transform[:3, :3] = rotation
    transform[:3, 3] = translation
    return transform
