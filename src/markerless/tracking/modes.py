"""The two ways to track a person: from several views, or from one. Each is a set of cues and parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from markerless.estimation.belief import Belief
from markerless.estimation.estimate import ModelError
from markerless.networks.keypoints import Keypoints
from markerless.tracking.cues.depth import KeypointDepthCue, SurfaceDepthCue
from markerless.tracking.cues.keypoints import KeypointCue
from markerless.tracking.cues.protocols import Cue
from markerless.tracking.model_view import ModelView
from markerless.tracking.monocular import bone_depth
from markerless.tracking.recovery import reinitialize
from markerless.tracking.track import Track

_DEPTH_CUES = SurfaceDepthCue(), KeypointDepthCue()  # they find nothing in a frame without depth


@dataclass(frozen=True)
class Mode:
    """Tracking from several views. The parameters were chosen by trial on the rendered scenes.

    Attributes:
        network_rate_hz: The crops a second that a person at rest is worth.
        pose_prior_gain: The factor on the filter's pose prior.
        most_process_noise_scale: A cap beside the motion model's own.
        shape_drifts: Whether the shape may change at first.
        searches_limbs: Whether lost limbs are sought by their colors.
    """

    keypoints: KeypointCue
    network_rate_hz: float = 7.0
    pose_prior_gain: float = 1.0
    most_process_noise_scale: float = math.inf
    shape_drifts: bool = True
    searches_limbs: bool = True

    def cues(self, track: Track) -> list[Cue]:
        """The cues that go with this mode, beside the method's."""
        return [self.keypoints, *_DEPTH_CUES]

    def check(self, track: Track, answer: Keypoints, matched: Keypoints, view: ModelView, *, swapped: bool) -> None:
        """Tell the track's health of an answer that was accepted, and that is `matched` to the body's sides."""
        track.health.observe(matched, view, swapped=swapped)

    def recover(self, track: Track, answers: list[Keypoints], others: Sequence[Belief]) -> list[Keypoints]:
        """Reinitialize what a review's answers show to be wrong, and return those of them that can be used."""
        return reinitialize.from_views(track, answers, others)

    def model_error(self, track: Track) -> ModelError:
        """The error that the track's covariance leaves out."""
        return ModelError(track.health.joint_errors)


@dataclass(frozen=True)
class _Monocular(Mode):
    """One view does not measure depth, so the network's guess at it and the floor do."""

    def cues(self, track: Track) -> list[Cue]:
        return [*super().cues(track), bone_depth.BoneDepthCue(track.ground_contact), track.ground_contact]

    def check(self, track: Track, answer: Keypoints, matched: Keypoints, view: ModelView, *, swapped: bool) -> None:
        depths = bone_depth.limb_residuals(matched, view, track.ground_contact.floor.up)
        track.health.observe(matched, view, swapped=bone_depth.turned(answer, view.posed_body), depths=depths)
        track.health.vote_on_sides(swapped=swapped)

    def recover(self, track: Track, answers: list[Keypoints], others: Sequence[Belief]) -> list[Keypoints]:
        reinitialize.from_one_view(track, answers[0], others)
        return super().recover(track, answers, others)

    def model_error(self, track: Track) -> ModelError:
        if not track.views:
            return super().model_error(track)
        return bone_depth.model_error(
            track.views[0], track.health.joint_errors, on_floor=track.ground_contact.floor.sure
        )


MULTI_VIEW = Mode(KeypointCue())
MONOCULAR: Mode = _Monocular(
    # Nothing is better than the network's guess at a hidden limb, and no other view outvotes a far point.
    KeypointCue(weights=(0.35,), least_weight=0.7, robust_scale=40.0),
    network_rate_hz=30.0,
    pose_prior_gain=12.0,
    most_process_noise_scale=0.9,  # along the ray, nothing would check a larger one
    shape_drifts=False,  # one view cannot tell a tall person from a near one
    searches_limbs=False,  # colors cannot tell a limb's place from any other along the same rays
)


def mode_for(track: Track) -> Mode:
    """The mode that suits the cameras which have lately had the person in view."""
    return MONOCULAR if track.life.camera_count(track.belief.time) == 1 else MULTI_VIEW
