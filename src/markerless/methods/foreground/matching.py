"""Pairing the edges of an image with the contour of a figure, by position and normal."""

import numpy as np

from markerless.geometry.raster import cell_at
from markerless.methods.foreground.silhouettes import Edges
from markerless.runtime import Array, inlined, kernel
from markerless.tracking.model_view import OTHER_PERSON, ModelView

PIECE_M = 0.025
"""A point of a figure's contour stands for a straight piece that reaches so far each way."""

SPACING_M = 0.015
LEAST_COSINE = 0.7
_REACH_M = 0.2


def near(edges: Edges, model_view: ModelView) -> Edges:
    """The edges about a figure, `SPACING_M` apart, less those that lie on other people."""
    edges = edges.some(np.s_[:: max(round(SPACING_M * model_view.scale), 1)])
    return edges.some(_about(*edges, model_view.window, model_view.labels, _REACH_M * model_view.scale))


@kernel
def _about(pixels: Array, normals: Array, window: Array, labels: Array, reach: float) -> Array:
    kept = np.zeros(len(pixels), np.bool_)
    for i in range(len(pixels)):
        x, y = pixels[i, 0] - 2 * window[2] * normals[i, 0], pixels[i, 1] - 2 * window[2] * normals[i, 1]
        row, column = cell_at(window, labels.shape, x, y)
        beyond = abs(window[0] + column * window[2] - x) + abs(window[1] + row * window[2] - y)
        kept[i] = beyond < reach and labels[row, column] != OTHER_PERSON
    return kept


@inlined
def gap(dx: float, dy: float, nx: float, ny: float, piece: float) -> float:
    """The squared distance of a point at (dx, dy) from the middle of a piece of contour with this normal."""
    along = max(abs(dx * ny - dy * nx) - piece, 0.1 * abs(dx * ny - dy * nx))
    return (dx * nx + dy * ny) ** 2 + along**2


@kernel
def distances(pixels: Array, normals: Array, nodes: Array, outward: Array, piece: float, signed: bool) -> Array:
    """(edges, nodes) in pixels; infinite where the normals differ. Unless `signed`, an edge's may point either way."""
    found = np.full((len(pixels), len(nodes)), np.inf)
    for i in range(len(pixels)):
        for j in range(len(nodes)):
            cosine = normals[i, 0] * outward[j, 0] + normals[i, 1] * outward[j, 1]
            if (cosine if signed else abs(cosine)) > LEAST_COSINE and not np.isnan(nodes[j, 0]):
                dx, dy = pixels[i, 0] - nodes[j, 0], pixels[i, 1] - nodes[j, 1]
                found[i, j] = np.sqrt(gap(dx, dy, outward[j, 0], outward[j, 1], piece))
    return found
