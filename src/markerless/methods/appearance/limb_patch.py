"""A rectangle about a bone, known by its color histograms."""

import math

import numpy as np

from markerless.geometry.lens import pixel_of
from markerless.runtime import Array, inlined, kernel
from markerless.vision.frames import Frame

_LEVELS = 6
# One histogram would fit anywhere along a sleeve. Several, and a look beside the limb, fix its place.
_CELLS, _ALONG, _ACROSS = 3, 5, 5
_BESIDE = 2.2  # in radii
_FLANKS = 0.5
_TIP, _TIP_GAP = 1.3, 0.25


class LimbPatch:
    """The patch of some radius about a bone in a frame, from its start to `extent` times its length."""

    def __init__(self, frame: Frame, start: Array, end: Array, radius: float, extent: float) -> None:
        self._size = radius * frame.camera.focal, extent
        self._histograms = np.zeros((_CELLS + 1, _LEVELS**3))
        _look(
            frame.image,
            frame.camera.packed,
            start,
            end,
            *self._size,
            3,
            self._histograms,
            np.zeros_like(self._histograms),
        )

    def scores(self, frame: Frame, starts: Array, ends: Array) -> Array:
        """For (n, 3) placings: the Bhattacharyya coefficient, less a share of that of what lies beside it."""
        return _scores(frame.image, frame.camera.packed, starts, ends, *self._size, self._histograms)


@inlined
def _bin(image: Array, x: float, y: float) -> int:
    row, column = int(min(max(y + 0.5, 0.0), image.shape[0] - 1.0)), int(min(max(x + 0.5, 0.0), image.shape[1] - 1.0))
    index = 0
    for channel in range(3):
        index = index * _LEVELS + int(math.sqrt(image[row, column, channel] / 256) * _LEVELS)
    return index


@kernel
def _look(
    image: Array,
    lens: Array,
    start: Array,
    end: Array,
    radius: float,
    extent: float,
    fine: int,
    inside: Array,
    beside: Array,
) -> None:
    """Fill the histograms of each cell and of its flanks. `radius` is in pixels at unit depth."""
    inside[:], beside[:] = 0.0, 0.0
    x0, y0, z0 = pixel_of(lens, start[0], start[1], start[2])
    x1, y1, z1 = pixel_of(lens, end[0], end[1], end[2])
    if np.isnan(x0 + x1):
        return
    length = math.hypot(x1 - x0, y1 - y0) + 1e-9
    along, across = fine * _ALONG, fine * _ACROSS
    for step in range(_CELLS * along):
        share = extent * (step + 0.5) / (_CELLS * along)
        depth = z0 + share * (z1 - z0)
        x, y = x0 + share * z1 / depth * (x1 - x0), y0 + share * z1 / depth * (y1 - y0)
        dx, dy = radius / depth * (y0 - y1) / length, radius / depth * (x1 - x0) / length
        for k in range(across):
            side = 2 * (k + 0.5) / across - 1
            inside[step // along, _bin(image, x + side * dx, y + side * dy)] += 1 / (along * across)
        for side in (-_BESIDE, _BESIDE):
            beside[step // along, _bin(image, x + side * dx, y + side * dy)] += 1 / (2 * along)
    if extent > _TIP:  # it ends in a hand, and a shorter patch would fit as well but for what lies beyond
        for k in range(along):
            share = extent + _TIP_GAP * (1 + k / along)
            beside[_CELLS, _bin(image, x0 + share * (x1 - x0), y0 + share * (y1 - y0))] += 1 / along


@kernel
def _scores(image: Array, lens: Array, starts: Array, ends: Array, radius: float, extent: float, known: Array) -> Array:
    scores, inside, beside = np.zeros(len(starts)), np.zeros_like(known), np.zeros_like(known)
    for i in range(len(starts)):
        _look(image, lens, starts[i], ends[i], radius, extent, 1, inside, beside)
        for cell in range(_CELLS):
            for color in range(known.shape[1]):
                if known[cell, color]:
                    alike = math.sqrt(inside[cell, color]) - _FLANKS * math.sqrt(beside[cell, color])
                    scores[i] += math.sqrt(known[cell, color]) * alike / _CELLS
        for color in range(known.shape[1]):
            scores[i] -= _FLANKS * math.sqrt(known[_CELLS - 1, color] * beside[_CELLS, color])
    return scores
