"""One frame set for the people who are tracked.

1. Predict everybody, and draw each prediction in each camera.
2. Ask the keypoint network about as many crops as the scheduler grants. It works on other threads meanwhile.
3. Where the network has long contradicted a track, review it in several views at once, and reinitialize it.
4. Begin each fit with the image cues, and search for limbs that it leaves lost.
5. Finish each fit with the network's keypoints. These are the last frame set's, so the filter seldom waits.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from markerless.estimation import filter as kalman
from markerless.estimation.belief import Belief
from markerless.networks.keypoints import LEAST_PRESENCE, Keypoints
from markerless.networks.scheduler import InferenceScheduler
from markerless.tracking.association import belongs_to, match_sides, shares_unseen, trunk_sigma
from markerless.tracking.cues.images import ImageCues
from markerless.tracking.cues.protocols import Observation, Stage
from markerless.tracking.detection.newcomer import Initializer
from markerless.tracking.fit import Fit
from markerless.tracking.model_view import OTHER_PERSON, ModelView, draw_views
from markerless.tracking.modes import mode_for
from markerless.tracking.recovery.limbs import recover_limbs
from markerless.tracking.scheduling import LONG_STEP_S, best_views, next_crops
from markerless.tracking.track import Track
from markerless.tracking.views import Reply, replies
from markerless.vision.frames import Exposure, FrameSet

SHORT_STEP_S = 0.045
"""Up to this step, which is 22 Hz, a body moves so little that its last drawing and last keypoints still serve."""

COLOR_ROUNDS = 3
"""How often a newcomer's colors and contours are fitted in turn, each improving the other. Chosen by trial."""


@dataclass(frozen=True, eq=False)
class Step:
    """Brings tracks up to a frame set.

    Attributes:
        frames: The images that are in this process.
        exposures: All cameras of the frame set, wherever their images are.
        elapsed: The seconds since the last frame set.
        turn: Counts frame sets.
        views_per_part: The most cameras that measure one part.
    """

    tracks: Sequence[Track]
    frames: FrameSet
    exposures: Sequence[Exposure]
    elapsed: float
    turn: int
    views_per_part: int

    def with_network(self, scheduler: InferenceScheduler) -> None:
        """Follow by the image cues and the keypoint network."""
        predicted = {track: self._unblocked(track, views) for track, views in self._predict().items()}
        for track, view in next_crops(scheduler, self.elapsed, predicted):
            track.cameras.request(view)
        # A review makes the frame set wait for the network, so people take turns.
        reviewed = min(
            (track for track in predicted if track.health.review_is_due(self.frames.time)),
            key=lambda track: (self.tracks.index(track) - self.turn) % len(self.tracks),
            default=None,
        )
        fits = {track: self._begin(track, views, may_review=track is reviewed) for track, views in predicted.items()}
        for track, fit in fits.items():
            observations = _accept_earlier(track)
            present = track.cameras.collect_present(
                [*track.probes.values(), *fit.views], wait=self.elapsed > SHORT_STEP_S
            )
            self._finish(track, fit, observations + _accept(track, present, len(fit.views)))

    def without_network(self, initializer: Initializer) -> None:
        """Follow by the image cues alone. The initializer tells of lost limbs, and who is still there."""
        for track, views in self._predict().items():
            _remember(track)
            fit = self._begun(track, track.belief, views, [])
            if lost := initializer.lost_limb(fit.views, self.turn):
                track.reinitialize(*lost)
                fit = self._begun(track, track.belief, self._draw(track, self.exposures, track.belief), [])
            self._finish(track, fit, [])
            held = initializer.holds(track.views)
            if any(map(track.color_model.bears_out, track.views)) if held is None else held:
                track.life.confirmed_at = self.frames.time

    def first_fit(self, track: Track, found: Sequence[Keypoints]) -> None:
        """Converge from a newcomer's rough pose, with the keypoints that found them taken as they are."""
        cameras = {each.frame.camera.name for each in found}
        exposures = [each for each in self.exposures if each.camera.name in cameras or not cameras]
        fit = self._fit(track, track.belief, self._draw(track, exposures, track.belief))
        pairs = [(each, view) for each in found for view in fit.views if view.camera is each.frame.camera]
        fit.begin([Observation(each, view, track.belief.joint_sigmas, 1) for each, view in pairs])
        fit.refine()
        for _ in range(COLOR_ROUNDS):
            for view in fit.views:
                track.color_model.learn(view, next((each for each in found if each.frame is view.exposure), None))
            fit.refine()
        track.fit = fit
        track.views = fit.views
        track.estimator.belief = fit.finish()
        track.life.keep(track.belief)

    def _others(self, track: Track) -> list[Belief]:
        return [other.belief for other in self.tracks if other is not track]

    def _draw(self, track: Track, exposures: Sequence[Exposure], belief: Belief) -> list[ModelView]:
        return draw_views(exposures, belief, self._others(track))

    def _predict(self) -> dict[Track, list[ModelView]]:
        """Everybody's prediction, improved by their search if they have one, in each camera."""
        time = self.frames.time
        for track in self.tracks:
            track.estimator.predict(time, track.life.shape_drift(time) if track.mode.shape_drifts else 0.0)
            track.mode = mode_for(track)
            track.health.trust.long_step = bool(self.elapsed >= LONG_STEP_S)
        for track in self.tracks:
            if track.search and (found := track.search.run(track.belief, self.frames.frames, self._others(track))):
                track.estimator.belief = kalman.observed(track.belief, *found)
        return {track: self._predicted_views(track) for track in self.tracks}

    def _predicted_views(self, track: Track) -> list[ModelView]:
        """After a short step the last drawing is carried forward, in each view in which nobody else is near."""
        short = self.elapsed < SHORT_STEP_S and not track.search
        reusable = [view for view in track.views if short and not view.areas[OTHER_PERSON]]
        last = {(view.camera.name, view.camera.size): view for view in reusable}
        views = []
        for exposure in self.exposures:
            if view := last.get((exposure.camera.name, exposure.camera.size)):
                others = [other.posed_body_at(exposure.time) for other in self._others(track)]
                views.append(view.carried_to(exposure, track.belief.posed_body_at(exposure.time), others))
            else:
                views += self._draw(track, [exposure], track.belief)
        return views

    def _unblocked(self, track: Track, views: list[ModelView]) -> list[ModelView]:
        """The views in which nothing is in the way, or all if there is none. One of the others may be tried again."""
        blocked = [view for view in views if track.life.is_blocked(view.camera.name)]
        if len(blocked) == len(views):
            return views
        for view in best_views(track, blocked):
            if track.life.take_probe(view.camera.name, view.time):
                track.probes[view.camera.name] = view
                track.cameras.request(view)
                break
        return [view for view in views if view not in blocked]

    def _begin(self, track: Track, views: list[ModelView], *, may_review: bool) -> Fit:
        """The first half of a person's fit, with any review before it and any search for limbs after it."""
        time = self.frames.time
        observations = []
        if may_review:  # the last keypoints may yet put it off
            observations = _accept_earlier(track)
        _remember(track)
        exposures = [view.exposure for view in views]
        due = may_review and track.health.review_is_due(time)
        answers = track.cameras.review(views, partial(best_views, track), due=due)
        if answers:
            answers = track.mode.recover(track, answers, self._others(track))
            if track.estimator.reinitialized:
                views = self._draw(track, exposures, track.belief)
                exposures = [view.exposure for view in views]
        if answers is not None:
            track.health.reviews.tried(time, helped=bool(track.estimator.reinitialized))
            observations += _accept(track, replies(answers, views), len(views))

        def refit(belief: Belief) -> Fit:
            return self._begun(track, belief, self._draw(track, exposures, belief), observations)

        fit = self._begun(track, track.belief, views, observations)
        # After a long step, keypoints in several views are on their way, and they find a limb better than colors.
        searches = track.mode.searches_limbs and self.elapsed < LONG_STEP_S
        return recover_limbs(track, fit, self._others(track), refit) if searches else fit

    def _fit(self, track: Track, belief: Belief, views: list[ModelView]) -> Fit:
        track.life.note_cameras(belief.time, (view.camera.name for view in views))
        track.mode = mode_for(track)
        image_cues = [ImageCues(stage, track.cameras.cues_in) for stage in (Stage.MOTION, Stage.LOCAL)]
        cues = [*track.mode.cues(track), *image_cues, *track.cues]
        prior_s = self.elapsed * track.mode.pose_prior_gain
        return Fit(belief, prior_s, views, self._others(track), cues, self.views_per_part, track.health.trust)

    def _begun(self, track: Track, belief: Belief, views: list[ModelView], observations: Sequence[Observation]) -> Fit:
        fit = self._fit(track, belief, views)
        fit.begin(observations, self.turn)
        return fit

    def _finish(self, track: Track, fit: Fit, observations: Sequence[Observation]) -> None:
        belief = fit.finish(observations)
        track.fit = fit
        track.views = fit.views
        track.estimator.correct(belief, self.elapsed, track.mode.most_process_noise_scale)
        track.life.keep(belief)
        track.ground_contact.follow(belief.posed_body, belief.joint_velocities, self.elapsed)


def _remember(track: Track) -> None:
    """Let the color model and the image cues learn from the last frame set's fit."""
    for view in track.views:
        track.color_model.learn(view, None)
        for cue in track.cameras.cues_in(view):
            cue.remember(view)


def _accept_earlier(track: Track) -> list[Observation]:
    return _accept(track, track.cameras.collect_earlier([*track.probes.values(), *track.views]), len(track.views))


def _accept(track: Track, received: Iterable[Reply], view_count: int) -> list[Observation]:
    """Those of the network's answers that are about this person. Each other one counts as a miss."""
    accepted = []
    for answer, view in received:
        camera = answer.frame.camera.name
        track.probes.pop(camera, None)
        matched, swapped = match_sides(answer, view) if view else (answer, False)
        doubted = answer.presence < LEAST_PRESENCE and not track.life.is_blocked(camera)
        colors_agree = bool(view and doubted and track.color_model.bears_out(view))
        if view and belongs_to(matched, view, trunk_sigma(track.belief, view), colors_agree=colors_agree):
            track.mode.check(track, answer, matched, view, swapped=swapped)
            track.life.hit(track.belief.time, camera, answer.presence)
            track.color_model.learn(view, matched)
            accepted.append(Observation(matched, view, track.belief.joint_sigmas, view_count))
        elif not track.life.is_blocked(camera):
            track.health.miss()
            track.life.miss(track.belief.time, camera, *(shares_unseen(view) if view else ()))
    return accepted
