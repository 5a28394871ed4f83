"""Where people stand: the space that is foreground in every view, and the upright bodies in it."""

import math
from collections.abc import Iterator, Sequence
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
_DEPTHS_M = np.arange(0.6, 15.0, 0.1)
_RAYS, _MOST_VOXELS = 150, 1_000_000
_TAKEN_M, _BODY_M, _CORE_M = 0.22, 0.42, 0.2
_LEAST_FILL = 0.5
_HEIGHTS_M = 0.8, 2.3
_MOST_PEOPLE = 8


class Standing(NamedTuple):
    """Something of a person's size: its axis from the soles up, and its (n, 3) voxels."""

    axis: Axis
    voxels: Array


def _closed(silhouette: Silhouette) -> Silhouette:
    """With its cracks closed, since one view's crack would cut through the hull."""
    size = min(silhouette.mask.shape) // 120 * 2 + 1
    mask = cv2.morphologyEx(silhouette.mask, cv2.MORPH_CLOSE, np.ones((size, size), np.uint8))
    return Silhouette(silhouette.frame, mask, mask)


def _carved(points: Array, silhouettes: Sequence[Silhouette], known: Sequence[PosedBody]) -> Array:
    """The points that enough views see, all of them as foreground, and that are not a known person's."""
    votes = np.zeros(len(points))
    for silhouette in silhouettes:
        pixels = silhouette.frame.camera.project(points)
        seen = silhouette.frame.camera.contains(pixels)
        kept = ~seen | (silhouette.at(pixels) > 0)
        points, votes = points[kept], (votes + seen)[kept]
    points = points[votes >= max(min(len(silhouettes) - 1, 3), 2)]
    for posed_body in known:
        for vertex in posed_body.vertices[::37]:
            points = points[((points - vertex) ** 2).sum(1) > _TAKEN_M**2]
    return points


def _along_rays(silhouette: Silhouette) -> Array:
    """Points along a sample of the rays through the foreground."""
    stride = max(math.isqrt(cv2.countNonZero(silhouette.mask) // _RAYS), 1)
    camera, pixels = silhouette.frame.camera, stride * np.argwhere(silhouette.mask[::stride, ::stride])[:, ::-1]
    return (camera.position + camera.rays(pixels.reshape(-1, 2))[:, None] * _DEPTHS_M[:, None]).reshape(-1, 3)


def _up(voxels: Array, core: Array, silhouettes: Sequence[Silhouette]) -> Array:
    """Roughly the way that a body stands: along an axis of the world or as the cameras do, with its weight on top."""
    level = np.mean([-silhouette.frame.camera.rotation[1] for silhouette in silhouettes], axis=0)
    offsets = voxels - core
    columns = [(up, offsets[Axis(core, up).distances(voxels) < _CORE_M] @ up) for up in (*np.eye(3), unit(level))]
    up, rises = max(columns, key=lambda pair: (np.abs(pair[1]) < 1.2).sum())
    heavy = (rises.mean() - (rises.min() + rises.max()) / 2) / max(np.ptp(rises), VOXEL_M)
    return up if level @ up + 0.5 * up[2] + 5 * heavy >= 0 else -up


def standing_bodies(silhouettes: Sequence[Silhouette], known: Sequence[PosedBody] = ()) -> Iterator[Standing]:
    """Whatever is as thick as a trunk and as tall as a person, the thickest first."""
    if sum(bool(silhouette.mask.any()) for silhouette in silhouettes) < 2:
        return
    silhouettes = [_closed(silhouette) for silhouette in silhouettes]
    seeds = _carved(np.concatenate([_along_rays(silhouette) for silhouette in silhouettes[:4]]), silhouettes, known)
    if len(seeds) < 20:
        return
    low, high = seeds.min(0) - 0.2, seeds.max(0) + 0.2
    side = max(VOXEL_M, (np.prod(high - low) / _MOST_VOXELS) ** (1 / 3))
    filled = np.zeros(((high - low) / side).astype(int) + 1, np.float32)
    voxels = _carved(low + side * np.argwhere(filled == 0), silhouettes, known)
    cells = tuple(np.rint((voxels - low) / side).astype(int).T)
    filled[cells] = 1
    thickness = ndimage.uniform_filter(filled, round(_CORE_M / side))[cells]
    thickness += 0.1 * ndimage.uniform_filter(filled, round(2 * _CORE_M / side))[cells]
    for _ in range(_MOST_PEOPLE):
        if not len(voxels) or thickness.max() < _LEAST_FILL:
            return
        core = voxels[thickness.argmax()]
        up = _up(voxels, core, silhouettes)
        own = Axis(core, up).distances(voxels) < _BODY_M
        center, direction = principal_axis(voxels[own])
        axis = extent(Axis(center, direction * math.copysign(1, direction @ up)), voxels[own], side)
        if _HEIGHTS_M[0] < axis.height < _HEIGHTS_M[1] and axis.up @ up > 0.8:
            yield Standing(axis, voxels[own])
        voxels, thickness = voxels[~own], thickness[~own]
