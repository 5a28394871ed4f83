"""Pairing the edges of an image with the contour of the model, by position and normal."""

import numpy as np

from markerless.geometry.raster import cell_at
from markerless.methods.foreground.silhouettes import Edges
from markerless.runtime import Array, inlined, kernel
from markerless.tracking.model_view import OTHER_PERSON, ModelView

PIECE_M = 0.025
"""A point of the model's contour stands for a straight piece that reaches so far each way."""

LEAST_COSINE = 0.7
"""An edge matches a piece only if their normals are within about 45 degrees."""

# Like those above, these were chosen by trial on the rendered scenes.
_SPACING_M = 0.015  # between the edge points that are used
_REACH_M = 0.2  # how far beyond a model view's window they may lie
_INSET_CELLS = 2  # the label this far inside an edge tells whose it is
_ALONG_WEIGHT = 0.1  # of a distance along a piece, so that the nearest of several pieces in a line wins


def near(edges: Edges, model_view: ModelView) -> Edges:
    """The edges about a model view, thinned out, less those that lie on other people."""
    edges = edges.some(np.s_[:: max(round(_SPACING_M * model_view.scale), 1)])
    return edges.some(_within_reach(*edges, model_view.window, model_view.labels, _REACH_M * model_view.scale))


@kernel
def _within_reach(pixels: Array, normals: Array, window: Array, labels: Array, reach: float) -> Array:
    kept = np.zeros(len(pixels), np.bool_)
    for i in range(len(pixels)):
        x, y = (
            pixels[i, 0] - _INSET_CELLS * window[2] * normals[i, 0],
            pixels[i, 1] - _INSET_CELLS * window[2] * normals[i, 1],
        )
        row, column = cell_at(window, labels.shape, x, y)
        beyond = abs(window[0] + column * window[2] - x) + abs(window[1] + row * window[2] - y)
        kept[i] = beyond < reach and labels[row, column] != OTHER_PERSON
    return kept


@inlined
def squared_distance(dx: float, dy: float, nx: float, ny: float, piece: float) -> float:
    """The squared distance from a piece of contour with the normal (nx, ny) of a point (dx, dy) from its middle."""
    along = max(abs(dx * ny - dy * nx) - piece, _ALONG_WEIGHT * abs(dx * ny - dy * nx))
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
                found[i, j] = np.sqrt(squared_distance(dx, dy, outward[j, 0], outward[j, 1], piece))
    return found
