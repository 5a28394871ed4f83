"""Edges labelled by body unit, and their robust undirected chamfer distance from a unit in any pose."""

from collections.abc import Sequence

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import LIMBS
from markerless.geometry.lens import pixel_of
from markerless.methods.foreground import matching
from markerless.methods.foreground.matching import LEAST_COSINE, PIECE_M, gap
from markerless.methods.foreground.silhouettes import Silhouette
from markerless.runtime import Array, inlined, kernel
from markerless.tracking.model_view import PART_COUNT, ModelView

TRUNK, UNIT_COUNT = len(LIMBS), len(LIMBS) + 1
UNITS = np.array([next((i for i, limb in enumerate(LIMBS) if p in limb.parts), TRUNK) for p in range(PART_COUNT)])
"""For each part its body unit: the index of a limb, or `TRUNK` for the trunk and the head."""

_FAR_M, _INNER_FAR_M = 0.12, 0.03
_AMBIGUOUS = 0.7


def labelled(model_view: ModelView, silhouette: Silhouette) -> tuple[Array, Array]:
    """The foreground's edges that are near the figure's contour, and the units that each belongs to.

    An edge goes to the nearest unit, and to any other that is nearly as near. Of the edges inside
    the silhouette, most are folds and patterns, so only those along an inner contour are taken.

    Returns:
        (n, 4) pixels and outward normals, and (n, units) flags.
    """
    outline, found, flags = model_view.outline, [np.zeros((0, 4))], [np.zeros((0, UNIT_COUNT), bool)]
    inner = np.flatnonzero(outline.behind >= 0)
    for edges, nodes, far in (
        (matching.near(silhouette.boundary, model_view), np.arange(len(outline.parts)), _FAR_M),
        (silhouette.inner, inner, _INNER_FAR_M),
    ):
        lines = outline.pixels[nodes], outline.normals[nodes]
        table = matching.distances(*edges, *lines, PIECE_M * model_view.scale, nodes is not inner)
        if not table.size:
            continue
        if nodes is inner:
            nearest = table.argmin(0)
            edges, table = edges._replace(normals=lines[1], pixels=edges.pixels[nearest]), table[nearest]
        units = UNITS[outline.parts[nodes]]
        by_unit = np.column_stack([table[:, units == unit].min(1, initial=np.inf) for unit in range(UNIT_COUNT)])
        found.append(np.hstack(edges))
        flags.append((by_unit < far * model_view.scale) & (_AMBIGUOUS * by_unit <= by_unit.min(1, keepdims=True)))
    return np.concatenate(found), np.concatenate(flags)


class Chamfer:
    """The distance between each unit's contour and its edges, over all views.

    What is visible, and which points of the surface are on the contour, are taken from the sights.
    """

    def __init__(self, model_views: Sequence[ModelView], silhouettes: Sequence[Silhouette]) -> None:
        labels = [
            labelled(model_view, silhouette) for model_view, silhouette in zip(model_views, silhouettes, strict=True)
        ]
        views = (
            np.array([model_view.camera.packed for model_view in model_views]),
            np.array([s.scale for s in model_views]),
        )
        self._units = []
        for unit in range(UNIT_COUNT):
            own = [(model_view.outline, UNITS[model_view.outline.parts] == unit) for model_view in model_views]
            edges = [points[flags[:, unit]] for points, flags in labels]
            ends = np.cumsum([[0, 0], *([flags.sum(), len(e)] for (_, flags), e in zip(own, edges, strict=True))], 0)
            places = (
                np.concatenate([outline.vertices[flags] for outline, flags in own]) + sites.FIRST_VERTEX,
                np.concatenate([outline.offsets[flags] for outline, flags in own]),
            )
            normals = np.concatenate([outline.normals[flags] for outline, flags in own])
            self._units.append((places, (normals, np.concatenate(edges), ends, *views)))

    def distance(self, posed_body: PosedBody, unit: int) -> float:
        """In meters, summed over the views, each times the number of the unit's points that it shows."""
        places, rest = self._units[unit]
        return _distance(posed_body.points(*places), *rest)


@inlined
def _robust_mean(squares: Array, count: int) -> float:
    """The mean distance, with none counted as more than the mean and two standard deviations."""
    total = second = 0.0
    for i in range(count):
        total, second = total + np.sqrt(squares[i]), second + squares[i]
    mean = total / count
    most, total = mean + 2 * np.sqrt(max(second / count - mean**2, 0.0)), 0.0
    for i in range(count):
        total += min(np.sqrt(squares[i]), most)
    return total / count


@kernel
def _distance(points: Array, normals: Array, edges: Array, ends: Array, lenses: Array, scales: Array) -> float:
    total, forward, backward = 0.0, np.empty(len(points)), np.empty(len(edges))
    for view in range(len(scales)):
        first, count = ends[view, 0], ends[view + 1, 0] - ends[view, 0]
        scene, scale = edges[ends[view, 1] : ends[view + 1, 1]], scales[view]
        if not count or not len(scene):
            continue
        forward[:count], backward[: len(scene)] = (_FAR_M * scale) ** 2, (_FAR_M * scale) ** 2
        for i in range(count):
            x, y, _ = pixel_of(lenses[view], points[first + i, 0], points[first + i, 1], points[first + i, 2])
            nx, ny = normals[first + i, 0], normals[first + i, 1]
            for j in range(0 if np.isnan(x) else len(scene)):
                if nx * scene[j, 2] + ny * scene[j, 3] > LEAST_COSINE:
                    square = gap(scene[j, 0] - x, scene[j, 1] - y, nx, ny, PIECE_M * scale)
                    forward[i], backward[j] = min(forward[i], square), min(backward[j], square)
        total += count * (_robust_mean(forward, count) + _robust_mean(backward, len(scene))) / (2 * scale)
    return total
