"""A viewer: one camera's frames and the tracker's predictions in, reports out."""

import math
import secrets
from collections import deque
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

from markerless.distributed.detector import ViewerDetector, look_at
from markerless.distributed.exchange import STRANGER_KEY, InferenceResult, Prediction, Report
from markerless.distributed.followed import Followed
from markerless.estimation.belief import Belief
from markerless.networks.keypoints import Keypoints
from markerless.networks.pool import InferencePool
from markerless.tracking.cropping import crop_of, without_others
from markerless.vision.frames import Frame

STALE_S = 0.6
_REPEATS = 3
_MASK_EVERY_S, _FIRST_MASK_S = 3.0, 0.3


class _Question(NamedTuple):
    key: int
    time: float
    urgent: bool
    answer: Future[Keypoints]


class Viewer:
    """It keeps nothing that the tracker needs, so it can be ended and started at any time.

    `hear` may be called from another thread than `see`.

    Attributes:
        tag: The number by which the tracker addresses it.
        people: Those whom it follows, by key.
    """

    def __init__(self, pool: InferencePool) -> None:
        self._pool, self.tag = pool, secrets.randbits(32)
        self._predictions: deque[Prediction] = deque(maxlen=8)
        self._serial = 0
        self._reset()

    def _reset(self) -> None:
        self.people: dict[int, Followed] = {}
        self._time, self._lookout = -math.inf, ViewerDetector(self._pool)
        self._probed: set[int] = set()
        self._questions: list[_Question] = []
        self._silhouettes: list[tuple[int, Keypoints]] = []
        self._outbox: deque[list[InferenceResult]] = deque(maxlen=_REPEATS)

    def hear(self, prediction: Prediction) -> None:
        """Take a prediction, for the frames to come."""
        self._predictions.append(prediction)

    def see(self, frame: Frame) -> Report:
        """Measure a frame. With no recent prediction, the report tells only that the camera is there."""
        if frame.time <= self._time:
            self._reset()
        elapsed, self._time = min(frame.time - self._time, 1.0), frame.time
        self._outbox.append([])
        if not (prediction := self._prediction_for(frame.time)):
            self._reset()
            return Report(frame.camera, frame.time, self.tag)
        self._predict(prediction, frame)
        for person in self.people.values():
            self._ask(person)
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

    def _others(self, person: Followed) -> list[Belief]:
        return [other.belief for other in self.people.values() if other is not person]

    def _predict(self, prediction: Prediction, frame: Frame) -> None:
        self.people = {
            each.key: self.people.get(each.key) or Followed(each, prediction.cues) for each in prediction.people
        }
        for expected in prediction.people:
            self.people[expected.key].hear(expected)
        silhouettes, self._silhouettes = self._silhouettes, []
        for key, person in self.people.items():
            person.remember(self._others(person), [view for whose, view in silhouettes if whose == key])
        for person in self.people.values():
            person.predict(frame.time)
        for person in self.people.values():
            person.look(frame, self._others(person))

    def _ask(self, person: Followed) -> None:
        """Start the network on a person who is new here, or whom the tracker wishes it for."""
        if not (model_view := person.model_view):
            return
        wish, new, time = (
            person.expected.wishes.get(self.tag),
            not person.color_model.knows(model_view),
            model_view.time,
        )
        wished, view = wish is not None and wish.serial != person.served, None
        if (new or wished) and (crop := crop_of(model_view)):
            if mask := new or time - person.masked_at > _MASK_EVERY_S:
                person.masked_at = time - new * (_MASK_EVERY_S - _FIRST_MASK_S)
            answer = self._pool.locate(without_others(model_view), crop, mask=mask)
            self._questions.append(_Question(person.expected.key, time, bool(wished and wish and wish.urgent), answer))
            view = answer.result() if new else None
        if wish:
            person.served = wish.serial
        if new:
            person.meet(view, self._others(person))

    def _search(self, prediction: Prediction, frame: Frame) -> None:
        for probe in prediction.probes:
            asked = self.tag in probe.tags and probe.key not in self._probed
            if asked and (view := look_at(self._pool, probe.points, frame)):
                self._post(probe.key, view)
        self._probed = {probe.key for probe in prediction.probes}
        known = [person.belief for person in self.people.values()]
        interval = math.inf if prediction.probes else prediction.search_interval
        for view in self._lookout.strangers(frame.time, [frame], known, interval):
            self._post(STRANGER_KEY, view)

    def _collect(self) -> None:
        """Post the network's answers. One that is not ready may go with the next report, unless it is urgent."""
        questions, self._questions = self._questions, []
        for question in questions:
            if question.urgent or question.answer.done() or question.time < self._time:
                self._post(question.key, view := question.answer.result(), urgent=question.urgent)
                if view.mask is not None:
                    self._silhouettes.append((question.key, view))
            else:
                self._questions.append(question)

    def _post(self, key: int, view: Keypoints, *, urgent: bool = False) -> None:
        self._serial += 1
        imageless = replace(view, frame=Report(view.frame.camera, view.frame.time), mask=None)
        self._outbox[-1].append(InferenceResult(self._serial, key, urgent, imageless))
