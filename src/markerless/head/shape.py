"""A head's shape: the warped generic head, deformed to fit the outlines, the filter's features and the landmarks.

The deformation is Gaussian process regression (not in the thesis, which stops at the attachment points). A constraint
with the normal n observes n . u(x), where u is the displacement of the generic head's point x. Its prior covariance is

    cov(u(x), u(y)) = k(x, y) I + symmetry k(x, M y) M,    k(x, y) = sum of sigma^2 exp(-|x - y|^2 / 2 length^2)

M mirrors left and right. Further terms free the ears, and a small rotation of the whole. With d the distances to the
constraints' planes, and C and N their prior and noise covariance, the posterior mean is u = cov(u, d) (C + N)^-1 d.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import cKDTree

from markerless.head import generic
from markerless.head.attachment import PlaneConstraints, attachments
from markerless.head.gallery import HeadView, KeyframeGallery
from markerless.head.texture import paint
from markerless.head.track import HeadTrack
from markerless.networks import faces
from markerless.runtime import Array

_MIRROR = np.array([1, -1, 1], np.float32)
_MIN_EXPONENT = -30  # keeps float32 clear of denormal numbers


@dataclass(frozen=True)
class _HeadShapeParameters:
    """All chosen by trial."""

    views: int = 14
    reaches_cells: tuple[float, ...] = (14.0, 7.0)  # of the search for outlines, in each round
    # The prior
    kernels_m: tuple[tuple[float, float], ...] = ((0.012, 0.09), (0.004, 0.02))  # sigma and length
    symmetry: float = 0.8  # the correlation of the two sides
    ear_sigma_m: float = 0.008
    rotation_sigma: float = 0.05  # radians, of the head's frame in the skull
    pivot_m: tuple[float, ...] = (0, 0, -0.03)  # of that rotation
    # The constraints
    voxel_m: float = 0.008  # those within one are merged
    reweightings: int = 3  # against outliers
    feature_sigma_m: float = 0.002  # besides that of its depth
    max_depth_sigma_m: float = 0.004
    min_inlier_rate: float = 0.3
    landmark_sigma_m: float = 0.009
    landmark_depth_discount: float = 0.97  # one less the weight of the network's depth, against its direction
    min_view_cosine: float = 0.75  # between a view's direction and straight ahead, for its landmarks to count
    min_normal_cosine: float = 0.4  # the same for the normal at a landmark


_PARAMS = _HeadShapeParameters()


@dataclass(frozen=True, eq=False)
class HeadShape:
    """Vertices in the order of the generic head's, in the head's frame, and the RGB texture for its `UV`."""

    vertices: Array
    texture: Array


def shape_of(gallery: KeyframeGallery) -> HeadShape:
    """The textured head of a track."""
    views = gallery.views(_PARAMS.views)
    start = gallery.track.vertices
    points, sigmas = map(np.concatenate, zip(_features(gallery.track), _landmarks(views, start), strict=True))
    vertices = deformed(start, [_nearest(start, points, sigmas)])
    for reach in _PARAMS.reaches_cells:
        vertices = deformed(start, [_nearest(vertices, points, sigmas), *attachments(vertices, views, reach)])
    return HeadShape(vertices, paint(vertices, views))


def _features(track: HeadTrack) -> tuple[Array, Array]:
    """The patches whose depths the filter has learned, and their standard deviations."""
    sigmas = track.filter.depth_sigmas
    kept = (sigmas < _PARAMS.max_depth_sigma_m) & (track.features.inlier_rates > _PARAMS.min_inlier_rate)
    kept[: track.features.landmarks] = False
    return track.filter.points()[kept], np.hypot(sigmas[kept], _PARAMS.feature_sigma_m)


def _landmarks(views: Sequence[HeadView], vertices: Array) -> tuple[Array, Array]:
    """The network's landmarks, triangulated. Its own depths count a little, for a head that hardly turns."""
    information = []
    weighted = []
    for view in views:
        if view.landmarks is not None and view.direction[0] > _PARAMS.min_view_cosine:
            camera = view.frame.camera
            depths = view.landmarks[:, 2]
            rays = camera.rays(view.landmarks[:, :2])
            distance = np.linalg.norm(camera.position)
            offsets = (depths - depths[faces.INDEX["sellion"]]) / camera.focal
            points = camera.position + rays * (distance * (1 + offsets) / (rays @ -camera.position / distance))[:, None]
            information.append(np.eye(3) - _PARAMS.landmark_depth_discount * rays[:, :, None] * rays[:, None])
            weighted.append(information[-1] @ points[..., None])
    if not information:
        return np.zeros((0, 3)), np.zeros(0)
    points = np.linalg.solve(np.sum(information, 0), np.sum(weighted, 0))[..., 0]
    points = points[np.isfinite(points).all(1)]
    # Those along the face's outline slide as it turns.
    forward = generic.normals_of(vertices)[cKDTree(vertices).query(points)[1], 0]
    points = points[forward > _PARAMS.min_normal_cosine]
    return points, np.full(len(points), _PARAMS.landmark_sigma_m)


def _nearest(vertices: Array, points: Array, sigmas: Array) -> PlaneConstraints:
    """Constraints that bring the surface to some points, along the normal at the nearest vertex."""
    nearest = cKDTree(vertices).query(points)[1]
    return PlaneConstraints(nearest, points, generic.normals_of(vertices)[nearest], sigmas)


def _covariance(points: Array, others: Array) -> tuple[Array, Array]:
    """k(x, y) and symmetry * k(x, M y), with the ears' term, for x among `points` and y among `others`."""
    points = points.astype(np.float32)
    others = others.astype(np.float32)
    parts = list[Any]()
    ears = np.outer(*(_PARAMS.ear_sigma_m * generic.ears(some[:, 0], some[:, 2]) for some in (points, others)))
    for mirrored in (False, True):
        targets = others * _MIRROR if mirrored else others
        squares = (points**2).sum(1)[:, None] + (targets**2).sum(1) - 2 * points @ targets.T
        correlation = _PARAMS.symmetry if mirrored else 1
        terms = (
            sigma**2 * correlation * np.exp(np.maximum(squares * (-0.5 / length**2), _MIN_EXPONENT))
            for sigma, length in _PARAMS.kernels_m
        )
        parts.append(sum(terms, ears * (np.outer(points[:, 1], targets[:, 1]) > 0)))
    return parts[0], parts[1]


def deformed(vertices: Array, constraints: Sequence[PlaneConstraints]) -> Array:
    """The vertices, displaced by the posterior mean of the Gaussian process."""
    index, points, normals, sigmas = (
        np.concatenate([getattr(one, name) for one in constraints])
        for name in ("vertices", "points", "normals", "sigmas")
    )
    if not len(index):
        return vertices
    normals = normals * np.where((normals * generic.normals_of(vertices)[index]).sum(1) < 0, -1, 1)[:, None]
    distances = ((points - vertices[index]) * normals).sum(1)
    sites = generic.VERTICES[index]
    # Neighbors are merged, which keeps the system small, and keeps an error that they share from counting many times.
    _, voxel = np.unique(np.floor(sites / _PARAMS.voxel_m + 0.5), axis=0, return_inverse=True)
    voxel = voxel.ravel()
    counts = np.bincount(voxel)

    def merged(values: Array, weights: Array) -> Array:
        return np.bincount(voxel, weights * values) / np.bincount(voxel, weights)

    weights = sigmas**-2
    sites, normals = (np.column_stack([merged(axis, weights) for axis in values.T]) for values in (sites, normals))
    direct, mirrored = _covariance(sites, sites)
    prior = direct * (normals @ normals.T) + mirrored * (normals @ (normals * _MIRROR).T)
    # The head's frame was set from one image, and may be slightly rotated in the skull.
    moments = _PARAMS.rotation_sigma * np.cross(sites - _PARAMS.pivot_m, normals)
    prior += moments @ moments.T
    for _ in range(_PARAMS.reweightings):
        noise = np.diag(np.sqrt(counts) / np.bincount(voxel, weights))
        coefficients = cho_solve(cho_factor(prior + noise), merged(distances, weights))
        weights = 1 / (sigmas**2 + (distances - (prior @ coefficients)[voxel]) ** 2)
    direct, mirrored = _covariance(generic.VERTICES, sites)
    vectors = (coefficients[:, None] * normals).astype(np.float32)
    by_rotation = np.cross(_PARAMS.rotation_sigma * coefficients @ moments, generic.VERTICES - _PARAMS.pivot_m)
    return vertices + by_rotation + direct @ vectors + mirrored @ (vectors * _MIRROR)
