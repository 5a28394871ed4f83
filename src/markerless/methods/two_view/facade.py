"""Which of two views shows a person's facade and which their flank, after Huang and Chung, sections 3.1 and 4.3."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions
from markerless.body.kinematics import PosedBody
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import unit
from markerless.methods.foreground.silhouettes import Silhouette
from markerless.runtime import Array

CELL_M = 0.01
"""The side of a cell in `on_plane`."""

MOST_ASKEW = math.radians(30)
"""How far two views may be from a right angle; chosen by trial."""


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on the rendered scenes."""

    max_axis_cosine: float = 0.7  # a camera that looks more nearly along the body is of no use
    solid_share: float = 0.6  # of the trunk's length: a column with less foreground is an arm's
    half_width_m: float = 0.4  # of the strip in which the upper body is measured
    hysteresis: float = 0.4  # the gap between the thresholds, as a share of the trunk's width less its depth
    min_flatness_m: float = 0.03  # the least that is assumed for the chest's half width less its half depth


_PARAMS = _Parameters()
_TRUNK, _WIDTH, _DEPTH = (dimensions.INDEX[name] for name in ("trunk", "chest_half_width", "chest_half_depth"))


def level_ray(camera: Camera, point: Array, up: Array) -> Array:
    """The horizontal direction in which a camera sees a point."""
    ray = point - camera.position
    return unit(ray - (ray @ up) * up)


def right_angled(cameras: Sequence[Camera], point: Array, up: Array) -> list[tuple[int, int]]:
    """The ordered pairs of cameras that see a point from the side, and near a right angle; the nearest first."""
    rays = {
        index: level_ray(camera, point, up)
        for index, camera in enumerate(cameras)
        if abs(unit(point - camera.position) @ up) < _PARAMS.max_axis_cosine
        and camera.contains(camera.project(point))[0]
    }
    pairs = sorted((abs(rays[a] @ rays[b]), a, b) for a, b in itertools.permutations(rays, 2))
    return [(a, b) for cosine, a, b in pairs if cosine <= math.sin(MOST_ASKEW)]


def on_plane(
    silhouette: Silhouette, origin: Array, across: Array, up: Array, half_width: float, height: float
) -> Array:
    """A silhouette as it falls on an upright plane, in cells of `CELL_M`; row zero is at the origin's level.

    This takes the place of the paper's scale factors, and takes out the camera's tilt and lens too.
    """
    rises = np.arange(0, height, CELL_M)
    offsets = np.arange(-half_width, half_width + CELL_M / 2, CELL_M)
    points = origin + rises[:, None, None] * up + offsets[:, None] * across
    return silhouette.at(silhouette.frame.camera.project(points.reshape(-1, 3))).reshape(len(rises), -1)


def solid_span(picture: Array) -> tuple[int, int]:
    """The first column, and that after the last, in which most of a picture of the upper body is foreground."""
    solid = np.flatnonzero(picture.mean(0) > _PARAMS.solid_share)
    return (int(solid[0]), int(solid[-1]) + 1) if len(solid) else (0, 0)


def upper_width(silhouette: Silhouette, posed_body: PosedBody) -> float:
    """The width of the upper body in a view, in meters, from the vertical projection of its silhouette."""
    hips = posed_body.pose[:3]
    up = posed_body.links[0, :, 2]
    across = np.cross(up, level_ray(silhouette.frame.camera, hips, up))
    first, last = solid_span(on_plane(silhouette, hips, across, up, _PARAMS.half_width_m, posed_body.shape[_TRUNK]))
    return (last - first) * CELL_M


class Arbiter:
    """Keeps one view the facade and the other the flank.

    A view turns flank when the upper body is narrower in it than a low threshold, and facade when
    it is wider than a high one. If only one view wants to change, the one that is farther past its
    threshold prevails. Since widths are in meters, both views have the same thresholds, and the
    paper's four rules come to one: swap when the flank is wider than the facade by their difference.
    """

    def __init__(self, facade: str, flank: str) -> None:
        self.facade = facade
        self.flank = flank

    def judge(self, facade_width: float, flank_width: float, shape: Array) -> None:
        """Swap the views if their widths call for it."""
        if facade_width and flank_width - facade_width > _PARAMS.hysteresis * 2 * max(
            shape[_WIDTH] - shape[_DEPTH], _PARAMS.min_flatness_m
        ):
            self.facade, self.flank = self.flank, self.facade
