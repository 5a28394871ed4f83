"""One person at the tracker, with viewers' reports in the place of its own cues and its own network."""

import secrets
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import LIMBS
from markerless.distributed.colors import SharedColorModel
from markerless.distributed.exchange import CUES, InferenceRequest, InferenceResult, PredictedPerson, Report
from markerless.estimation.measurements import Evidence, ImagePoints
from markerless.networks.keypoints import Keypoints
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.cues.contours import MODEL_SIGMA_M
from markerless.tracking.model_view import PART_COUNT, ModelView
from markerless.tracking.track import Track

_ON_TIME_S, _HALVED_S = 0.02, 0.025
_OLDEST_S = 0.25
_WISH_S = 0.3
_REVIEW_S, _REVIEW_SETS = 0.15, 2


def new_key() -> int:
    """A key that no other person or probe has had, in this run of the tracker or another."""
    return secrets.randbits(63) + 1


def _trust(lateness: float) -> float:
    """The filter carries a late measurement forward at a steady speed, which holds only for a moment."""
    return 1 / (1 + (max(lateness - _ON_TIME_S, 0.0) / _HALVED_S) ** 2)


class Relayed:
    """A cue that was measured by a viewer. It implements `Cue`."""

    def __init__(self, track: "RemoteTrack", name: str) -> None:
        self._name, self.local = name, name != "flow"
        self._track = weakref.proxy(track)  # which holds this cue, and should be freed as soon as it is dropped

    def measure(self, model_view: ModelView, posed_body: PosedBody, parts: Array, sigmas: Array) -> ImagePoints | None:
        """The viewer's points on the flagged parts."""
        frame, track = model_view.frame, self._track
        findings = frame.findings.get(track.key) if isinstance(frame, Report) else None
        if not findings or not (found := findings.cues.get(self._name)):
            return None
        owners = (found.sites - sites.FIRST_VERTEX) // sites.PART_VERTICES
        if not len(kept := np.flatnonzero((parts & (track.mended <= findings.mends))[owners])):
            return None
        chosen, offsets, pixels, whitening = (
            a[kept] for a in (found.sites, found.offsets, found.pixels, found.whitening)
        )
        expected, since = sigmas, None
        if found.since is None:
            expected = np.hypot(sigmas, 1.5 * MODEL_SIGMA_M)
        else:
            since = track.before.posed_body_at(found.since), found.since
            pixels = np.nan_to_num(pixels + frame.camera.project(since[0].points(chosen, offsets)))
        shares = found.shares[kept] * _trust(track.belief.time - frame.time)
        slack = (whitening**2).sum((1, 2)) * (expected[owners[kept]] * model_view.scale) ** 2
        return ImagePoints(frame.camera, frame.time, chosen, offsets, pixels, whitening, shares, slack, since)

    def remember(self, model_view: ModelView) -> None:
        """Nothing: the viewer remembers."""


class RemoteTrack(Track):
    """A track that some cameras report on.

    Attributes:
        key: What the viewers know the person by.
        before: The belief that the present prediction was made from.
        answers: The viewers' keypoints that have yet to be heard.
        review: The fresh look that viewers were asked for, until it is complete.
        lost: The limbs that wait for viewers' votes.
        mended: For each part, the count of mends when it was last moved. Earlier measurements are of its old place.
    """

    color_model: SharedColorModel

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.key = new_key()
        super().__init__(*arguments, **options)
        self.before = self.belief
        self.answers: list[Keypoints] = []
        self.review: Review | None = None
        self.lost: list[int] = []
        self.mended = np.zeros(PART_COUNT, int)
        self._wishes: dict[int, tuple[float, InferenceRequest]] = {}
        self._serial = 0

    def _new_palette(self) -> SharedColorModel:
        return SharedColorModel(self.key)

    def receive(self, report: Report, answers: Sequence[InferenceResult]) -> None:
        """Take this person's part of a report, whose new `answers` are given."""
        if (findings := report.findings.get(self.key)) and findings.colors is not None:
            self.color_model.told[report.camera.name] = findings.colors
        for answer in answers:
            if answer.key == self.key and report.time - answer.keypoints.frame.time < _OLDEST_S:
                (self.review.views if answer.urgent and self.review else self.answers).append(answer.keypoints)

    def view(self, model_views: Sequence[ModelView]) -> None:
        """Note which cameras have the person in view, and which of those are viewers'."""
        super().view(model_views)
        for frame in (model_view.frame for model_view in model_views):
            if isinstance(frame, Report) and frame.camera.name not in self.cues:
                self.cues[frame.camera.name] = {cue: Relayed(self, cue) for cue in CUES}

    def predict(self, time: float) -> None:
        """As `Track.predict`."""
        self.before = self.belief
        super().predict(time)

    def reopen(self, pose: Array, coordinates: slice) -> None:
        """As `Track.reopen`."""
        super().reopen(pose, coordinates)
        parts = next((limb.parts for limb in LIMBS if limb.coordinates == coordinates), slice(None))
        self.mended[parts] = self.mended.max() + 1

    def ask(self, pool: InferencePool, model_view: ModelView) -> None:
        """Start the network on a view, or have its viewer do so on the next frame."""
        if not isinstance(frame := model_view.frame, Report):
            super().ask(pool, model_view)
        elif not self.review:
            self.wish(frame, urgent=False)

    def wish(self, report: Report, *, urgent: bool) -> None:
        """Ask a report's viewer for keypoints."""
        self._serial += 1
        self.looked_at[report.camera.name] = report.time
        self._wishes[report.tag] = self.belief.time, InferenceRequest(self._serial, urgent)

    def hear_viewers(self) -> list[Evidence]:
        """Accept the viewers' keypoints, each against the figure at its own time."""
        answers, self.answers, accepted = self.answers, [], []
        for answer in answers:
            frame = answer.frame
            posed_body = self.belief.posed_body_at(frame.time)
            if any(model_view.frame.camera.name == frame.camera.name for model_view in self.model_views):
                model_views = [
                    model_view.carried_to(frame, posed_body)
                    if model_view.frame.camera.name == frame.camera.name
                    else model_view
                    for model_view in self.model_views
                ]
                accepted += self.accept([answer], model_views)
        return accepted

    def expected(self) -> PredictedPerson:
        """The person as viewers are told of them."""
        self._wishes = {tag: pair for tag, pair in self._wishes.items() if self.belief.time - pair[0] < _WISH_S}
        wishes = {tag: wish for tag, (_, wish) in self._wishes.items()}
        return PredictedPerson(
            self.key, self.id >= 0, self.belief, self.process_noise_scale, wishes, int(self.mended.max()), self.lost
        )


class Review:
    """A fresh look that was asked of `count` viewers at a time, and the `views` that have come."""

    def __init__(self, time: float, count: int) -> None:
        self._time, self._count, self._sets = time, count, 0
        self.views: list[Keypoints] = []

    def is_over(self, time: float) -> bool:
        """Count a frame set, and tell whether all have answered or have had their time."""
        self._sets += 1
        return len(self.views) >= self._count or (self._sets >= _REVIEW_SETS and time - self._time > _REVIEW_S)
