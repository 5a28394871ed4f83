"""Finding a model's actions in an unsegmented stream, as its frames come."""

from dataclasses import dataclass, replace

import numpy as np

from markerless.analysis.actions.features import RATE, FeatureStream
from markerless.analysis.actions.model import ACCEPTED, NONE, ActionModel
from markerless.analysis.actions.warping import NO_PATH, advance
from markerless.analysis.events import Event
from markerless.analysis.trajectory import LONGEST_GAP_S, Trajectory
from markerless.runtime import Array

_WAIT = 4  # ticks for which a match must stay the best
_OVERLAP = 4  # ticks that one action may share with the next: both hold a moment of rest
_REST_S = 4 / RATE  # of stillness, put before and after a stream, so that an action may touch its ends
_RIVALRY = 1.3  # the common limit, in usual thresholds


@dataclass(frozen=True)
class _Match:
    chain: int
    start: int
    end: int
    cost: float
    gain: float


class Spotter:
    """One person's actions.

    Matches that overlap compete by their gain: how far their cost lies below one limit for all
    labels, summed over their length. So a long action beats a short one that resembles a part of
    it. The winner is reported once no unfinished path is ahead of it.
    """

    def __init__(self, model: ActionModel, least_score: float = ACCEPTED) -> None:
        self._model, self._least_score = model, least_score
        lengths = np.array([len(rows) for rows in model.rows])
        self._states, self._lasts = np.concatenate(model.rows), np.cumsum(lengths) - 1
        self._places = np.concatenate([np.arange(length) for length in lengths])
        self._limits = np.repeat([model.limits[chain.label].cost(least_score) for chain in model.chains], lengths)
        self._common = _RIVALRY * float(np.median(self._limits))
        self._restart()

    def _restart(self) -> None:
        self._features, self._time = FeatureStream(self._model.limb), -np.inf
        self._tick, self._origin, self._pose = 0, 0.0, np.zeros((1, 12, 3))
        self._costs = np.zeros((2, len(self._states)))
        self._sums, self._starts = np.full((3, len(self._states)), NO_PATH), np.zeros((3, len(self._states)), np.int64)
        self._waiting: list[_Match] = []

    def push(self, times: Array, joints: Array) -> list[Event]:
        """The actions that become certain with these frames, which have no long gap among them."""
        events = [] if 0 < times[0] - self._time <= LONGEST_GAP_S + 1e-3 else self.finish()
        if not self._tick:
            self._origin = float(times[0]) - _REST_S
            self._take(np.array([self._origin]), joints[:1])
        self._time, self._pose = float(times[-1]), joints[-1:]
        return events + self._take(times, joints)

    def _take(self, times: Array, joints: Array) -> list[Event]:
        events = []
        for costs in self._model.excess(self._model.outputs.costs(self._features.push(times, joints)[1])):
            self._costs[1], self._costs[0] = self._costs[0], costs[self._states]
            advance(self._costs, self._places, self._limits, self._tick, self._sums, self._starts)
            events += self._decide()
            self._tick += 1
        return events

    def finish(self) -> list[Event]:
        """The actions that were still waiting when the stream ended. What follows is a new stream."""
        events = self._take(np.array([self._time + _REST_S]), self._pose) if self._tick else []
        while self._waiting:
            events += self._report(max(self._waiting, key=lambda match: match.gain))
        self._restart()
        return sorted(events, key=lambda event: event.start)

    def _decide(self) -> list[Event]:
        sums, starts = self._sums[self._tick % 3], self._starts[self._tick % 3]
        lengths = self._tick - starts + self._places + 2
        costs = self._limits + sums / lengths
        gains = (np.maximum(self._common, self._limits) - costs) * lengths
        chain = int(np.argmax(gains[self._lasts]))
        if gains[row := self._lasts[chain]] > 0:
            self._waiting.append(_Match(chain, int(starts[row]), self._tick, float(costs[row]), float(gains[row])))
        if not self._waiting:
            return []
        best = max(self._waiting, key=lambda match: match.gain)
        if self._tick - best.end < _WAIT or (gains[starts <= best.end - _OVERLAP] > best.gain).any():
            return []
        events = []
        while earlier := [match for match in self._waiting if match.end < best.start + _OVERLAP and match is not best]:
            events += self._report(max(earlier, key=lambda match: match.gain))
        self._sums[self._starts <= max(best.end - _OVERLAP, best.start)] = NO_PATH
        return sorted(events + self._report(best), key=lambda event: event.start)

    def _report(self, winner: _Match) -> list[Event]:
        """Drop a match and its rivals. It is an event if it is near enough for its own label."""
        self._waiting = [
            match
            for match in self._waiting
            if match is not winner and min(match.end, winner.end) - max(match.start, winner.start) < _OVERLAP
        ]
        label = self._model.chains[winner.chain].label
        score = self._model.limits[label].score(winner.cost)
        start = self._origin + max(winner.start / RATE, _REST_S)
        end = min(self._origin + winner.end / RATE, self._time)
        accepted = score >= self._least_score and label != NONE and start < end
        return [Event(label, start, end, score)] if accepted else []


def spot(model: ActionModel, person: Trajectory, least_score: float = ACCEPTED) -> list[Event]:
    """All the actions in a trajectory, as they would be found live. A held pose is one event."""
    spotter, events = Spotter(model, least_score), []
    for piece in person.pieces():
        for first in range(0, len(piece), 1000):
            events += spotter.push(piece.times[first : first + 1000], piece.joints[first : first + 1000])
    joined: list[Event] = []
    for event in events + spotter.finish():
        if joined and model.continues(joined[-1], event):
            joined[-1] = replace(joined[-1], end=event.end, score=max(joined[-1].score, event.score))
        else:
            joined.append(event)
    return joined


def warm_up(model: ActionModel) -> None:
    """Compile or load the kernels, which would otherwise hold up the first frame."""
    Spotter(model).push(np.zeros(1), np.zeros((1, 12, 3)))
