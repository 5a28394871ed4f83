"""From a person's axis to their pose: which way they face, where their limbs are, and a fit to the silhouettes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markerless.body import dimensions, limbs, skeleton
from markerless.body.kinematics import Figure
from markerless.body.limbs import Limb
from markerless.geometry.lens import pixel_of
from markerless.geometry.rotations import matrix_from_vector, unit, vector_from_matrix
from markerless.runtime import Array, kernel
from markerless.tracking import filter as kalman
from markerless.tracking.belief import POSE, SHAPE, Belief
from markerless.tracking.cues.silhouette import Boundary
from markerless.tracking.overlap import STILL, Overlap, bits_of
from markerless.tracking.search.chain import best_chains
from markerless.tracking.sight import PART_COUNT, Sight
from markerless.tracking.start.axis import Axis
from markerless.tracking.start.newcomer import Build
from markerless.vision.silhouettes import Silhouette

_HEADINGS, _FINALISTS = 8, 4
_REACH_M = 0.75
_LEG = [dimensions.INDEX[name] for name in ("ankle_height", "shank", "thigh")]
# For the upper and the lower bone: where its own flesh begins and ends, as shares of its length, and its radius.
_FLESH = {"arm": ((0.3, 1.0, 0.04), (0.1, 1.5, 0.03)), "leg": ((0.3, 1.0, 0.06), (0.1, 1.05, 0.04))}
_SPILL, _STAY = 1.5, 0.004
_SIGMAS_M = (0.05, 0.04, 0.03, 0.02, 0.01)


class Posed(NamedTuple):
    """A belief, and the mean similarity of its figure to the silhouettes."""

    belief: Belief
    similarity: float


class Stage:
    """One frame set's silhouettes, and the people in them who are known already."""

    def __init__(self, silhouettes: Sequence[Silhouette], others: Sequence[Figure] = ()) -> None:
        self.silhouettes, self._others = silhouettes, others
        self._cue = Boundary({silhouette.frame: silhouette for silhouette in silhouettes}.__getitem__)

    def sights(self, figure: Figure) -> list[Sight]:
        """The figure in each view that shows some of it."""
        sights = (Sight(silhouette.frame, figure, self._others) for silhouette in self.silhouettes)
        return [sight for sight in sights if sight.in_view]

    def _overlaps(self, figure: Figure, about: Figure) -> list[Overlap]:
        overlaps = [Overlap(silhouette, about, self._others, _REACH_M) for silhouette in self.silhouettes]
        for overlap in overlaps:
            overlap.draw(figure.vertices)
        return overlaps

    def settle(self, pose: Array, build: Build, sigmas: Sequence[float] = _SIGMAS_M) -> Belief:
        """Fit pose and shape to the boundaries, once for each distance in meters that the figure may be off."""
        time, everything = self.silhouettes[0].frame.time, np.ones(PART_COUNT, bool)
        update = kalman.Update(kalman.initial(time, pose, build.shape, build.covariance), 1.0)
        for sigma in sigmas:
            figure, spread = update.belief.figure, np.full(PART_COUNT, sigma)
            found = (self._cue.measure(sight, figure, everything, spread) for sight in self.sights(figure))
            update.step([measurements for measurements in found if measurements], 1.0)
        return update.finish()

    def with_limbs(self, figure: Figure) -> Figure:
        """The figure with each limb in turn where it covers most of what the rest leaves uncovered."""
        overlaps = self._overlaps(figure, figure)
        for limb in reversed(limbs.LIMBS):
            chain, options = figure.joints[limb.joints], [figure]
            score = _Coverage(limb, chain, overlaps)
            for placing in best_chains(chain[0], np.linalg.norm(np.diff(chain, axis=0), axis=1), score)[:3]:
                wanted = figure.joints.copy()
                wanted[limb.joints[1:]] = placing
                options.append(Figure(limbs.reach(figure, limb, wanted), figure.shape))
            figure = max(
                options, key=lambda option: sum(o.scorer(option.vertices, limb.parts)(STILL) for o in overlaps)
            )
            for overlap in overlaps:
                overlap.draw(figure.vertices, limb.parts)
        return figure

    def best(self, poses: Sequence[Array], build: Build, *, search: bool) -> Posed:
        """Fit from each of some rough poses, with or without a search for the limbs, and go on with the best."""
        about = Figure(poses[0], build.shape)

        def posed(pose: Array, sigmas: Sequence[float]) -> Posed:
            belief = self.settle(pose, build, sigmas)
            return Posed(belief, float(np.mean([o.similarity() for o in self._overlaps(belief.figure, about)])))

        def searched(figure: Figure) -> Array:
            return self.with_limbs(figure).pose if search else figure.pose

        rough = [posed(searched(Figure(pose, build.shape)), _SIGMAS_M[:3]) for pose in poses]
        finalists = sorted(rough, key=lambda option: -option.similarity)[:_FINALISTS]
        fitted = (posed(searched(option.belief.figure), (*_SIGMAS_M, 0.01, 0.01)) for option in finalists)
        return max(fitted, key=lambda option: option.similarity)


def upright(axis: Axis, forward: Array, shape: Array) -> Array:
    """The pose of somebody who stands on an axis with hanging arms, and faces about `forward`."""
    left = unit(np.cross(axis.up, forward))
    pose = np.zeros(skeleton.POSE_SIZE)
    pose[:3] = axis.foot + shape[_LEG].sum() * axis.up
    pose[3:6] = vector_from_matrix(np.column_stack([np.cross(left, axis.up), left, axis.up]))
    for side, _ in skeleton.SIDES:
        angles = {"shoulder_elevation": 0.1, "shoulder_forward": -0.1, "elbow_flexion": 0.25, "knee_flexion": 0.1}
        for name, angle in (angles | {"hip_flexion": 0.05, "hip_abduction": 0.03}).items():
            pose[skeleton.COORDINATE[f"{side}_{name}"]] = angle
    return pose


def all_headings(axis: Axis, shape: Array) -> list[Array]:
    """Upright poses that face all ways."""
    first = np.eye(3)[np.abs(axis.up).argmin()]
    turns = (matrix_from_vector(axis.up * math.tau * index / _HEADINGS) for index in range(_HEADINGS))
    return [upright(axis, turn @ first, shape) for turn in turns]


def build_of(belief: Belief, prior: Build) -> tuple[Array, Build]:
    """A fit's pose, and its build with all the doubt of the prior, since the tracker sees these frames again."""
    return belief.mean[POSE], prior if prior.known else prior._replace(shape=belief.mean[SHAPE])


class _Coverage:
    """A score for `search.chain`: the area of silhouette that only a bone covers, less the area that it spills."""

    def __init__(self, limb: Limb, chain: Array, overlaps: Sequence[Overlap]) -> None:
        self._limb, self._chain, self._overlaps = limb, chain, overlaps

    def __call__(self, bone: int, starts: Array, ends: Array) -> Array:
        scores = -_STAY * np.linalg.norm(ends - self._chain[bone + 1], axis=1)
        flesh, bits = _FLESH[self._limb.name.split("_")[1]][bone], bits_of(self._limb.parts)
        for view in self._overlaps:
            grid = view.camera.packed, view.window, view.scale, view.seen, view.cover
            _add_view(self._chain[0], starts, ends, flesh, *grid, bits, scores)
        return scores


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
