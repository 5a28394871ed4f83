"""The ways to track a person: from several views, from one, or from one with depth. Each has cues and parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from markerless.body.limbs import LIMBS, TRUNK_JOINTS
from markerless.estimation.belief import Belief
from markerless.estimation.estimate import ModelError
from markerless.geometry.rotations import unit
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.color_model import TRUNK
from markerless.tracking.cues.depth import KeypointDepthCue, SurfaceDepthCue
from markerless.tracking.cues.hidden import HiddenLimbCue
from markerless.tracking.cues.keypoints import KeypointCue
from markerless.tracking.cues.proportions import ProportionCue
from markerless.tracking.cues.protocols import Cue
from markerless.tracking.exchanged import exchanged_legs
from markerless.tracking.floor import SOLES
from markerless.tracking.model_view import ModelView, obstructed_joints
from markerless.tracking.monocular import bone_depth
from markerless.tracking.monocular.placement import distance_sigma, have_parallax
from markerless.tracking.recovery import reinitialize
from markerless.tracking.rescaling import range_correction, rescale
from markerless.tracking.track import Track

_DEPTH_CUES = SurfaceDepthCue(), KeypointDepthCue()  # they find nothing in a frame without depth
_LIMB_BONES = np.array([limb.parts[:2] for limb in LIMBS])
_UPRIGHT_COSINE = 0.9  # of the pelvis; by trial
_SIZING_S = 1.5  # in which a first look's size is forgotten, in any posture; by trial
_LEAST_SENSED = 0.1  # the share of the trunk at which depth must find its surface; by trial


@dataclass(frozen=True)
class Mode:
    """Tracking from several views. The parameters were chosen by trial on the rendered scenes.

    Attributes:
        network_rate_hz: The crops a second that a person at rest is worth.
        pose_prior_gain: The factor on the filter's pose prior.
        most_process_noise_scale: A cap beside the motion model's own.
        shape_drifts: Whether the shape may change at first.
        searches_limbs: Whether lost limbs are sought by their colors.
        measures_distance: Whether positions hold without a floor or a size.
        obstructed_m: The model error of a joint that something hides from all cameras.
    """

    keypoints: KeypointCue
    network_rate_hz: float = 7.0
    pose_prior_gain: float = 1.0
    most_process_noise_scale: float = math.inf
    shape_drifts: bool = True
    searches_limbs: bool = True
    measures_distance: bool = True
    obstructed_m: float = 0.08

    def cues(self, track: Track) -> list[Cue]:
        """The cues that go with this mode, beside the method's."""
        cues: list[Cue] = [self.keypoints, *_DEPTH_CUES]
        if (hidden := _obstructed(track)).any():
            elapsed = track.belief.time - track.estimator.previous.time
            cues.append(HiddenLimbCue(hidden, track.ground_contact.floor, elapsed))
        return cues

    def check(self, track: Track, answer: Keypoints, matched: Keypoints, view: ModelView, *, swapped: bool) -> None:
        """Tell the track's health of an answer that was accepted, and that is `matched` to the body's sides."""
        track.health.observe(matched, view, swapped=swapped)

    def recover(self, track: Track, answers: list[Keypoints], others: Sequence[Belief]) -> list[Keypoints]:
        """Reinitialize what a review's answers show to be wrong, and return those of them that can be used."""
        return reinitialize.from_views(track, answers, others)

    def model_error(self, track: Track) -> ModelError:
        """The error that the track's covariance leaves out."""
        return ModelError(np.hypot(track.health.joint_errors, self.obstructed_m * _obstructed(track)))


@dataclass(frozen=True)
class _Monocular(Mode):
    """One view does not measure depth, so the learned prior's guess at it and the floor do.

    Attributes:
        bone_depth_weight: Of that guess.
        outside_m: The model error of a joint that is out of the picture, where the network does not even guess.
        along_ray_m: That of any joint's depth.
    """

    bone_depth_weight: float = 0.5
    outside_m: float = 0.25
    along_ray_m: float = 0.06

    def cues(self, track: Track) -> list[Cue]:
        ground = track.ground_contact
        return [*super().cues(track), self._bone_depths(track), ground]

    def check(self, track: Track, answer: Keypoints, matched: Keypoints, view: ModelView, *, swapped: bool) -> None:
        depths = self._limb_depths(track, matched, view)
        if factor := range_correction(matched, view):
            depths = depths + abs(factor - 1) * math.dist(view.posed_body.pose[:3], view.camera.position)
        if self.measures_distance:
            depths = depths + exchanged_legs(answer, matched, view)
        track.health.observe(matched, view, swapped=bone_depth.turned(answer, view.posed_body), depths=depths)
        track.health.vote_on_sides(swapped=swapped)

    def _limb_depths(self, track: Track, matched: Keypoints, view: ModelView) -> Array:
        return self._bone_depths(track).limb_residuals(matched, view)

    def _bone_depths(self, track: Track) -> bone_depth.BoneDepthCue:
        return bone_depth.BoneDepthCue(track.lifter, track.ground_contact.floor, self.bone_depth_weight)

    def recover(self, track: Track, answers: list[Keypoints], others: Sequence[Belief]) -> list[Keypoints]:
        # Where something covers the trunk, the network's answer is likely of that.
        if not rescale(track, answers[0]) and not _obstructed(track)[TRUNK_JOINTS].all():
            reinitialize.from_one_view(track, answers[0], others)
        if have_parallax([answer.frame.camera for answer in answers], track.belief.mean[:3]):
            return super().recover(track, answers, others)
        return answers

    def model_error(self, track: Track) -> ModelError:
        joints = super().model_error(track).joints
        if not track.views:
            return ModelError(joints)
        view = track.views[0]
        outside = np.isinf(view.cover[: len(joints)])
        ray = view.posed_body.pose[:3] - view.camera.position
        along = math.hypot(self.along_ray_m, self._distance_sigma(track, view) * np.linalg.norm(ray))
        return ModelError(np.hypot(joints, self.outside_m * outside), along * unit(ray))

    def _distance_sigma(self, track: Track, view: ModelView) -> float:
        """As a share of the distance."""
        ground = track.ground_contact
        floor = None if _obstructed(track)[SOLES].all() else ground.floor
        return distance_sigma(view.posed_body, view.camera, floor, size_is_given=ground.size_is_given)


@dataclass(frozen=True)
class _WithDepth(_Monocular):
    """One view whose depth is sensed. The network's guess still holds what the sensor does not see.

    Attributes:
        range_sigma: The sensor's error of scale; RealSense and ZED state 1 to 2% at their far end.
    """

    range_sigma: float = 0.007

    def cues(self, track: Track) -> list[Cue]:
        return [*super().cues(track), ProportionCue(track.belief.time - track.estimator.previous.time)]

    def _limb_depths(self, track: Track, matched: Keypoints, view: ModelView) -> Array:
        """The network's guess does not count against a limb that the sensor finds where the body has it."""
        return super()._limb_depths(track, matched, view) * (view.sensed[_LIMB_BONES].min(1) < 0.5)

    def _distance_sigma(self, track: Track, view: ModelView) -> float:
        return self.range_sigma


MULTI_VIEW = Mode(KeypointCue())
# Nothing is better than the network's guess at a hidden limb, and no other view outvotes a far point.
_ONE_VIEWS_KEYPOINTS = KeypointCue(weights=(0.35,), least_weight=0.7, robust_scale=40.0)
MONOCULAR: Mode = _Monocular(
    _ONE_VIEWS_KEYPOINTS,
    network_rate_hz=30.0,
    pose_prior_gain=12.0,
    most_process_noise_scale=0.9,  # along the ray, nothing would check a larger one
    shape_drifts=False,  # one view cannot tell a tall person from a near one
    searches_limbs=False,  # colors cannot tell a limb's place from any other along the same rays
    measures_distance=False,
)
WITH_DEPTH: Mode = _WithDepth(
    KeypointCue(weights=(0.5,), least_weight=0.7, robust_scale=40.0),
    network_rate_hz=10.0,
    pose_prior_gain=12.0,
    most_process_noise_scale=0.9,
    searches_limbs=False,
    along_ray_m=0.0,
    outside_m=0.1,
)
# Somebody who stoops or lies shows their size poorly, so what was learned of it is not forgotten then.
_WITH_DEPTH_KEEPING_SIZE = replace(WITH_DEPTH, shape_drifts=False)


def _obstructed(track: Track) -> Array:
    return obstructed_joints(track.views, track.health.keypoints)


def mode_for(track: Track) -> Mode:
    """The mode that suits the cameras which have lately had the person in view. A stereo pair counts as one."""
    views = track.views
    if track.life.camera_count(track.belief.time) != 1:
        cameras = [view.camera for view in views]
        if len(cameras) < 2 or have_parallax(cameras, track.belief.mean[:3]):
            return MULTI_VIEW
    if not any(view.sensed[TRUNK].mean() > _LEAST_SENSED for view in views):
        return MONOCULAR
    upright = track.belief.posed_body.links[0, :, 2] @ track.ground_contact.floor.up > _UPRIGHT_COSINE
    return WITH_DEPTH if upright or track.belief.time - track.life.born < _SIZING_S else _WITH_DEPTH_KEEPING_SIZE
