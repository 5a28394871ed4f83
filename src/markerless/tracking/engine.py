"""The loop over frame sets: who is found, followed and dropped."""

import time as clock
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from markerless.body.kinematics import PosedBody, moved
from markerless.estimation import filter as kalman
from markerless.estimation.belief import Belief
from markerless.geometry.camera import Known
from markerless.geometry.rotations import unit
from markerless.networks.keypoints import Network
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.detection.identities import IdentityRegistry, alike
from markerless.tracking.detection.newcomer import Newcomer, ShapePriors
from markerless.tracking.method import ComponentFactory, Inputs, Method
from markerless.tracking.monocular.placement import floor_under
from markerless.tracking.monocular.viewpoint import Viewpoint
from markerless.tracking.scheduling import InferenceScheduler
from markerless.tracking.settings import Settings, network_threads
from markerless.tracking.step import Step
from markerless.tracking.track import Track
from markerless.vision.frames import FrameSet

_DROPPED_AFTER_S = 0.6
_LONGEST_GAP_S = 1.0
_SAME_PERSON_M, _IN_LINE_M, _NEAR_M = 0.17, 0.25, 1.5


class Engine:
    """Follows people through frame sets. The same input always gives the same output.

    Attributes:
        tracks: The people who are being followed.
        pool: The network, if the method has one.
        frames: The last frame set, with its cameras as they stood.
        viewpoint: What is known of the camera, if there is one only.
    """

    _TRACK, _STEP = Track, Step

    def __init__(
        self, method: Method, settings: Settings, network: Network | None, given: Inputs | None = None
    ) -> None:
        self._method, self._settings, self._given = method, settings, given or Inputs()
        workers = network_threads(settings)
        self.pool = InferencePool(network, workers if workers > 1 else 0) if network else None
        self._identities, self._libraries = IdentityRegistry(), ThreadpoolController()
        self._builds = ShapePriors(self._given.subject, settings.height)
        self._uprights = np.zeros(3)
        self.reset()

    def close(self) -> None:
        """End the network's threads."""
        if self.pool:
            self.pool.close()

    def why_nobody(self) -> str:
        """What to tell a user whose run found nobody."""
        return self._kit.start.why_nobody()

    @property
    def named(self) -> list[Track]:
        """Those of `tracks` that have an id: all, unless there are viewers."""
        return [track for track in self.tracks if track.id >= 0]

    @property
    def used_given_build(self) -> bool:
        """Whether anybody was of the size of the given subject or height."""
        return self._builds.used

    @property
    def up(self) -> Array:
        """The world's axis that people's trunks have pointed along; z unless another is clearly it."""
        axis = int(np.argmax(np.abs(self._uprights) * (1, 1, 3))) if self._uprights.any() else 2
        return np.eye(3)[axis] * (-1 if self._uprights[axis] < 0 else 1) + 0.0

    @property
    def pace(self) -> float:
        """The share of the set effort that there has been time for."""
        return self._budget.pace

    def reset(self) -> None:
        """Start afresh. Ids go on counting."""
        self.tracks: list[Track] = []
        self._time: float | None = None
        self._turn, self.frames = 0, FrameSet(0.0, [])
        self.viewpoint: Viewpoint | None = None
        self._budget, self._builds.subject_taken = InferenceScheduler(self._settings.effort), False
        self._kit = ComponentFactory(self._method, self._settings, self._given, self.pool, self._builds)
        self._identities.forget()

    def update(self, frames: FrameSet, available: float | None = None) -> None:
        """Bring `tracks` up to a frame set. `available` is the seconds that an update should take."""
        began = clock.perf_counter()
        if self._time is not None and frames.time < self._time:
            self.reset()
        elapsed, self._time = 0.0 if self._time is None else frames.time - self._time, frames.time
        self._turn += 1
        if elapsed > _LONGEST_GAP_S:
            self._drop(self.tracks)
        self._identities.expire(frames.time)
        # On matrices this small, BLAS's threads cost more than they give, and they starve the network.
        with self._libraries.limit(limits=1, user_api="blas"):
            self.frames, start = (frames := self._placed(frames)), self._kit.start
            if len(self.tracks) < self._settings.max_people:
                start.begin(frames.time, frames.frames, anyone=bool(self.tracks), pace=self._budget.pace)
            step = self._STEP(self.tracks, frames, elapsed, self._turn, self._settings)
            if self.pool:
                step.with_network(self.pool, self._budget)
            else:
                step.without_network(start)
            self._drop([track for index, track in enumerate(self.tracks) if self._is_gone(track, self.tracks[:index])])
            for newcomer in start.newcomers(frames.frames, self._beliefs):
                self._admit(self._settled(newcomer, frames), self.frames)
        for track in self.tracks:
            self._uprights += track.belief.posed_body.links[0, :, 2]
        if available is not None:
            self._budget.adapt(clock.perf_counter() - began, available)

    def _placed(self, frames: FrameSet) -> FrameSet:
        """A lone camera's frame with the pose that it had."""
        if len(self._given.cameras) != 1 or not frames.frames:
            return frames
        (frame,) = frames
        if not self.viewpoint or not self.viewpoint.suits(frame.camera):
            self._drop(self.tracks)
            self.viewpoint = Viewpoint(frame.camera)
        return FrameSet(
            frames.time, [self.viewpoint.placed(frame, [s for track in self.tracks for s in track.model_views])]
        )

    def _settled(self, newcomer: Newcomer, found_in: FrameSet) -> Newcomer:
        """The newcomer in the final world, which the first of them settles."""
        if self.viewpoint and not self.viewpoint.settled:
            frame = self.viewpoint.settle(found_in.frames[0], PosedBody(newcomer.pose, newcomer.build.shape))
            self.frames = FrameSet(found_in.time, [frame])
        if self.frames is found_in:
            return newcomer
        (old,), (new,) = found_in, self.frames
        pose = moved(newcomer.pose, np.linalg.inv(new.camera.camera_from_world) @ old.camera.camera_from_world)
        return replace(newcomer, pose=pose, views=[replace(view, frame=new) for view in newcomer.views])

    def _beliefs(self) -> list[Belief]:
        return [track.belief for track in self.tracks]

    def _is_gone(self, track: Track, elders: Sequence[Track]) -> bool:
        unseen = track.belief.time - track.confirmed_at > _DROPPED_AFTER_S
        return unseen or any(_apart(track.belief.posed_body.joints, elder.belief) < _SAME_PERSON_M for elder in elders)

    def _drop(self, gone: Sequence[Track]) -> None:
        for track in gone:
            self._identities.leave(track)
        self.tracks = [track for track in self.tracks if track not in gone]
        self._builds.subject_taken = any(track.build_is_known for track in self.tracks)

    def _admit(self, newcomer: Newcomer, frames: FrameSet) -> None:
        shape, covariance, known = newcomer.build
        belief, others = kalman.initial(frames.time, newcomer.pose, shape, covariance), self._beliefs()
        joints = belief.posed_body.joints
        if len(others) >= self._settings.max_people or any(_apart(joints, b) < _SAME_PERSON_M for b in others):
            return
        # One view cannot tell somebody behind a known person from a poor second look at that person.
        present = [track.belief for track in self.tracks if not track.doubt.missing]
        if len(frames) == 1 and any(_in_line(belief, b, frames.frames[0].camera.position) for b in present):
            return
        floor = floor_under(belief.posed_body, calibrated=all(Known.POSE in frame.camera.known for frame in frames))
        track = self._TRACK(belief, self._kit, floor, build_is_known=known, settled=newcomer.settled)
        self._STEP(self.tracks, frames, 1.0, self._turn, self._settings).first_fit(track, newcomer.views)
        track.search = self._kit.search(track.model_views)
        self._name(track, joints)
        self.tracks.append(track)
        self._builds.subject_taken |= known

    def _name(self, track: Track, joints: Array) -> None:
        # Somebody who was just missed near here, and looks the same, was lost and is this very person.
        missed = [old for old in self.tracks if old.doubt.missing and _apart(joints, old.belief) < _NEAR_M]
        self._drop([old for old in missed if old is not track and alike(old.color_model, track.color_model)])
        track.id = self._identities.identify(track)


def _apart(joints: Array, belief: Belief) -> float:
    return float(np.nanmean(np.linalg.norm(joints - belief.posed_body.joints, axis=1)))


def _in_line(one: Belief, other: Belief, eye: Array) -> bool:
    return bool(np.linalg.norm(np.cross(unit(one.mean[:3] - eye), other.mean[:3] - eye)) < _IN_LINE_M)
