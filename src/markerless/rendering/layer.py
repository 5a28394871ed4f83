"""Depth and label buffers of bodies, over only their bounding box in a camera's image."""

from collections.abc import Sequence

import numpy as np

from markerless.geometry import lens, raster
from markerless.geometry.camera import Camera
from markerless.runtime import Array, kernel


class Layer:
    """Meshes, which have their own vertices and the same triangles, in the box of an image that holds them.

    Attributes:
        pixels: For each mesh, its vertices' (n, 3) pixel x, pixel y and depth.
        box: The rows and columns of the image that are covered. It is empty if nothing is in view.
        window: The position of the cells in the image, as `raster.rasterize` takes it.
        depth: Of each cell.
        drawn: For each cell, the mesh's index times the count of triangles, plus the triangle's; or -1.
    """

    def __init__(
        self, camera: Camera, meshes: Sequence[Array], triangles: Array, cells_per_pixel: int = 1, margin: int = 1
    ) -> None:
        self.pixels = [lens.project(camera.packed, vertices) for vertices in meshes]
        left, top, right, bottom = _bounds(np.concatenate([np.empty((0, 3)), *self.pixels]))
        columns, rows = (
            slice(int(min(max(low - margin, 0), size)), int(min(max(high + margin + 1, 0), size)))
            for low, high, size in zip((left, top), (right, bottom), camera.size, strict=True)
        )
        self.box = rows, columns
        cell = 1 / cells_per_pixel
        self.window = np.array([columns.start + (cell - 1) / 2, rows.start + (cell - 1) / 2, cell])
        self.depth, self.drawn = raster.blank(*(cells_per_pixel * max(s.stop - s.start, 0) for s in self.box))
        areas = np.zeros(len(meshes) * len(triangles))
        for index, pixels in enumerate(self.pixels):
            labels = np.arange(index * len(triangles), (index + 1) * len(triangles), dtype=np.int32)
            raster.rasterize(pixels, triangles, labels, self.window, self.depth, self.drawn, areas)

    def hides(self, pixels: Array, tolerance: float) -> Array:
        """Which of the (n, 3) pixels with depths lie more than `tolerance` meters behind a mesh."""
        cells = ((np.nan_to_num(pixels[:, :2], nan=-1) - self.window[:2]) / self.window[2]).round().astype(int)[:, ::-1]
        hidden = ((cells >= 0) & (cells < self.depth.shape)).all(1)
        hidden[hidden] = self.depth[tuple(cells[hidden].T)] < pixels[hidden, 2] - tolerance
        return hidden


@kernel
def _bounds(pixels: Array) -> tuple[float, float, float, float]:
    left = top = np.inf
    right = bottom = -np.inf
    for i in range(len(pixels)):
        if not np.isnan(pixels[i, 0]):
            left, top = min(left, pixels[i, 0]), min(top, pixels[i, 1])
            right, bottom = max(right, pixels[i, 0]), max(bottom, pixels[i, 1])
    return left, top, right, bottom
