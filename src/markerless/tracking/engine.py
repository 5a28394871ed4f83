"""The loop over frame sets: who is found, followed and dropped."""

import logging
import time as clock
from collections.abc import Sequence
from dataclasses import replace

from threadpoolctl import ThreadpoolController

from markerless.estimation import filter as kalman
from markerless.estimation.belief import Belief
from markerless.estimation.estimator import Estimator
from markerless.geometry.camera import Camera
from markerless.networks.pool import InferencePool
from markerless.networks.protocols import Network
from markerless.networks.scheduler import InferenceScheduler
from markerless.runtime import Array
from markerless.tracking.detection.identities import IdentityRegistry
from markerless.tracking.detection.newcomer import Expectations, Newcomer, ShapePriors
from markerless.tracking.duplicates import coincide, only_camera, redundant
from markerless.tracking.life import SURE_ODDS, Life
from markerless.tracking.limits import Limits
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

_LONGEST_GAP_S = 1.0  # between frame sets; no prediction reaches farther
# Live, the first sweep would stall the first frame sets, so the search's pace rises from a share over a time.
_LIVE_START_PACE = 0.25
_LIVE_START_S = 2.0
_log = logging.getLogger(__name__)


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
        self._limits = Limits(settings)
        self._told_full = False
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
        """Those of `tracks` that are reported: they have an id, and confidence enough."""
        return [
            track for track in self.tracks if track.id >= 0 and track.life.confidence >= self._settings.min_confidence
        ]

    @property
    def used_given_shape(self) -> bool:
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
        self._limits = Limits(settings)
        self._scheduler.effort = settings.effort

    def reset(self) -> None:
        """Start afresh. Ids go on counting."""
        self.tracks: list[Track] = []
        self._world.reset()
        self._time: float | None = None
        self._turn = 0
        self._age = 0.0
        self._scheduler = InferenceScheduler(self._settings.effort)
        self._shapes.subject_taken = False
        self._components = ComponentFactory(
            self._method, self._settings, self._inputs, self.pool, self._shapes, self._expectations
        )
        self._identities.forget()

    def update(self, frames: FrameSet, available: float | None = None) -> None:
        """Bring `tracks` up to a frame set. `available` is the seconds that an update should take."""
        began = clock.perf_counter()
        if self._time is not None and frames.time < self._time:
            self.reset()
        elapsed = 0.0 if self._time is None else frames.time - self._time
        self._time = frames.time
        self._turn += 1
        self._age += elapsed
        if elapsed > _LONGEST_GAP_S:
            self._drop(self.tracks)
        self._identities.expire(frames.time)
        # On matrices this small, BLAS's threads cost more than they give, and they starve the network.
        with self._libraries.limit(limits=1, user_api="blas"):
            if self._world.place(frames, self.tracks):
                self._drop(self.tracks)
            frames = self.frames
            initializer = self._components.initializer
            if len(self._holding()) < self._settings.max_people:
                pace = self.pace if available is None else min(self.pace, self._starting_pace())
                initializer.begin(frames.time, frames.frames, anyone=bool(self.tracks), pace=pace)
            if self.pool:
                self._step(elapsed).with_network(self._scheduler)
            else:
                self._step(elapsed).without_network(initializer)
            self._drop([track for track in self.tracks if self._is_gone(track)])
            self._drop(redundant(self.tracks))
            for newcomer in initializer.newcomers(frames.frames, self._known):
                self._admit(self._world.settle(newcomer, frames))
            self._name_newcomers()
            self._world.observe(self.named)
        if available is not None:
            self._scheduler.adapt(clock.perf_counter() - began, available)

    def _starting_pace(self) -> float:
        return _LIVE_START_PACE + (1 - _LIVE_START_PACE) * min(self._age / _LIVE_START_S, 1.0)

    def _exposures(self) -> Sequence[Exposure]:
        return self._source.exposures(self.frames)

    def _step(self, elapsed: float) -> Step:
        return Step(self.tracks, self.frames, self._exposures(), elapsed, self._turn, self._settings.views_per_part)

    def _cameras(self) -> list[Camera]:
        return [exposure.camera for exposure in self._exposures()]

    def _holding(self) -> list[Track]:
        """The tracks that have not lost their person. The search may find the others' anew."""
        return [track for track in self.tracks if not track.life.lost]

    def _known(self) -> list[Belief]:
        return [track.belief for track in self._holding()]

    def _expectations(self) -> Expectations:
        views = [track.views for track in self._holding()]
        return Expectations(self._identities.hidden(self.frames.time), views, self._world.floor, self._world.left_out)

    def _is_gone(self, track: Track) -> bool:
        excluded = self._limits.exclude(track.belief.mean[:3], self._cameras(), self.up, tracked=True)
        return excluded or track.life.gone(track.belief.time)

    def _drop(self, gone: Sequence[Track]) -> None:
        """End tracks. Their people are remembered, unless another track has their id."""
        self.tracks = [track for track in self.tracks if track not in gone]
        for track in gone:
            if track.id >= 0 and not any(other.id == track.id for other in self.tracks):
                self._identities.leave(track)
        self._shapes.subject_taken = any(track.life.shape_is_given for track in self.tracks)

    def _admit(self, newcomer: Newcomer) -> None:
        """Start a track, unless the person has one. One that several views found replaces one from a single view."""
        shape, covariance, given = newcomer.shape_prior
        time = self.frames.time
        belief = kalman.initial(time, newcomer.pose, shape, covariance)
        if self._limits.exclude(belief.mean[:3], self._cameras(), self.up, tracked=False):
            return
        found_in = [keypoints.frame.camera for keypoints in newcomer.views] or self._cameras()
        camera = found_in[0] if len(found_in) == 1 else None
        same = [track for track in self.tracks if coincide(belief, track.belief, camera or only_camera(track))]
        if any(not track.life.lost and (camera or len(track.views) > 1) for track in same):
            return
        if len(self._holding()) - len([track for track in same if not track.life.lost]) >= self._settings.max_people:
            return
        estimator = Estimator(belief)
        life = Life(time, time, min(newcomer.log_odds, SURE_ODDS), len(found_in), given, given or newcomer.settled)
        track = Track(
            estimator,
            life,
            self._source.open(estimator, self._components.image_cues, self.pool),
            self._components.cues(),
            self._world.ground_under(belief.posed_body, self._cameras()),
            MULTI_VIEW,
            TrackHealth(),
        )
        # The old track's id passes on if it still held this very person. Otherwise the registry decides.
        life.id = next((old.id for old in same if not old.life.lost), -1)
        self.tracks.append(track)
        self._drop(same)
        self._step(1.0).first_fit(track, newcomer.views)
        track.search = self._components.search(track.views)
        self._shapes.subject_taken |= given

    def _name_newcomers(self) -> None:
        if new := [track for track in self.tracks if track.id < 0 and track.cameras.colors_are_known(track.views)]:
            lost = [track for track in self.tracks if track.id >= 0 and track.life.lost]
            self._drop(self._identities.identify(new, lost))
        by_worth = sorted(self.tracks, key=lambda track: track.life.lost)
        self._drop(by_worth[self._settings.max_people :])
        if len(self._holding()) >= self._settings.max_people > 1 and not self._told_full:
            self._told_full = True
            _log.warning("%d people are tracked, and no more are looked for; raise max_people", len(self.tracks))
