"""A depth-buffer rasterizer, for visibility in the tracker and for pictures.

It samples the image on a grid of *cells*, which may be coarser or finer than the pixels. A *window* places
that grid in the image. OpenCV's polygon filling has no depth test, and OpenGL would need a display driver.
"""

import math

import numpy as np

from markerless.runtime import Array, inlined, kernel


@kernel
def rasterize(
    vertices: Array, triangles: Array, labels: Array, window: Array, depth: Array, drawn: Array, areas: Array
) -> None:
    """Draw the triangles that face the camera into a window of its image.

    Args:
        vertices: (n, 3) pixel x, pixel y and depth. A triangle with a NaN corner is left out.
        triangles: (m, 3) indices, counterclockwise when seen from outside.
        labels: (m,) the value that each triangle writes.
        window: The pixel x and y of the first cell's center, and the pixels between cells.
        depth: The depth of each cell, updated.
        drawn: The label of each cell, updated.
        areas: For each label, the count of cells that it covers, hidden or not, updated.
    """
    rows, columns = depth.shape
    left, top = window[0], window[1]
    scale = 1 / window[2]
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        ax, ay = (vertices[a, 0] - left) * scale, (vertices[a, 1] - top) * scale
        bx, by = (vertices[b, 0] - left) * scale, (vertices[b, 1] - top) * scale
        cx, cy = (vertices[c, 0] - left) * scale, (vertices[c, 1] - top) * scale
        area = (cx - ax) * (by - ay) - (cy - ay) * (bx - ax)  # doubled; negative for a back face
        if not area > 1e-9:
            continue
        x0, y0 = math.ceil(max(min(ax, bx, cx), 0.0)), math.ceil(max(min(ay, by, cy), 0.0))
        x1, y1 = math.floor(min(max(ax, bx, cx), columns - 1.0)), math.floor(min(max(ay, by, cy), rows - 1.0))
        for y in range(y0, y1 + 1):
            for x in range(x0, x1 + 1):
                # Edge functions: the barycentric coordinates, times `area`.
                wa = (cx - x) * (by - y) - (cy - y) * (bx - x)
                wb = (ax - x) * (cy - y) - (ay - y) * (cx - x)
                wc = area - wa - wb
                if wa >= 0 and wb >= 0 and wc >= 0:
                    z = (wa * vertices[a, 2] + wb * vertices[b, 2] + wc * vertices[c, 2]) / area
                    areas[labels[t]] += 1
                    if z < depth[y, x]:
                        depth[y, x] = z
                        drawn[y, x] = labels[t]


@inlined
def cell_at(window: Array, shape: tuple[int, int], x: float, y: float) -> tuple[int, int]:
    """The row and column of the cell under a pixel, or of the nearest cell on the border."""
    row = min(max((y - window[1]) / window[2] + 0.5, 0.0), shape[0] - 1.0)
    column = min(max((x - window[0]) / window[2] + 0.5, 0.0), shape[1] - 1.0)
    return int(row), int(column)


def blank(rows: int, columns: int) -> tuple[Array, Array]:
    """Empty depth and label buffers. The label of an empty cell is -1."""
    return np.full((rows, columns), np.inf, np.float32), np.full((rows, columns), -1, np.int32)
