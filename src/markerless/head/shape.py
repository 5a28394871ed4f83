"""A head's shape: the warped generic head, bent to the outlines, the filter's features and the landmarks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import cKDTree

from markerless.head import generic
from markerless.head.attachment import Pulls, attachments
from markerless.head.gallery import Gallery, View
from markerless.head.texture import paint
from markerless.head.track import HeadTrack
from markerless.networks import faces
from markerless.runtime import Array

_VIEWS = 14
_REACHES = 14.0, 7.0
# How heads differ from the generic one: by so many meters, over such a distance, and so far alike on both sides.
_VARIATION = ((0.012, 0.09, 0.8), (0.004, 0.02, 0.8))
_EARS_M = 0.008
_MIRROR = np.array([1, -1, 1], np.float32)
_ASKEW, _PIVOT = 0.05, np.array([0, 0, -0.03])
_POOL_M = 0.008
_FEATURE_SIGMA_M, _NETWORK_SIGMA_M = 0.002, 0.009


@dataclass(frozen=True, eq=False)
class Shape:
    """Vertices in the order of the generic head's, in the head's frame, and the RGB texture for its `UV`."""

    vertices: Array
    texture: Array


def shape_of(gallery: Gallery) -> Shape:
    """The textured head of a track."""
    views, start = gallery.views(_VIEWS), gallery.track.vertices
    points, sigmas = map(np.concatenate, zip(_features(gallery.track), _landmarks(views, start), strict=True))
    vertices = bent(start, [_nearest(start, points, sigmas)])
    for reach in _REACHES:
        vertices = bent(start, [_nearest(vertices, points, sigmas), *attachments(vertices, views, reach)])
    return Shape(vertices, paint(vertices, views))


def _features(track: HeadTrack) -> tuple[Array, Array]:
    """The patches whose depths the filter has learned, and their standard deviations."""
    sigmas = track.motion.depth_sigmas
    kept = (sigmas < 0.004) & (track.features.health > 0.3) & (np.arange(len(sigmas)) >= track.features.landmarks)
    return track.motion.points()[kept], np.hypot(sigmas[kept], _FEATURE_SIGMA_M)


def _landmarks(views: Sequence[View], vertices: Array) -> tuple[Array, Array]:
    """The network's landmarks, triangulated. Its own depths count a little, for a head that hardly turns."""
    information, weighted = [], []
    for view in views:
        if view.landmarks is not None and view.direction[0] > 0.75:
            camera, depths = view.frame.camera, view.landmarks[:, 2]
            rays, distance = camera.rays(view.landmarks[:, :2]), np.linalg.norm(camera.position)
            offsets = (depths - depths[faces.INDEX["sellion"]]) / camera.focal
            points = camera.position + rays * (distance * (1 + offsets) / (rays @ -camera.position / distance))[:, None]
            information.append(np.eye(3) - 0.97 * rays[:, :, None] * rays[:, None])
            weighted.append(information[-1] @ points[..., None])
    if not information:
        return np.zeros((0, 3)), np.zeros(0)
    points = np.linalg.solve(np.sum(information, 0), np.sum(weighted, 0))[..., 0]
    # Those around the face's rim slide as it turns.
    points = points[np.isfinite(points).all(1)]
    points = points[generic.normals_of(vertices)[cKDTree(vertices).query(points)[1], 0] > 0.4]
    return points, np.full(len(points), _NETWORK_SIGMA_M)


def _nearest(vertices: Array, points: Array, sigmas: Array) -> Pulls:
    nearest = cKDTree(vertices).query(points)[1]
    return Pulls(nearest, points, generic.normals_of(vertices)[nearest], sigmas)


def _covariance(points: Array, others: Array) -> tuple[Array, Array]:
    """Of the displacements at points with those at others, and with those at the others' mirror images."""
    points, others, parts = points.astype(np.float32), others.astype(np.float32), list[Any]()
    ears = np.outer(*(_EARS_M * generic.ears(places[:, 0], places[:, 2]) for places in (points, others)))
    for mirrored in (False, True):
        theirs = others * _MIRROR if mirrored else others
        squares = (points**2).sum(1)[:, None] + (theirs**2).sum(1) - 2 * points @ theirs.T
        terms = (
            size**2 * (alike if mirrored else 1) * np.exp(np.maximum(squares * (-0.5 / span**2), -30))
            for size, span, alike in _VARIATION
        )
        parts.append(sum(terms, ears * (np.outer(points[:, 1], theirs[:, 1]) > 0)))
    return parts[0], parts[1]


def bent(vertices: Array, pulls: Sequence[Pulls]) -> Array:
    """The vertices after the smooth, nearly symmetric displacement that best meets the pulls: a Gaussian process."""
    index, points, normals, sigmas = (
        np.concatenate([getattr(one, name) for one in pulls]) for name in ("vertices", "points", "normals", "sigmas")
    )
    if not len(index):
        return vertices
    normals = normals * np.where((normals * generic.normals_of(vertices)[index]).sum(1) < 0, -1, 1)[:, None]
    gaps, places = ((points - vertices[index]) * normals).sum(1), generic.VERTICES[index]
    # Neighbors are pooled, which keeps the system small, and keeps an error that they share from counting many times.
    _, pool = np.unique(np.floor(places / _POOL_M + 0.5), axis=0, return_inverse=True)
    pool = pool.ravel()
    counts = np.bincount(pool)

    def pooled(values: Array, weights: Array) -> Array:
        return np.bincount(pool, weights * values) / np.bincount(pool, weights)

    weights = sigmas**-2
    places, normals = (np.column_stack([pooled(axis, weights) for axis in values.T]) for values in (places, normals))
    own, mirrored = _covariance(places, places)
    prior = own * (normals @ normals.T) + mirrored * (normals @ (normals * _MIRROR).T)
    # The head's frame was set from one image, and may be a little askew in the skull.
    moments = _ASKEW * np.cross(places - _PIVOT, normals)
    prior += moments @ moments.T
    for _ in range(3):
        noise = np.diag(np.sqrt(counts) / np.bincount(pool, weights))
        factors = cho_solve(cho_factor(prior + noise), pooled(gaps, weights))
        weights = 1 / (sigmas**2 + (gaps - (prior @ factors)[pool]) ** 2)
    own, mirrored = _covariance(generic.VERTICES, places)
    forces = (factors[:, None] * normals).astype(np.float32)
    turned = np.cross(_ASKEW * factors @ moments, generic.VERTICES - _PIVOT)
    return vertices + turned + own @ forces + mirrored @ (forces * _MIRROR)
