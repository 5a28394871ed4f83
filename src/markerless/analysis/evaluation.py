"""Scoring tracked joints against true ones. docs/performance.md defines each measure."""

import itertools
import math
from collections import defaultdict

import numpy as np

from markerless.geometry.alignment import align
from markerless.geometry.vectors import units
from markerless.runtime import Array

LIMB_JOINTS = [
    f"{side}_{kind}" for side in ("left", "right") for kind in ("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
]
People = dict[str, Array]
Joints = dict[int, People]
"""For each frame and person, (12, 4): x, y, z and sigma of `LIMB_JOINTS`. Sigma may be NaN."""

# Truth has no rows for a person who is half out of view. So a track is no false positive ("ghost") if such a person
# has rows within this many frames, and this near. These are part of the measure's definition.
_GRACE_FRAMES = 20
_GRACE_M = 1.5


def _mean_distance(a: Array, b: Array) -> float:
    return float(np.linalg.norm(a[:, :3] - b[:, :3], axis=1).mean())


def _assign(true: People, tracked: People, limit: float) -> dict[str, str]:
    """The track of each true person, by the Hungarian method."""
    from scipy.optimize import linear_sum_assignment  # slow to load, and many need only the names above

    distances = np.array([_mean_distance(a, b) for a in true.values() for b in tracked.values()]).reshape(
        len(true), len(tracked)
    )
    people = list(true)
    tracks = list(tracked)
    assigned = zip(*linear_sum_assignment(np.minimum(distances, limit)), strict=True)
    return {people[i]: tracks[j] for i, j in assigned if distances[i, j] < limit}


def flexions(joints: Array) -> Array:
    """(frames, 4) degrees: the flexion of the elbows and knees."""
    bones = units(np.diff(joints.reshape(-1, 4, 3, 3), axis=2))
    return np.degrees(np.arccos(np.clip((bones[:, :, 0] * bones[:, :, 1]).sum(-1), -1, 1)))


def _after_similarity(true: Array, found: Array) -> Array:
    """(frames, 12) distances after Procrustes alignment (rotation, scale and translation) in each frame."""
    return np.linalg.norm(align(found, true, scaled=True).apply(found) - true, axis=2)


def _after_offsets(true: Array, found: Array) -> Array:
    """(frames, 12) distances less each joint's constant offset, along its girdle's axes and its own bone."""
    spine = true[:, [0, 6]].sum(1) - true[:, [3, 9]].sum(1)
    remaining = []
    for joint in range(12):
        girdle = joint % 6 // 3 * 3
        across = units(true[:, girdle] - true[:, girdle + 6])
        ahead = units(np.cross(across, spine))
        bone = [units(true[:, joint] - true[:, joint - 1])] if joint % 3 else []
        basis = np.stack([ahead, across, np.cross(ahead, across), *bone], axis=2)
        error = found[:, joint] - true[:, joint]
        offset = np.linalg.lstsq(basis.reshape(error.size, -1), error.ravel(), rcond=None)[0]
        remaining.append(np.linalg.norm(error - basis @ offset, axis=1))
    return np.column_stack(remaining)


def _mean(pieces: list[Array], factor: float = 1000.0) -> float:
    values = np.concatenate([[], *(piece.ravel() for piece in pieces)])
    return round(factor * float(values.mean()), 1) if len(values) else math.nan


def sigma_calibration(errors: Array, sigmas: Array) -> dict[str, float]:
    """How well the reported sigmas are calibrated to the errors; empty if there are none."""
    if not len(errors) or not np.isfinite(sigmas).all():
        return {}
    worst = np.zeros(len(errors), bool)
    worst[np.argsort(sigmas)[-math.ceil(len(errors) / 10) :]] = True
    return {
        "within_2_sigma": round(float((errors <= 2 * sigmas).mean()), 3),
        "sigma_to_error": round(float(sigmas.mean() / max(errors.mean(), 1e-9)), 2),
        "worst_tenth_ratio": round(float(errors[worst].mean() / max(errors[~worst].mean(), 1e-9)), 2),
    }


class Comparison:
    """True people, each matched in every frame to the tracked person within `limit` meters.

    Attributes:
        errors: The distance of every matched joint.
        sigmas: The sigma that was reported for it.
    """

    def __init__(self, truth: Joints, result: Joints, limit: float = 0.5) -> None:
        matched: dict[str, list[tuple[int, str]]] = defaultdict(list)
        self._ghosts = 0
        self._total = sum(map(len, truth.values()))
        for frame in sorted(result):
            true = truth.get(frame, {})
            tracked = result[frame]
            pairs = _assign(true, tracked, limit)
            for person, track in pairs.items():
                matched[person].append((frame, track))
            for track in tracked.keys() - pairs.values():
                nearby = (truth.get(frame + shift, {}) for shift in range(-_GRACE_FRAMES, _GRACE_FRAMES + 1))
                absent = (joints for people in nearby for person, joints in people.items() if person not in true)
                self._ghosts += all(_mean_distance(tracked[track], joints) >= _GRACE_M for joints in absent)
        self._switches = sum(a[1] != b[1] for rows in matched.values() for a, b in itertools.pairwise(rows))
        self._frames = [np.array([frame for frame, _ in rows]) for rows in matched.values()]
        self._true = [np.array([truth[frame][person][:, :3] for frame, _ in rows]) for person, rows in matched.items()]
        found = [np.array([result[frame][track] for frame, track in rows]) for rows in matched.values()]
        self._found = [values[..., :3] for values in found]
        self._residuals = [f - t for t, f in zip(self._true, self._found, strict=True)]
        self.errors = np.concatenate([[], *(np.linalg.norm(residual, axis=2).ravel() for residual in self._residuals)])
        self.sigmas = np.concatenate([[], *(values[..., 3].ravel() for values in found)])

    def scores(self) -> dict[str, float]:
        """The measures, by name. Those of accuracy are NaN if nobody was matched."""
        both = list(zip(self._true, self._found, strict=True))
        second_differences = [
            np.linalg.norm(np.diff(residual, 2, axis=0), axis=2)[frames[2:] - frames[:-2] == 2]
            for frames, residual in zip(self._frames, self._residuals, strict=True)
        ]
        p95 = np.percentile(self.errors, 95, method="nearest") if both else math.nan
        return {
            "error_mm": _mean([self.errors]),
            "p95_mm": round(1000 * float(p95), 1),
            "motion_mm": _mean([_after_offsets(*pair) for pair in both]),
            "aligned_mm": _mean([_after_similarity(*pair) for pair in both]),
            "angle_deg": _mean([np.abs(flexions(true) - flexions(found)) for true, found in both], 1.0),
            "jitter_mm": _mean(second_differences),
            "coverage": round(sum(map(len, self._frames)) / self._total, 3),
            "ghosts": round(self._ghosts / self._total, 3),
            "id_switches": self._switches,
            **sigma_calibration(self.errors, self.sigmas),
        }
