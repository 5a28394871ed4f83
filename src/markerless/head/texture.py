"""A head's texture, blended from the views that face each part of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from markerless.head import generic
from markerless.head.gallery import HeadView
from markerless.head.surface import RenderedHead
from markerless.runtime import Array

_SIZE = 768, 512  # the texture's width and height


@dataclass(frozen=True)
class _HeadTextureParameters:
    """All chosen by trial."""

    margin_cells: int = 7  # inside the silhouette, where a view has no weight; it rises over as many more
    rough_margin_cells: int = 22  # the same where the mesh is inexact
    facing_exponent: int = 4  # on the cosine between the normal and the direction to the camera
    face_center_m: tuple[float, ...] = (0, 0, -0.04)
    face_radii_m: tuple[float, ...] = (0.05, 0.05, 0.075)
    face_weight: float = 30.0  # the first view's extra weight there
    gain_range: tuple[float, float] = (0.5, 2)  # of a view's exposure against the first's
    min_weight: float = 4e-3  # with less, a texel is filled in from its surroundings
    min_pyramid_weight: float = 0.3  # the same at the coarser levels


_PARAMS = _HeadTextureParameters()
# Where the mesh is least like a real head: toward the neck, and behind the ears.
_ROUGH = generic.UNDERSIDE | ((generic.VERTICES[:, 0] < -0.108) & (generic.VERTICES[:, 2] < 0.02))


def _texels(values: Array) -> Array:
    """Values at the vertices, interpolated over the texture."""
    scale = np.array([generic.SPOKES - 1, generic.RINGS - 1]) / _SIZE
    grid = values.reshape(generic.RINGS, generic.SPOKES, -1).astype(np.float32)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(
        grid, np.column_stack([np.diag(scale), scale / 2]), _SIZE, flags=flags, borderMode=cv2.BORDER_REPLICATE
    )


def paint(vertices: Array, views: Sequence[HeadView]) -> Array:
    """The RGB texture. The first view gives the face, so that it has one expression; unseen parts are filled in."""
    total = np.zeros((*_SIZE[::-1], 3), np.float32)
    weight = np.zeros(_SIZE[::-1], np.float32)
    face = np.exp(-(((generic.VERTICES - _PARAMS.face_center_m) / _PARAMS.face_radii_m) ** 4).sum(1))
    first = None
    margins = np.where(_ROUGH, _PARAMS.rough_margin_cells, _PARAMS.margin_cells)
    for view in views:
        surface = RenderedHead(vertices, view.frame.camera)
        image = view.frame.image
        # Near the silhouette, a small error of shape or pose would paint the background onto the head.
        inside = cv2.distanceTransform((surface.triangle_ids >= 0).astype(np.uint8), cv2.DIST_L2, 3)
        cells = surface.cells(surface.pixels)
        vertex_weights = np.clip(inside[cells] / margins - 1, 0, 1) * surface.facing.clip(0) ** _PARAMS.facing_exponent
        vertex_weights *= surface.visible() & view.shows(surface.pixels)
        colors = image[cells].astype(float)
        gain = 1.0
        if first is None:
            first = (colors, vertex_weights)
            vertex_weights = vertex_weights * (1 + _PARAMS.face_weight * face)
        elif (overlap := first[1] * vertex_weights).any():  # the camera's exposure may have changed
            gain = float(
                np.clip((overlap @ first[0].sum(1) + 1e-9) / (overlap @ colors.sum(1) + 1e-9), *_PARAMS.gain_range)
            )
        texel_weights = _texels(vertex_weights)
        unwrapped = cv2.remap(image, _texels(np.nan_to_num(surface.pixels)), None, cv2.INTER_LINEAR)  # type: ignore[call-overload]
        cv2.accumulateProduct(unwrapped.astype(np.float32), cv2.merge([gain * texel_weights] * 3), total)
        weight += texel_weights
    # Filled with the back in the middle, so that it has no seam.
    half = _SIZE[0] // 2
    colors = _filled(np.roll(total, half, 1), np.roll(weight, half, 1), _PARAMS.min_weight)
    return np.roll(np.clip(colors + 0.5, 0, 255).astype(np.uint8), -half, 1)


def _filled(total: Array, weight: Array, min_weight: float) -> Array:
    """total / weight, with holes filled from a pyramid (push-pull) where the weight is under `min_weight`."""
    colors = (total + 128e-9) / (weight[..., None] + 1e-9)
    if min(weight.shape) <= 2:
        return colors
    known = np.minimum(weight / min_weight, 1)
    halves = (cv2.pyrDown(values) for values in (colors * known[..., None], known))
    coarser = cv2.pyrUp(_filled(next(halves), next(halves), _PARAMS.min_pyramid_weight), dstsize=weight.shape[::-1])
    return coarser + known[..., None] * (colors - coarser)
