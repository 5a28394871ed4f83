"""Robust triangulation of points from rays, at a cost that is linear in the number of views.

It is MSAC (RANSAC with a truncated quadratic cost) over pairs of views, in a fixed order. OpenCV's
`triangulatePoints` takes two views only, and no weights.
"""

import itertools

import numpy as np

from markerless.runtime import Array

_MAX_HYPOTHESES = 24  # chosen by trial; it covers all pairs of up to seven views


def _nearest(origins: Array, projectors: Array, weights: Array) -> Array:
    """The points p nearest to the lines: (sum of w P) p = sum of w P o, with P = I - d d^T for a line o + t d.

    `projectors` holds P, in the shape (views, n, 3, 3).
    """
    weighted = projectors * weights[..., None, None]
    right = np.einsum("vnij,vj->ni", weighted, origins)
    return np.linalg.solve(weighted.sum(0) + 1e-9 * np.eye(3), right[..., None])[..., 0]


def _ray_distances(origins: Array, rays: Array, points: Array) -> Array:
    """(views, n) distances of points from rays. A ray does not extend behind its origin."""
    offsets = points[None] - origins[:, None]
    along = np.maximum((offsets * rays).sum(-1, keepdims=True), 0)
    return np.linalg.norm(offsets - along * rays, axis=-1)


def triangulate(origins: Array, rays: Array, weights: Array, tolerance: float) -> tuple[Array, Array]:
    """Find the point that most views agree on, for n points at once.

    A bounded number of view pairs each give a hypothesis. The one with the least truncated cost
    wins, and is fitted again to its inliers.

    Args:
        origins: (views, 3) optical centers.
        rays: (views, n, 3) unit directions.
        weights: (views, n) confidences; zero where a view lacks the point.
        tolerance: How far a ray may pass from its point, in meters.

    Returns:
        (n, 3) points, NaN where fewer than two views agree, and (views, n) flags of the inliers.
    """
    views, count = weights.shape
    projectors = np.eye(3) - rays[..., :, None] * rays[..., None, :]
    ranked = np.argsort(-weights, axis=0, kind="stable")
    columns = np.arange(count)
    # Neighbors in rank come first, so that every view is in some pair before any is in many.
    pairs = ((first, first + gap) for gap in range(1, views) for first in range(views - gap))
    best = np.zeros((count, 3))
    best_cost = np.full(count, np.inf)
    for pair in itertools.islice(pairs, _MAX_HYPOTHESES):
        chosen = np.zeros_like(weights)
        chosen[ranked[list(pair)], columns] = 1
        points = _nearest(origins, projectors, chosen * weights)
        cost = (weights * np.minimum(_ray_distances(origins, rays, points), tolerance) ** 2).sum(0)
        better = cost < best_cost
        best[better] = points[better]
        best_cost = np.minimum(cost, best_cost)
    inliers = (_ray_distances(origins, rays, best) < tolerance) & (weights > 0)
    best = _nearest(origins, projectors, weights * inliers)
    inliers &= inliers.sum(0) >= 2
    best[~inliers.any(0)] = np.nan
    return best, inliers
