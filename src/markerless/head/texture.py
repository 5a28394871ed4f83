"""A head's texture, blended from the views that face each part of it."""

from collections.abc import Sequence

import cv2
import numpy as np

from markerless.head import generic
from markerless.head.gallery import View
from markerless.head.surface import Surface
from markerless.runtime import Array

_SIZE = 768, 512
_RIM_CELLS = 10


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
    first = None
    for view in views:
        surface, image = Surface(vertices, view.frame.camera), view.frame.image
        # Near the rim, a small error of shape or pose would paint the room onto the head.
        inside = cv2.distanceTransform((surface.drawn >= 0).astype(np.uint8), cv2.DIST_L2, 3)
        cells = surface.cells(surface.pixels)
        share = np.clip(inside[cells] / _RIM_CELLS - 0.4, 0, 1) * surface.facing.clip(0) ** 4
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
    return np.clip(_filled(total, weight, 2e-3) + 0.5, 0, 255).astype(np.uint8)


def _filled(total: Array, weight: Array, trace: float) -> Array:
    """The weighted colors, which give way to those of ever wider surroundings where the weight falls to a trace."""
    colors = (total + 128e-9) / (weight[..., None] + 1e-9)
    if min(weight.shape) <= 2:
        return colors
    known = np.minimum(weight / trace, 1)
    halves = (cv2.pyrDown(values) for values in (colors * known[..., None], known))
    wider = cv2.pyrUp(_filled(next(halves), next(halves), 0.3), dstsize=weight.shape[::-1])
    return wider + known[..., None] * (colors - wider)
