"""What people do, by a learned model or the built-in rules: in a whole source, or frame by frame."""

from collections.abc import Sequence

from markerless.analysis import falls
from markerless.analysis.actions.features import Clip
from markerless.analysis.actions.model import NONE, ActionModel
from markerless.analysis.actions.spotting import Spotter, spot
from markerless.analysis.events import Event
from markerless.analysis.postures import GESTURES, POSTURES, RuleRecognizer, builtin_events
from markerless.analysis.trajectory import Trajectory, main_person

Report = tuple[str, Event, bool]
"""An event's kind (taught, posture, gesture or incident), the event, and whether it is still going on."""
_KINDS = dict.fromkeys(POSTURES, "posture") | dict.fromkeys(GESTURES, "gesture") | {falls.LABEL: "incident"}
_SHOWN_S = 2.0  # for which a taught action stays among the labels: long enough to read


def all_events(people: Sequence[Trajectory], model: ActionModel | None, least_score: float) -> list[tuple[str, Event]]:
    """Each person's events, by their start."""
    found = [
        (one.person, event)
        for one in people
        for event in (spot(model, one, least_score) if model else builtin_events(one))
    ]
    return sorted((pair for pair in found if pair[1].score >= least_score), key=lambda pair: pair[1].start)


def best_event(people: Sequence[Trajectory], model: ActionModel | None, least_score: float) -> tuple[str, Event]:
    """The main person's one best label. Without a model, that is a fall, or else their longest gesture or posture."""
    if not people:
        return "", Event(NONE, 0.0, 0.0, 0.0)
    one = main_person(people)
    if model:
        return one.person, model.classify(Clip(one, model.limb), least_score)
    events = [event for event in builtin_events(one) if event.score >= least_score]
    nothing = Event(NONE, float(one.times[0]), float(one.times[-1]), 0.0)
    return one.person, max(
        events, key=lambda e: (e.label == falls.LABEL, e.label in GESTURES, e.end - e.start), default=nothing
    )


class LiveRecognizer:
    """One person, live. A built-in label is reported when it begins and when it ends, and a taught action once."""

    def __init__(self, model: ActionModel | None, least_score: float) -> None:
        self._rules = RuleRecognizer()
        self._spotter = Spotter(model, least_score) if model else None
        self._model = model
        self._begun: set[tuple[str, float]] = set()
        self._taught: Event | None = None
        self._time = 0.0

    @property
    def posture(self) -> str | None:
        """The posture that holds now."""
        return self._rules.posture.label if self._rules.posture else None

    @property
    def gesture(self) -> str | None:
        """The gesture that holds now."""
        return self._rules.gesture.label if self._rules.gesture else None

    @property
    def labels(self) -> list[str]:
        """What to show over the person: their posture, gesture and fall, and a taught action that has just ended."""
        recent = [self._taught] if self._taught and self._time - self._taught.end < _SHOWN_S else []
        return [event.label for event in self._rules.ongoing + recent]

    def push(self, frame: Trajectory) -> list[Report]:
        """Take one frame."""
        self._time = float(frame.times[-1])
        taught = self._spotter.push(frame.times, frame.joints) if self._spotter else []
        return self._reports(self._rules.push(frame), taught)

    def finish(self) -> list[Report]:
        """End what holds, as the person is lost. If they return within a second, a fall meanwhile is still found."""
        return self._reports(self._rules.finish(), self._spotter.finish() if self._spotter else [])

    def _reports(self, ended: list[Event], taught: list[Event]) -> list[Report]:
        holding = self._rules.ongoing
        begun = [event for event in holding if (event.label, event.start) not in self._begun]
        self._begun = {(event.label, event.start) for event in holding}
        reports = [(_KINDS[event.label], event, event in begun) for event in ended + begun]
        for event in taught:
            if self._model and not self._model.continues(self._taught, event):
                reports.append(("taught", event, False))
            self._taught = event
        return reports
