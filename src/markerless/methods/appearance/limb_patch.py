"""A rectangle about a bone, known by its color histograms (Zou et al., sections 3.2 and 5.3).

With the Bhattacharyya coefficient B(p, q) = sum(sqrt(p q)), a placement scores the mean over the patch's cells of

    B(template, inside) - _BESIDE_WEIGHT * B(template, beside).

The paper has one histogram, which would fit anywhere along a sleeve. Several, and those beside the limb, fix its place.
"""

import math

import numpy as np

from markerless.geometry.lens import pixel_of
from markerless.runtime import Array, inlined, kernel
from markerless.vision.frames import Frame

# The kernels' parameters, all chosen by trial.
_LEVELS = 6  # bins for each color channel
_CELLS = 3  # histograms along a patch
_ALONG = 5  # samples along a cell
_ACROSS = 5  # and across it
_TEMPLATE_DENSITY = 3  # the template has so many times as many each way
_BESIDE = 2.2  # radii from the bone to the samples beside it
_BESIDE_WEIGHT = 0.5
_TIP = 1.3  # a patch of more bone lengths ends in a hand
_TIP_GAP = 0.25  # bone lengths from there to the samples beyond it


class LimbPatch:
    """The patch of some radius about a bone in a frame, from its start to `extent` times its length."""

    def __init__(self, frame: Frame, start: Array, end: Array, radius: float, extent: float) -> None:
        self._size = radius * frame.camera.focal, extent
        self._histograms = np.zeros((_CELLS + 1, _LEVELS**3))
        unused = np.zeros_like(self._histograms)
        _fill_histograms(
            frame.image, frame.camera.packed, start, end, *self._size, _TEMPLATE_DENSITY, self._histograms, unused
        )

    def scores(self, frame: Frame, starts: Array, ends: Array) -> Array:
        """The score of each placement of the bone, given as (n, 3) starts and ends."""
        return _scores(frame.image, frame.camera.packed, starts, ends, *self._size, self._histograms)


@inlined
def _bin(image: Array, x: float, y: float) -> int:
    row, column = int(min(max(y + 0.5, 0.0), image.shape[0] - 1.0)), int(min(max(x + 0.5, 0.0), image.shape[1] - 1.0))
    index = 0
    for channel in range(3):
        index = index * _LEVELS + int(math.sqrt(image[row, column, channel] / 256) * _LEVELS)
    return index


@kernel
def _fill_histograms(
    image: Array,
    lens: Array,
    start: Array,
    end: Array,
    radius: float,
    extent: float,
    density: int,
    inside: Array,
    beside: Array,
) -> None:
    """Fill the histograms of each cell and of what lies beside it. `radius` is in pixels at unit depth."""
    inside[:] = 0.0
    beside[:] = 0.0
    x0, y0, z0 = pixel_of(lens, start[0], start[1], start[2])
    x1, y1, z1 = pixel_of(lens, end[0], end[1], end[2])
    if np.isnan(x0 + x1):
        return
    length = math.hypot(x1 - x0, y1 - y0) + 1e-9
    along = density * _ALONG
    across = density * _ACROSS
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
def _scores(
    image: Array, lens: Array, starts: Array, ends: Array, radius: float, extent: float, template: Array
) -> Array:
    scores = np.zeros(len(starts))
    inside = np.zeros_like(template)
    beside = np.zeros_like(template)
    for i in range(len(starts)):
        _fill_histograms(image, lens, starts[i], ends[i], radius, extent, 1, inside, beside)
        for cell in range(_CELLS):
            for color in range(template.shape[1]):
                if template[cell, color]:
                    alike = math.sqrt(inside[cell, color]) - _BESIDE_WEIGHT * math.sqrt(beside[cell, color])
                    scores[i] += math.sqrt(template[cell, color]) * alike / _CELLS
        for color in range(template.shape[1]):
            scores[i] -= _BESIDE_WEIGHT * math.sqrt(template[_CELLS - 1, color] * beside[_CELLS, color])
    return scores
