"""Standing people in the visual hull, which is the space that is foreground in every view."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage

from markerless.body.kinematics import PosedBody
from markerless.geometry.rotations import unit
from markerless.methods.foreground.axis import Axis, extent, principal_axis
from markerless.methods.foreground.silhouettes import Silhouette
from markerless.runtime import Array

VOXEL_M = 0.04
"""The edge of a voxel; chosen by trial."""

_DEPTHS_M = np.arange(0.6, 15.0, 0.1)  # where a ray is sampled: from arm's length to across a hall


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on the rendered scenes."""

    rays: int = 150  # through each view's foreground, to find the hull's bounding box
    ray_views: int = 4  # the most views that rays are cast from
    min_seeds: int = 20  # points of those rays in the hull
    box_margin_m: float = 0.2
    max_voxels: int = 1_000_000  # a larger box gets coarser voxels
    enough_views: int = 3  # a point must be in all images but one, or in this many
    rows_per_crack_px: int = 120  # cracks are closed by a radius of one pixel for so many of the image's
    vertex_stride: int = 37  # every so many vertices of a known person clear the hull about them
    cleared_radius_m: float = 0.22
    body_radius_m: float = 0.42  # the voxels this close to an axis are one person's
    core_m: float = 0.2  # the side of a cube that a trunk would fill
    min_fill: float = 0.5  # of that cube
    wide_fill_weight: float = 0.1  # of a cube twice as large, which breaks ties toward the trunk's middle
    half_column_m: float = 1.2  # how far above and below the core a direction's voxels are counted
    world_z_vote: float = 0.5  # in telling up from down, where the cameras' own up has the vote 1
    top_heavy_vote: float = 5.0  # for the centroid's offset from the middle, as a share of the height
    heights_m: tuple[float, float] = (0.8, 2.3)  # from a small child to the tallest adult
    min_upright_cosine: float = 0.8
    max_people: int = 8


_PARAMS = _Parameters()


class Standing(NamedTuple):
    """Something of a person's size: its axis from the soles up, and its (n, 3) voxels."""

    axis: Axis
    voxels: Array


def _closed(silhouette: Silhouette) -> Silhouette:
    """With its cracks closed, since one view's crack would cut through the hull."""
    size = min(silhouette.mask.shape) // _PARAMS.rows_per_crack_px * 2 + 1
    mask = cv2.morphologyEx(silhouette.mask, cv2.MORPH_CLOSE, np.ones((size, size), np.uint8))
    return Silhouette(silhouette.frame, mask, mask)


def _carved(points: Array, silhouettes: Sequence[Silhouette], known: Sequence[PosedBody]) -> Array:
    """The points that enough views see, all of them as foreground, and that are not a known person's."""
    votes = np.zeros(len(points))
    for silhouette in silhouettes:
        pixels = silhouette.frame.camera.project(points)
        seen = silhouette.frame.camera.contains(pixels)
        kept = ~seen | (silhouette.at(pixels) > 0)
        points = points[kept]
        votes = (votes + seen)[kept]
    points = points[votes >= max(min(len(silhouettes) - 1, _PARAMS.enough_views), 2)]
    for posed_body in known:
        for vertex in posed_body.vertices[:: _PARAMS.vertex_stride]:
            points = points[((points - vertex) ** 2).sum(1) > _PARAMS.cleared_radius_m**2]
    return points


def _along_rays(silhouette: Silhouette) -> Array:
    """Points along a sample of the rays through the foreground."""
    stride = max(math.isqrt(cv2.countNonZero(silhouette.mask) // _PARAMS.rays), 1)
    camera = silhouette.frame.camera
    pixels = stride * np.argwhere(silhouette.mask[::stride, ::stride])[:, ::-1]
    return (camera.position + camera.rays(pixels.reshape(-1, 2))[:, None] * _DEPTHS_M[:, None]).reshape(-1, 3)


def _up(voxels: Array, core: Array, silhouettes: Sequence[Silhouette]) -> Array:
    """A body's rough up: the world's axis, or the cameras' mean up, along which most of its voxels lie."""
    level = np.mean([-silhouette.frame.camera.rotation[1] for silhouette in silhouettes], axis=0)
    offsets = voxels - core
    columns = [
        (up, offsets[Axis(core, up).distances(voxels) < _PARAMS.core_m] @ up) for up in (*np.eye(3), unit(level))
    ]
    up, rises = max(columns, key=lambda pair: (np.abs(pair[1]) < _PARAMS.half_column_m).sum())
    top_heavy = (rises.mean() - (rises.min() + rises.max()) / 2) / max(np.ptp(rises), VOXEL_M)
    return up if level @ up + _PARAMS.world_z_vote * up[2] + _PARAMS.top_heavy_vote * top_heavy >= 0 else -up


def standing_bodies(silhouettes: Sequence[Silhouette], known: Sequence[PosedBody] = ()) -> Iterator[Standing]:
    """Whatever is as thick as a trunk and as tall as a person, the thickest first."""
    if sum(bool(silhouette.mask.any()) for silhouette in silhouettes) < 2:
        return
    silhouettes = [_closed(silhouette) for silhouette in silhouettes]
    seeds = _carved(
        np.concatenate([_along_rays(silhouette) for silhouette in silhouettes[: _PARAMS.ray_views]]), silhouettes, known
    )
    if len(seeds) < _PARAMS.min_seeds:
        return
    low = seeds.min(0) - _PARAMS.box_margin_m
    high = seeds.max(0) + _PARAMS.box_margin_m
    side = max(VOXEL_M, (np.prod(high - low) / _PARAMS.max_voxels) ** (1 / 3))
    filled = np.zeros(((high - low) / side).astype(int) + 1, np.float32)
    voxels = _carved(low + side * np.argwhere(filled == 0), silhouettes, known)
    cells = tuple(np.rint((voxels - low) / side).astype(int).T)
    filled[cells] = 1
    thickness = ndimage.uniform_filter(filled, round(_PARAMS.core_m / side))[cells]
    thickness += _PARAMS.wide_fill_weight * ndimage.uniform_filter(filled, round(2 * _PARAMS.core_m / side))[cells]
    for _ in range(_PARAMS.max_people):
        if not len(voxels) or thickness.max() < _PARAMS.min_fill:
            return
        core = voxels[thickness.argmax()]
        up = _up(voxels, core, silhouettes)
        own = Axis(core, up).distances(voxels) < _PARAMS.body_radius_m
        center, direction = principal_axis(voxels[own])
        axis = extent(Axis(center, direction * math.copysign(1, direction @ up)), voxels[own], side)
        if _PARAMS.heights_m[0] < axis.height < _PARAMS.heights_m[1] and axis.up @ up > _PARAMS.min_upright_cosine:
            yield Standing(axis, voxels[own])
        voxels = voxels[~own]
        thickness = thickness[~own]
