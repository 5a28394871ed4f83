"""Pairing the edges of an image with the contour of the model, by position and normal."""

from typing import Any

import numpy as np

from markerless.geometry.raster import cell_at
from markerless.methods.foreground.silhouettes import Edges
from markerless.runtime import Array, inlined, kernel
from markerless.tracking.model_view import OTHER_PERSON, ModelView

_Real = Any  # a float or a float32; a kernel keeps the precision that it is given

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
def squared_distance(dx: _Real, dy: _Real, nx: _Real, ny: _Real, piece: _Real) -> _Real:
    """The squared distance from a piece of contour with the normal (nx, ny) of a point (dx, dy) from its middle."""
    across = dx * nx + dy * ny
    beyond = abs(dx * ny - dy * nx) - piece
    within = np.float32(_ALONG_WEIGHT) * abs(dx * ny - dy * nx)
    along = beyond if beyond > within else within
    return across * across + along * along


@kernel
def nearest(edges: Edges, nodes: Edges, groups: Array, count: int, piece: float) -> tuple[Array, Array, Array, Array]:
    """Pair edges and nodes of like normals. `groups` tells to which of `count` each node belongs.

    Returns:
        (count, edges) the pixels from each edge to each group's nearest node, and that node; then for each node the
        pixels to its nearest edge, and that edge. A distance is infinite where no normal is alike.
    """
    to_node = np.full((count, len(edges.pixels)), np.inf)
    node = np.zeros(to_node.shape, np.int64)
    to_edge = np.full(len(groups), np.inf)
    edge = np.zeros(len(groups), np.int64)
    pixels, normals = edges
    for j in range(len(groups)):
        x, y, nx, ny = nodes.pixels[j, 0], nodes.pixels[j, 1], nodes.normals[j, 0], nodes.normals[j, 1]
        group = groups[j]
        for i in range(0 if np.isnan(x) else len(pixels)):
            if normals[i, 0] * nx + normals[i, 1] * ny > LEAST_COSINE:
                square = squared_distance(pixels[i, 0] - x, pixels[i, 1] - y, nx, ny, piece)
                if square < to_node[group, i]:
                    to_node[group, i] = square
                    node[group, i] = j
                if square < to_edge[j]:
                    to_edge[j] = square
                    edge[j] = i
    return np.sqrt(to_node), node, np.sqrt(to_edge), edge
