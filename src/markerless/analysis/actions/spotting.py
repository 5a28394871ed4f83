"""Finding a model's actions in an unsegmented stream, as its frames come."""

from dataclasses import dataclass, replace

import numpy as np

from markerless.analysis.actions.features import RATE, FeatureStream
from markerless.analysis.actions.model import ACCEPTED, NONE, ActionModel
from markerless.analysis.actions.warping import NO_PATH, advance_paths
from markerless.analysis.events import Event
from markerless.analysis.trajectory import LONGEST_GAP_S, TIME_TOLERANCE_S, Trajectory
from markerless.runtime import Array

_BATCH_FRAMES = 1000  # bounds the memory that a long trajectory takes


@dataclass(frozen=True)
class _SpottingParameters:
    """Chosen on UTD-MHAD's odd subjects and on simulated people."""

    wait_ticks: int = 4  # for which a match must stay the best
    overlap_ticks: int = 4  # that one action may share with the next: both hold a moment of rest
    padding_s: float = 4 / RATE  # of stillness before and after a stream, so that an action may touch its ends
    common_limit: float = 1.3  # as a multiple of the median of the labels' limits


_PARAMS = _SpottingParameters()


@dataclass(frozen=True)
class _ActionMatch:
    """A path through a whole chain: its first and last tick, its mean excess cost, and its gain."""

    chain: int
    start: int
    end: int
    cost: float
    gain: float


class Spotter:
    """Spots one person's actions, by `advance_paths` and non-maximum suppression.

    Matches that overlap compete by their gain, (common limit - mean cost) * path length. So a long action beats a
    short one that resembles a part of it. The winner is reported once no unfinished path has a greater gain.
    """

    def __init__(self, model: ActionModel, least_score: float = ACCEPTED) -> None:
        self._model = model
        self._least_score = least_score
        lengths = np.array([len(rows) for rows in model.rows])
        self._states = np.concatenate(model.rows)
        self._last_rows = np.cumsum(lengths) - 1
        self._row_indices = np.concatenate([np.arange(length) for length in lengths])
        self._limits = np.repeat([model.limits[chain.label].cost(least_score) for chain in model.chains], lengths)
        self._common_limit = _PARAMS.common_limit * float(np.median(self._limits))
        self._restart()

    def _restart(self) -> None:
        self._features = FeatureStream(self._model.limb)
        self._time = -np.inf
        self._tick = 0
        self._origin = 0.0
        self._pose = np.zeros((1, 12, 3))
        self._costs = np.zeros((2, len(self._states)))
        self._sums = np.full((3, len(self._states)), NO_PATH)
        self._starts = np.zeros((3, len(self._states)), np.int64)
        self._candidates: list[_ActionMatch] = []

    def push(self, times: Array, joints: Array) -> list[Event]:
        """The actions that become certain with these frames, which have no long gap among them."""
        events = [] if 0 < times[0] - self._time <= LONGEST_GAP_S + TIME_TOLERANCE_S else self.finish()
        if not self._tick:
            self._origin = float(times[0]) - _PARAMS.padding_s
            self._advance(np.array([self._origin]), joints[:1])
        self._time = float(times[-1])
        self._pose = joints[-1:]
        return events + self._advance(times, joints)

    def _advance(self, times: Array, joints: Array) -> list[Event]:
        events = []
        for costs in self._model.excess(self._model.outputs.costs(self._features.push(times, joints)[1])):
            self._costs[1] = self._costs[0]
            self._costs[0] = costs[self._states]
            advance_paths(self._costs, self._row_indices, self._limits, self._tick, self._sums, self._starts)
            events += self._decide()
            self._tick += 1
        return events

    def finish(self) -> list[Event]:
        """The actions that were still waiting when the stream ended. What follows is a new stream."""
        events = self._advance(np.array([self._time + _PARAMS.padding_s]), self._pose) if self._tick else []
        while self._candidates:
            events += self._report(max(self._candidates, key=lambda match: match.gain))
        self._restart()
        return sorted(events, key=lambda event: event.start)

    def _decide(self) -> list[Event]:
        """Note this tick's best match, and report those that can no longer be beaten."""
        sums = self._sums[self._tick % 3]
        starts = self._starts[self._tick % 3]
        lengths = self._tick - starts + self._row_indices + 2
        costs = self._limits + sums / lengths
        gains = (np.maximum(self._common_limit, self._limits) - costs) * lengths
        chain = int(np.argmax(gains[self._last_rows]))
        if gains[row := self._last_rows[chain]] > 0:
            self._candidates.append(
                _ActionMatch(chain, int(starts[row]), self._tick, float(costs[row]), float(gains[row]))
            )
        if not self._candidates:
            return []
        best = max(self._candidates, key=lambda match: match.gain)
        if (
            self._tick - best.end < _PARAMS.wait_ticks
            or (gains[starts <= best.end - _PARAMS.overlap_ticks] > best.gain).any()
        ):
            return []
        events = []
        while earlier := [
            match for match in self._candidates if match.end < best.start + _PARAMS.overlap_ticks and match is not best
        ]:
            events += self._report(max(earlier, key=lambda match: match.gain))
        self._sums[self._starts <= max(best.end - _PARAMS.overlap_ticks, best.start)] = NO_PATH
        return sorted(events + self._report(best), key=lambda event: event.start)

    def _report(self, winner: _ActionMatch) -> list[Event]:
        """Remove a match and those that overlap it. It is an event if it passes its own label's threshold."""
        self._candidates = [
            match
            for match in self._candidates
            if match is not winner
            and min(match.end, winner.end) - max(match.start, winner.start) < _PARAMS.overlap_ticks
        ]
        label = self._model.chains[winner.chain].label
        score = self._model.limits[label].score(winner.cost)
        start = self._origin + max(winner.start / RATE, _PARAMS.padding_s)
        end = min(self._origin + winner.end / RATE, self._time)
        accepted = score >= self._least_score and label != NONE and start < end
        return [Event(label, start, end, score)] if accepted else []


def spot(model: ActionModel, person: Trajectory, least_score: float = ACCEPTED) -> list[Event]:
    """All the actions in a trajectory, as they would be found live. A held pose is one event."""
    spotter = Spotter(model, least_score)
    events = []
    for piece in person.pieces():
        for first in range(0, len(piece), _BATCH_FRAMES):
            batch = piece[first : first + _BATCH_FRAMES]
            events += spotter.push(batch.times, batch.joints)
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
