"""From a person's axis to their pose: which way they face, where their limbs are, and a fit to the silhouettes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markerless.body import dimensions, limbs, skeleton
from markerless.body.kinematics import PosedBody
from markerless.estimation import filter as kalman
from markerless.estimation.belief import POSE, Belief
from markerless.geometry.rotations import matrix_from_vector, unit, vector_from_matrix
from markerless.methods.foreground.axis import Axis
from markerless.methods.foreground.coverage import REACH_M, best_limb
from markerless.methods.foreground.cues import Boundary
from markerless.methods.foreground.overlap import Overlap
from markerless.methods.foreground.silhouettes import Silhouette
from markerless.runtime import Array
from markerless.tracking.detection.newcomer import ShapePrior
from markerless.tracking.model_view import PART_COUNT, ModelView

_HEADINGS, _FINALISTS = 8, 4
_LEG = [dimensions.INDEX[name] for name in ("ankle_height", "shank", "thigh")]
_FREEDOM = 0.3
_SIGMAS_M = (0.05, 0.04, 0.03, 0.02, 0.01)


class SilhouetteFit(NamedTuple):
    """A belief, and the mean similarity of its figure to the silhouettes."""

    belief: Belief
    similarity: float


class SilhouetteFitter:
    """One frame set's silhouettes, and the people in them who are known already."""

    def __init__(self, silhouettes: Sequence[Silhouette], others: Sequence[PosedBody] = ()) -> None:
        self.silhouettes, self._others = silhouettes, others
        self._cue = Boundary({silhouette.frame: silhouette for silhouette in silhouettes}.__getitem__)

    def model_views(self, posed_body: PosedBody) -> list[ModelView]:
        """The figure in each view that shows some of it."""
        model_views = (ModelView(silhouette.frame, posed_body, self._others) for silhouette in self.silhouettes)
        return [model_view for model_view in model_views if model_view.in_view]

    def _overlaps(self, posed_body: PosedBody, about: PosedBody) -> list[Overlap]:
        overlaps = [Overlap(silhouette, about, self._others, REACH_M) for silhouette in self.silhouettes]
        for overlap in overlaps:
            overlap.draw(posed_body.vertices)
        return overlaps

    def settle(self, pose: Array, build: ShapePrior, sigmas: Sequence[float] = _SIGMAS_M) -> Belief:
        """Fit pose and shape to the boundaries, once for each distance in meters that the figure may be off."""
        time, everything = self.silhouettes[0].frame.time, np.ones(PART_COUNT, bool)
        update = kalman.Update(kalman.initial(time, pose, build.shape, build.covariance), 1.0)
        for sigma in sigmas:
            posed_body, spread = update.belief.posed_body, np.full(PART_COUNT, sigma)
            found = (
                self._cue.measure(model_view, posed_body, everything, spread)
                for model_view in self.model_views(posed_body)
            )
            update.step([measurements for measurements in found if measurements], 1.0)
        return update.finish()

    def with_limbs(self, posed_body: PosedBody) -> PosedBody:
        """The figure with each limb in turn where it covers most of what the rest leaves uncovered."""
        overlaps = self._overlaps(posed_body, posed_body)
        for limb in reversed(limbs.LIMBS):
            posed_body = best_limb(posed_body, limb, overlaps)[0]
            for overlap in overlaps:
                overlap.draw(posed_body.vertices, limb.parts)
        return posed_body

    def best(self, poses: Sequence[Array], build: ShapePrior, *, search: bool) -> SilhouetteFit:
        """Fit from each of some rough poses, with or without a search for the limbs, and go on with the best."""
        about = PosedBody(poses[0], build.shape)

        def posed(pose: Array, sigmas: Sequence[float]) -> SilhouetteFit:
            belief = self.settle(pose, build, sigmas)
            return SilhouetteFit(
                belief, float(np.mean([o.similarity() for o in self._overlaps(belief.posed_body, about)]))
            )

        def searched(pose: Array) -> Array:
            return self.with_limbs(PosedBody(pose, build.shape)).pose if search else pose

        rough = [posed(searched(self.settle(pose, build, _SIGMAS_M[:2]).mean[POSE]), _SIGMAS_M[:3]) for pose in poses]
        finalists = sorted(rough, key=lambda option: -option.similarity)[:_FINALISTS]
        fitted = (posed(searched(option.belief.mean[POSE]), (*_SIGMAS_M, 0.01, 0.01)) for option in finalists)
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


def in_proportion(build: ShapePrior) -> ShapePrior:
    """The build with its lengths bound more closely to its size. One outline hardly shows where a joint is."""
    own = np.where(np.isin(dimensions.NAMES, list(dimensions.LENGTHS)), dimensions.SPREAD, 0)
    bound = build.covariance - np.diag((1 - _FREEDOM**2) * (dimensions.scale_of(build.shape) * own) ** 2)
    return build if build.known else ShapePrior(build.shape, bound)
