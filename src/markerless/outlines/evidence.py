"""The image term of an outline's energy, from gradients or gray levels, and from the color model of its sides.

A segment's *support* is the correlation d . t of the image d with the segment's template t, and its image energy is
1 - d . t (Gavrila 1996, equation 4.9). With n the unit normal, and means taken along the segment:

    gradients:  support = mean |g . n| + mean(c . n)
    levels:     support = step / (step + 2 sqrt(variance + noise^2)) + mean(c . n)

g is the normalized color gradient, and c the gradient of the probability that a color is the inner side's. `step` is
the difference of the two sides' mean gray levels, and `variance` the sum of their variances.
"""

import math
from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

from markerless.outlines.hermite import Hermite
from markerless.runtime import Array, inlined, kernel

Energy = Literal["gradients", "levels"]
_LEVEL_NOISE = 3.0  # gray levels; chosen by trial, and a constant because a kernel reads it


@dataclass(frozen=True)
class _ImageTermParameters:
    """Chosen by trial, unless a comment gives the origin."""

    max_overhang_cells: int = 8  # how far a window may extend beyond the image
    min_gradient: float = 1.5  # gray levels a cell, at a blur of one cell: weaker gradients are noise
    neighborhood_radius: float = 5.0  # in blurs: the area that a gradient is normalized by
    neighborhood_weight: float = 2.0  # of that area's mean squared gradient, against the cell's own
    color_weight: float = 1.5  # the support that a full step of the color model adds
    step_width: float = 2.6  # in blurs: one over the peak slope of a blurred unit step, about sqrt(2 pi)
    samples: int = 8  # points to a segment


_PARAMS = _ImageTermParameters()


@dataclass(frozen=True, eq=False)
class OutlineWindow:
    """The region of interest around an outline, downsampled by a whole number.

    Attributes:
        image: RGB cells. Beyond the image, its border is repeated.
        corner: The pixel at the center of the first cell.
        cell: The side of a cell, in pixels.
    """

    image: Array
    corner: complex
    cell: int

    @classmethod
    def around(cls, image: Array, curve: Hermite, margin: float, cell: int) -> "OutlineWindow":
        """The window that holds a curve, and `margin` cells about it."""
        points = curve.polyline(4)
        size = np.array(image.shape[1::-1])
        overhang = _PARAMS.max_overhang_cells * cell
        low = np.clip(np.floor(points.min(0) - margin * cell), -overhang, size - 1).astype(int)
        low -= low % cell  # all windows lie on one grid
        high = np.clip(np.ceil(points.max(0) + margin * cell), 1, size + overhang).astype(int)
        cells = np.maximum(-(-(high - low) // cell), 2)
        high = low + cells * cell
        left, top = np.maximum(-low, 0).tolist()
        right, bottom = np.maximum(high - size, 0).tolist()
        part = image[low[1] + top : high[1], low[0] + left : high[0]]
        part = cv2.copyMakeBorder(part, top, bottom, left, right, cv2.BORDER_REPLICATE)
        if cell > 1:
            part = cv2.resize(part, cells.tolist(), interpolation=cv2.INTER_AREA)
        return cls(part, complex(*(low + (cell - 1) / 2)), cell)

    def in_cells(self, curve: Hermite) -> Hermite:
        """A curve of the image, in the window."""
        return curve.transformed(1 / self.cell, -self.corner / self.cell)

    def in_pixels(self, curve: Hermite) -> Hermite:
        """A curve of the window, in the image."""
        return curve.transformed(self.cell, self.corner)


@dataclass(frozen=True, eq=False)
class ImageTerms:
    """The fields that `support` samples.

    Attributes:
        fields: (rows, columns, 4) float32. The first two channels are the normalized gradient g, whose sign does not
            count, or else the gray level and one less the cell's weight. The last two are the color model's gradient c.
        offset: How many cells to either side the gray levels are read; zero for gradients.
    """

    fields: Array
    offset: float

    @classmethod
    def of(
        cls, image: Array, energy: Energy, blur: float, inner: Array | None = None, weights: Array | None = None
    ) -> "ImageTerms":
        """The fields of an image, after a Gaussian blur whose sigma is `blur` cells.

        `inner` is each cell's probability of being on the inner side, and `weights` scale each cell's support.
        """
        zeros = np.zeros(image.shape[:2], np.float32)
        if energy == "levels":
            gray = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY).astype(np.float32)
            edges = [cv2.GaussianBlur(gray, (0, 0), blur), zeros]
        else:
            edges = _normalized_gradient(image, blur)
        scale = _PARAMS.color_weight * _PARAMS.step_width * blur
        colors = [zeros, zeros] if inner is None else _gradient(inner, blur, scale)
        if weights is not None:
            colors = [weights * field for field in colors]
            edges = [edges[0], 1 - weights] if energy == "levels" else [weights * field for field in edges]
        return cls(cv2.merge([*edges, *colors]), blur if energy == "levels" else 0.0)


def _gradient(image: Array, blur: float, scale: float = 1.0) -> list[Array]:
    smooth = cv2.GaussianBlur(image.astype(np.float32), (0, 0), blur)
    return [cv2.Sobel(smooth, cv2.CV_32F, x, 1 - x, scale=scale / 8) for x in (1, 0)]  # Sobel's gain is 8


def _normalized_gradient(image: Array, blur: float) -> list[Array]:
    """The color gradient from the structure tensor, normalized by its neighborhood so that weak edges count."""
    x, y = _gradient(image, blur)
    mean = np.full((1, 3), 1 / 3, np.float32)
    xx = cv2.transform(x * x, mean)
    xy = cv2.transform(x * y, mean)
    yy = cv2.transform(y * y, mean)
    power = xx + yy
    side = 2 * round(_PARAMS.neighborhood_radius * blur) + 1
    neighborhood = _PARAMS.neighborhood_weight * cv2.blur(power, (side, side))
    normalizer = power + neighborhood + (_PARAMS.min_gradient / blur) ** 2 * 4
    return [np.sqrt(xx / normalizer), np.copysign(np.sqrt(yy / normalizer), xy)]


@inlined
def _sample(fields: Array, at: complex, channel: int) -> complex:
    """Two consecutive channels as one vector, interpolated bilinearly from just inside the last row and column."""
    x, y = min(max(at.real, 0.0), fields.shape[1] - 1.001), min(max(at.imag, 0.0), fields.shape[0] - 1.001)
    column, row = np.uint32(x), np.uint32(y)  # unsigned indices need no test for wrapping
    right = np.uint32(column + 1)
    down = np.uint32(row + 1)
    u, v = x - column, y - row
    a = fields[row, column]
    b = fields[row, right]
    c = fields[down, column]
    d = fields[down, right]
    i = channel
    j = channel + 1
    return complex(
        (1 - v) * (a[i] + u * (b[i] - a[i])) + v * (c[i] + u * (d[i] - c[i])),
        (1 - v) * (a[j] + u * (b[j] - a[j])) + v * (c[j] + u * (d[j] - c[j])),
    )


@inlined
def support(fields: Array, offset: float, points: Array, normals: Array) -> float:
    """The support of one segment, about 0 to 1, from its sampled points and normals."""
    total = inner = outer = squares = discount = 0.0
    count = len(points)
    for k in range(count):
        point = points[k]
        normal = normals[k]
        total += (_sample(fields, point, 2) * normal.conjugate()).real
        if offset > 0:
            one = _sample(fields, point + offset * normal, 0).real
            other = _sample(fields, point - offset * normal, 0).real
            discount += _sample(fields, point, 0).imag / count
            inner = inner + one
            outer = outer + other
            squares = squares + one * one + other * other
        else:
            total += abs((_sample(fields, point, 0) * normal.conjugate()).real)
    if offset > 0:
        inner = inner / count
        outer = outer / count
        step = abs(inner - outer)
        variance = max(squares / count - inner * inner - outer * outer, 0.0)
        return total / count + (1 - discount) * step / (step + 2 * math.sqrt(variance + _LEVEL_NOISE**2))
    return total / count


@kernel
def _segment_supports(fields: Array, offset: float, points: Array, normals: Array) -> Array:
    found = np.empty(len(points))
    for segment in range(len(points)):
        found[segment] = support(fields, offset, points[segment], normals[segment])
    return found


def segment_supports(curve: Hermite, evidence: ImageTerms) -> Array:
    """The `support` of each of a curve's segments."""
    count = _PARAMS.samples
    return _segment_supports(
        evidence.fields, evidence.offset, *(values.reshape(-1, count) for values in curve.samples(count))
    )
