"""The long axis of a standing person, after Gavrila, "Vision-based 3-D Tracking of Humans in Action"."""

from typing import NamedTuple

import numpy as np

from markerless.runtime import Array

_SETTLED, _MOST_ROUNDS = 1e-5, 20
_HEAD_M = 0.15


class Axis(NamedTuple):
    """A line through `foot` along the unit vector `up`. A person on it reaches `height` from there."""

    foot: Array
    up: Array
    height: float = 0.0

    def distances(self, points: Array) -> Array:
        """Of points from the line, in any number of dimensions."""
        offsets = points - self.foot
        return np.sqrt(np.maximum((offsets**2).sum(1) - (offsets @ self.up) ** 2, 0))


def principal_axis(points: Array) -> tuple[Array, Array]:
    """A point and the direction of the main axis of (n, d) points, without arms and noise.

    The axis is fitted again and again, each time without the points that lie more than two
    standard deviations farther from it than the mean.
    """
    direction = np.zeros(points.shape[1])
    for _ in range(_MOST_ROUNDS):
        center, before = points.mean(0), direction
        direction = np.linalg.eigh((points - center).T @ (points - center))[1][:, -1]
        if 1 - abs(direction @ before) < _SETTLED:
            break
        distances = Axis(center, direction).distances(points)
        points = points[distances <= distances.mean() + 2 * distances.std() + 1e-9]
    return center, direction


def extent(line: Axis, voxels: Array, side: float) -> Axis:
    """The line from the lowest of the voxels to the top of the head, which is the highest that is close to it."""
    rises = (voxels - line.foot) @ line.up
    bottom, top = rises.min(), rises[line.distances(voxels) < _HEAD_M].max(initial=rises.min())
    return Axis(line.foot + bottom * line.up, line.up, float(top - bottom + side / 2))
