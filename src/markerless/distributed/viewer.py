"""A viewer: one camera's frames and the tracker's predictions in, reports out."""

import math
import secrets
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import NamedTuple

from markerless.distributed.detector import ViewerDetector, look_at
from markerless.distributed.exchange import STRANGER_KEY, InferenceResult, Prediction, Report
from markerless.distributed.viewer_track import ViewerTrack
from markerless.estimation.belief import Belief
from markerless.networks.keypoints import Keypoints
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.cropping import crop_of, without_others
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial, on simulated links with loss and delay."""

    repeats: int = 3  # reports that carry each of the network's answers
    kept_predictions: int = 8
    longest_step_s: float = 1.0  # counts as the time before the first frame
    first_mask_s: float = 0.3  # from a new person's first silhouette to their second...
    mask_every_s: float = 3.0  # ...and between later ones


_P = _Parameters()

STALE_S = 0.6
"""A prediction is used for frames within this time of it. Chosen by trial."""


class _Inference(NamedTuple):
    """A run of the keypoint network that has not been reported yet."""

    key: int
    time: float
    urgent: bool
    answer: Future[Keypoints]


class Viewer:
    """It keeps nothing that the tracker needs, so it can be ended and started at any time.

    `receive` may be called from another thread than `measure`.

    Args:
        pool: The networks.
        foreground: Gives a frame's mask, for a tracker whose method reads silhouettes.

    Attributes:
        tag: The number by which the tracker addresses it.
        people: Those whom it follows, by key.
    """

    def __init__(self, pool: InferencePool, foreground: Callable[[Frame], Array] | None = None) -> None:
        self._pool = pool
        self._foreground = foreground
        self.tag = secrets.randbits(32)
        self._predictions: deque[Prediction] = deque(maxlen=_P.kept_predictions)
        self._serial = 0
        self._reset()

    def _reset(self) -> None:
        self.people: dict[int, ViewerTrack] = {}
        self._time = -math.inf
        self._detector = ViewerDetector(self._pool)
        self._probed: set[int] = set()
        self._pending: list[_Inference] = []
        self._silhouettes: list[tuple[int, Keypoints]] = []
        self._outbox: deque[list[InferenceResult]] = deque(maxlen=_P.repeats)

    def receive(self, prediction: Prediction) -> None:
        """Take a prediction, for the frames to come."""
        self._predictions.append(prediction)

    def measure(self, frame: Frame) -> Report:
        """Measure a frame. With no recent prediction, the report tells only that the camera is there."""
        if frame.time <= self._time:
            self._reset()
        elapsed = min(frame.time - self._time, _P.longest_step_s)
        self._time = frame.time
        self._outbox.append([])
        if not (prediction := self._prediction_for(frame.time)):
            self._reset()
            return Report(frame.camera, frame.time, self.tag)
        if prediction.silhouettes:
            return Report(
                frame.camera, frame.time, self.tag, mask=self._foreground(frame) if self._foreground else None
            )
        self._predict(prediction, frame)
        for person in self.people.values():
            self._submit(person)
        found = {key: person.measure(elapsed, self._others(person)) for key, person in self.people.items()}
        self._search(prediction, frame)
        self._collect()
        findings = {key: each for key, each in found.items() if each}
        answers = [answer for batch in self._outbox for answer in batch]
        return Report(frame.camera, frame.time, self.tag, findings, answers)

    def _prediction_for(self, time: float) -> Prediction | None:
        """The last one that came and is from before a frame, or else the first from after it."""
        recent = [each for each in self._predictions.copy() if abs(time - each.time) < STALE_S]
        return next((each for each in reversed(recent) if each.time < time), next(iter(recent), None))

    def _others(self, person: ViewerTrack) -> list[Belief]:
        return [other.belief for other in self.people.values() if other is not person]

    def _predict(self, prediction: Prediction, frame: Frame) -> None:
        self.people = {
            each.key: self.people.get(each.key) or ViewerTrack(each, prediction.cues) for each in prediction.people
        }
        for expected in prediction.people:
            self.people[expected.key].receive(expected)
        silhouettes = self._silhouettes
        self._silhouettes = []
        for key, person in self.people.items():
            person.remember(self._others(person), [keypoints for whose, keypoints in silhouettes if whose == key])
        for person in self.people.values():
            person.predict(frame.time)
        for person in self.people.values():
            person.draw(frame, self._others(person))

    def _submit(self, person: ViewerTrack) -> None:
        """Start the network on a person who is new here, or for whom the tracker requests it."""
        if not (model_view := person.model_view):
            return
        request = person.expected.requests.get(self.tag)
        new = not person.color_model.knows(model_view)
        time = model_view.time
        requested = request is not None and request.serial != person.served
        keypoints = None
        if (new or requested) and (crop := crop_of(model_view)):
            if mask := new or time - person.masked_at > _P.mask_every_s:
                # A new person's time is backdated, so that their second silhouette comes early.
                person.masked_at = time - new * (_P.mask_every_s - _P.first_mask_s)
            answer = self._pool.locate(without_others(model_view), crop, mask=mask)
            urgent = bool(requested and request and request.urgent)
            self._pending.append(_Inference(person.expected.key, time, urgent, answer))
            keypoints = answer.result() if new else None
        if request:
            person.served = request.serial
        if new:
            person.learn_colors(keypoints, self._others(person))

    def _search(self, prediction: Prediction, frame: Frame) -> None:
        for probe in prediction.probes:
            asked = self.tag in probe.tags and probe.key not in self._probed
            if asked and (keypoints := look_at(self._pool, probe.points, frame)):
                self._post(probe.key, keypoints)
        self._probed = {probe.key for probe in prediction.probes}
        known = [person.belief for person in self.people.values()]
        interval = math.inf if prediction.probes else prediction.search_interval
        for keypoints in self._detector.strangers(frame.time, [frame], known, interval):
            self._post(STRANGER_KEY, keypoints)

    def _collect(self) -> None:
        """Post the network's answers. One that is not ready may go with the next report, unless it is urgent."""
        pending = self._pending
        self._pending = []
        for inference in pending:
            if inference.urgent or inference.answer.done() or inference.time < self._time:
                keypoints = inference.answer.result()
                self._post(inference.key, keypoints, urgent=inference.urgent)
                if keypoints.mask is not None:
                    self._silhouettes.append((inference.key, keypoints))
            else:
                self._pending.append(inference)

    def _post(self, key: int, keypoints: Keypoints, *, urgent: bool = False) -> None:
        self._serial += 1
        imageless = replace(keypoints, frame=Report(keypoints.frame.camera, keypoints.frame.time), mask=None)
        self._outbox[-1].append(InferenceResult(self._serial, key, urgent, imageless))
