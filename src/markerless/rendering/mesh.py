"""The body's surface for pictures: a finer mesh than the tracker's, with texture coordinates.

A part is a grid of rings and spokes, cut open along its back. In the texture it is a tile with the
first ring at the bottom, and the tiles stand side by side in the order of `sites.PARTS`.
"""

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.runtime import Array, kernel

_RINGS = 2 * sites.RINGS - 1
_SPOKES = 2 * sites.SPOKES + 1  # the last repeats the first, on the other side of the cut
PART_VERTICES = _RINGS * _SPOKES
# The texture's layout, in texels. Stored textures depend on it: a change needs a new version of their format.
_TILE_HEIGHT = 96
_DEFAULT_TILE_WIDTH = 48
_TILE_WIDTHS = {"pelvis": 144, "abdomen": 144, "chest": 144, "head": 144, "thigh": 80, "hand": 32}
_WIDTHS = np.array([_TILE_WIDTHS.get(part.name.split("_")[-1], _DEFAULT_TILE_WIDTH) for part in sites.PARTS])
TILE_EDGES = np.concatenate([[0], np.cumsum(_WIDTHS)])
TEXTURE_SIZE = int(TILE_EDGES[-1]), _TILE_HEIGHT


def _refinements() -> tuple[Array, Array]:
    """The matrices that interpolate the tracker's rings and spokes to the finer ones, by cubic splines."""
    along = CubicSpline(np.arange(sites.RINGS), np.eye(sites.RINGS))(np.arange(_RINGS) / 2)
    closed = np.eye(sites.SPOKES)[np.arange(sites.SPOKES + 1) % sites.SPOKES]
    spline = CubicSpline(np.arange(sites.SPOKES + 1), closed, bc_type="periodic")
    around = spline((np.arange(_SPOKES) + sites.SPOKES) / 2)
    return along, around


def _texture_coordinates() -> Array:
    """Each vertex's texture coordinates. Rings lie closer toward a part's ends, as they do on it."""
    heights = PchipInterpolator([0, 4, 10, 16, 20], [1, 0.86, 0.5, 0.14, 0])(np.arange(_RINGS))
    across = TILE_EDGES[:-1, None] + 0.5 + np.outer(_WIDTHS - 1, np.linspace(0, 1, _SPOKES))
    x, y = np.broadcast_arrays(across[:, None, :], (0.5 + (TEXTURE_SIZE[1] - 1) * heights)[None, :, None])
    return np.stack([x, y], -1).reshape(-1, 2) / TEXTURE_SIZE


def _triangles() -> Array:
    grid = np.arange(len(sites.PARTS) * PART_VERTICES).reshape(-1, _RINGS, _SPOKES)
    here = grid[:, :-1, :-1]
    beside = grid[:, :-1, 1:]
    across = grid[:, 1:, 1:]
    above = grid[:, 1:, :-1]
    return np.stack([here, beside, across, here, across, above], -1).reshape(-1, 3).astype(np.uint32)


_ALONG, _AROUND = _refinements()
UV = _texture_coordinates()
"""(vertices, 2): (0, 0) is the texture's top left corner, and (1, 1) its bottom right."""
TRIANGLES = _triangles()
VERTEX_PARTS = np.repeat(np.arange(len(sites.PARTS)), PART_VERTICES)
TRIANGLE_PARTS = VERTEX_PARTS[TRIANGLES[:, 0]]


def _refined(values: Array) -> Array:
    rings = _ALONG @ values.reshape(len(sites.PARTS), sites.RINGS, -1)
    return (_AROUND @ rings.reshape(-1, sites.SPOKES, 3)).reshape(-1, 3)


def vertices(posed_body: PosedBody) -> Array:
    """(vertices, 3), in the world."""
    points = _refined(posed_body.vertices)
    ends = points.reshape(-1, _RINGS, _SPOKES, 3)[:, :: _RINGS - 1]
    ends[:] = ends[:, :, 1:].mean(2, keepdims=True)  # closes the small holes of the tracker's end rings
    return points


def normals(posed_body: PosedBody) -> Array:
    """The outward unit normals at `vertices`."""
    return _normalized(_refined(posed_body.normals))


@kernel
def _normalized(vectors: Array) -> Array:
    """As `geometry.vectors.units`, but in place and in one pass, since every frame of a video needs it."""
    for i in range(len(vectors)):
        scale = (vectors[i, 0] ** 2 + vectors[i, 1] ** 2 + vectors[i, 2] ** 2 + 1e-30) ** -0.5
        for axis in range(3):
            vectors[i, axis] *= scale
    return vectors
