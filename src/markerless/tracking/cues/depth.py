"""The depth cues: the distance from the body's visible surface to the one that a depth camera senses.

For a vertex p with the normal n, and the sensed point s on the same ray, the residual is point-to-plane,

    r = n . (s - p) / sigma        sigma^2 = (sensor noise * n . ray)^2 + roughness^2

as in Chen and Medioni, "Object Modelling by Registration of Multiple Range Images", with the projective
correspondences of KinectFusion, and for a tree of links as in the depth modality of Stoiber et al.'s M3T. Where the
sensor sees something much nearer, the vertex is hidden and is not measured. Where it sees past the vertex, that is
free space, and the vertex is drawn sideways to the nearest sensed point of about its depth.

That reaches a hand's breadth. A limb that is farther off along the ray is fetched by the depth under its keypoints.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions, sites
from markerless.body.kinematics import COLUMNS, GROUPS, TABLES, USED_COLUMNS, Tables, add_gradient, site_position
from markerless.estimation.belief import Belief
from markerless.estimation.evidence import ROBUST_SCALE, Linearization
from markerless.geometry.lens import pixel_of
from markerless.geometry.raster import cell_at
from markerless.runtime import Array, inlined, kernel
from markerless.tracking.association import MARKS
from markerless.tracking.cues.protocols import Observation, Query, Stage
from markerless.tracking.sensed import NOISE, UNDER_SKIN_M, depth_of, surface_under


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the scenes of a robot's camera, and held against two real RealSense clips."""

    # How far clothes and flesh stray from a superquadric.
    trunk_roughness_m: float = 0.02
    limb_roughness_m: float = 0.012
    weight: float = 0.15  # neighbors share the error of a fold, and so does the next frame
    spacing_m: float = 0.04  # between measured vertices
    least_facing: float = 0.35  # the cosine of the view's angle; a sensor fails on surfaces that it grazes
    gate_m: float = 0.12  # a sensed point that is farther off along the ray is of something else ...
    gate_sigmas: float = 2.0  # ... with so many deviations of the sensor and of the part added
    reach_m: float = 0.07  # of the search from free space
    free_weight: float = 0.5  # as a share of `weight`; the sensor's edges are ragged
    # The depth under a keypoint.
    keypoint_sigma_m: float = 0.05
    keypoint_weight: float = 0.5
    keypoint_robust_scale: float = 16.0
    least_confidence: float = 0.5
    keypoint_gate_m: float = 0.45  # about the most by which the network misjudges a wrist's depth
    own_surface_m: float = 0.05  # a keypoint with more cover than its own flesh and this is behind another part


_P = _Parameters()
_TRUNK = np.isin([part.name for part in sites.PARTS], ("pelvis", "abdomen", "chest", "neck", "head"))
_SEARCH_STEPS = 3  # samples to each side, in the search from free space


@dataclass(eq=False)
class PlaneDistances:
    """Sites of the body, each of which lies on a plane: r = n . (target - site(q, s)) / sigma.

    `weights`, `gate_variances` and `robust_scale` are those of `Linearization`.

    Attributes:
        time: When they do.
        sites: (n,).
        targets: (n, 3) a point of each plane, in the world.
        whitened_normals: (n, 3) n / sigma.
    """

    time: float
    sites: Array
    targets: Array
    whitened_normals: Array
    weights: Array
    gate_variances: Array
    robust_scale: float = ROBUST_SCALE

    def linearize(self, belief: Belief) -> Linearization:
        """The planes against the belief's body at their own time."""
        posed_body = belief.posed_body_at(self.time)
        groups = GROUPS[self.sites]
        planes = self.sites, self.targets, self.whitened_normals
        body = posed_body.links, posed_body.shape, TABLES
        distances, jacobian = _linearize(*body, *planes, groups, USED_COLUMNS, COLUMNS)
        robust = self.weights, self.gate_variances, self.robust_scale
        return Linearization(distances, jacobian, USED_COLUMNS, groups, *robust, lead=self.time - belief.time)


class SurfaceDepthCue:
    """The visible surface, in each view that has depth."""

    stage = Stage.LOCAL

    def measure(self, query: Query) -> Iterator[PlaneDistances]:
        """The planes of each view."""
        for view in query.views:
            if (depth := depth_of(view.exposure)) is None:
                continue
            camera = view.camera
            posed_body = query.belief.posed_body_at(depth.time)
            size = dimensions.scale_of(posed_body.shape)
            drawn = view.vertices, view.facing, view.window, view.own_labels
            chosen = _spread(*drawn, _P.least_facing, _P.spacing_m * size * view.scale, sites.PART_VERTICES)
            parts = chosen // sites.PART_VERTICES
            noise = NOISE.at(view.vertices[chosen, 2])
            gates = _P.gate_m + _P.gate_sigmas * np.hypot(noise, query.sigmas[parts])
            points = posed_body.vertices[chosen]
            eye = camera.packed, camera.position, camera.rotation, camera.size
            targets, free = _correspond(points, gates, depth.meters, *eye, _P.reach_m)
            kept = np.isfinite(targets[:, 0])
            if not kept.any():
                continue
            normals = posed_body.normals[chosen]
            # From free space the plane is the silhouette's, which lies along the ray.
            rays = points - camera.position
            rays /= np.linalg.norm(rays, axis=1, keepdims=True)
            sideways = targets[free] - points[free]
            normals[free] = sideways / np.linalg.norm(sideways, axis=1, keepdims=True)
            roughness = np.where(_TRUNK[parts], _P.trunk_roughness_m, _P.limb_roughness_m)
            sigmas = np.hypot(roughness, noise * np.where(free, 1.0, (normals * rays).sum(1)))
            yield PlaneDistances(
                depth.time,
                sites=chosen[kept] + sites.FIRST_VERTEX,
                targets=targets[kept],
                whitened_normals=(normals / sigmas[:, None])[kept],
                weights=_P.weight * np.where(free[kept], _P.free_weight, 1.0),
                gate_variances=(query.sigmas[parts] / sigmas)[kept] ** 2,
            )


class KeypointDepthCue:
    """The depth under each keypoint that the network is sure of, plus the flesh over it."""

    stage = Stage.KEYPOINTS

    def measure(self, query: Query) -> Iterator[PlaneDistances]:
        """The planes of each observation whose frame has depth."""
        for observation in query.observations:
            if depth_of(observation.view.exposure) is not None:
                yield _keypoint_planes(observation)


def _keypoint_planes(observation: Observation) -> PlaneDistances:
    keypoints, view, *_ = observation
    camera = view.camera
    landmarks = view.landmarks[MARKS]
    under_skin = UNDER_SKIN_M * dimensions.scale_of(view.posed_body.shape)
    sensed = surface_under(view.exposure, keypoints.pixels, view.scale) + under_skin
    kept = np.abs(sensed - landmarks[:, 2]) < _P.keypoint_gate_m
    kept &= keypoints.confidence > _P.least_confidence
    # Where the body's own surface covers a keypoint, the sensor tells of it only if it finds something nearer still.
    cover = view.own_cover[MARKS]
    kept &= (cover < under_skin + _P.own_surface_m) | (sensed < landmarks[:, 2] - cover - _P.own_surface_m)
    axis = camera.rotation[2]
    sigmas = np.hypot(_P.keypoint_sigma_m, NOISE.at(sensed[kept]))
    count = len(sigmas)
    return PlaneDistances(
        view.time,
        sites=MARKS[kept],
        targets=camera.position + sensed[kept, None] * axis,
        whitened_normals=axis / sigmas[:, None],
        weights=np.full(count, _P.keypoint_weight),
        gate_variances=np.zeros(count),
        robust_scale=_P.keypoint_robust_scale,
    )


@kernel
def _spread(
    pixels: Array, facing: Array, window: Array, labels: Array, least_facing: float, spacing: float, part_vertices: int
) -> Array:
    """Vertices that face the camera and that no body hides, `spacing` pixels apart within each part."""
    chosen = np.empty(len(pixels), np.int64)
    count = 0
    for part in range(len(pixels) // part_vertices):
        first = count
        for v in range(part * part_vertices, (part + 1) * part_vertices):
            x, y = pixels[v, 0], pixels[v, 1]
            if facing[v] < least_facing or np.isnan(x) or labels[cell_at(window, labels.shape, x, y)] != part:
                continue
            apart = True
            for other in chosen[first:count]:
                apart &= (pixels[other, 0] - x) ** 2 + (pixels[other, 1] - y) ** 2 > spacing**2
            chosen[count] = v
            count += apart
    return chosen[:count]


@inlined
def _depth_at(meters: Array, size: tuple[int, int], x: float, y: float) -> float:
    """At a pixel of the color image; zero if unknown."""
    if not (0 <= x <= size[0] - 1 and 0 <= y <= size[1] - 1):
        return 0.0
    return meters[int((y + 0.5) * meters.shape[0] / size[1]), int((x + 0.5) * meters.shape[1] / size[0])]


@kernel
def _correspond(
    points: Array,
    gates: Array,
    meters: Array,
    lens: Array,
    eye: Array,
    axes: Array,
    size: tuple[int, int],
    reach: float,
) -> tuple[Array, Array]:
    """For each point its sensed one, or NaN; and flags of those in free space, whose target is beside them."""
    targets = np.full((len(points), 3), np.nan)
    free = np.zeros(len(points), np.bool_)
    step = reach / _SEARCH_STEPS
    for i in range(len(points)):
        px, py, pz = points[i, 0], points[i, 1], points[i, 2]
        x, y, depth = pixel_of(lens, px, py, pz)
        sensed = _depth_at(meters, size, x, y)
        if sensed == 0 or sensed < depth - gates[i]:
            continue
        if sensed < depth + gates[i]:
            for axis in range(3):
                targets[i, axis] = eye[axis] + (points[i, axis] - eye[axis]) * sensed / depth
            continue
        nearest = math.inf
        for row in range(-_SEARCH_STEPS, _SEARCH_STEPS + 1):
            for column in range(-_SEARCH_STEPS, _SEARCH_STEPS + 1):
                if row * row + column * column >= nearest:
                    continue
                qx = px + step * (column * axes[0, 0] + row * axes[1, 0])
                qy = py + step * (column * axes[0, 1] + row * axes[1, 1])
                qz = pz + step * (column * axes[0, 2] + row * axes[1, 2])
                x, y, _ = pixel_of(lens, qx, qy, qz)
                if abs(_depth_at(meters, size, x, y) - depth) < gates[i]:
                    nearest = row * row + column * column
                    targets[i, 0], targets[i, 1], targets[i, 2] = qx, qy, qz
                    free[i] = True
    return targets, free


@kernel
def _linearize(
    links: Array,
    shape: Array,
    tables: Tables,
    chosen: Array,
    targets: Array,
    normals: Array,
    groups: Array,
    used: Array,
    columns: int,
) -> tuple[Array, Array]:
    distances = np.zeros((len(chosen), 1))
    jacobian = np.zeros((len(chosen), 1, used.shape[1]))
    dense = np.zeros(columns + 1)  # the padding of `used` reads the last, which stays zero
    for i in range(len(chosen)):
        point = site_position(links, shape, tables, chosen[i], 0.0, 0.0, 0.0)
        for axis in range(3):
            distances[i, 0] += normals[i, axis] * (targets[i, axis] - point[axis])
        add_gradient(links, tables, chosen[i], point, (normals[i, 0], normals[i, 1], normals[i, 2]), dense)
        for k in range(used.shape[1]):
            jacobian[i, 0, k] = dense[used[groups[i], k]]
            dense[used[groups[i], k]] = 0.0
    return distances, jacobian
