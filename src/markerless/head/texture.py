"""A head's texture, blended from the views that face each part of it."""

from collections.abc import Sequence

import cv2
import numpy as np

from markerless.head import generic
from markerless.head.gallery import View
from markerless.head.surface import Surface
from markerless.runtime import Array

_SIZE = 768, 512
_RIM_CELLS, _ROUGH_RIM_CELLS = 7, 22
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


def paint(vertices: Array, views: Sequence[View]) -> Array:
    """The RGB texture. The first view gives the face, so that it has one expression; unseen parts are filled in."""
    total, weight = np.zeros((*_SIZE[::-1], 3), np.float32), np.zeros(_SIZE[::-1], np.float32)
    face = np.exp(-(((generic.VERTICES - (0, 0, -0.04)) / (0.05, 0.05, 0.075)) ** 4).sum(1))
    first, margins = None, np.where(_ROUGH, _ROUGH_RIM_CELLS, _RIM_CELLS)
    for view in views:
        surface, image = Surface(vertices, view.frame.camera), view.frame.image
        # Near the rim, a small error of shape or pose would paint the room onto the head.
        inside = cv2.distanceTransform((surface.drawn >= 0).astype(np.uint8), cv2.DIST_L2, 3)
        cells = surface.cells(surface.pixels)
        share = np.clip(inside[cells] / margins - 1, 0, 1) * surface.facing.clip(0) ** 4
        share *= surface.visible() & view.shows(surface.pixels)
        colors, gain = image[cells].astype(float), 1.0
        if first is None:
            first, share = (colors, share), share * (1 + 30 * face)
        elif (both := first[1] * share).any():  # the camera's exposure may have changed
            gain = float(np.clip((both @ first[0].sum(1) + 1e-9) / (both @ colors.sum(1) + 1e-9), 0.5, 2))
        shares = _texels(share)
        picture = cv2.remap(image, _texels(np.nan_to_num(surface.pixels)), None, cv2.INTER_LINEAR)  # type: ignore[call-overload]
        cv2.accumulateProduct(picture.astype(np.float32), cv2.merge([gain * shares] * 3), total)
        weight += shares
    # Filled with the back in the middle, so that it has no seam.
    half = _SIZE[0] // 2
    colors = _filled(np.roll(total, half, 1), np.roll(weight, half, 1), 4e-3)
    return np.roll(np.clip(colors + 0.5, 0, 255).astype(np.uint8), -half, 1)


def _filled(total: Array, weight: Array, trace: float) -> Array:
    """The weighted colors, which give way to those of ever wider surroundings where the weight falls to a trace."""
    colors = (total + 128e-9) / (weight[..., None] + 1e-9)
    if min(weight.shape) <= 2:
        return colors
    known = np.minimum(weight / trace, 1)
    halves = (cv2.pyrDown(values) for values in (colors * known[..., None], known))
    wider = cv2.pyrUp(_filled(next(halves), next(halves), 0.3), dstsize=weight.shape[::-1])
    return wider + known[..., None] * (colors - wider)
