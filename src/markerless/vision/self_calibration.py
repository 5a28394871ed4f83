"""A camera's focal length from its pictures alone: by the vanishing points of a room, and by the camera's turning.

Both are robust least squares, in image coordinates about the center and in units of half the diagonal. The lens's
radial distortion k and its principal point c are unknown too, so that the focal length's sigma allows for them:

    p = (pixel - c) (1 + k |pixel - c|^2)
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from markerless.geometry.rotations import matrix_from_vector
from markerless.geometry.vectors import units
from markerless.runtime import Array
from markerless.vision.verticals import line_segments


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the first frames of the rendered, robot's and real scenes."""

    usual_focal: float = 1.5  # in half diagonals; the search starts about it
    focal_spread: float = 0.4  # of its logarithm, in the search
    priors: tuple[float, ...] = (3.0, 3.0, 3.0, 1.5, 0.06, 0.015, 0.015)  # of the rotation, log f, k, and c
    iterations: int = 10
    # Vanishing points.
    shortest_line: float = 0.03  # of the longer side
    most_lines: int = 400
    least_lines: int = 6  # along each of two directions
    angle_sigma: float = 0.003  # rad, of a long line
    short_sigma: float = 0.008  # rad, added for a line of a tenth of the half diagonal; it falls with length^1.5
    hypotheses: int = 1200
    starts: int = 6
    least_share: float = 0.35  # of the lines, by weight, that agree
    rival_share: float = 0.03  # a solution with so much less support than the best is e times less likely
    lines_inflation: float = 2.0  # on the formal sigma, as the pieces of one edge share their error
    # Turning.
    working_side: int = 800
    features: int = 1000
    least_matches: int = 40
    match_sigma_px: float = 0.7
    least_inliers: float = 0.7  # with fewer there is parallax
    least_shift: float = 0.05
    turning_inflation: float = 2.0


_P = _Parameters()


class FocalEvidence(NamedTuple):
    """A focal length in pixels, and the standard deviation of its logarithm."""

    pixels: float
    sigma: float


def _undistorted(points: Array, state: Array) -> Array:
    """(..., 3) the rays of image points, with z = 1."""
    centered = points - state[5:7]
    scaled = centered * (1 + state[4] * (centered**2).sum(-1, keepdims=True)) / (_P.usual_focal * math.exp(state[3]))
    return np.concatenate([scaled, np.ones_like(scaled[..., :1])], -1)


def _solve(residuals: Callable[[Array], Array], state: Array, widest: float) -> tuple[Array, Array, float]:
    """Gauss-Newton with Geman and McClure's weights, whose scale shrinks from `widest` to two sigmas.

    Returns:
        The state, each residual's weight, and the formal sigma of log f.
    """
    precision = np.array(_P.priors) ** -2
    for scale in np.maximum(np.geomspace(widest, 0.7, _P.iterations), 2.0):
        errors = residuals(state)
        jacobian = np.transpose([residuals(state + step) - errors for step in 1e-6 * np.eye(len(state))]) / 1e-6
        weights = 1 / (1 + (errors / scale) ** 2 / 2) ** 2
        information = jacobian.T * weights @ jacobian + np.diag(precision)
        step = np.linalg.solve(information, jacobian.T @ (weights * errors) + precision * state)
        state = state - step / max(1.0, 3 * abs(step[3]))
    return state, weights, math.sqrt(np.linalg.inv(information)[3, 3])


def _sines(ends: Array, directions: Array) -> Array:
    """(..., lines): the angle between each line and the way from its middle to a direction's vanishing point."""
    middles = ends.mean(1)
    along = units(ends[:, 1] - ends[:, 0])
    x, y = (directions[..., axis, None] - middles[:, axis] * directions[..., 2, None] for axis in (0, 1))
    return (along[:, 0] * y - along[:, 1] * x) / np.sqrt(x * x + y * y + 1e-12)


def _hypotheses(ends: Array, sigmas: Array, worth: Array) -> list[tuple[Array, float]]:
    """The best of random axes and log f: two lines give one direction, and a third line the other two."""
    random = np.random.default_rng(0)
    logs = random.normal(0, _P.focal_spread, _P.hypotheses)
    stretch = np.column_stack([np.exp(logs), np.exp(logs), np.ones(len(logs))])[:, None]
    rays = _undistorted(ends, np.zeros(7))
    lines = np.cross(rays[:, 0], rays[:, 1])
    normals = lines[random.choice(len(ends), (len(logs), 3), p=worth / worth.sum())] * stretch
    first = units(np.cross(normals[:, 0], normals[:, 1]))
    second = units(np.cross(first, normals[:, 2]))
    axes = np.stack([first, second, np.cross(first, second)], 1)
    errors = np.abs(_sines(rays.astype(np.float32), (axes * stretch).astype(np.float32))).min(1) / (sigmas + 0.01)
    support = np.exp(-(errors**2)) @ worth * (np.linalg.det(axes) > 0.5)
    return [(axes[index], logs[index]) for index in np.argsort(-support)[: _P.starts]]


def focal_from_lines(image: Array) -> FocalEvidence | None:
    """The focal length at which most straight edges run along three orthogonal directions, if most do.

    That is the assumption of Coughlan and Yuille's "Manhattan world". A camera that faces a wall squarely has two
    vanishing points at infinity, and gets a large sigma.
    """
    size = np.array(image.shape[1::-1])
    half_diagonal = math.hypot(*size) / 2
    ends = (line_segments(image, _P.shortest_line)[: _P.most_lines] - (size - 1) / 2) / half_diagonal
    if len(ends) < 2 * _P.least_lines:
        return None
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    sigmas = np.hypot(_P.angle_sigma, _P.short_sigma * (0.1 / lengths) ** 1.5)
    solutions = []
    for axes, log_focal in _hypotheses(ends, sigmas, lengths):

        def angles(state: Array, axes: Array = axes) -> Array:
            return _sines(_undistorted(ends, state), axes @ matrix_from_vector(state[:3])) / sigmas

        def residuals(state: Array, angles: Callable[[Array], Array] = angles) -> Array:
            each = angles(state)
            return each[np.abs(each).argmin(0), np.arange(len(ends))]

        state, weights, sigma = _solve(residuals, np.array([0, 0, 0, log_focal, 0, 0, 0]), widest=6.0)
        if np.sort(np.bincount(np.abs(angles(state)).argmin(0), weights, 3))[1] >= _P.least_lines:
            solutions.append((weights @ lengths / lengths.sum(), state[3], _P.lines_inflation * sigma))
    if not solutions or max(solutions)[0] < _P.least_share:
        return None
    best, log_focal, sigma = max(solutions)
    shares, logs, _ = np.transpose(solutions)
    disagreement = np.average((logs - log_focal) ** 2, weights=np.exp((shares / best - 1) / _P.rival_share))
    return FocalEvidence(_P.usual_focal * half_diagonal * math.exp(log_focal), math.sqrt(sigma**2 + disagreement))


def _matches(first: Array, second: Array) -> Array:
    """(n, 2, 2) the pixels of features in both images."""
    shrink = min(_P.working_side / max(first.shape), 1.0)
    grays = [cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) for image in (first, second)]
    grays = [cv2.resize(gray, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA) for gray in grays]
    (before, old), (after, new) = (cv2.SIFT.create(_P.features).detectAndCompute(gray, None) for gray in grays)
    if min(len(before), len(after)) < _P.least_matches:
        return np.zeros((0, 2, 2))
    clear = (best for best, rival in cv2.BFMatcher().knnMatch(old, new, 2) if best.distance < 0.7 * rival.distance)
    pairs = np.reshape([(before[match.queryIdx].pt, after[match.trainIdx].pt) for match in clear], (-1, 2, 2))
    return (pairs + 0.5) / shrink - 0.5


def focal_from_turning(first: Array, second: Array) -> FocalEvidence | None:
    """The focal length at which a rotation takes one image's features to the other's, if one does.

    A turn moves the edges of a wide picture faster than its middle. A camera that also travels or zooms fits no
    rotation, and gives nothing.
    """
    size = np.array(first.shape[1::-1])
    half_diagonal = math.hypot(*size) / 2
    pairs = (_matches(first, second) - (size - 1) / 2) / half_diagonal
    if len(pairs) < _P.least_matches:
        return None
    shift = np.median(pairs[:, 1] - pairs[:, 0], axis=0)
    if np.linalg.norm(shift) < _P.least_shift:
        return None
    sigma_of_match = _P.match_sigma_px * max(size.max() / _P.working_side, 1.0) / half_diagonal

    def residuals(state: Array) -> Array:
        before, after = _undistorted(pairs, state).swapaxes(0, 1)
        turned = before @ matrix_from_vector(state[:3]).T
        gaps = turned[:, :2] / np.maximum(turned[:, 2:], 0.1) - after[:, :2]
        return gaps.ravel() * _P.usual_focal * math.exp(state[3]) / sigma_of_match

    state = np.array([-shift[1], shift[0], 0, 0, 0, 0, 0]) / _P.usual_focal
    for widest in (100.0, 6.0):
        state, weights, sigma = _solve(residuals, state, widest)
    if (weights.reshape(-1, 2).min(1) > 0.4).mean() < _P.least_inliers:
        return None
    return FocalEvidence(_P.usual_focal * half_diagonal * math.exp(state[3]), _P.turning_inflation * sigma)
