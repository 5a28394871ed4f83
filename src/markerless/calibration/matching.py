"""Matching trails across cameras: which show the same person, and by how much their clocks differ."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.calibration.layout import best_rotation
from markerless.calibration.trails import Tracklet
from markerless.calibration.views import FAR_M, LEAST_WEIGHT, epipolar_gaps, partners, ranges_of, rays_of
from markerless.geometry.camera import Camera
from markerless.runtime import Array

Unlikeness = Callable[[tuple[Camera, Camera], tuple[Tracklet, Tracklet]], float]
"""Meters by which two cameras' trails at the same times differ; NaN if they share too little."""
LONGEST_OFFSET_S = 5.0
_LEAST_SHARED = 30
_MOST_ANCHORS, _MOST_ROWS, _MOST_DIPS = 4, 80, 5
_SHAPE_FAR_M = 0.3
_GAIN, _DOUBT = 0.9, 0.05
_PIECE_S, _STRANGER = 0.5, 2.0


def shared_weights(trails: tuple[Tracklet, Tracklet]) -> Array:
    """(t, k) the lesser of two confidences, or zero where that is low."""
    weights = np.minimum(trails[0].weights, trails[1].weights)
    return weights * (weights > LEAST_WEIGHT)


def turn_between(trails: tuple[Tracklet, Tracklet]) -> tuple[Array, Array]:
    """The rotation from the second camera to the first by the postures that the network sees, and (t, k) misses."""
    first, second = (trail.points - trail.points.mean(1, keepdims=True) for trail in trails)
    misses, weights = np.zeros(first.shape[:2]), shared_weights(trails)
    for _ in range(3):
        robust = weights / (1 + (misses / FAR_M) ** 2)
        rotation = best_rotation((first * robust[..., None]).reshape(-1, 3).T @ second.reshape(-1, 3))
        misses = np.linalg.norm(first - second @ rotation.T, axis=2)
    return rotation, misses


def _mean(misses: Array, weights: Array, most: float) -> float:
    enough = np.count_nonzero(weights) >= _LEAST_SHARED
    return float(np.average(np.minimum(misses, most), weights=weights)) if enough else np.nan


def by_posture(_: tuple[Camera, Camera], trails: tuple[Tracklet, Tracklet]) -> float:
    """An `Unlikeness` that needs no poses."""
    return _mean(turn_between(trails)[1], shared_weights(trails), _SHAPE_FAR_M)


def by_geometry(cameras: tuple[Camera, Camera], trails: tuple[Tracklet, Tracklet]) -> float:
    """An `Unlikeness` from the epipolar constraint."""
    rays = rays_of(cameras[0], trails[0].pixels), rays_of(cameras[1], trails[1].pixels)
    gaps = epipolar_gaps(cameras[1].position - cameras[0].position, rays, (ranges_of(trails[0]), ranges_of(trails[1])))
    return _mean(gaps, shared_weights(trails), 2 * FAR_M)


def _compared(
    cameras: tuple[Camera, Camera], first: Tracklet, second: Tracklet, unlike: Unlikeness
) -> tuple[float, int]:
    """The unlikeness, and the number of times that both have."""
    times = first.times[(first.times >= second.times[0]) & (first.times <= second.times[-1])]
    few = times[:: max(len(times) // _MOST_ROWS, 1)]
    return unlike(cameras, (first.at(few), second.at(few))) if len(few) else np.nan, len(times)


def _threaded(ranked: Sequence[Tracklet]) -> Tracklet:
    """One trail of the best, and of each next one that fits in the gaps."""
    kept: list[Tracklet] = []
    for trail in ranked:
        if all(trail.times[0] > other.times[-1] or trail.times[-1] < other.times[0] for other in kept):
            kept.append(trail)
    return Tracklet.joined(kept)


def _presence(trail: Tracklet) -> float:
    """Grows with how long, how surely and how near somebody is seen."""
    return float((trail.weights.mean(1, keepdims=True) / ranges_of(trail)).sum())


def _pieces(trails: Sequence[Tracklet]) -> dict[int, list[Tracklet]]:
    """The trails cut at the same times, since one may pass from a person to another where the two cross."""
    pieces: dict[int, list[Tracklet]] = {}
    for trail in trails:
        slots = np.floor(trail.times / _PIECE_S + 1e-6).astype(int)
        for slot in np.unique(slots).tolist():
            pieces.setdefault(slot, []).append(trail.rows(slots == slot))
    return pieces


def _following(
    cameras: tuple[Camera, Camera], lead: Tracklet, trails: Sequence[Tracklet], unlike: Unlikeness
) -> tuple[Tracklet, float]:
    """The second camera's pieces that are most like the first one's trail, and a score for how well they are."""
    chosen = []
    for pieces in _pieces(trails).values():
        gaps = np.nan_to_num([_compared(cameras, lead, piece, unlike)[0] for piece in pieces], nan=np.inf)
        chosen.append((pieces[gaps.argmin()], gaps.min()))
    known = [gap for _, gap in chosen if np.isfinite(gap)]
    # A piece that fits far worse than the good ones is of somebody else, if this camera lost the right one meanwhile.
    most = _STRANGER * np.quantile(known, 0.25) if known and len(trails) > 1 else np.inf
    kept = [(piece, gap) for piece, gap in chosen if not most < gap < np.inf]
    return Tracklet.joined([piece for piece, _ in kept]), sum(len(piece.times) / (0.01 + gap) for piece, gap in kept)


def one_person(
    cameras: Sequence[Camera], found: Mapping[str, Sequence[Tracklet]], unlike: Unlikeness
) -> dict[str, Tracklet]:
    """For each camera that saw anybody, the trail of the person whom the cameras agree on best."""
    ranked = {c: sorted(found[c.name], key=_presence, reverse=True) for c in cameras if found.get(c.name)}
    if all(len(trails) == 1 for trails in ranked.values()):
        return {camera.name: trails[0] for camera, trails in ranked.items()}
    choices = []
    for anchor in sorted(ranked, key=lambda camera: -_presence(ranked[camera][0]))[:_MOST_ANCHORS]:
        lead = _threaded(ranked[anchor])
        others = {c.name: _following((anchor, c), lead, ranked[c], unlike) for c in ranked if c is not anchor}
        chosen = {anchor.name: lead} | {name: trail for name, (trail, _) in others.items()}
        choices.append((sum(score for _, score in others.values()), chosen))
    return max(choices, key=lambda choice: choice[0])[1]


@dataclass(frozen=True)
class _Lag:
    """The seconds to add to the second camera's times, and how much better they fit than the usual other ones."""

    first: int
    second: int
    seconds: float
    contrast: float


def _lag(cameras: tuple[Camera, Camera], first: Tracklet, second: Tracklet, unlike: Unlikeness) -> tuple[float, float]:
    step = max(first.step, second.step)
    least = min(len(first.times), len(second.times) * second.step / first.step) / 2

    def cost(seconds: float) -> float:
        gap, count = _compared(cameras, first, second.shifted(seconds), unlike)
        # A short overlap could fit just because the person is still in it.
        return (
            gap * max(2 * least / count, 1) ** 0.5 * (1 + _DOUBT * abs(seconds))
            if count >= least and np.isfinite(gap)
            else np.inf
        )

    stride = step * max(round(0.1 / step), 1)
    shifts = stride * np.arange(-round(LONGEST_OFFSET_S / stride), round(LONGEST_OFFSET_S / stride) + 1)
    costs = np.array([cost(shift) for shift in shifts])
    if not np.isfinite(costs).any():
        return 0.0, 0.0
    # A steady walk fits again one stride later, so several dips are looked into.
    dips = np.flatnonzero((costs <= np.roll(costs, 1)) & (costs <= np.roll(costs, -1)))
    dips = dips[np.argsort(costs[dips])[:_MOST_DIPS]]
    best = min((shifts[dips, None] + np.arange(-stride + step, stride - step / 2, step)).ravel(), key=cost)
    best = best if cost(best) < _GAIN * cost(0.0) else 0.0
    return float(best), float(np.median(costs[np.isfinite(costs)]) / max(cost(best), 1e-6))


def rough_offsets(cameras: Sequence[Camera], trails: Mapping[str, Tracklet], unlike: Unlikeness) -> Array:
    """The seconds to add to each camera's times, to the nearest frame, along the pairs that tell them most clearly."""
    pairs = {(min(a, b), max(a, b)) for a in range(len(cameras)) for b in partners(a, len(cameras))}
    lags = [
        _Lag(a, b, *_lag((cameras[a], cameras[b]), trails[cameras[a].name], trails[cameras[b].name], unlike))
        for a, b in sorted(pairs)
    ]
    offsets, groups = np.zeros(len(cameras)), np.arange(len(cameras))
    for lag in sorted(lags, key=lambda lag: -lag.contrast):
        if lag.contrast > 1.3 and groups[lag.first] != groups[lag.second]:
            joined = groups == groups[lag.second]
            offsets[joined] += offsets[lag.first] + lag.seconds - offsets[lag.second]
            groups[joined] = groups[lag.first]
    return centered(offsets)


def centered(offsets: Array) -> Array:
    """Offsets counted from the middle camera's clock, so that most keep their own times; of two, from the first's."""
    return offsets - offsets[np.abs(offsets[:, None] - offsets).sum(1).round(6).argmin()]
