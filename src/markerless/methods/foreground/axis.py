"""The long axis of a standing person, after Gavrila, "Vision-based 3-D Tracking of Humans in Action"."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markerless.geometry.rotations import unit
from markerless.methods.foreground.silhouettes import Silhouette
from markerless.runtime import Array

_SETTLED, _MOST_ROUNDS = 1e-5, 20
_HEAD_M, _BESIDE_M = 0.15, 0.4
_SAMPLE_M = 0.02
_LEAST_SINE = 0.25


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


def axis_from_views(rough: Axis, voxels: Array, silhouettes: Sequence[Silhouette], side: float) -> Axis:
    """The line in which the planes through each view's principal axis meet.

    `rough` tells whose foreground to take. It stands if too few views see the person from the side.
    """
    planes = []
    for silhouette in silhouettes:
        camera, middle = silhouette.frame.camera, rough.foot + rough.up * rough.height / 2
        if abs(unit(middle - camera.position) @ rough.up) > 0.7:
            continue
        across = unit(np.cross(rough.up, middle - camera.position))
        rises, sideways = np.mgrid[0 : rough.height : _SAMPLE_M, -_BESIDE_M:_BESIDE_M:_SAMPLE_M].reshape(2, -1, 1)
        points = rough.foot + rises * rough.up + sideways * across
        points = points[silhouette.at(camera.project(points)) > 0]
        # Fitted on a plane that faces the camera, the axis is free of the lens's distortion.
        if len(points) > 50:
            center, direction = principal_axis(points)
            normal = unit(np.cross(direction, center - camera.position))
            planes.append([*normal, normal @ (center - middle)])
    if len(planes) < 2:
        return rough
    normals, offsets = np.array(planes)[:, :3], np.array(planes)[:, 3]
    _, spread, directions = np.linalg.svd(normals)
    if spread[1] < _LEAST_SINE:
        return rough
    up = directions[2] * math.copysign(1, directions[2] @ rough.up)
    through = middle + np.linalg.lstsq(np.vstack([normals, up]), np.append(offsets, 0), rcond=None)[0]
    return extent(Axis(through, up), voxels, side)
