"""Finding a limb anywhere about its root, by the part of the silhouettes that the rest of the body leaves uncovered."""

import math
from collections.abc import Sequence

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
"""How far an `Overlap` must reach beyond a figure, to hold a limb in any place."""

# For the upper and the lower bone: where its own flesh begins and ends, as shares of its length, and its radius.
_FLESH = {"arm": ((0.3, 1.0, 0.04), (0.1, 1.5, 0.03)), "leg": ((0.3, 1.0, 0.06), (0.1, 1.05, 0.04))}
_SPILL = 1.0
_STAY, _BURIED = 0.01, 0.03  # square meters of coverage: for each meter that a joint moves, and for one in the trunk
_NUDGES = np.random.default_rng(0).normal(size=(60, 2, 3)) * (np.arange(60) > 0)[:, None, None]
_TRIED, _SIMILARITY_PER_M2 = 3, 3.5


class _Coverage:
    """A score for `search.chain`: the area of silhouette that only a bone covers, less the area that it spills."""

    def __init__(self, limb: Limb, joints: Array, overlaps: Sequence[Overlap]) -> None:
        self._limb, self._joints, self._overlaps = limb, joints, overlaps
        self._kind, self.root = limb.name.split("_")[1], joints[limb.joints[0]]
        self.lengths = np.linalg.norm(np.diff(joints[limb.joints], axis=0), axis=1)

    def strain(self, bone: int, starts: Array, ends: Array) -> Array:
        """What speaks against a place beforehand. No view would contradict an arm that is inside the trunk."""
        strain = _STAY * np.linalg.norm(ends - self._joints[self._limb.joints[bone + 1]], axis=1)
        if self._kind == "arm":
            strain += _BURIED * (buried(ends, self._joints) + buried(0.4 * starts + 0.6 * ends, self._joints))
        return strain

    def __call__(self, bone: int, starts: Array, ends: Array) -> Array:
        scores = -self.strain(bone, starts, ends)
        for view in self._overlaps:
            grid = view.camera.packed, view.window, view.scale, view.seen, view.cover
            _add_view(self.root, starts, ends, _FLESH[self._kind][bone], *grid, bits_of(self._limb.parts), scores)
        return scores

    def refined(self, placing: Array) -> tuple[float, Array]:
        """The best score near a middle and an end, and where. The search's directions are an arm's width apart."""
        for spread in (0.03, 0.015):
            tries = placing + spread * _NUDGES
            starts = np.tile(self.root, (len(tries), 1))
            scores = np.zeros(len(tries))
            for bone, length in enumerate(self.lengths):
                ways = tries[:, bone] - starts
                ends = tries[:, bone] = starts + length * ways / np.linalg.norm(ways, axis=1, keepdims=True)
                scores, starts = scores + self(bone, starts, ends), ends
            placing = tries[scores.argmax()]
        return float(scores.max()), placing


def best_limb(posed_body: PosedBody, limb: Limb, overlaps: Sequence[Overlap]) -> tuple[PosedBody, float]:
    """The figure with a limb in its best place, and the similarity that this gains, summed over the views."""
    score, options = _Coverage(limb, posed_body.joints, overlaps), [posed_body]
    placings = sorted(map(score.refined, best_chains(score.root, score.lengths, score)), key=lambda pair: -pair[0])
    for _, placing in placings[:_TRIED]:
        wanted = posed_body.joints.copy()
        wanted[limb.joints[1:]] = placing
        # Joint limits may keep the limb from that place, so what counts is where it gets to.
        options.append(
            PosedBody(
                toward(PosedBody(limbs.reach(posed_body, limb, wanted), posed_body.shape), limb, wanted),
                posed_body.shape,
            )
        )
    chains = np.array([option.joints[limb.joints] for option in options])
    scores = np.array([sum(view.scorer(option.vertices, limb.parts)(STILL) for view in overlaps) for option in options])
    scores -= _SIMILARITY_PER_M2 * sum(score.strain(bone, chains[:, bone], chains[:, bone + 1]) for bone in (0, 1))
    return options[int(scores.argmax())], float(scores.max() - scores[0])


@kernel
def _add_view(
    root: Array,
    starts: Array,
    ends: Array,
    flesh: tuple[float, float, float],
    lens: Array,
    window: Array,
    scale: float,
    seen: Array,
    cover: Array,
    bits: int,
    scores: Array,
) -> None:
    first, last, radius = flesh[0], flesh[1], flesh[2] * scale * window[2]
    rx, ry, _ = pixel_of(lens, root[0], root[1], root[2])
    for i in range(len(starts)):
        x0, y0, _ = pixel_of(lens, starts[i, 0], starts[i, 1], starts[i, 2])
        x1, y1, _ = pixel_of(lens, ends[i, 0], ends[i, 1], ends[i, 2])
        if np.isnan(x0 + x1 + rx):
            continue
        length, upper = math.hypot(x1 - x0, y1 - y0) + 1e-6, (x0 - rx) ** 2 + (y0 - ry) ** 2
        area = ((last - first) * length + 2 * radius) * 2 * radius / (scale * window[2]) ** 2 / 18
        for k in range(18):
            along, across = first + (last - first) * (k // 3) / 5, (k % 3 - 1) * 0.7 * radius / length
            x, y = x0 + along * (x1 - x0) + across * (y1 - y0), y0 + along * (y1 - y0) - across * (x1 - x0)
            row, column = math.floor((y - window[1]) / window[2] + 0.5), math.floor((x - window[0]) / window[2] + 0.5)
            if 0 <= row < seen.shape[0] and 0 <= column < seen.shape[1]:
                # What the upper bone covers does not count again for the lower one.
                t = min(max(((x - rx) * (x0 - rx) + (y - ry) * (y0 - ry)) / (upper + 1e-9), 0.0), 1.0)
                taken = math.hypot(x - rx - t * (x0 - rx), y - ry - t * (y0 - ry)) < 1.3 * radius
                if not seen[row, column]:
                    scores[i] -= _SPILL * area
                elif not taken and not cover[row, column] & ~bits:
                    scores[i] += area
