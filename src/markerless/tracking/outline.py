"""The occluding contour of a posed body: where its surface turns away from a camera, and nothing hides it.

`facing` is, at each vertex, the cosine between the normal and the line of sight. The contour crosses each edge of the
mesh whose ends differ in its sign, and is placed there by linear interpolation.
"""

import math
from typing import NamedTuple

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.geometry.camera import Camera
from markerless.geometry.lens import project_with_jacobian
from markerless.geometry.raster import cell_at
from markerless.runtime import Array, kernel

# Chosen by trial. They are constants, since a kernel cannot read a dataclass.
SPACING_M = 0.03  # between points on one side of a part
_CLEARANCE_M = 0.06  # what is seen just outside a contour must be this much farther away
_PROBE_CELLS = 1.1  # how far inside and outside of a contour the depth buffer is read
_BORDER_PX = 2  # nearer to the image's edge, no point is taken

_VERTEX_LINKS = sites.LINKS[sites.FIRST_VERTEX :]


class Outline(NamedTuple):
    """Points on the contour, about `SPACING_M` apart or more.

    Attributes:
        posed_body: The one that was traced.
        parts: (n,) the part of each.
        vertices: (n,) a vertex beside it.
        offsets: (n, 3) its place from that vertex, in the link's frame.
        pixels: (n, 2) its projection.
        normals: (n, 2) the outward unit normal in the image.
        behind: (n,) the label of what is seen just outside: -1, or at an inner contour a part's.
    """

    posed_body: PosedBody
    parts: Array
    vertices: Array
    offsets: Array
    pixels: Array
    normals: Array
    behind: Array


def trace(
    posed_body: PosedBody,
    camera: Camera,
    scale: float,
    facing: Array,
    projected: Array,
    buffers: tuple[Array, Array, Array],
) -> Outline:
    """The contour, less what other parts and other people hide or touch. The arguments are a `ModelView`'s."""
    window, depth, labels = buffers
    surface = posed_body.vertices, posed_body.normals, facing, projected
    mesh = sites.PART_EDGES, sites.PART_VERTICES, posed_body.links, _VERTEX_LINKS
    return Outline(
        posed_body, *_trace(*surface, window, depth, labels, *mesh, camera.packed, camera.size, SPACING_M * scale)
    )


@kernel
def _trace(
    points: Array,
    normals: Array,
    facing: Array,
    projected: Array,
    window: Array,
    depth: Array,
    labels: Array,
    edges: Array,
    part_vertices: int,
    links: Array,
    vertex_links: Array,
    lens: Array,
    size: tuple[int, int],
    spacing: float,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    most = len(points)
    parts = np.empty(most, np.int64)
    vertices = np.empty(most, np.int64)
    behind = np.empty(most, np.int64)
    offsets = np.zeros((most, 3))
    pixels = np.empty((most, 2))
    outward = np.empty((most, 2))
    jacobian = np.empty((2, 3))
    count = 0
    for part in range(len(points) // part_vertices):
        first = count
        for e in range(len(edges)):
            a = edges[e, 0] + part * part_vertices
            b = edges[e, 1] + part * part_vertices
            if facing[a] * facing[b] >= 0:
                continue
            if abs(facing[a]) > abs(facing[b]):
                a, b = b, a  # so that a is the nearer to the contour
            t = facing[a] / (facing[a] - facing[b])
            x = projected[a, 0] + t * (projected[b, 0] - projected[a, 0])
            y = projected[a, 1] + t * (projected[b, 1] - projected[a, 1])
            if not (_BORDER_PX <= x <= size[0] - 1 - _BORDER_PX and _BORDER_PX <= y <= size[1] - 1 - _BORDER_PX):
                continue

            # The surface's normal, carried into the image by the projection's Jacobian.
            project_with_jacobian(lens, points[a, 0], points[a, 1], points[a, 2], jacobian)
            nx = ny = 0.0
            for axis in range(3):
                normal = normals[a, axis] + t * (normals[b, axis] - normals[a, axis])
                nx += jacobian[0, axis] * normal
                ny += jacobian[1, axis] * normal
            length = math.sqrt(nx * nx + ny * ny) + 1e-12
            nx, ny = nx / length, ny / length

            # Visible: the part itself is just inside, and nothing near is just outside.
            reach = _PROBE_CELLS * window[2]
            inner = cell_at(window, labels.shape, x - reach * nx, y - reach * ny)
            outer = cell_at(window, labels.shape, x + reach * nx, y + reach * ny)
            if labels[inner] != part or depth[outer] < projected[a, 2] + _CLEARANCE_M:
                continue
            crowded = False
            for other in range(first, count):
                near = (pixels[other, 0] - x) ** 2 + (pixels[other, 1] - y) ** 2 < spacing**2
                crowded |= near and outward[other, 0] * nx + outward[other, 1] * ny > 0
            if crowded:
                continue
            parts[count] = part
            vertices[count] = a
            behind[count] = labels[outer]
            pixels[count, 0] = x
            pixels[count, 1] = y
            outward[count, 0] = nx
            outward[count, 1] = ny
            for i in range(3):
                for j in range(3):
                    offsets[count, j] += links[vertex_links[a], i, j] * t * (points[b, i] - points[a, i])
            count += 1
    return parts[:count], vertices[:count], offsets[:count], pixels[:count], outward[:count], behind[:count]
