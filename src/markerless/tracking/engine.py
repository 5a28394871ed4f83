"""The loop over frame sets: who is found, followed and dropped."""

import time as clock
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import ThreadpoolController

from markerless.estimation import filter as kalman
from markerless.estimation.belief import Belief
from markerless.estimation.estimator import Estimator
from markerless.geometry.rotations import unit
from markerless.networks.pool import InferencePool
from markerless.networks.protocols import Network
from markerless.networks.scheduler import InferenceScheduler
from markerless.runtime import Array
from markerless.tracking.detection.identities import IdentityRegistry, alike
from markerless.tracking.detection.newcomer import Newcomer, ShapePriors
from markerless.tracking.life import Life
from markerless.tracking.method import ComponentFactory, Inputs, Method
from markerless.tracking.modes import MULTI_VIEW
from markerless.tracking.monocular.viewpoint import Viewpoint
from markerless.tracking.recovery.health import TrackHealth
from markerless.tracking.settings import LIVE, Settings, network_threads
from markerless.tracking.step import Step
from markerless.tracking.track import Track
from markerless.tracking.views import LocalSource, ViewSource
from markerless.tracking.world import World
from markerless.vision.frames import Exposure, FrameSet


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes."""

    longest_gap_s: float = 1.0  # between frame sets; no prediction reaches farther
    same_person_m: float = 0.17  # the mean distance between two bodies' joints
    in_line_m: float = 0.25  # from the ray through another person's hips
    found_again_m: float = 1.5


_P = _Parameters()


class Engine:
    """Follows people through frame sets. The same input always gives the same output.

    Attributes:
        tracks: The people who are being followed.
        pool: The networks, if the method has them.
    """

    def __init__(
        self,
        method: Method,
        settings: Settings,
        network: Network | None,
        inputs: Inputs | None = None,
        source: ViewSource | None = None,
    ) -> None:
        self._method = method
        self._settings = settings
        self._inputs = inputs or Inputs()
        self._source = source or LocalSource()
        workers = network_threads(settings)
        self.pool = InferencePool(network, workers if workers > 1 else 0) if network else None
        self._identities = IdentityRegistry()
        self._libraries = ThreadpoolController()
        self._shapes = ShapePriors(self._inputs.subject, settings.height)
        self._world = World(len(self._inputs.cameras), self._shapes)
        self.reset()

    def close(self) -> None:
        """End the networks' threads."""
        if self.pool:
            self.pool.close()

    def why_nobody(self) -> str:
        """What to tell a user whose run found nobody."""
        return self._components.initializer.why_nobody()

    @property
    def named(self) -> list[Track]:
        """Those of `tracks` that have an id."""
        return [track for track in self.tracks if track.id >= 0]

    @property
    def used_given_build(self) -> bool:
        """Whether anybody was of the size of the given subject or height."""
        return self._shapes.used

    @property
    def up(self) -> Array:
        """The world's axis that people's trunks have pointed along; z unless another is clearly it."""
        return self._world.up

    @property
    def frames(self) -> FrameSet:
        """The last frame set, with its cameras as they stood."""
        return self._world.frames

    @property
    def viewpoint(self) -> Viewpoint | None:
        """What is known of the camera, if there is one only."""
        return self._world.viewpoint

    @property
    def pace(self) -> float:
        """The share of the set effort that there has been time for."""
        return self._scheduler.pace

    def configure(self, settings: Settings) -> None:
        """Take the values of those settings that may change while tracking, which `LIVE` names."""
        self._settings = replace(self._settings, **{name: getattr(settings, name) for name in LIVE})
        self._components.settings = self._settings
        self._scheduler.effort = settings.effort

    def reset(self) -> None:
        """Start afresh. Ids go on counting."""
        self.tracks: list[Track] = []
        self._world.reset()
        self._time: float | None = None
        self._turn = 0
        self._scheduler = InferenceScheduler(self._settings.effort)
        self._shapes.subject_taken = False
        self._components = ComponentFactory(self._method, self._settings, self._inputs, self.pool, self._shapes)
        self._identities.forget()

    def update(self, frames: FrameSet, available: float | None = None) -> None:
        """Bring `tracks` up to a frame set. `available` is the seconds that an update should take."""
        began = clock.perf_counter()
        if self._time is not None and frames.time < self._time:
            self.reset()
        elapsed = 0.0 if self._time is None else frames.time - self._time
        self._time = frames.time
        self._turn += 1
        if elapsed > _P.longest_gap_s:
            self._drop(self.tracks)
        self._identities.expire(frames.time)
        # On matrices this small, BLAS's threads cost more than they give, and they starve the network.
        with self._libraries.limit(limits=1, user_api="blas"):
            if self._world.place(frames, self.tracks):
                self._drop(self.tracks)
            frames = self.frames
            initializer = self._components.initializer
            if len(self.tracks) < self._settings.max_people:
                initializer.begin(frames.time, frames.frames, anyone=bool(self.tracks), pace=self.pace)
            if self.pool:
                self._step(elapsed).with_network(self._scheduler)
            else:
                self._step(elapsed).without_network(initializer)
            self._drop([track for index, track in enumerate(self.tracks) if self._is_gone(track, self.tracks[:index])])
            for newcomer in initializer.newcomers(frames.frames, self._beliefs):
                self._admit(self._world.settle(newcomer, frames))
                self._name_newcomers()
            self._name_newcomers()
            self._world.observe(self.named)
        if available is not None:
            self._scheduler.adapt(clock.perf_counter() - began, available)

    def _exposures(self) -> Sequence[Exposure]:
        return self._source.exposures(self.frames)

    def _step(self, elapsed: float) -> Step:
        return Step(self.tracks, self.frames, self._exposures(), elapsed, self._turn, self._settings.views_per_part)

    def _beliefs(self) -> list[Belief]:
        return [track.belief for track in self.tracks]

    def _is_gone(self, track: Track, elders: Sequence[Track]) -> bool:
        doubled = any(_apart(track.belief, elder.belief) < _P.same_person_m for elder in elders)
        return doubled or track.life.gone(track.belief.time)

    def _drop(self, gone: Sequence[Track]) -> None:
        for track in gone:
            if track.id >= 0:
                self._identities.leave(track)
        self.tracks = [track for track in self.tracks if track not in gone]
        self._shapes.subject_taken = any(track.life.shape_is_given for track in self.tracks)

    def _admit(self, newcomer: Newcomer) -> None:
        shape, covariance, given = newcomer.build
        time = self.frames.time
        belief = kalman.initial(time, newcomer.pose, shape, covariance)
        if len(self.tracks) >= self._settings.max_people:
            return
        if any(_apart(belief, track.belief) < _P.same_person_m for track in self.tracks):
            return
        cameras = [exposure.camera for exposure in self._exposures()]
        # One view cannot tell somebody behind a known person from a poor second look at that person.
        present = [track.belief for track in self.tracks if not track.health.missing]
        if len(cameras) == 1 and any(_in_line(belief, other, cameras[0].position) for other in present):
            return
        estimator = Estimator(belief)
        track = Track(
            estimator,
            Life(time, time, shape_is_given=given, shape_is_held=given or newcomer.settled),
            self._source.open(estimator, self._components.image_cues, self.pool),
            self._components.cues(),
            self._world.ground_under(belief.posed_body, cameras),
            MULTI_VIEW,
            TrackHealth(),
        )
        self._step(1.0).first_fit(track, newcomer.views)
        track.search = self._components.search(track.views)
        self.tracks.append(track)
        self._shapes.subject_taken |= given

    def _name_newcomers(self) -> None:
        for track in [track for track in self.tracks if track.id < 0 and track.cameras.colors_are_known(track.views)]:
            # Somebody who was just missed near here, and looks the same, was lost and is this very person.
            missed = [old for old in self.named if old.health.missing]
            near = [old for old in missed if _apart(track.belief, old.belief) < _P.found_again_m]
            self._drop([old for old in near if alike(old.color_model, track.color_model)])
            track.life.id = self._identities.identify(track)


def _apart(one: Belief, other: Belief) -> float:
    return float(np.nanmean(np.linalg.norm(one.posed_body.joints - other.posed_body.joints, axis=1)))


def _in_line(one: Belief, other: Belief, eye: Array) -> bool:
    return bool(np.linalg.norm(np.cross(unit(one.mean[:3] - eye), other.mean[:3] - eye)) < _P.in_line_m)
