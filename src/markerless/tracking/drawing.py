"""One body by itself in one camera. It is drawn once, and serves its own view and those of all whom it may hide."""

import math
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.geometry import lens, raster
from markerless.geometry.camera import Camera
from markerless.runtime import Array, cached_property, kernel
from markerless.vision.frames import Exposure


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes."""

    cell_m: float = 0.014  # half a wrist
    margin_m: float = 0.14  # about the body, for the colors of the room
    most_cells: int = 240  # along a side
    nearest_m: float = 0.3  # a body that is nearer is drawn at this scale


_P = _Parameters()


class Buffers(NamedTuple):
    """What `raster.rasterize` fills: each cell's depth and part, and each part's area, hidden or not."""

    depth: Array
    labels: Array
    areas: Array


class Drawing:
    """A body's projection, and on demand its depth and parts on a coarse grid about it.

    Attributes:
        distance: Meters from the camera to the pelvis.
        scale: Pixels for each meter there.
        vertices: (n, 3) pixel x, pixel y and depth of the surface's vertices.
        window: The place of the grid in the image, as `raster.rasterize` takes it.
        in_view: Whether any of the body is in the image.
    """

    def __init__(self, camera: Camera, posed_body: PosedBody) -> None:
        self.vertices = lens.project(camera.packed, posed_body.vertices)
        self.distance = math.dist(camera.position, posed_body.pose[:3])
        self.scale = camera.focal / max(self.distance, _P.nearest_m)
        self._box = left, top, right, bottom = _bounds(self.vertices, _P.margin_m * self.scale, *camera.size)
        self.in_view = right > left and bottom > top
        cell = max(_P.cell_m * self.scale, (right - left) / _P.most_cells, (bottom - top) / _P.most_cells)
        self.window = np.array([left, top, cell])
        self._shape = int((bottom - top) / cell) + 1, int((right - left) / cell) + 1

    @cached_property
    def whole(self) -> Buffers:
        """The whole body. Others share these buffers, so do not write to them."""
        return self._rasterized(self.vertices)

    def without(self, parts: Sequence[int]) -> Buffers:
        """The body less some of its parts."""
        vertices = self.vertices.copy()
        vertices.reshape(len(sites.PARTS), -1)[parts] = np.nan
        return self._rasterized(vertices)

    def _rasterized(self, vertices: Array) -> Buffers:
        buffers = Buffers(*raster.blank(*self._shape), np.zeros(len(sites.PARTS)))
        if self.in_view:
            raster.rasterize(vertices, sites.TRIANGLES, sites.TRIANGLE_PARTS, self.window, *buffers)
        return buffers

    def overlaps(self, other: "Drawing") -> bool:
        """Whether the two grids have a place in common."""
        a = self._box
        b = other._box
        return max(a[0], b[0]) < min(a[2], b[2]) and max(a[1], b[1]) < min(a[3], b[3])

    def enter(self, window: Array, depth: Array, labels: Array, label: int) -> None:
        """Enter the body into the buffers of another grid, under one label, wherever it is the nearer."""
        _enter(self.window, self.whole.depth, window, depth, labels, label)


_DRAWINGS: "weakref.WeakKeyDictionary[Exposure, dict[PosedBody, Drawing]]" = weakref.WeakKeyDictionary()


def drawing_of(exposure: Exposure, posed_body: PosedBody) -> Drawing:
    """A body's drawing in a frame. It is kept for as long as the frame is."""
    drawings = _DRAWINGS.setdefault(exposure, {})
    if posed_body not in drawings:
        drawings[posed_body] = Drawing(exposure.camera, posed_body)
    return drawings[posed_body]


@kernel
def _bounds(vertices: Array, margin: float, width: int, height: int) -> tuple[float, float, float, float]:
    left = top = np.inf
    right = bottom = -np.inf
    for i in range(len(vertices)):
        x, y = vertices[i, 0], vertices[i, 1]
        if 0 <= x <= width - 1 and 0 <= y <= height - 1:
            left = min(left, x)
            top = min(top, y)
            right = max(right, x)
            bottom = max(bottom, y)
    if left > right:
        return 0.0, 0.0, 0.0, 0.0
    right = min(right + margin, width - 1.0)
    bottom = min(bottom + margin, height - 1.0)
    return max(left - margin, 0.0), max(top - margin, 0.0), right, bottom


@kernel
def _enter(source_window: Array, source: Array, window: Array, depth: Array, labels: Array, label: int) -> None:
    """Each cell of `depth` is compared with the nearest cell of `source`, which is at start + ratio * index."""
    ratio = window[2] / source_window[2]
    left = (window[0] - source_window[0]) / source_window[2] + 0.5
    top = (window[1] - source_window[1]) / source_window[2] + 0.5
    first = max(math.ceil(-left / ratio), 0)
    end = min(math.ceil((source.shape[1] - left) / ratio), depth.shape[1])
    for row in range(depth.shape[0]):
        y = top + ratio * row
        if 0 <= y < source.shape[0]:
            for column in range(first, end):
                z = source[int(y), min(int(left + ratio * column), source.shape[1] - 1)]
                if z < depth[row, column]:
                    depth[row, column] = z
                    labels[row, column] = label
