"""From a person's axis to their pose: which way they face, where their limbs are, and a fit to the silhouettes."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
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
from markerless.tracking.settings import worker_threads


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on the rendered scenes."""

    headings: int = 8
    finalists: int = 4  # of the headings, fitted in full
    length_freedom: float = 0.3  # the share of its usual spread by which a bone may be out of proportion
    # For each iteration of a fit, how far the model may be off.
    placing_sigmas_m: tuple[float, ...] = (0.05, 0.04)
    rough_sigmas_m: tuple[float, ...] = (0.05, 0.04, 0.03)
    final_sigmas_m: tuple[float, ...] = (0.05, 0.04, 0.03, 0.02, 0.01, 0.01, 0.01)


_PARAMS = _Parameters()
_LEG = [dimensions.INDEX[name] for name in ("ankle_height", "shank", "thigh")]
# A relaxed stance in radians, chosen by trial.
_STANDING = {
    "shoulder_elevation": 0.1,
    "shoulder_forward": -0.1,
    "elbow_flexion": 0.25,
    "knee_flexion": 0.1,
    "hip_flexion": 0.05,
    "hip_abduction": 0.03,
}


class SilhouetteFit(NamedTuple):
    """A belief, and the mean similarity of its posed body to the silhouettes."""

    belief: Belief
    similarity: float


class SilhouetteFitter:
    """Fits one person to a frame set's silhouettes, among `others` who are known already."""

    def __init__(self, silhouettes: Sequence[Silhouette], others: Sequence[PosedBody] = ()) -> None:
        self.silhouettes = silhouettes
        self._others = others
        self._cue = Boundary({silhouette.frame: silhouette for silhouette in silhouettes}.__getitem__)

    def model_views(self, posed_body: PosedBody) -> list[ModelView]:
        """The model views of the cameras that see some of a body."""
        model_views = (ModelView(silhouette.frame, posed_body, self._others) for silhouette in self.silhouettes)
        return [model_view for model_view in model_views if model_view.in_view]

    def _overlaps(self, posed_body: PosedBody, about: PosedBody) -> list[Overlap]:
        overlaps = [Overlap(silhouette, about, self._others, REACH_M) for silhouette in self.silhouettes]
        for overlap in overlaps:
            overlap.draw(posed_body.vertices)
        return overlaps

    def fit(self, pose: Array, prior: ShapePrior, sigmas: Sequence[float]) -> Belief:
        """Fit pose and shape to the boundaries, once for each distance in meters that the model may be off."""
        time = self.silhouettes[0].frame.time
        everything = np.ones(PART_COUNT, bool)
        update = kalman.Update(kalman.initial(time, pose, prior.shape, prior.covariance), 1.0)
        for sigma in sigmas:
            posed_body = update.belief.posed_body
            spread = np.full(PART_COUNT, sigma)
            found = (
                self._cue.measure(model_view, posed_body, everything, spread)
                for model_view in self.model_views(posed_body)
            )
            update.step([measurements for measurements in found if measurements], 1.0)
        return update.finish()

    def with_limbs(self, posed_body: PosedBody) -> PosedBody:
        """The body with each limb in turn where it covers most of what the rest leaves uncovered."""
        overlaps = self._overlaps(posed_body, posed_body)
        for limb in reversed(limbs.LIMBS):
            posed_body = best_limb(posed_body, limb, overlaps)[0]
            for overlap in overlaps:
                overlap.draw(posed_body.vertices, limb.parts)
        return posed_body

    def best(self, poses: Sequence[Array], prior: ShapePrior, *, search: bool) -> SilhouetteFit:
        """Fit from each of some rough poses, with or without a search for the limbs, and go on with the best."""
        about = PosedBody(poses[0], prior.shape)

        def posed(pose: Array, sigmas: Sequence[float]) -> SilhouetteFit:
            belief = self.fit(pose, prior, sigmas)
            overlaps = self._overlaps(belief.posed_body, about)
            return SilhouetteFit(belief, float(np.mean([overlap.similarity() for overlap in overlaps])))

        def searched(pose: Array) -> Array:
            return self.with_limbs(PosedBody(pose, prior.shape)).pose if search else pose

        def roughly(pose: Array) -> SilhouetteFit:
            return posed(searched(self.fit(pose, prior, _PARAMS.placing_sigmas_m).mean[POSE]), _PARAMS.rough_sigmas_m)

        def finely(option: SilhouetteFit) -> SilhouetteFit:
            return posed(searched(option.belief.mean[POSE]), _PARAMS.final_sigmas_m)

        with ThreadPoolExecutor(worker_threads(), "markerless-start") as threads:
            finalists = sorted(threads.map(roughly, poses), key=lambda option: -option.similarity)[: _PARAMS.finalists]
            return max(threads.map(finely, finalists), key=lambda option: option.similarity)


def upright(axis: Axis, forward: Array, shape: Array) -> Array:
    """The pose of somebody who stands on an axis with hanging arms, and faces about `forward`."""
    left = unit(np.cross(axis.up, forward))
    pose = np.zeros(skeleton.POSE_SIZE)
    pose[:3] = axis.foot + shape[_LEG].sum() * axis.up
    pose[3:6] = vector_from_matrix(np.column_stack([np.cross(left, axis.up), left, axis.up]))
    for side, _ in skeleton.SIDES:
        for name, angle in _STANDING.items():
            pose[skeleton.COORDINATE[f"{side}_{name}"]] = angle
    return pose


def all_headings(axis: Axis, shape: Array) -> list[Array]:
    """Upright poses that face all ways."""
    first = np.eye(3)[np.abs(axis.up).argmin()]
    turns = (matrix_from_vector(axis.up * math.tau * index / _PARAMS.headings) for index in range(_PARAMS.headings))
    return [upright(axis, turn @ first, shape) for turn in turns]


def in_proportion(prior: ShapePrior, free: Sequence[str] = ()) -> ShapePrior:
    """The prior with all but the `free` lengths bound more closely to its size. An outline hardly shows a joint."""
    own = np.where(np.isin(dimensions.NAMES, list(dimensions.LENGTHS.keys() - free)), dimensions.SPREAD, 0)
    bound = prior.covariance - np.diag((1 - _PARAMS.length_freedom**2) * (dimensions.scale_of(prior.shape) * own) ** 2)
    return prior if prior.known else ShapePrior(prior.shape, bound)
