"""Edges labelled by body unit, and their robust undirected chamfer distance from a unit in any pose.

After Gavrila, sections 3.4 (equations 3.8 to 3.10) and 3.5. For a unit's projected contour M and its edges S,

    D(M, S) = (DD(M, S) + DD(S, M)) / 2,    DD(T, R) = mean over t in T of min over r in R of |t - r|.

Only points with like normals are paired. Outliers are capped, where the thesis drops them.
"""

from collections.abc import Sequence

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import LIMBS
from markerless.geometry.lens import pixel_of
from markerless.methods.foreground import matching
from markerless.methods.foreground.matching import LEAST_COSINE, PIECE_M, squared_distance
from markerless.methods.foreground.silhouettes import Silhouette
from markerless.runtime import Array, inlined, kernel
from markerless.tracking.model_view import PART_COUNT, ModelView

TRUNK = len(LIMBS)
UNIT_COUNT = len(LIMBS) + 1
UNITS = np.array([next((i for i, limb in enumerate(LIMBS) if p in limb.parts), TRUNK) for p in range(PART_COUNT)])
"""For each part its body unit: the index of a limb, or `TRUNK` for the trunk and the head."""

# Constants, since kernels read some. The first is the thesis's, and the rest were chosen by trial.
_OUTLIER_SIGMAS = 2
_FAR_M = 0.12  # a boundary point farther from a unit is not its own, and no distance counts as more
_INNER_FAR_M = 0.03  # the same for labelling inner edges
_AMBIGUOUS = 0.7  # an edge also goes to a unit if the least distance is at least this share of that unit's


def labelled(model_view: ModelView, silhouette: Silhouette) -> tuple[Array, Array]:
    """The foreground's edges that are near the model's contour, and the units that each belongs to.

    An edge goes to the nearest unit, and to any other that is nearly as near. Of the edges inside
    the silhouette, cap are folds and patterns, so only those along an inner contour are taken.

    Returns:
        (n, 4) pixels and outward normals, and (n, units) flags.
    """
    outline = model_view.outline
    found = [np.zeros((0, 4))]
    flags = [np.zeros((0, UNIT_COUNT), bool)]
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
            edges = edges._replace(normals=lines[1], pixels=edges.pixels[nearest])
            table = table[nearest]
        units = UNITS[outline.parts[nodes]]
        by_unit = np.column_stack([table[:, units == unit].min(1, initial=np.inf) for unit in range(UNIT_COUNT)])
        found.append(np.hstack(edges))
        flags.append((by_unit < far * model_view.scale) & (_AMBIGUOUS * by_unit <= by_unit.min(1, keepdims=True)))
    return np.concatenate(found), np.concatenate(flags)


class Chamfer:
    """The distance between each unit's contour and its edges, over all views.

    What is visible, and which points of the surface are on the contour, are taken from the model views.
    """

    def __init__(self, model_views: Sequence[ModelView], silhouettes: Sequence[Silhouette]) -> None:
        labels = [labelled(view, silhouette) for view, silhouette in zip(model_views, silhouettes, strict=True)]
        lenses = np.array([view.camera.packed for view in model_views])
        scales = np.array([view.scale for view in model_views])
        self._units = []
        for unit in range(UNIT_COUNT):
            own = [(view.outline, UNITS[view.outline.parts] == unit) for view in model_views]
            edges = [points[flags[:, unit]] for points, flags in labels]
            # All views' nodes are in one array, and so are their edges. `ends` tells where each view's begin.
            ends = np.cumsum([[0, 0], *([flags.sum(), len(e)] for (_, flags), e in zip(own, edges, strict=True))], 0)
            vertices = np.concatenate([outline.vertices[flags] for outline, flags in own]) + sites.FIRST_VERTEX
            offsets = np.concatenate([outline.offsets[flags] for outline, flags in own])
            normals = np.concatenate([outline.normals[flags] for outline, flags in own])
            self._units.append(((vertices, offsets), (normals, np.concatenate(edges), ends, lenses, scales)))

    def distance(self, posed_body: PosedBody, unit: int) -> float:
        """D in meters, summed over the views, each times the number of the unit's points that it shows."""
        places, rest = self._units[unit]
        return _distance(posed_body.points(*places), *rest)


@inlined
def _robust_mean(squares: Array, count: int) -> float:
    """The mean distance, with none counted as more than the mean and two standard deviations."""
    total = second = 0.0
    for i in range(count):
        total = total + np.sqrt(squares[i])
        second = second + squares[i]
    mean = total / count
    cap = mean + _OUTLIER_SIGMAS * np.sqrt(max(second / count - mean**2, 0.0))
    total = 0.0
    for i in range(count):
        total += min(np.sqrt(squares[i]), cap)
    return total / count


@kernel
def _distance(points: Array, normals: Array, edges: Array, ends: Array, lenses: Array, scales: Array) -> float:
    total = 0.0
    forward = np.empty(len(points))
    backward = np.empty(len(edges))
    for view in range(len(scales)):
        first = ends[view, 0]
        count = ends[view + 1, 0] - ends[view, 0]
        scene = edges[ends[view, 1] : ends[view + 1, 1]]
        scale = scales[view]
        if not count or not len(scene):
            continue
        forward[:count] = (_FAR_M * scale) ** 2
        backward[: len(scene)] = (_FAR_M * scale) ** 2
        for i in range(count):
            x, y, _ = pixel_of(lenses[view], points[first + i, 0], points[first + i, 1], points[first + i, 2])
            nx, ny = normals[first + i, 0], normals[first + i, 1]
            for j in range(0 if np.isnan(x) else len(scene)):
                if nx * scene[j, 2] + ny * scene[j, 3] > LEAST_COSINE:
                    square = squared_distance(scene[j, 0] - x, scene[j, 1] - y, nx, ny, PIECE_M * scale)
                    forward[i] = min(forward[i], square)
                    backward[j] = min(backward[j], square)
        total += count * (_robust_mean(forward, count) + _robust_mean(backward, len(scene))) / (2 * scale)
    return total
