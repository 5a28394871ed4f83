"""Matching tracklets across cameras: which show the same person, and by how much their clocks differ."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.calibration.tracklets import Tracklet
from markerless.calibration.views import FAR_M, LEAST_WEIGHT, epipolar_distances, partners, ranges_of, rays_of
from markerless.geometry.alignment import nearest_rotation
from markerless.geometry.camera import Camera
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial."""

    fewest_shared: int = 30  # keypoints that two tracklets must share to be compared
    most_rows: int = 80  # times of them that are compared, roughly
    posture_far_m: float = 0.3  # residuals between postures are truncated here
    rotation_iterations: int = 3
    most_anchors: int = 4  # cameras whose most prominent person is tried as the one to match
    piece_s: float = 0.5  # tracklets are matched in pieces of this length
    stranger_ratio: float = 2.0  # a piece that fits so much worse than the best quarter is of somebody else
    noise_floor_m: float = 0.01  # keeps one very good piece from deciding a score
    coarse_step_s: float = 0.1  # of the search for a time offset
    most_minima: int = 5  # of the coarse search, that are refined
    offset_penalty_per_s: float = 0.05  # the share by which an offset's cost is raised
    offset_gain: float = 0.9  # an offset must leave less than this share of the cost of none
    least_contrast: float = 1.3  # of a `_Lag` that is believed


_P = _Parameters()

Distance = Callable[[tuple[Camera, Camera], tuple[Tracklet, Tracklet]], float]
"""Meters by which two cameras' tracklets at the same times differ; NaN if they share too little."""

LONGEST_OFFSET_S = 5.0
"""How far apart the cameras' clocks may be."""


def shared_weights(tracklets: tuple[Tracklet, Tracklet]) -> Array:
    """(t, k) the lesser of two confidences, or zero where that is low."""
    weights = np.minimum(tracklets[0].weights, tracklets[1].weights)
    return weights * (weights > LEAST_WEIGHT)


def rotation_between(tracklets: tuple[Tracklet, Tracklet]) -> tuple[Array, Array]:
    """The rotation from the second camera to the first, and (t, k) residuals in meters.

    It aligns the 3D postures that the network sees in each, by Kabsch's method with Cauchy weights.
    """
    first, second = (tracklet.points - tracklet.points.mean(1, keepdims=True) for tracklet in tracklets)
    residuals = np.zeros(first.shape[:2])
    weights = shared_weights(tracklets)
    for _ in range(_P.rotation_iterations):
        robust = weights / (1 + (residuals / FAR_M) ** 2)
        rotation = nearest_rotation((first * robust[..., None]).reshape(-1, 3).T @ second.reshape(-1, 3))
        residuals = np.linalg.norm(first - second @ rotation.T, axis=2)
    return rotation, residuals


def _truncated_mean(residuals: Array, weights: Array, most: float) -> float:
    enough = np.count_nonzero(weights) >= _P.fewest_shared
    return float(np.average(np.minimum(residuals, most), weights=weights)) if enough else np.nan


def by_posture(_: tuple[Camera, Camera], tracklets: tuple[Tracklet, Tracklet]) -> float:
    """A `Distance` that needs no poses."""
    return _truncated_mean(rotation_between(tracklets)[1], shared_weights(tracklets), _P.posture_far_m)


def by_geometry(cameras: tuple[Camera, Camera], tracklets: tuple[Tracklet, Tracklet]) -> float:
    """A `Distance` from the epipolar constraint."""
    rays = (rays_of(cameras[0], tracklets[0].pixels), rays_of(cameras[1], tracklets[1].pixels))
    ranges = (ranges_of(tracklets[0]), ranges_of(tracklets[1]))
    distances = epipolar_distances(cameras[1].position - cameras[0].position, rays, ranges)
    return _truncated_mean(distances, shared_weights(tracklets), 2 * FAR_M)


def _compared(
    cameras: tuple[Camera, Camera], first: Tracklet, second: Tracklet, distance: Distance
) -> tuple[float, int]:
    """The distance, and the number of times that both have."""
    times = first.times[(first.times >= second.times[0]) & (first.times <= second.times[-1])]
    few = times[:: max(len(times) // _P.most_rows, 1)]
    return distance(cameras, (first.at(few), second.at(few))) if len(few) else np.nan, len(times)


def _concatenated(ranked: Sequence[Tracklet]) -> Tracklet:
    """One tracklet of the first, and of each next one that overlaps in time with none that is taken."""
    kept: list[Tracklet] = []
    for tracklet in ranked:
        if all(tracklet.times[0] > other.times[-1] or tracklet.times[-1] < other.times[0] for other in kept):
            kept.append(tracklet)
    return Tracklet.joined(kept)


def _prominence(tracklet: Tracklet) -> float:
    """Grows with how long, how surely and how near somebody is seen."""
    return float((tracklet.weights.mean(1, keepdims=True) / ranges_of(tracklet)).sum())


def _pieces(tracklets: Sequence[Tracklet]) -> dict[int, list[Tracklet]]:
    """The tracklets cut at the same times, since one may pass from a person to another where the two cross."""
    pieces: dict[int, list[Tracklet]] = {}
    for tracklet in tracklets:
        slots = np.floor(tracklet.times / _P.piece_s + 1e-6).astype(int)
        for slot in np.unique(slots).tolist():
            pieces.setdefault(slot, []).append(tracklet.rows(slots == slot))
    return pieces


def _best_pieces(
    cameras: tuple[Camera, Camera], reference: Tracklet, tracklets: Sequence[Tracklet], distance: Distance
) -> tuple[Tracklet, float]:
    """The second camera's pieces that best match the first one's tracklet, and a score that is higher if better."""
    chosen = []
    for pieces in _pieces(tracklets).values():
        costs_m = np.nan_to_num([_compared(cameras, reference, piece, distance)[0] for piece in pieces], nan=np.inf)
        chosen.append((pieces[costs_m.argmin()], costs_m.min()))
    known = [cost_m for _, cost_m in chosen if np.isfinite(cost_m)]
    # A piece that fits far worse than the good ones is of somebody else, if this camera lost the right one meanwhile.
    most = _P.stranger_ratio * np.quantile(known, 0.25) if known and len(tracklets) > 1 else np.inf
    kept = [(piece, cost_m) for piece, cost_m in chosen if not most < cost_m < np.inf]
    score = sum(len(piece.times) / (_P.noise_floor_m + cost_m) for piece, cost_m in kept)
    return Tracklet.joined([piece for piece, _ in kept]), score


def one_person(
    cameras: Sequence[Camera], found: Mapping[str, Sequence[Tracklet]], distance: Distance
) -> dict[str, Tracklet]:
    """For each camera that saw anybody, the tracklet of the person whom the cameras agree on best."""
    ranked = {c: sorted(found[c.name], key=_prominence, reverse=True) for c in cameras if found.get(c.name)}
    if all(len(tracklets) == 1 for tracklets in ranked.values()):
        return {camera.name: tracklets[0] for camera, tracklets in ranked.items()}
    choices = []
    for anchor in sorted(ranked, key=lambda camera: -_prominence(ranked[camera][0]))[: _P.most_anchors]:
        reference = _concatenated(ranked[anchor])
        others = {c.name: _best_pieces((anchor, c), reference, ranked[c], distance) for c in ranked if c is not anchor}
        chosen = {anchor.name: reference} | {name: tracklet for name, (tracklet, _) in others.items()}
        choices.append((sum(score for _, score in others.values()), chosen))
    return max(choices, key=lambda choice: choice[0])[1]


@dataclass(frozen=True)
class _Lag:
    """The seconds to add to the second camera's times. `contrast` is the median offset's cost over this one's."""

    first: int
    second: int
    seconds: float
    contrast: float


def _lag(cameras: tuple[Camera, Camera], first: Tracklet, second: Tracklet, distance: Distance) -> tuple[float, float]:
    """The seconds and the contrast of a `_Lag`, by a coarse search and then a fine one."""
    step = max(first.step, second.step)
    least = min(len(first.times), len(second.times) * second.step / first.step) / 2

    def cost(seconds: float) -> float:
        cost_m, count = _compared(cameras, first, second.shifted(seconds), distance)
        if count < least or not np.isfinite(cost_m):
            return np.inf
        # A short overlap is penalized, since it could fit just because the person is still in it.
        return cost_m * max(2 * least / count, 1) ** 0.5 * (1 + _P.offset_penalty_per_s * abs(seconds))

    stride = step * max(round(_P.coarse_step_s / step), 1)
    shifts = stride * np.arange(-round(LONGEST_OFFSET_S / stride), round(LONGEST_OFFSET_S / stride) + 1)
    costs = np.array([cost(shift) for shift in shifts])
    if not np.isfinite(costs).any():
        return 0.0, 0.0
    # A steady walk fits again one stride later, so several minima are refined.
    minima = np.flatnonzero((costs <= np.roll(costs, 1)) & (costs <= np.roll(costs, -1)))
    minima = minima[np.argsort(costs[minima])[: _P.most_minima]]
    best = min((shifts[minima, None] + np.arange(-stride + step, stride - step / 2, step)).ravel(), key=cost)
    best = best if cost(best) < _P.offset_gain * cost(0.0) else 0.0
    return float(best), float(np.median(costs[np.isfinite(costs)]) / max(cost(best), 1e-6))


def rough_offsets(cameras: Sequence[Camera], tracklets: Mapping[str, Tracklet], distance: Distance) -> Array:
    """The seconds to add to each camera's times, to the nearest frame.

    Pairs are joined in the order of their contrast, which makes a maximum spanning tree (Kruskal).
    """
    pairs = {(min(a, b), max(a, b)) for a in range(len(cameras)) for b in partners(a, len(cameras))}
    lags = [
        _Lag(a, b, *_lag((cameras[a], cameras[b]), tracklets[cameras[a].name], tracklets[cameras[b].name], distance))
        for a, b in sorted(pairs)
    ]
    offsets = np.zeros(len(cameras))
    groups = np.arange(len(cameras))
    for lag in sorted(lags, key=lambda lag: -lag.contrast):
        if lag.contrast > _P.least_contrast and groups[lag.first] != groups[lag.second]:
            joined = groups == groups[lag.second]
            offsets[joined] += offsets[lag.first] + lag.seconds - offsets[lag.second]
            groups[joined] = groups[lag.first]
    return centered(offsets)


def centered(offsets: Array) -> Array:
    """Offsets counted from the middle camera's clock, so that most keep their own times; of two, from the first's."""
    return offsets - offsets[np.abs(offsets[:, None] - offsets).sum(1).round(6).argmin()]
