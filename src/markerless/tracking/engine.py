"""The loop: predict, project, choose views, measure, update; and find, mend and drop people."""

import time as clock
from collections.abc import Sequence

import numpy as np
from threadpoolctl import ThreadpoolController

from markerless.body import dimensions, limbs
from markerless.body.subject import Subject
from markerless.runtime import Array
from markerless.tracking import filter as kalman
from markerless.tracking import recovery
from markerless.tracking.belief import Belief
from markerless.tracking.budget import Budget, best_views
from markerless.tracking.cues import keypoints as keypoint_cue
from markerless.tracking.fit import Fit, look
from markerless.tracking.measurements import Measurements
from markerless.tracking.method import Method
from markerless.tracking.roster import Roster, alike
from markerless.tracking.runner import Runner
from markerless.tracking.settings import Settings, network_threads
from markerless.tracking.sight import STRANGER, Sight
from markerless.tracking.start.keypoints import Sighting, combine
from markerless.tracking.start.scout import Scout
from markerless.tracking.track import Track
from markerless.vision.frames import Frame, FrameSet
from markerless.vision.keypoints import Keypoints, Network

_DROPPED_AFTER_S = 0.6
_LATE_S = 0.045
_LONGEST_GAP_S = 1.0
_SAME_PERSON_M, _NEAR_M = 0.17, 1.5
_REVIEW_VIEWS = 4
_SIZE_TOLERANCE = 0.12


class Engine:
    """Follows people through frame sets. The same input always gives the same output.

    Attributes:
        tracks: The people who are being followed.
        runner: The network.
        used_given_build: Whether anybody was of the size of the given subject or height.
    """

    def __init__(self, method: Method, settings: Settings, network: Network, subject: Subject | None = None) -> None:
        self._method, self._settings, self._subject = method, settings, subject
        workers = network_threads(settings)
        self.runner = Runner(network, workers if workers > 1 else 0)
        self._roster, self._libraries = Roster(), ThreadpoolController()
        self.used_given_build = False
        self._uprights = np.zeros(3)
        self.reset()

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
        self._turn = 0
        self._budget, self._scout = Budget(self._settings.effort), Scout(self.runner, self._settings.search_interval)
        self._roster.forget()

    def update(self, frames: FrameSet, available: float | None = None) -> None:
        """Bring `tracks` up to a frame set. `available` is the seconds that an update should take."""
        began = clock.perf_counter()
        if self._time is not None and frames.time < self._time:
            self.reset()
        elapsed, self._time = 0.0 if self._time is None else frames.time - self._time, frames.time
        self._turn += 1
        if elapsed > _LONGEST_GAP_S:
            self._drop(self.tracks)
        # On matrices this small, BLAS's threads cost more than they give, and they starve the network.
        with self._libraries.limit(limits=1, user_api="blas"):
            if len(self.tracks) < self._settings.max_people and len(frames) > 1:
                self._scout.begin(frames.time, frames.frames, anyone=bool(self.tracks), pace=self._budget.pace)
            self._follow(frames, elapsed)
            for sighting in self._scout.newcomers(frames.frames, self._beliefs):
                self._admit(sighting, frames)
        for track in self.tracks:
            self._uprights += track.belief.figure.links[0, :, 2]
        if available is not None:
            self._budget.adapt(clock.perf_counter() - began, available)

    def _beliefs(self, but: Track | None = None) -> list[Belief]:
        return [track.belief for track in self.tracks if track is not but]

    def _fit(self, track: Track, belief: Belief, elapsed: float, sights: list[Sight]) -> Fit:
        return Fit(belief, elapsed, sights, self._beliefs(but=track), track.cues, self._settings.views_per_part)

    def _first_look(self, track: Track, frames: FrameSet, elapsed: float) -> list[Sight]:
        """The predicted figure in each view. A short step from the last fit needs no new drawing."""
        last = {sight.frame.camera.name: sight for sight in track.sights}
        close = elapsed < _LATE_S and all(sight.areas[STRANGER] == 0 for sight in track.sights)
        sights, others = [], self._beliefs(but=track)
        for frame in frames:
            sight = last.get(frame.camera.name)
            if close and sight and sight.frame.camera.size == frame.camera.size:
                sights.append(sight.carried_to(frame, track.belief.figure_at(frame.time)))
            else:
                sights += look([frame], track.belief, others)
        return sights

    def _follow(self, frames: FrameSet, elapsed: float) -> None:
        for track in self.tracks:
            track.predict(frames.time)
        sights = {track: self._first_look(track, frames, elapsed) for track in self.tracks}
        for track, sight in self._budget.spend(elapsed, list(sights.items())):
            track.ask(self.runner, sight)

        fits = {}
        for track in self.tracks:
            keypoints = track.hear() if track.doubt.alarmed(frames.time) else []
            track.remember()
            if track.doubt.alarmed(frames.time):
                keypoints += self._review(track, sights, elapsed)
            fits[track] = self._begin(track, sights[track], keypoints, elapsed)
        for track, fit in fits.items():
            # Heard one frame set late, the network seldom holds the filter up. Only slow cameras wait for it.
            keypoints = track.hear()
            track.sights, track.pending = fit.sights, track.questions()
            if elapsed > _LATE_S:
                keypoints += track.hear()
            track.correct(fit.finish(keypoints), elapsed)
        self._drop([track for index, track in enumerate(self.tracks) if self._is_gone(track, self.tracks[:index])])

    def _review(self, track: Track, sights: dict[Track, list[Sight]], elapsed: float) -> list[Measurements]:
        """Take a fresh look from several views, mend the prediction by it, and return what was seen."""
        frames = [sight.frame for sight in sights[track]]
        unasked = [sight for sight in sights[track] if track.looked_at.get(sight.frame.camera.name) != sight.frame.time]
        for sight in best_views(track, unasked)[: max(_REVIEW_VIEWS - len(frames) + len(unasked), 0)]:
            track.ask(self.runner, sight)
        answers = [answer.result() for answer in track.questions()]
        sighting, others = combine(answers), self._beliefs(but=track)

        if sighting and not any(
            recovery.distance(sighting, b) < recovery.distance(sighting, track.belief) for b in others
        ):
            answers = sighting.views
            recovery.mend_body(track, sighting)
            if track.forgotten:
                sights[track] = look(frames, track.belief, others)
        track.doubt.review.tried(track.belief.time, helped=bool(track.forgotten))
        return track.accept(answers, sights[track])

    def _begin(self, track: Track, sights: list[Sight], keypoints: list[Measurements], elapsed: float) -> Fit:
        """The first half of a fit; done again if it leaves a limb lost, and a search finds that."""
        others = self._beliefs(but=track)

        def begun(belief: Belief, seen: list[Sight] | None = None) -> Fit:
            fit = self._fit(track, belief, elapsed, seen or look([s.frame for s in sights], belief, others))
            fit.begin(keypoints, self._turn)
            return fit

        return recovery.mend_limbs(track, begun(track.belief, sights), others, begun)

    def _first_fit(self, track: Track, frames: Sequence[Frame], views: Sequence[Keypoints]) -> Fit:
        """A newcomer's fit, converged from their rough pose, with keypoints that are taken as they are."""
        belief = track.belief
        fit = self._fit(track, belief, 1.0, look(frames, belief, self._beliefs()))
        pairs = ((view, sight) for view in views for sight in fit.sights if sight.frame.camera is view.frame.camera)
        fit.begin([keypoint_cue.measure(view, sight, belief.joint_sigmas) for view, sight in pairs])
        fit.refine()
        return fit

    def _is_gone(self, track: Track, elders: Sequence[Track]) -> bool:
        unseen = track.belief.time - track.confirmed_at > _DROPPED_AFTER_S
        return unseen or any(_apart(track.belief.figure.joints, elder.belief) < _SAME_PERSON_M for elder in elders)

    def _drop(self, gone: Sequence[Track]) -> None:
        for track in gone:
            self._roster.leave(track)
        self.tracks = [track for track in self.tracks if track not in gone]

    def _build(self, size: float) -> tuple[Array, Array, bool]:
        """A newcomer's shape, its covariance, and whether it is the given subject's.

        A given subject or height is taken only for a person of about that size.
        """
        subject, scale = self._subject, self._settings.height / dimensions.height(dimensions.TYPICAL)
        taken = any(track.build_is_known for track in self.tracks)
        if subject and not taken and abs(size / dimensions.scale_of(subject.shape) - 1) < _SIZE_TOLERANCE:
            self.used_given_build = True
            return subject.shape, np.eye(dimensions.COUNT) * 1e-10, True
        if scale and abs(size / scale - 1) < _SIZE_TOLERANCE:
            self.used_given_build = True
            return *dimensions.prior(scale, 0.005), False
        return *dimensions.prior(size, 0.04), False

    def _admit(self, sighting: Sighting, frames: FrameSet) -> None:
        others = self._beliefs()
        if len(others) >= self._settings.max_people or any(_apart(sighting.joints, b) < _SAME_PERSON_M for b in others):
            return
        shape, covariance, known = self._build(limbs.size_of(sighting.joints))
        pose = limbs.pose_from_joints(sighting.joints, shape)
        track = Track(kalman.initial(frames.time, pose, shape, covariance), self._method, build_is_known=known)
        fit = self._first_fit(track, frames.frames, sighting.views)
        for _ in range(3):  # colors and contours improve each other
            for sight in fit.sights:
                track.palette.learn(sight, next((view for view in sighting.views if view.frame is sight.frame), None))
            fit.refine()
        track.sights, track.belief = fit.sights, fit.finish()
        # Somebody who was just missed near here, and looks the same, was lost and is this very person.
        missed = [old for old in self.tracks if old.doubt.missing and _apart(sighting.joints, old.belief) < _NEAR_M]
        self._drop([old for old in missed if alike(old.palette, track.palette)])
        track.id = self._roster.identify(track)
        self.tracks.append(track)


def _apart(joints: Array, belief: Belief) -> float:
    return float(np.nanmean(np.linalg.norm(joints - belief.figure.joints, axis=1)))
