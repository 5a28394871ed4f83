"""What an image says for an outline: its gradients, its gray levels, and the colors known on either side."""

import math
from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

from markerless.outlines.hermite import Hermite
from markerless.runtime import Array, inlined, kernel

Energy = Literal["gradients", "levels"]
_FAINTEST_SLOPE = 1.5  # gray levels a cell
_LEVEL_NOISE = 3.0
_LIKENESS_WEIGHT = 1.5


@dataclass(frozen=True, eq=False)
class Window:
    """The part of an image around an outline, in cells of a whole number of pixels.

    Attributes:
        image: RGB cells. Beyond the image, its border is repeated.
        corner: The pixel at the center of the first cell.
        cell: The pixels on a cell's side.
    """

    image: Array
    corner: complex
    cell: int

    @classmethod
    def around(cls, image: Array, curve: Hermite, margin: float, cell: int) -> "Window":
        """The window that holds a curve, and `margin` cells about it."""
        points, size = curve.polyline(4), np.array(image.shape[1::-1])
        low = np.clip(np.floor(points.min(0) - margin * cell), -8 * cell, size - 1).astype(int)
        low -= low % cell  # windows share their cells
        high = np.clip(np.ceil(points.max(0) + margin * cell), 1, size + 8 * cell).astype(int)
        cells = np.maximum(-(-(high - low) // cell), 2)
        high = low + cells * cell
        (left, top), (right, bottom) = np.maximum(-low, 0).tolist(), np.maximum(high - size, 0).tolist()
        part = image[low[1] + top : high[1], low[0] + left : high[0]]
        part = cv2.copyMakeBorder(part, top, bottom, left, right, cv2.BORDER_REPLICATE)
        if cell > 1:
            part = cv2.resize(part, cells.tolist(), interpolation=cv2.INTER_AREA)
        return cls(part, complex(*(low + (cell - 1) / 2)), cell)

    def in_cells(self, curve: Hermite) -> Hermite:
        """A curve of the image, in the window."""
        return curve.moved(1 / self.cell, -self.corner / self.cell)

    def in_pixels(self, curve: Hermite) -> Hermite:
        """A curve of the window, in the image."""
        return curve.moved(self.cell, self.corner)


@dataclass(frozen=True, eq=False)
class ImageTerms:
    """A window as the kernels read it.

    Attributes:
        fields: For each cell, float32: the conditioned gradient, whose sign does not count, or else the gray level
            and the distrust of it; then the gradient of the likeness to the outline's inner side.
        offset: How far to either side the gray levels are read; zero for gradients.
    """

    fields: Array
    offset: float

    @classmethod
    def of(
        cls, image: Array, energy: Energy, blur: float, likeness: Array | None = None, trust: Array | None = None
    ) -> "ImageTerms":
        """The evidence at a scale of `blur` cells.

        `likeness` runs from 0 on the outer side to 1 on the inner, and `trust` scales what each cell says.
        """
        zeros = np.zeros(image.shape[:2], np.float32)
        if energy == "levels":
            gray = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY).astype(np.float32)
            own = [cv2.GaussianBlur(gray, (0, 0), blur), zeros]
        else:
            own = _conditioned_gradient(image, blur)
        # Scaled so that a full step peaks at the weight.
        known = [zeros, zeros] if likeness is None else _slopes(likeness, blur, _LIKENESS_WEIGHT * 2.6 * blur)
        if trust is not None:
            known = [trust * field for field in known]
            own = [own[0], 1 - trust] if energy == "levels" else [trust * field for field in own]
        return cls(cv2.merge([*own, *known]), blur if energy == "levels" else 0.0)


def _slopes(image: Array, blur: float, scale: float = 1.0) -> list[Array]:
    smooth = cv2.GaussianBlur(image.astype(np.float32), (0, 0), blur)
    return [cv2.Sobel(smooth, cv2.CV_32F, x, 1 - x, scale=scale / 8) for x in (1, 0)]


def _conditioned_gradient(image: Array, blur: float) -> list[Array]:
    """The gradient of the colors, shorter than one, and measured against its neighborhood so that weak edges count."""
    x, y = _slopes(image, blur)
    mean = np.full((1, 3), 1 / 3, np.float32)
    xx, xy, yy = cv2.transform(x * x, mean), cv2.transform(x * y, mean), cv2.transform(y * y, mean)
    power, side = xx + yy, 2 * round(5 * blur) + 1
    against = power + 2 * cv2.blur(power, (side, side)) + (_FAINTEST_SLOPE / blur) ** 2 * 4
    return [np.sqrt(xx / against), np.copysign(np.sqrt(yy / against), xy)]


@inlined
def _read(fields: Array, at: complex, channel: int) -> complex:
    """Two neighboring channels between cells, as one vector."""
    x, y = min(max(at.real, 0.0), fields.shape[1] - 1.001), min(max(at.imag, 0.0), fields.shape[0] - 1.001)
    column, row = np.uint32(x), np.uint32(y)  # unsigned indices need no test for wrapping
    right, down, u, v = np.uint32(column + 1), np.uint32(row + 1), x - column, y - row
    a, b, c, d = fields[row, column], fields[row, right], fields[down, column], fields[down, right]
    i, j = channel, channel + 1
    return complex(
        (1 - v) * (a[i] + u * (b[i] - a[i])) + v * (c[i] + u * (d[i] - c[i])),
        (1 - v) * (a[j] + u * (b[j] - a[j])) + v * (c[j] + u * (d[j] - c[j])),
    )


@inlined
def support(fields: Array, offset: float, points: Array, normals: Array) -> float:
    """How well a stretch of outline fits, about 0 to 1: the correlation of its template with the image.

    Gray levels fit as far as the two sides' means differ, against the variance along each side.
    """
    total = inner = outer = squares = distrust = 0.0
    count = len(points)
    for k in range(count):
        point, normal = points[k], normals[k]
        total += (_read(fields, point, 2) * normal.conjugate()).real
        if offset > 0:
            one, other = _read(fields, point + offset * normal, 0).real, _read(fields, point - offset * normal, 0).real
            distrust += _read(fields, point, 0).imag / count
            inner, outer, squares = inner + one, outer + other, squares + one * one + other * other
        else:
            total += abs((_read(fields, point, 0) * normal.conjugate()).real)
    if offset > 0:
        inner, outer = inner / count, outer / count
        step, variance = abs(inner - outer), max(squares / count - inner * inner - outer * outer, 0.0)
        return total / count + (1 - distrust) * step / (step + 2 * math.sqrt(variance + _LEVEL_NOISE**2))
    return total / count


@kernel
def _supports(fields: Array, offset: float, points: Array, normals: Array) -> Array:
    found = np.empty(len(points))
    for segment in range(len(points)):
        found[segment] = support(fields, offset, points[segment], normals[segment])
    return found


def supports(curve: Hermite, evidence: ImageTerms) -> Array:
    """The `support` of each of a curve's segments."""
    return _supports(evidence.fields, evidence.offset, *(values.reshape(-1, 8) for values in curve.samples(8)))
