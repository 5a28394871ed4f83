"""One frame set for those who are known: predict, project, choose views, measure, update, and mend."""

from collections.abc import Callable, Sequence

from markerless.tracking import filter as kalman
from markerless.tracking import recovery
from markerless.tracking.belief import Belief
from markerless.tracking.budget import Budget, best_views
from markerless.tracking.fit import Fit, look
from markerless.tracking.measurements import Evidence
from markerless.tracking.runner import Runner
from markerless.tracking.settings import Settings
from markerless.tracking.sight import STRANGER, Sight
from markerless.tracking.start.keypoints import combine
from markerless.tracking.start.newcomer import Start
from markerless.tracking.track import Track
from markerless.vision.frames import FrameSet
from markerless.vision.keypoints import Keypoints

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

    def _fit(self, track: Track, belief: Belief, sights: list[Sight]) -> Fit:
        track.view(sights)
        choices = track.cues, self._settings.views_per_part, track.footing if track.alone else None
        return Fit(belief, self._elapsed, sights, self._others(track), *choices)

    def _predict(self) -> dict[Track, list[Sight]]:
        """Everybody's prediction, improved by their search, in each view."""
        for track in self._tracks:
            track.predict(self._frames.time)
        for track in self._tracks:
            if track.search and (found := track.search.run(track.belief, self._frames.frames, self._others(track))):
                track.belief = kalman.observed(track.belief, *found)
        return {track: self._first_look(track) for track in self._tracks}

    def _first_look(self, track: Track) -> list[Sight]:
        """A short step from the last fit needs no new drawing, unless somebody else is near in some view."""
        last = {sight.frame.camera.name: sight for sight in track.sights}
        close = self._elapsed < _LATE_S and all(sight.areas[STRANGER] == 0 for sight in track.sights)
        sights, others = [], self._others(track)
        for frame in self._frames:
            sight = last.get(frame.camera.name)
            if close and sight and not track.search and sight.frame.camera.size == frame.camera.size:
                sights.append(sight.carried_to(frame, track.belief.figure_at(frame.time)))
            else:
                sights += look([frame], track.belief, others)
        return sights

    def without_network(self, start: Start) -> None:
        """Follow by the image cues alone. The start tells who is still there."""
        for track, sights in self._predict().items():
            track.remember()
            fit = self._fit(track, track.belief, sights)
            fit.begin([], self._turn)
            if lost := start.lost_limb(fit.sights, self._turn):
                track.reopen(*lost)
                fit = self._fit(track, track.belief, look(self._frames.frames, track.belief, self._others(track)))
                fit.begin([], self._turn)
            track.sights = fit.sights
            track.correct(fit, (), self._elapsed)
            held = start.holds(track.sights)
            if any(map(track.palette.bears_out, track.sights)) if held is None else held:
                track.confirmed_at = self._frames.time

    def with_network(self, runner: Runner, budget: Budget) -> None:
        """Follow by the image cues, while the network looks at as many crops as the budget allows."""
        sights, time = self._predict(), self._frames.time
        for track, sight in budget.spend(self._elapsed, list(sights.items())):
            track.ask(runner, sight)

        fits = {}
        for track in self._tracks:
            keypoints = track.hear() if track.doubt.alarmed(time) else []
            track.remember()
            if answers := self._fresh_look(runner, track, sights[track]):
                keypoints += self._review(track, answers, sights)
            fits[track] = self._begin(track, sights[track], keypoints)
        for track, fit in fits.items():
            # Heard one frame set late, the network seldom holds the filter up. Only slow cameras wait for it.
            keypoints = track.hear()
            track.sights, track.pending = fit.sights, track.questions()
            track.correct(fit, keypoints + self._latest(track), self._elapsed)

    def _latest(self, track: Track) -> list[Evidence]:
        """The keypoints of this very frame set, if they are waited for."""
        return track.hear() if self._elapsed > _LATE_S else []

    def _fresh_look(self, runner: Runner, track: Track, sights: Sequence[Sight]) -> list[Keypoints]:
        """If one is due, the network's answers for several views."""
        if not track.doubt.alarmed(self._frames.time):
            return []
        unasked = [sight for sight in sights if track.looked_at.get(sight.frame.camera.name) != sight.frame.time]
        for sight in best_views(track, unasked)[: max(REVIEW_VIEWS - len(sights) + len(unasked), 0)]:
            track.ask(runner, sight)
        if not (answers := [answer.result() for answer in track.questions()]):
            track.doubt.review.tried(self._frames.time, helped=False)
        return answers

    def _review(self, track: Track, answers: list[Keypoints], sights: dict[Track, list[Sight]]) -> list[Evidence]:
        """Mend the prediction by a fresh look, and return what was seen."""
        frames = [sight.frame for sight in sights[track]]
        sighting, others = combine(answers), self._others(track)
        if track.alone and recovery.mend_alone(track, answers[0], others):
            sights[track] = look(frames, track.belief, others)

        if sighting and not any(
            recovery.distance(sighting, b) < recovery.distance(sighting, track.belief) for b in others
        ):
            answers = sighting.views
            recovery.mend_body(track, sighting)
            if track.forgotten:
                sights[track] = look(frames, track.belief, others)
        track.doubt.review.tried(track.belief.time, helped=bool(track.forgotten))
        return track.accept(answers, sights[track])

    def _begin(self, track: Track, sights: list[Sight], keypoints: list[Evidence]) -> Fit:
        """The first half of a fit; done again if it leaves a limb lost, and a search finds that."""
        others = self._others(track)

        def begun(belief: Belief, seen: list[Sight] | None = None) -> Fit:
            fit = self._fit(track, belief, seen or look([s.frame for s in sights], belief, others))
            fit.begin(keypoints, self._turn)
            return fit

        fit = begun(track.belief, sights)
        # In one view, colors cannot tell a limb's place from any other along the same rays.
        return fit if track.alone else self._mend_limbs(track, fit, begun)

    def _mend_limbs(self, track: Track, fit: Fit, refit: Callable[[Belief], Fit]) -> Fit:
        return recovery.mend_limbs(track, fit, self._others(track), refit)

    def first_fit(self, track: Track, views: Sequence[Keypoints]) -> None:
        """Converge from a newcomer's rough pose, with the keypoints that found them taken as they are."""
        belief = track.belief
        fit = self._fit(track, belief, look(self._frames.frames, belief, self._others(track)))
        pairs = ((view, sight) for view in views for sight in fit.sights if sight.frame.camera is view.frame.camera)
        fit.begin([found for view, sight in pairs for found in track.measure(view, sight)])
        fit.refine()
        for _ in range(3):  # colors and contours improve each other
            for sight in fit.sights:
                track.palette.learn(sight, next((view for view in views if view.frame is sight.frame), None))
            fit.refine()
        track.fit, track.sights, track.belief = fit, fit.sights, fit.finish()
