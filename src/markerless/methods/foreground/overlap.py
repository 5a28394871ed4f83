"""How well a posed body covers a silhouette, and how well it would with some of its parts moved."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.geometry.lens import pixel_of
from markerless.geometry.rotations import fill_matrix
from markerless.methods.foreground.silhouettes import Silhouette
from markerless.runtime import Array, inlined, kernel
from markerless.tracking.model_view import PART_COUNT

ALL_PARTS = tuple(range(PART_COUNT))
STILL = np.eye(4)
"""The motion that moves nothing. A motion is a (4, 4) rigid transform."""


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on the rendered scenes."""

    cell_m: float = 0.012
    max_cells: int = 220  # along a side; a larger grid gets coarser cells
    min_distance_m: float = 0.3  # a body nearer to the camera is scaled as at this distance


_PARAMS = _Parameters()
_PART_VERTICES = sites.PART_VERTICES


def similarity(seen: float, shared: float, spilled: float) -> float:
    """S = exp(-p - n) (1 - p), from zero to one (Huang and Chung, section 2.3).

    p and n are the shares of the union that only the silhouette and only the model cover. `seen` is the area of
    the silhouette, `shared` that of the model on it, and `spilled` that of the model off it.
    """
    union = max(seen + spilled, 1)
    missed = (seen - shared) / union
    return math.exp(-missed - spilled / union) * (1 - missed) if seen else 0.0


def bits_of(parts: Iterable[int]) -> int:
    """The parts as they are flagged in `Overlap.cover`."""
    return sum(1 << part for part in parts)


class Overlap:
    """A silhouette and a posed body among `others`, on a grid that reaches `margin` meters beyond the body.

    Attributes:
        scale: Cells for each meter, at the body's distance.
        window: The place of the grid in the image, as `raster.rasterize` takes it.
        seen: Which cells are foreground.
        cover: For each cell, a bit for each part that lies over it, and one more for other people.
    """

    def __init__(
        self, silhouette: Silhouette, posed_body: PosedBody, others: Sequence[PosedBody], margin: float
    ) -> None:
        self.camera = camera = silhouette.frame.camera
        scale = camera.focal / max(math.dist(camera.position, posed_body.pose[:3]), _PARAMS.min_distance_m)
        pixels = np.nan_to_num(camera.project(posed_body.landmarks))
        corner = np.subtract(camera.size, 1)
        low = np.clip(pixels.min(0) - margin * scale, 0, corner)
        high = np.clip(pixels.max(0) + margin * scale, 0, corner)
        cell = max(_PARAMS.cell_m * scale, *((high - low) / _PARAMS.max_cells))
        self.window = np.array([*low, cell])
        self.scale = scale / cell
        columns, rows = ((np.arange(a, b + 1e-6, cell) + 0.5).astype(int) for a, b in zip(low, high, strict=True))
        self.seen = np.ascontiguousarray(silhouette.mask[rows][:, columns])
        self.cover = np.zeros(self.seen.shape, np.int32)
        self._trial = np.zeros_like(self.seen)
        for other in others:
            self.draw(other.vertices)
        self.cover[self.cover > 0] = 1 << PART_COUNT
        self.draw(posed_body.vertices)

    def _grid(self) -> tuple[Array, Array, Array]:
        return sites.PART_EDGES, self.camera.packed, self.window

    def draw(self, vertices: Array, parts: Sequence[int] = ALL_PARTS) -> None:
        """Draw some parts where a body's vertices have them, in place of where they were."""
        _draw(vertices, np.array(parts), *self._grid(), self.cover)

    def similarity(self) -> float:
        """The similarity of the silhouette and all that is drawn."""
        return similarity(*_areas(self.seen, self.cover, 0))

    def unexplained(self) -> float:
        """The square meters in which silhouette and bodies differ, without the slivers along their outlines."""
        differing = ((self.cover != 0) != (self.seen != 0)).view(np.uint8)
        return cv2.countNonZero(cv2.erode(differing, np.ones((3, 3), np.uint8))) / self.scale**2

    def scorer(self, vertices: Array, parts: Sequence[int] = ALL_PARTS) -> Callable[[Array], float]:
        """A function that tells the similarity after some parts have made a motion from these vertices."""
        indices = np.array(parts)
        bits = bits_of(parts)
        grid = self._grid()
        seen, shared, spilled = _areas(self.seen, self.cover, bits)

        def score(motion: Array) -> float:
            on, off = _added(vertices, indices, motion, *grid, self.seen, self.cover, bits, self._trial)
            return similarity(seen, shared + on, spilled + off)

        return score


@kernel
def screw(twist: Array, amount: float) -> Array:
    """The (4, 4) motion by so much of a twist: a pivot, a rotation vector about it, and a translation."""
    motion = np.eye(4)
    fill_matrix(amount * twist[1, 0], amount * twist[1, 1], amount * twist[1, 2], motion)
    turned = transformed(motion, twist[0, 0], twist[0, 1], twist[0, 2])
    for i in range(3):
        motion[i, 3] = twist[0, i] - turned[i] + amount * twist[2, i]
    return motion


@inlined
def transformed(m: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """A point after a motion."""
    return (
        m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3],
        m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3],
        m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3],
    )


@inlined
def _spans(
    vertices: Array, part: int, motion: Array, edges: Array, lens: Array, window: Array, points: Array, spans: Array
) -> tuple[int, int]:
    """Fill in where a part begins and ends in each row, and tell its first and last row. A part is convex.

    OpenCV's `fillConvexPoly` would do, but a kernel cannot call it, and a search makes hundreds of trials.
    """
    top = np.inf
    bottom = -np.inf
    for i in range(_PART_VERTICES):
        v = part * _PART_VERTICES + i
        a, b, c = transformed(motion, vertices[v, 0], vertices[v, 1], vertices[v, 2])
        x, y, _ = pixel_of(lens, a, b, c)
        if np.isnan(x):
            return 0, -1
        points[i, 0], points[i, 1] = (x - window[0]) / window[2], (y - window[1]) / window[2]
        top = min(top, points[i, 1])
        bottom = max(bottom, points[i, 1])
    first = math.ceil(max(top, 0.0))
    last = math.floor(min(bottom, len(spans) - 1.0))
    for row in range(first, last + 1):
        spans[row, 0], spans[row, 1] = 1e9, -1e9
    for e in range(len(edges)):
        x0, y0, x1, y1 = points[edges[e, 0], 0], points[edges[e, 0], 1], points[edges[e, 1], 0], points[edges[e, 1], 1]
        for row in range(max(math.ceil(min(y0, y1)), first), min(math.floor(max(y0, y1)), last) + 1):
            x = x0 + (x1 - x0) * (row - y0) / (y1 - y0 + 1e-12)
            spans[row, 0], spans[row, 1] = min(spans[row, 0], x), max(spans[row, 1], x)
    return first, last


@inlined
def _columns(spans: Array, row: int, count: int) -> tuple[int, int]:
    return max(math.ceil(spans[row, 0]), 0), min(math.floor(spans[row, 1]) + 1, count)


@kernel
def _draw(vertices: Array, parts: Array, edges: Array, lens: Array, window: Array, cover: Array) -> None:
    points = np.empty((_PART_VERTICES, 2))
    spans = np.empty((len(cover), 2))
    still = STILL.copy()
    bits = 0
    for part in parts:
        bits |= 1 << part
    cover &= np.int32(~bits)
    for part in parts:
        first, last = _spans(vertices, part, still, edges, lens, window, points, spans)
        for row in range(first, last + 1):
            start, end = _columns(spans, row, cover.shape[1])
            for column in range(start, end):
                cover[row, column] |= 1 << part


@kernel
def _areas(seen: Array, cover: Array, without: int) -> tuple[int, int, int]:
    """The cells of the silhouette, and those of all parts but some that are on it and off it."""
    total = shared = covered = 0
    for i in range(seen.shape[0]):
        for j in range(seen.shape[1]):
            drawn = cover[i, j] & ~without != 0
            foreground = seen[i, j] != 0
            total = total + foreground
            shared = shared + (drawn & foreground)
            covered = covered + drawn
    return total, shared, covered - shared


@kernel
def _added(
    vertices: Array,
    parts: Array,
    motion: Array,
    edges: Array,
    lens: Array,
    window: Array,
    seen: Array,
    cover: Array,
    bits: int,
    trial: Array,
) -> tuple[int, int]:
    """The cells on and off the silhouette that only the moved parts cover. `trial` marks those already counted."""
    points = np.empty((_PART_VERTICES, 2))
    spans = np.empty((len(cover), 2))
    trial[:] = 0
    on = count = 0
    for part in parts:
        first, last = _spans(vertices, part, motion, edges, lens, window, points, spans)
        for row in range(first, last + 1):
            start, end = _columns(spans, row, cover.shape[1])
            for column in range(start, end):
                if not trial[row, column] and not cover[row, column] & ~bits:
                    trial[row, column] = 1
                    on = on + (seen[row, column] != 0)
                    count = count + 1
    return on, count - on
