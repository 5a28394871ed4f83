"""Edges labelled by body unit, and their robust undirected chamfer distance from a unit in any pose.

After Gavrila, sections 3.4 (equations 3.8 to 3.10) and 3.5. For a unit's projected contour M and its edges S,

    D(M, S) = (DD(M, S) + DD(S, M)) / 2,    DD(T, R) = mean over t in T of min over r in R of |t - r|.

Only points with like normals are paired. Outliers are capped, where the thesis drops them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import LIMBS
from markerless.geometry.lens import pixel_of
from markerless.methods.foreground import matching
from markerless.methods.foreground.matching import LEAST_COSINE, PIECE_M, squared_distance
from markerless.methods.foreground.overlap import transformed
from markerless.methods.foreground.silhouettes import Edges, Silhouette
from markerless.runtime import Array, inlined, kernel
from markerless.tracking.model_view import PART_COUNT, ModelView

TRUNK = len(LIMBS)
UNIT_COUNT = len(LIMBS) + 1
UNITS = np.array([next((i for i, limb in enumerate(LIMBS) if p in limb.parts), TRUNK) for p in range(PART_COUNT)])
"""For each part its body unit: the index of a limb, or `TRUNK` for the trunk and the head."""
_DISTAL = np.isin(np.arange(PART_COUNT), [limb.parts[1:] for limb in LIMBS])

# Constants, since kernels read some. The first is the thesis's, and the rest were chosen by trial.
_OUTLIER_SIGMAS = 2
_FAR_M = 0.12  # a boundary point farther from a unit is not its own, and no distance counts as more
_INNER_FAR_M = 0.03  # the same for labelling inner edges
_AMBIGUOUS = 0.7  # an edge also goes to a unit if the least distance is at least this share of that unit's


def labelled(model_view: ModelView, silhouette: Silhouette) -> tuple[Array, Array]:
    """The foreground's edges that are near the model's contour, and the units that each belongs to.

    An edge goes to the nearest unit, and to any other that is nearly as near. Of the edges inside
    the silhouette, most are folds and patterns, so only those along an inner contour are taken.

    Returns:
        (n, 4) pixels and outward normals, and (n, units) flags.
    """
    outline = model_view.outline
    lines = Edges(outline.pixels, outline.normals)
    units = UNITS[outline.parts]
    outer = matching.near(silhouette.boundary, model_view)
    distances = matching.nearest(outer, lines, units, UNIT_COUNT, PIECE_M * model_view.scale)[0]
    flags = (distances < _FAR_M * model_view.scale) & (_AMBIGUOUS * distances <= distances.min(0))
    inner = np.flatnonzero(outline.behind >= 0)
    found = silhouette.edges_near(lines.some(inner), np.full(len(inner), _INNER_FAR_M * model_view.scale))
    kept = np.isfinite(found[:, 0])
    edges = np.vstack([np.hstack(outer), np.hstack([found, outline.normals[inner]])[kept]])
    return edges, np.vstack([flags.T, units[inner[kept], None] == np.arange(UNIT_COUNT)])


class UnitContour(NamedTuple):
    """A unit's contour and edges in all views, one view after another.

    Attributes:
        points: (n, 3) the contour's nodes in the world.
        distal: (n,) flags of those beyond the elbow or the knee.
        normals: (n, 2) in the image.
        edges: (4, m) float32 pixels and normals.
        ends: (views + 1, 2) where each view's nodes and edges begin.
    """

    points: Array
    distal: Array
    normals: Array
    edges: Array
    ends: Array
    lenses: Array
    scales: Array


class Chamfer:
    """Each unit's contour and edges. The model views tell what is visible, and which points are on the contour."""

    def __init__(self, model_views: Sequence[ModelView], silhouettes: Sequence[Silhouette]) -> None:
        labels = [labelled(view, silhouette) for view, silhouette in zip(model_views, silhouettes, strict=True)]
        outlines = [view.outline for view in model_views]
        self._parts, self._vertices, self._offsets, self._normals = (
            np.concatenate(each)
            for each in zip(*((o.parts, o.vertices, o.offsets, o.normals) for o in outlines), strict=True)
        )
        self._edges, self._flags = (np.concatenate(each) for each in zip(*labels, strict=True))
        self._ends = np.cumsum(
            [[0, 0], *([len(o.parts), len(e)] for o, (e, _) in zip(outlines, labels, strict=True))], 0
        )
        self._cameras = (
            np.array([view.camera.packed for view in model_views]),
            np.array([view.scale for view in model_views]),
        )

    def contour(self, posed_body: PosedBody, unit: int) -> UnitContour:
        """A unit's, on a body that may have moved since the model views were drawn."""
        nodes = np.flatnonzero(UNITS[self._parts] == unit)
        edges = np.flatnonzero(self._flags[:, unit])
        return UnitContour(
            posed_body.points(self._vertices[nodes] + sites.FIRST_VERTEX, self._offsets[nodes]),
            _DISTAL[self._parts[nodes]],
            self._normals[nodes],
            np.ascontiguousarray(self._edges[edges].T, np.float32),
            np.column_stack([nodes.searchsorted(self._ends[:, 0]), edges.searchsorted(self._ends[:, 1])]),
            *self._cameras,
        )


@kernel
def add_distances(contour: UnitContour, motions: Array, states: Array, known: Array, totals: Array) -> None:
    """Add a unit's D in meters to each state's total: the sum over the views, each times its count of nodes.

    Args:
        contour: The unit, before any motion.
        motions: (axes, steps, 4, 4) rigid transforms in the world. A state's are composed from the first axis to the
            last, as a product of exponentials. In a limb, the last axis moves only the distal nodes.
        states: (n, axes) for each axis, the step. A negative one counts from the end.
        known: A cache with room for every state; zero where nothing is known.
        totals: (n,).
    """
    steps = motions.shape[1]
    moved = np.empty_like(contour.points)
    limb = contour.distal.any()
    for s in range(len(states)):
        key = 0
        for axis in range(len(motions)):
            key = key * steps + states[s, axis] % steps
        if not known[key]:
            for i in range(len(moved)):
                x, y, z = contour.points[i, 0], contour.points[i, 1], contour.points[i, 2]
                last = len(motions) - (2 if limb and not contour.distal[i] else 1)
                for k in range(last + 1):
                    step = states[s, last - k]
                    if step != 0:
                        x, y, z = transformed(motions[last - k, step], x, y, z)
                moved[i, 0], moved[i, 1], moved[i, 2] = x, y, z
            known[key] = _distance(moved, contour) + 1e-6
        totals[s] += known[key]


@inlined
def _robust_mean(squares: Array, count: int) -> Any:
    """The mean distance, with none counted as more than the mean and two standard deviations."""
    total: Any = np.float32(0)
    second: Any = np.float32(0)
    for i in range(count):
        total += np.sqrt(np.float32(squares[i]))
        second += np.float32(squares[i])
    mean = total / count
    cap = np.int32((mean + _OUTLIER_SIGMAS * np.sqrt(max(second / count - mean**2, 0.0))) ** 2)
    total = np.float32(0)
    for i in range(count):
        total += np.sqrt(np.float32(min(squares[i], cap)))
    return total / count


@kernel
def _distance(points: Array, contour: UnitContour) -> float:
    """Squares are whole numbers of square millimeters, since the compiler vectorizes a minimum of integers only."""
    total = 0.0
    far = np.float32((1000 * _FAR_M) ** 2)
    piece = np.float32(1000 * PIECE_M)
    forward = np.empty(len(points), np.int32)
    backward = np.empty(contour.edges.shape[1], np.int32)
    for view in range(len(contour.scales)):
        first, start = contour.ends[view, 0], contour.ends[view, 1]
        count, edges = contour.ends[view + 1, 0] - first, contour.ends[view + 1, 1] - start
        if not count or not edges:
            continue
        xs, ys = contour.edges[0, start:], contour.edges[1, start:]
        us, vs = contour.edges[2, start:], contour.edges[3, start:]
        millimeters = np.float32(1000 / contour.scales[view])
        backward[:edges] = far
        for i in range(first, first + count):
            column, row, _ = pixel_of(contour.lenses[view], points[i, 0], points[i, 1], points[i, 2])
            x, y = np.float32(column), np.float32(row)
            nx, ny = np.float32(contour.normals[i, 0]), np.float32(contour.normals[i, 1])
            least = np.int32(far)
            for j in range(edges):
                square = squared_distance((xs[j] - x) * millimeters, (ys[j] - y) * millimeters, nx, ny, piece)
                paired = (nx * us[j] + ny * vs[j] > np.float32(LEAST_COSINE)) & (square < far)
                whole = np.int32(square if paired else far)
                least = min(least, whole)
                backward[j] = min(backward[j], whole)
            forward[i - first] = least
        total += count * (_robust_mean(forward, count) + _robust_mean(backward, edges)) / 2000
    return total
