"""The colors on either side of an outline, remembered for each stretch of it."""

import cv2
import numpy as np
from scipy.ndimage import correlate1d

from markerless.outlines.hermite import Hermite
from markerless.runtime import Array

_BINS, _STRETCHES, _SAMPLES = 16, 8, 16
_SHARED = 0.25  # of a stretch's colors, the part that it takes from the whole outline
_RARE = 2e-4


def _bins(colors: Array) -> Array:
    coarse = (colors >> 4).astype(np.int32)
    return (coarse[..., 0] * _BINS + coarse[..., 1]) * _BINS + coarse[..., 2]


def count_colors(image: Array, curve: Hermite, inner: Array, outer: Array) -> Array:
    """Histograms by side and stretch, of the cells at these distances along the normals and against them."""
    points, normals = curve.samples(_SAMPLES)
    stretches = np.arange(len(points)) * _STRETCHES // len(points)
    counts = []
    for offsets in (inner, -outer):
        at = points[:, None] + normals[:, None] * offsets
        rows = np.clip(np.rint(at.imag), 0, image.shape[0] - 1).astype(int)
        columns = np.clip(np.rint(at.real), 0, image.shape[1] - 1).astype(int)
        cells = stretches[:, None] * _BINS**3 + _bins(image[rows, columns])
        counts.append(np.bincount(cells.ravel(), minlength=_STRETCHES * _BINS**3) * (_STRETCHES / cells.size))
    return np.array(counts, np.float32).reshape(2, _STRETCHES, _BINS, _BINS, _BINS)


def likeness(image: Array, curve: Hermite, colors: Array) -> Array:
    """For each cell, the probability that its color is the inner side's, by the nearest stretch of the curve."""
    colors = correlate1d(colors, [0.25, 0.5, 0.25], axis=1, mode="wrap" if curve.closed else "nearest")
    colors = (1 - _SHARED) * colors + _SHARED * colors.mean(1, keepdims=True)
    for axis in (2, 3, 4):
        colors = correlate1d(colors, [0.1, 0.8, 0.1], axis=axis, mode="nearest")
    inner, outer = colors.reshape(2, -1) + _RARE
    points = curve.samples(_STRETCHES)[0].reshape(_STRETCHES, -1)
    points = points[:, :: max(points.shape[1] // 4, 1)]
    rows, columns = image.shape[:2]
    grid = np.add.outer(1j * np.arange(4, rows + 4, 8), np.arange(4, columns + 4, 8))
    nearest = np.abs(grid[..., None, None] - points).min(-1).argmin(-1).astype(np.uint8)
    stretches = cv2.resize(nearest, (columns, rows), interpolation=cv2.INTER_NEAREST).astype(np.int32)
    return np.take(inner / (inner + outer), stretches * _BINS**3 + _bins(image))
