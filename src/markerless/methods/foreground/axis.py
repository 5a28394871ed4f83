"""The long axis of a standing person."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial, but for `outlier_sigmas`, which is Gavrila's."""

    tolerance: float = 1e-5  # on 1 - cos of the axis's last turn
    max_iterations: int = 20
    outlier_sigmas: float = 2.0
    head_radius_m: float = 0.15  # the crown is this close to the axis, and a raised hand is not


_PARAMS = _Parameters()


class Axis(NamedTuple):
    """A line through `foot` along the unit vector `up`. A person on it reaches `height` from there."""

    foot: Array
    up: Array
    height: float = 0.0

    def distances(self, points: Array) -> Array:
        """The distances of points from the line, in any number of dimensions."""
        offsets = points - self.foot
        return np.sqrt(np.maximum((offsets**2).sum(1) - (offsets @ self.up) ** 2, 0))


def principal_axis(points: Array) -> tuple[Array, Array]:
    """A point and the direction of the main axis of (n, d) points, without arms and noise.

    This is iterated PCA, after Gavrila, "Vision-based 3-D Tracking of Humans in Action", section 3.4.
    Each round drops the points whose distance from the axis exceeds the mean by two standard deviations.
    """
    direction = np.zeros(points.shape[1])
    for _ in range(_PARAMS.max_iterations):
        center = points.mean(0)
        before = direction
        direction = np.linalg.eigh((points - center).T @ (points - center))[1][:, -1]
        if 1 - abs(direction @ before) < _PARAMS.tolerance:
            break
        distances = Axis(center, direction).distances(points)
        points = points[distances <= distances.mean() + _PARAMS.outlier_sigmas * distances.std() + 1e-9]
    return center, direction


def extent(line: Axis, voxels: Array, side: float) -> Axis:
    """The line from the lowest of the voxels to the top of the head, the highest voxel close to it.

    `side` is the length of a voxel's edge, in meters.
    """
    rises = (voxels - line.foot) @ line.up
    bottom = rises.min()
    top = rises[line.distances(voxels) < _PARAMS.head_radius_m].max(initial=rises.min())
    return Axis(line.foot + bottom * line.up, line.up, float(top - bottom + side / 2))
