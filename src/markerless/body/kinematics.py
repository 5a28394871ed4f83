"""Forward kinematics, and the analytic Jacobian of any site by pose and shape.

A Jacobian's columns are the pose's and then the shape's. Those of the root's rotation are for a
small rotation about the world's axes, which is how `advance` applies a step: R <- exp(step) R.

For a point p on the body, a hinge above it with axis a through the origin o gives the column
dp/dangle = a x (p - o): the geometric Jacobian of a serial chain.
"""

import math

import numpy as np

from markerless.body import dimensions, sites, skeleton
from markerless.body.skeleton import POSE_SIZE, ROOT_SIZE
from markerless.geometry.rotations import compose, fill_matrix, vector_from_matrix
from markerless.runtime import Array, cached_property, inlined, kernel

COLUMNS = POSE_SIZE + dimensions.COUNT
_MAX_USED_COLUMNS = 32  # no group of sites depends on more
_JOINT_SITES = np.arange(len(sites.JOINTS))
_LANDMARK_SITES = np.arange(sites.FIRST_VERTEX)
_VERTEX_SITES = np.arange(sites.FIRST_VERTEX, len(sites.LINKS))
_NO_OFFSETS = np.zeros((len(sites.LINKS), 3))
# The tables that kernels need, as one argument.
_INDICES = skeleton.PARENTS, skeleton.ORIGIN_LENGTHS, sites.LINKS, sites.TERMS
TABLES = (*(table.astype(np.uint32) for table in _INDICES), sites.VECTORS)
Tables = tuple[Array, ...]


def _columns_of(group: int) -> list[int]:
    """The columns of the Jacobian that are not zero for a group of sites, padded with -1."""
    members = np.flatnonzero(group == GROUPS)
    sizes = set(sites.TERMS[members][sites.VECTORS[members].any(2)])
    columns = [*range(ROOT_SIZE)]
    link = sites.LINKS[members[0]]
    while link:
        columns.append(ROOT_SIZE - 1 + link)
        sizes.add(skeleton.ORIGIN_LENGTHS[link - 1])
        link = skeleton.PARENTS[link - 1]
    used = sorted(columns) + sorted(POSE_SIZE + size for size in sizes)
    return used + [-1] * (_MAX_USED_COLUMNS - len(used))


# Jacobians are sparse. Each landmark is a group, and so are the vertices of each part; a group's
# row of USED_COLUMNS lists the columns that its sites depend on, and is padded with -1.
GROUPS = np.concatenate([_LANDMARK_SITES, sites.FIRST_VERTEX + np.arange(len(_VERTEX_SITES)) // sites.PART_VERTICES])
USED_COLUMNS = np.array([_columns_of(group) for group in range(GROUPS[-1] + 1)])


@kernel
def advance(pose: Array, step: Array) -> Array:
    """Add a step to a pose, or to any vector that begins with one."""
    result = np.empty(len(pose))
    for i in range(len(pose)):
        result[i] = pose[i] + step[i]
    result[3], result[4], result[5] = compose((step[3], step[4], step[5]), (pose[3], pose[4], pose[5]))
    return result


@kernel
def step_between(start: Array, end: Array) -> Array:
    """The step by which `advance` takes `start` to `end`."""
    step = np.empty(len(end))
    for i in range(len(end)):
        step[i] = end[i] - start[i]
    step[3], step[4], step[5] = compose((end[3], end[4], end[5]), (-start[3], -start[4], -start[5]))
    return step


def moved(pose: Array, new_from_old: Array) -> Array:
    """A pose, or any vector that begins with one, expressed in another world frame."""
    step = np.zeros(len(pose))
    step[:3] = new_from_old[:3, :3] @ pose[:3] + new_from_old[:3, 3] - pose[:3]
    step[3:6] = vector_from_matrix(new_from_old[:3, :3])
    return advance(pose, step)


class PosedBody:
    """A body of some shape in some pose, placed in the world.

    Attributes:
        links: (links, 3, 6). For each link, in the world: its rotation (columns 0 to 2), its origin
            (3), its hinge's axis (4), and the derivative of its origin by its bone's length (5).
    """

    def __init__(self, pose: Array, shape: Array) -> None:
        self.pose = pose
        self.shape = shape
        origins = skeleton.ORIGIN_LENGTHS, skeleton.ORIGIN_DIRECTIONS
        self.links = _forward(pose, shape, skeleton.PARENTS, skeleton.AXES, *origins)

    @cached_property
    def landmarks(self) -> Array:
        """The positions of the sites before `sites.FIRST_VERTEX`."""
        return self.points(_LANDMARK_SITES, _NO_OFFSETS)

    @property
    def joints(self) -> Array:
        """The positions of `sites.JOINTS`."""
        return self.landmarks[: len(sites.JOINTS)]

    @cached_property
    def vertices(self) -> Array:
        """The positions of the surface's vertices."""
        return self.points(_VERTEX_SITES, _NO_OFFSETS)

    def points(self, chosen: Array, offsets: Array) -> Array:
        """The positions of points that lie at offsets from sites, in their links' frames."""
        return _positions(self.links, self.shape, TABLES, chosen, offsets)

    @cached_property
    def normals(self) -> Array:
        """The outward unit normals at `vertices`."""
        return _normals(self.vertices, sites.RINGS, sites.SPOKES)

    @cached_property
    def joint_jacobians(self) -> Array:
        """(joints, 3, COLUMNS): the derivatives of `joints`."""
        return _jacobians(self.links, TABLES, _JOINT_SITES, self.joints, COLUMNS)


@kernel
def _forward(pose: Array, shape: Array, parents: Array, axes: Array, lengths: Array, directions: Array) -> Array:
    """Forward kinematics: `PosedBody.links`. A parent comes before its children."""
    links = np.zeros((len(parents) + 1, 3, 6))
    rotation = np.empty((3, 3))
    fill_matrix(pose[3], pose[4], pose[5], links[0])
    for i in range(3):
        links[0, i, 3] = pose[i]
    for h in range(len(parents)):
        angle = pose[ROOT_SIZE + h]
        fill_matrix(angle * axes[h, 0], angle * axes[h, 1], angle * axes[h, 2], rotation)
        parent = parents[h]
        n = h + 1
        for i in range(3):
            a, b, c = links[parent, i, 0], links[parent, i, 1], links[parent, i, 2]
            for j in range(3):
                links[n, i, j] = a * rotation[0, j] + b * rotation[1, j] + c * rotation[2, j]
            links[n, i, 4] = a * axes[h, 0] + b * axes[h, 1] + c * axes[h, 2]
            links[n, i, 5] = a * directions[h, 0] + b * directions[h, 1] + c * directions[h, 2]
            links[n, i, 3] = links[parent, i, 3] + shape[lengths[h]] * links[n, i, 5]
    return links


@inlined
def site_position(
    links: Array, shape: Array, tables: Tables, site: int, x: float, y: float, z: float
) -> tuple[float, float, float]:
    """The world position of the point that is (x, y, z) from a site, in its link's frame."""
    _, _, site_links, terms, vectors = tables
    for k in range(terms.shape[1]):
        size = shape[terms[site, k]]
        x, y, z = x + size * vectors[site, k, 0], y + size * vectors[site, k, 1], z + size * vectors[site, k, 2]
    n = site_links[site]
    return (
        links[n, 0, 0] * x + links[n, 0, 1] * y + links[n, 0, 2] * z + links[n, 0, 3],
        links[n, 1, 0] * x + links[n, 1, 1] * y + links[n, 1, 2] * z + links[n, 1, 3],
        links[n, 2, 0] * x + links[n, 2, 1] * y + links[n, 2, 2] * z + links[n, 2, 3],
    )


@inlined
def add_gradient(
    links: Array, tables: Tables, site: int, p: tuple[float, float, float], g: tuple[float, float, float], row: Array
) -> None:
    """Add to `row` the derivatives of g . p, for the world point p that moves with a site.

    This is J^T g, found as the torques that a force g at p exerts on the hinges from its link up to the root.
    """
    parents, lengths, site_links, terms, vectors = tables
    first_dimension = ROOT_SIZE + len(parents)
    n = site_links[site]
    for axis in range(3):
        local = g[0] * links[n, 0, axis] + g[1] * links[n, 1, axis] + g[2] * links[n, 2, axis]
        for k in range(terms.shape[1]):
            row[first_dimension + terms[site, k]] += local * vectors[site, k, axis]
    while True:
        x, y, z = p[0] - links[n, 0, 3], p[1] - links[n, 1, 3], p[2] - links[n, 2, 3]
        torque = (y * g[2] - z * g[1], z * g[0] - x * g[2], x * g[1] - y * g[0])
        if n == 0:
            break
        row[ROOT_SIZE - 1 + n] += torque[0] * links[n, 0, 4] + torque[1] * links[n, 1, 4] + torque[2] * links[n, 2, 4]
        row[first_dimension + lengths[n - 1]] += g[0] * links[n, 0, 5] + g[1] * links[n, 1, 5] + g[2] * links[n, 2, 5]
        n = parents[n - 1]
    for axis in range(3):
        row[axis] += g[axis]
        row[3 + axis] += torque[axis]


@kernel
def _positions(links: Array, shape: Array, tables: Tables, chosen: Array, offsets: Array) -> Array:
    points = np.empty((len(chosen), 3))
    for i in range(len(chosen)):
        point = site_position(links, shape, tables, chosen[i], offsets[i, 0], offsets[i, 1], offsets[i, 2])
        points[i, 0], points[i, 1], points[i, 2] = point
    return points


@kernel
def _jacobians(links: Array, tables: Tables, chosen: Array, points: Array, columns: int) -> Array:
    result = np.zeros((len(chosen), 3, columns))
    for i in range(len(chosen)):
        point = (points[i, 0], points[i, 1], points[i, 2])
        for axis in range(3):
            direction = (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
            add_gradient(links, tables, chosen[i], point, direction, result[i, axis])
    return result


@kernel
def _normals(v: Array, rings: int, spokes: int) -> Array:
    """The cross product of the central differences along a vertex's ring and across the rings."""
    normals = np.empty_like(v)
    for row in range(len(v) // spokes):
        ring = row % rings
        first = row * spokes
        for spoke in range(spokes):
            i = first + spoke
            ahead = i + 1 if spoke < spokes - 1 else first
            behind = i - 1 if spoke else first + spokes - 1
            up = i + spokes if ring < rings - 1 else i
            down = i - spokes if ring else i
            ax, ay, az = v[ahead, 0] - v[behind, 0], v[ahead, 1] - v[behind, 1], v[ahead, 2] - v[behind, 2]
            bx, by, bz = v[up, 0] - v[down, 0], v[up, 1] - v[down, 1], v[up, 2] - v[down, 2]
            x, y, z = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
            scale = 1 / math.sqrt(x * x + y * y + z * z + 1e-30)
            normals[i, 0], normals[i, 1], normals[i, 2] = x * scale, y * scale, z * scale
    return normals
