"""One person at a viewer: the tracker's belief, carried forward by this camera alone until the next one comes."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from markerless.body.kinematics import advance
from markerless.body.limbs import LIMBS
from markerless.distributed.colors import SharedColorModel
from markerless.distributed.exchange import PersonReport, Points, PredictedPerson
from markerless.distributed.limbs import votes_for
from markerless.estimation import filter as kalman
from markerless.estimation.belief import POSE, VELOCITY, Belief
from markerless.estimation.evidence import Evidence
from markerless.estimation.measurements import ImagePoints
from markerless.networks.keypoints import Keypoints
from markerless.tracking.association import belongs_to, match_sides
from markerless.tracking.cues.contours import Contours
from markerless.tracking.cues.flow import Flow
from markerless.tracking.cues.images import ImageCues
from markerless.tracking.cues.protocols import ImageCue, Observation, Stage
from markerless.tracking.fit import Fit
from markerless.tracking.model_view import OTHER_PERSON, ModelView, draw_views
from markerless.tracking.modes import MULTI_VIEW
from markerless.tracking.step import COLOR_ROUNDS, SHORT_STEP_S
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial."""

    same_time_s: float = 1e-4
    most_replayed: int = 4  # frames whose measurements are applied again to a late prediction
    replay_gates: tuple[float, float] = (1.0, 0.05)  # for the two steps of `Update` on each: wide, then narrow
    colors_every_s: float = 1.0  # between color summaries of a person who has an id


_P = _Parameters()


class ViewerTrack:
    """The viewer fits the body as the tracker would, since contours are found only near a good fit.

    Attributes:
        expected: The tracker's latest prediction.
        belief: The prediction for the present frame, and then its fit.
        model_view: The posed body in the present frame, if it is in view.
        served: The serial of the last request that the network was started for.
        masked_at: When the network was last asked for their silhouette.
    """

    def __init__(self, expected: PredictedPerson, cues: Sequence[str]) -> None:
        self.expected = expected
        self.belief = expected.belief
        self.color_model = SharedColorModel(expected.key)
        made: dict[str, ImageCue] = {"contours": Contours(self.color_model), "flow": Flow(self.color_model)}
        self._cues = {name: made[name] for name in cues}
        self.model_view: ModelView | None = None
        self.served = -1
        self.masked_at = -math.inf
        self._colors_sent_at = -math.inf
        self._history: deque[tuple[float, list[Evidence]]] = deque(maxlen=_P.most_replayed)

    def receive(self, expected: PredictedPerson) -> None:
        """Start again from the tracker's belief, and add what was measured here after its time."""
        if expected is self.expected:
            return
        if expected.revision != self.expected.revision:
            self._history.clear()
        self.expected = expected
        self.belief = expected.belief
        for time, measured in self._history:
            if (step := time - self.belief.time) > _P.same_time_s:
                update = kalman.Update(kalman.predict(self.belief, time, expected.process_noise_scale, 0.0), step)
                for gate in _P.replay_gates:
                    update.step(measured, gate)
                self.belief = update.finish()

    def remember(self, others: Sequence[Belief], silhouettes: Sequence[Keypoints]) -> None:
        """Let the cues and the color model see the last frame, with the best that is known of the body in it."""
        if self.model_view:
            self.model_view = next(iter(draw_views([self.model_view.frame], self.belief, others)), None)
        if model_view := self.model_view:
            for keypoints in silhouettes:
                if belongs_to(match_sides(keypoints, model_view)[0], model_view):
                    self.color_model.learn(model_view, keypoints)
            if self.color_model.knows(model_view):
                self.color_model.learn(model_view, None)
            for cue in self._cues.values():
                cue.remember(model_view)

    def predict(self, time: float) -> None:
        """Move to a frame's time, which is before the belief's if this viewer lags behind the others."""
        belief = self.belief
        if time < belief.time + _P.same_time_s:
            mean = belief.mean.copy()
            earlier = time - SHORT_STEP_S / 2
            mean[POSE] = advance(mean[POSE], (earlier - belief.time) * mean[VELOCITY])
            belief = Belief(earlier, mean, belief.covariance)
        self.belief = kalman.predict(belief, time, self.expected.process_noise_scale, 0.0)

    def draw(self, frame: Frame, others: Sequence[Belief]) -> None:
        """Find the prediction in a frame."""
        last = self.model_view
        close = last and frame.time - last.time < SHORT_STEP_S and not last.areas[OTHER_PERSON]
        if last and close and last.camera.size == frame.camera.size:
            self.model_view = last.carried_to(frame, self.belief.posed_body)
        else:
            self.model_view = next(iter(draw_views([frame], self.belief, others)), None)

    def learn_colors(self, keypoints: Keypoints | None, others: Sequence[Belief]) -> None:
        """Learn the colors of somebody who is new here, by the network's silhouette if that is theirs."""
        if not (model_view := self.model_view):
            return
        observations: list[Observation] = []
        if keypoints and belongs_to(keypoints := match_sides(keypoints, model_view)[0], model_view):
            observations = [Observation(keypoints, model_view, self.belief.joint_sigmas, 1)]
        else:
            keypoints = None
        fit = self._fit(model_view, 1.0, others)
        fit.begin(observations)
        for _ in range(COLOR_ROUNDS):  # colors and contours improve each other
            for fitted in fit.views:
                self.color_model.learn(fitted, keypoints)
            fit.refine()

    def measure(self, elapsed: float, others: Sequence[Belief]) -> PersonReport | None:
        """Fit the body to the frame, and give the measurements that the fit ended with."""
        if not self.model_view:
            return None
        fit = self._fit(self.model_view, elapsed, others)
        fit.begin([])
        self.belief = fit.finish()
        self.model_view = next(iter(fit.views), None)
        if not self.model_view:
            return None
        self._history.append((self.belief.time, fit.motion + fit.final))
        cues = dict(
            [*(("flow", _displacements(m)) for m in fit.motion), *(("contours", _points(m)) for m in fit.final)]
        )
        frame = self.model_view.frame
        expected = self.expected
        maps = (
            (index, votes_for(LIMBS[index], frame, self.belief, others, self.color_model)) for index in expected.lost
        )
        votes = {index: each for index, each in maps if each}
        report = PersonReport(expected.revision, cues, self.color_model.emptiness(self.model_view), votes)
        if self.expected.named and self.belief.time - self._colors_sent_at < _P.colors_every_s:
            return report
        self._colors_sent_at = self.belief.time
        return replace(report, colors=self.color_model.summary())

    def _fit(self, model_view: ModelView, elapsed: float, others: Sequence[Belief]) -> Fit:
        image_cues = [ImageCues(stage, lambda _: self._cues.values()) for stage in (Stage.MOTION, Stage.LOCAL)]
        return Fit(self.belief, elapsed, [model_view], others, [MULTI_VIEW.keypoints, *image_cues], 1)


def _points(found: Evidence) -> Points:
    assert isinstance(found, ImagePoints)
    return Points(found.sites, found.offsets, found.pixels, found.whitening, found.weights)


def _displacements(found: Evidence) -> Points:
    """As shifts, which hold also for the tracker's slightly different posed body."""
    assert isinstance(found, ImagePoints) and found.since
    posed_body, since = found.since
    shifts = found.pixels - found.camera.project(posed_body.points(found.sites, found.offsets))
    return replace(_points(found), pixels=np.nan_to_num(shifts), since=since)
