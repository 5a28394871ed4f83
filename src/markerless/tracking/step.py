"""One frame set for those who are known: predict, project, choose views, measure, update, and mend."""

from collections.abc import Callable, Sequence

from markerless.estimation import filter as kalman
from markerless.estimation.belief import Belief
from markerless.estimation.measurements import Evidence
from markerless.networks.keypoints import Keypoints
from markerless.networks.pool import InferencePool
from markerless.tracking.detection.multiview import combine
from markerless.tracking.detection.newcomer import Initializer
from markerless.tracking.fit import Fit, look
from markerless.tracking.model_view import OTHER_PERSON, ModelView
from markerless.tracking.recovery import reinitialize
from markerless.tracking.scheduling import InferenceScheduler, best_views
from markerless.tracking.settings import Settings
from markerless.tracking.track import Track
from markerless.vision.frames import FrameSet

_LATE_S = 0.045
REVIEW_VIEWS = 4


class Step:
    """Brings tracks up to a frame set that comes `elapsed` seconds after the last. `turn` counts frame sets."""

    def __init__(
        self, tracks: Sequence[Track], frames: FrameSet, elapsed: float, turn: int, settings: Settings
    ) -> None:
        self._tracks, self._frames, self._elapsed, self._turn, self._settings = tracks, frames, elapsed, turn, settings

    def _others(self, track: Track) -> list[Belief]:
        return [other.belief for other in self._tracks if other is not track]

    def _fit(self, track: Track, belief: Belief, model_views: list[ModelView]) -> Fit:
        track.view(model_views)
        choices = track.cues, self._settings.views_per_part, track.ground_contact if track.alone else None
        return Fit(belief, self._elapsed, model_views, self._others(track), *choices)

    def _predict(self) -> dict[Track, list[ModelView]]:
        """Everybody's prediction, improved by their search, in each view."""
        for track in self._tracks:
            track.predict(self._frames.time)
        for track in self._tracks:
            if track.search and (found := track.search.run(track.belief, self._frames.frames, self._others(track))):
                track.belief = kalman.observed(track.belief, *found)
        return {track: self._first_look(track) for track in self._tracks}

    def _first_look(self, track: Track) -> list[ModelView]:
        """A short step from the last fit needs no new drawing, unless somebody else is near in some view."""
        last = {model_view.frame.camera.name: model_view for model_view in track.model_views}
        close = self._elapsed < _LATE_S and all(model_view.areas[OTHER_PERSON] == 0 for model_view in track.model_views)
        model_views, others = [], self._others(track)
        for frame in self._frames:
            model_view = last.get(frame.camera.name)
            if close and model_view and not track.search and model_view.frame.camera.size == frame.camera.size:
                model_views.append(model_view.carried_to(frame, track.belief.posed_body_at(frame.time)))
            else:
                model_views += look([frame], track.belief, others)
        return model_views

    def without_network(self, start: Initializer) -> None:
        """Follow by the image cues alone. The start tells who is still there."""
        for track, model_views in self._predict().items():
            track.remember()
            fit = self._fit(track, track.belief, model_views)
            fit.begin([], self._turn)
            if lost := start.lost_limb(fit.model_views, self._turn):
                track.reopen(*lost)
                fit = self._fit(track, track.belief, look(self._frames.frames, track.belief, self._others(track)))
                fit.begin([], self._turn)
            track.model_views = fit.model_views
            track.correct(fit, (), self._elapsed)
            held = start.holds(track.model_views)
            if any(map(track.color_model.bears_out, track.model_views)) if held is None else held:
                track.confirmed_at = self._frames.time

    def with_network(self, pool: InferencePool, budget: InferenceScheduler) -> None:
        """Follow by the image cues, while the network looks at as many crops as the budget allows."""
        model_views, time = self._predict(), self._frames.time
        for track, model_view in budget.spend(self._elapsed, list(model_views.items())):
            track.ask(pool, model_view)

        fits = {}
        for track in self._tracks:
            keypoints = track.hear() if track.doubt.alarmed(time) else []
            track.remember()
            if answers := self._fresh_look(pool, track, model_views[track]):
                keypoints += self._review(track, answers, model_views)
            fits[track] = self._begin(track, model_views[track], keypoints)
        for track, fit in fits.items():
            # Heard one frame set late, the network seldom holds the filter up. Only slow cameras wait for it.
            keypoints = track.hear()
            track.model_views, track.pending = fit.model_views, track.questions()
            track.correct(fit, keypoints + self._latest(track), self._elapsed)

    def _latest(self, track: Track) -> list[Evidence]:
        """The keypoints of this very frame set, if they are waited for."""
        return track.hear() if self._elapsed > _LATE_S else []

    def _fresh_look(self, pool: InferencePool, track: Track, model_views: Sequence[ModelView]) -> list[Keypoints]:
        """If one is due, the network's answers for several views."""
        if not track.doubt.alarmed(self._frames.time):
            return []
        unasked = [
            model_view
            for model_view in model_views
            if track.looked_at.get(model_view.frame.camera.name) != model_view.frame.time
        ]
        for model_view in best_views(track, unasked)[: max(REVIEW_VIEWS - len(model_views) + len(unasked), 0)]:
            track.ask(pool, model_view)
        if not (answers := [answer.result() for answer in track.questions()]):
            track.doubt.review.tried(self._frames.time, helped=False)
        return answers

    def _review(
        self, track: Track, answers: list[Keypoints], model_views: dict[Track, list[ModelView]]
    ) -> list[Evidence]:
        """Mend the prediction by a fresh look, and return what was seen."""
        frames = [model_view.frame for model_view in model_views[track]]
        sighting, others = combine(answers), self._others(track)
        if track.alone and reinitialize.recover_monocular(track, answers[0], others):
            model_views[track] = look(frames, track.belief, others)

        if sighting and not any(
            reinitialize.distance(sighting, b) < reinitialize.distance(sighting, track.belief) for b in others
        ):
            answers = sighting.views
            reinitialize.recover_body(track, sighting)
            if track.forgotten:
                model_views[track] = look(frames, track.belief, others)
        track.doubt.review.tried(track.belief.time, helped=bool(track.forgotten))
        return track.accept(answers, model_views[track])

    def _begin(self, track: Track, model_views: list[ModelView], keypoints: list[Evidence]) -> Fit:
        """The first half of a fit; done again if it leaves a limb lost, and a search finds that."""
        others = self._others(track)

        def begun(belief: Belief, seen: list[ModelView] | None = None) -> Fit:
            fit = self._fit(track, belief, seen or look([s.frame for s in model_views], belief, others))
            fit.begin(keypoints, self._turn)
            return fit

        fit = begun(track.belief, model_views)
        # In one view, colors cannot tell a limb's place from any other along the same rays.
        return fit if track.alone else self._mend_limbs(track, fit, begun)

    def _mend_limbs(self, track: Track, fit: Fit, refit: Callable[[Belief], Fit]) -> Fit:
        return reinitialize.recover_limbs(track, fit, self._others(track), refit)

    def first_fit(self, track: Track, views: Sequence[Keypoints]) -> None:
        """Converge from a newcomer's rough pose, with the keypoints that found them taken as they are."""
        belief = track.belief
        fit = self._fit(track, belief, look(self._frames.frames, belief, self._others(track)))
        pairs = (
            (view, model_view)
            for view in views
            for model_view in fit.model_views
            if model_view.frame.camera is view.frame.camera
        )
        fit.begin([found for view, model_view in pairs for found in track.measure(view, model_view)])
        fit.refine()
        for _ in range(3):  # colors and contours improve each other
            for model_view in fit.model_views:
                track.color_model.learn(
                    model_view, next((view for view in views if view.frame is model_view.frame), None)
                )
            fit.refine()
        track.fit, track.model_views, track.belief = fit, fit.model_views, fit.finish()
