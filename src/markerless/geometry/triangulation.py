"""Points from rays, in spite of wrong views, at a cost that is linear in the number of views."""

import itertools

import numpy as np

from markerless.runtime import Array

_MOST_SEEDS = 24


def _nearest(origins: Array, across: Array, weights: Array) -> Array:
    """The least-squares points, given each ray's projector `across` of shape (views, n, 3, 3)."""
    weighted = across * weights[..., None, None]
    right = np.einsum("vnij,vj->ni", weighted, origins)
    return np.linalg.solve(weighted.sum(0) + 1e-9 * np.eye(3), right[..., None])[..., 0]


def _misses(origins: Array, rays: Array, points: Array) -> Array:
    """(views, n) distances of points from rays. A ray does not extend behind its origin."""
    offsets = points[None] - origins[:, None]
    along = np.maximum((offsets * rays).sum(-1, keepdims=True), 0)
    return np.linalg.norm(offsets - along * rays, axis=-1)


def triangulate(origins: Array, rays: Array, weights: Array, tolerance: float) -> tuple[Array, Array]:
    """Find the point that most views agree on, for n points at once.

    A bounded number of view pairs each propose a point. The proposal with the least truncated
    cost wins, and is fitted again to the views that agree with it.

    Args:
        origins: (views, 3) optical centers.
        rays: (views, n, 3) unit directions.
        weights: (views, n) confidences; zero where a view lacks the point.
        tolerance: How far a ray may pass from its point, in meters.

    Returns:
        (n, 3) points, NaN where fewer than two views agree, and (views, n) flags of agreement.
    """
    views, count = weights.shape
    across = np.eye(3) - rays[..., :, None] * rays[..., None, :]
    ranked, columns = np.argsort(-weights, axis=0, kind="stable"), np.arange(count)
    # Neighbors in rank come first, so that every view is in some pair before any is in many.
    pairs = ((first, first + gap) for gap in range(1, views) for first in range(views - gap))
    best, least = np.zeros((count, 3)), np.full(count, np.inf)
    for pair in itertools.islice(pairs, _MOST_SEEDS):
        chosen = np.zeros_like(weights)
        chosen[ranked[list(pair)], columns] = 1
        points = _nearest(origins, across, chosen * weights)
        cost = (weights * np.minimum(_misses(origins, rays, points), tolerance) ** 2).sum(0)
        best[cost < least], least = points[cost < least], np.minimum(cost, least)
    agree = (_misses(origins, rays, best) < tolerance) & (weights > 0)
    best = _nearest(origins, across, weights * agree)
    agree &= agree.sum(0) >= 2
    best[~agree.any(0)] = np.nan
    return best, agree
