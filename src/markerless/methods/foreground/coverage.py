"""Finding a limb anywhere about its root, by the part of the silhouettes that the rest of the body leaves uncovered."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import limbs
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import Limb
from markerless.body.reaching import toward
from markerless.geometry.lens import pixel_of
from markerless.methods.foreground.overlap import STILL, Overlap, bits_of
from markerless.runtime import Array, kernel
from markerless.tracking.recovery.chain import best_chains
from markerless.tracking.recovery.limb_score import buried

REACH_M = 0.75
"""How far an `Overlap` must reach beyond a posed body, to hold a limb in any place."""

# A bone is scored as a capsule. For the upper and the lower one: where it begins and ends, as shares of the bone's
# length, and its radius in meters. They are roughly an adult's, less what the trunk or the bone above covers.
_CAPSULES = {"arm": ((0.3, 1.0, 0.04), (0.1, 1.5, 0.03)), "leg": ((0.3, 1.0, 0.06), (0.1, 1.05, 0.04))}
# Random offsets of the middle and the end joint. The first is zero, so that refining never loses.
_PERTURBATIONS = np.random.default_rng(0).normal(size=(60, 2, 3)) * (np.arange(60) > 0)[:, None, None]

# The kernel's parameters, chosen by trial.
_SAMPLES = 18  # in a capsule: six along it, by three across
_ACROSS_RADII = 0.7  # how far the outer samples are from the bone
_UPPER_BONE_RADII = 1.3  # samples this close to the upper bone are its own
_SPILL_WEIGHT = 1.0  # of area off the silhouette, against area newly covered


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on the rendered scenes. Penalties are in square meters of coverage."""

    move_penalty: float = 0.01  # for each meter that a joint moves
    trunk_penalty: float = 0.03  # for a point of an arm inside the trunk
    refine_sigmas_m: tuple[float, ...] = (0.03, 0.015)  # of the perturbations, in each round
    candidates: int = 3  # placements that are posed and scored in full
    similarity_per_m2: float = 3.5  # converts a penalty to a similarity


_PARAMS = _Parameters()


class _Coverage:
    """The score for `best_chains`: the silhouette's area that only this bone covers - its area outside - a penalty."""

    def __init__(self, limb: Limb, joints: Array, overlaps: Sequence[Overlap]) -> None:
        self._limb = limb
        self._joints = joints
        self._overlaps = overlaps
        self._kind = limb.name.split("_")[1]
        self.root = joints[limb.joints[0]]
        self.lengths = np.linalg.norm(np.diff(joints[limb.joints], axis=0), axis=1)

    def penalty(self, bone: int, starts: Array, ends: Array) -> Array:
        """The prior cost of placements. No view would contradict an arm that is inside the trunk."""
        penalty = _PARAMS.move_penalty * np.linalg.norm(ends - self._joints[self._limb.joints[bone + 1]], axis=1)
        if self._kind == "arm":
            penalty += _PARAMS.trunk_penalty * (
                buried(ends, self._joints) + buried(0.4 * starts + 0.6 * ends, self._joints)
            )
        return penalty

    def __call__(self, bone: int, starts: Array, ends: Array) -> Array:
        scores = -self.penalty(bone, starts, ends)
        for view in self._overlaps:
            grid = view.camera.packed, view.window, view.scale, view.seen, view.cover
            _add_view(self.root, starts, ends, _CAPSULES[self._kind][bone], *grid, bits_of(self._limb.parts), scores)
        return scores

    def refined(self, placement: Array) -> tuple[float, Array]:
        """The best score near a middle and an end, and where. The search's directions are an arm's width apart."""
        for spread in _PARAMS.refine_sigmas_m:
            trials = placement + spread * _PERTURBATIONS
            starts = np.tile(self.root, (len(trials), 1))
            scores = np.zeros(len(trials))
            for bone, length in enumerate(self.lengths):
                directions = trials[:, bone] - starts
                ends = trials[:, bone] = starts + length * directions / np.linalg.norm(
                    directions, axis=1, keepdims=True
                )
                scores = scores + self(bone, starts, ends)
                starts = ends
            placement = trials[scores.argmax()]
        return float(scores.max()), placement


def best_limb(posed_body: PosedBody, limb: Limb, overlaps: Sequence[Overlap]) -> tuple[PosedBody, float]:
    """The body with a limb in its best place, and the similarity that this gains, summed over the views."""
    score = _Coverage(limb, posed_body.joints, overlaps)
    options = [posed_body]
    placements = sorted(map(score.refined, best_chains(score.root, score.lengths, score)), key=lambda pair: -pair[0])
    for _, placement in placements[: _PARAMS.candidates]:
        wanted = posed_body.joints.copy()
        wanted[limb.joints[1:]] = placement
        # Joint limits may keep the limb from that place, so what counts is where it gets to.
        reached = PosedBody(limbs.reach(posed_body, limb, wanted), posed_body.shape)
        options.append(PosedBody(toward(reached, limb, wanted), posed_body.shape))
    chains = np.array([option.joints[limb.joints] for option in options])
    scores = np.array([sum(view.scorer(option.vertices, limb.parts)(STILL) for view in overlaps) for option in options])
    scores -= _PARAMS.similarity_per_m2 * sum(
        score.penalty(bone, chains[:, bone], chains[:, bone + 1]) for bone in (0, 1)
    )
    return options[int(scores.argmax())], float(scores.max() - scores[0])


@kernel
def _add_view(
    root: Array,
    starts: Array,
    ends: Array,
    capsule: tuple[float, float, float],
    lens: Array,
    window: Array,
    scale: float,
    seen: Array,
    cover: Array,
    bits: int,
    scores: Array,
) -> None:
    """Add one view's coverage, in square meters, to the score of each placement of a bone."""
    first = capsule[0]
    last = capsule[1]
    radius = capsule[2] * scale * window[2]
    rx, ry, _ = pixel_of(lens, root[0], root[1], root[2])
    for i in range(len(starts)):
        x0, y0, _ = pixel_of(lens, starts[i, 0], starts[i, 1], starts[i, 2])
        x1, y1, _ = pixel_of(lens, ends[i, 0], ends[i, 1], ends[i, 2])
        if np.isnan(x0 + x1 + rx):
            continue
        length = math.hypot(x1 - x0, y1 - y0) + 1e-6
        upper = (x0 - rx) ** 2 + (y0 - ry) ** 2
        area = ((last - first) * length + 2 * radius) * 2 * radius / (scale * window[2]) ** 2 / _SAMPLES
        for k in range(_SAMPLES):
            along = first + (last - first) * (k // 3) / 5
            across = (k % 3 - 1) * _ACROSS_RADII * radius / length
            x, y = x0 + along * (x1 - x0) + across * (y1 - y0), y0 + along * (y1 - y0) - across * (x1 - x0)
            row, column = math.floor((y - window[1]) / window[2] + 0.5), math.floor((x - window[0]) / window[2] + 0.5)
            if 0 <= row < seen.shape[0] and 0 <= column < seen.shape[1]:
                # What the upper bone covers does not count again for the lower one.
                t = min(max(((x - rx) * (x0 - rx) + (y - ry) * (y0 - ry)) / (upper + 1e-9), 0.0), 1.0)
                taken = math.hypot(x - rx - t * (x0 - rx), y - ry - t * (y0 - ry)) < _UPPER_BONE_RADII * radius
                if not seen[row, column]:
                    scores[i] -= _SPILL_WEIGHT * area
                elif not taken and not cover[row, column] & ~bits:
                    scores[i] += area
