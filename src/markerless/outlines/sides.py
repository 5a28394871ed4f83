"""A color model of an outline: RGB histograms of its inner and outer side, for each section of its length."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import correlate1d

from markerless.outlines.hermite import Hermite
from markerless.runtime import Array

_BINS = 16  # to a color channel: its upper four bits


@dataclass(frozen=True)
class _SideColorParameters:
    """All chosen by trial."""

    sections: int = 8  # along the outline, each with histograms of its own
    samples: int = 16  # points to a segment
    section_kernel: tuple[float, ...] = (0.25, 0.5, 0.25)  # smooths over neighboring sections
    color_kernel: tuple[float, ...] = (0.1, 0.8, 0.1)  # smooths over neighboring bins
    global_weight: float = 0.25  # of the whole outline's histogram in a section's
    min_probability: float = 2e-4  # added to each bin, so that an unseen color favors neither side
    block_cells: int = 8  # the side of the blocks that are assigned to their nearest section


_PARAMS = _SideColorParameters()


def _bin_indices(colors: Array) -> Array:
    coarse = (colors >> 4).astype(np.int32)
    return (coarse[..., 0] * _BINS + coarse[..., 1]) * _BINS + coarse[..., 2]


def side_histograms(image: Array, curve: Hermite, inner: Array, outer: Array) -> Array:
    """(2, sections, 16, 16, 16) histograms of the cells at `inner` distances along the normals, and `outer` against."""
    points, normals = curve.samples(_PARAMS.samples)
    sections = np.arange(len(points)) * _PARAMS.sections // len(points)
    counts = []
    for offsets in (inner, -outer):
        at = points[:, None] + normals[:, None] * offsets
        rows = np.clip(np.rint(at.imag), 0, image.shape[0] - 1).astype(int)
        columns = np.clip(np.rint(at.real), 0, image.shape[1] - 1).astype(int)
        cells = sections[:, None] * _BINS**3 + _bin_indices(image[rows, columns])
        counts.append(
            np.bincount(cells.ravel(), minlength=_PARAMS.sections * _BINS**3) * (_PARAMS.sections / cells.size)
        )
    return np.array(counts, np.float32).reshape(2, _PARAMS.sections, _BINS, _BINS, _BINS)


def inner_probability(image: Array, curve: Hermite, colors: Array) -> Array:
    """For each cell, P(inner | color) = p(color | inner) / (p(color | inner) + p(color | outer)).

    The histograms are those of the nearest section of the curve.
    """
    colors = correlate1d(colors, _PARAMS.section_kernel, axis=1, mode="wrap" if curve.closed else "nearest")
    colors = (1 - _PARAMS.global_weight) * colors + _PARAMS.global_weight * colors.mean(1, keepdims=True)
    for axis in (2, 3, 4):
        colors = correlate1d(colors, _PARAMS.color_kernel, axis=axis, mode="nearest")
    inner, outer = colors.reshape(2, -1) + _PARAMS.min_probability
    points = curve.samples(_PARAMS.sections)[0].reshape(_PARAMS.sections, -1)
    points = points[:, :: max(points.shape[1] // 4, 1)]
    rows, columns = image.shape[:2]
    block = _PARAMS.block_cells
    half = block // 2
    grid = np.add.outer(1j * np.arange(half, rows + half, block), np.arange(half, columns + half, block))
    nearest = np.abs(grid[..., None, None] - points).min(-1).argmin(-1).astype(np.uint8)
    sections = cv2.resize(nearest, (columns, rows), interpolation=cv2.INTER_NEAREST).astype(np.int32)
    return np.take(inner / (inner + outer), sections * _BINS**3 + _bin_indices(image))
