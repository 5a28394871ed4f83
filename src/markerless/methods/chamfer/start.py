"""The start `axis`: the trunk lies where the views' principal axes meet (Gavrila, section 3.4, "Initialization")."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.geometry.rotations import unit
from markerless.methods.foreground.axis import Axis, extent, principal_axis
from markerless.methods.foreground.hull import VOXEL_M, Standing
from markerless.methods.foreground.posing import SilhouetteFitter
from markerless.methods.foreground.silhouettes import Silhouette
from markerless.methods.foreground.starts import HullStart
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on the rendered scenes."""

    half_width_m: float = 0.4  # the foreground within this distance of the hull's axis is the person's
    spacing_m: float = 0.02  # between samples of the foreground
    min_samples: int = 50
    max_axis_cosine: float = 0.7  # a camera that looks more nearly along the body shows no axis
    min_singular_value: float = 0.25  # of the planes' normals; below it the planes are too nearly parallel


_PARAMS = _Parameters()


def axis_from_views(rough: Axis, voxels: Array, silhouettes: Sequence[Silhouette], side: float) -> Axis:
    """The least-squares intersection of the planes through each camera's center and its view's principal axis.

    `rough` tells whose foreground to take, and is the result if too few views see the person from the side.
    `voxels`, whose edges are `side` meters long, give the axis its ends.
    """
    middle = rough.foot + rough.up * rough.height / 2
    reach = _PARAMS.half_width_m
    rises, sideways = np.mgrid[0 : rough.height : _PARAMS.spacing_m, -reach : reach : _PARAMS.spacing_m].reshape(
        2, -1, 1
    )
    planes = []
    for silhouette in silhouettes:
        camera = silhouette.frame.camera
        if abs(unit(middle - camera.position) @ rough.up) > _PARAMS.max_axis_cosine:
            continue
        across = unit(np.cross(rough.up, middle - camera.position))
        points = rough.foot + rises * rough.up + sideways * across
        points = points[silhouette.at(camera.project(points)) > 0]
        # Fitted on a plane that faces the camera, the axis is free of the lens's distortion.
        if len(points) > _PARAMS.min_samples:
            center, direction = principal_axis(points)
            normal = unit(np.cross(direction, center - camera.position))
            planes.append([*normal, normal @ (center - middle)])
    if len(planes) < 2:
        return rough
    normals = np.array(planes)[:, :3]
    offsets = np.array(planes)[:, 3]
    _, singular_values, directions = np.linalg.svd(normals)
    if singular_values[1] < _PARAMS.min_singular_value:
        return rough
    up = directions[2] * math.copysign(1, directions[2] @ rough.up)
    through = middle + np.linalg.lstsq(np.vstack([normals, up]), np.append(offsets, 0), rcond=None)[0]
    return extent(Axis(through, up), voxels, side)


class AxisStart(HullStart):
    """Finds people in the visual hull, and takes each one's axis from the views."""

    def _axis(self, body: Standing, fitter: SilhouetteFitter) -> Axis:
        return axis_from_views(body.axis, body.voxels, fitter.silhouettes, VOXEL_M)
