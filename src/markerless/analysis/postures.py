"""Postures and gestures that need no training: rules on the body's proportions, with soft edges."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit

from markerless.analysis.events import Event
from markerless.analysis.trajectory import (
    ANKLES,
    ELBOWS,
    HIPS,
    KNEES,
    LONGEST_GAP_S,
    SHOULDERS,
    WRISTS,
    Trajectory,
    limb_lengths,
    trunks,
    turned_ahead,
)
from markerless.analysis.waving import Swings
from markerless.geometry.vectors import units
from markerless.runtime import Array

POSTURES = ("standing", "sitting", "crouching", "lying")
GESTURES = ("left_hand_raised", "right_hand_raised", "both_hands_raised", "waving")
_HOLD_S = 0.25  # for which a new state must last
_LOYALTY = 0.25  # added to the score of the state that holds
_SMOOTHING_S = 0.03
_RAISED = 0.25  # arm lengths above the shoulder: about the nose
_OVERHEAD = 0.6
# Each joint's share of the body's mass, for one side. The shoulders carry the head.
_MASSES = np.tile([0.2, 0.025, 0.015, 0.165, 0.06, 0.035], 2)


def _over(values: Array, edge: float, softness: float) -> Array:
    return expit((values - edge) / softness)


def _posture_scores(joints: Array) -> Array:
    """(n, 4) for `POSTURES`, of joints that are turned ahead."""
    leg = limb_lengths(joints)[:, 1::2].sum(-1).mean(1)
    trunk, hips = units(trunks(joints)), joints[:, HIPS]
    thighs, shanks = units(joints[:, KNEES] - hips), units(joints[:, ANKLES] - joints[:, KNEES])
    height = (hips[..., 2].mean(1) - joints[:, KNEES + ANKLES, 2].min(1)) / leg
    lying = np.minimum(_over(-np.abs(trunk[:, 2]), -0.5, 0.05), _over(-height, -0.33, 0.03))
    knees = (thighs * shanks).sum(-1)  # the cosines of their flexion
    standing = np.minimum(_over(height, 0.78, 0.025), _over(knees.max(1), 0.5, 0.05))
    low = np.minimum(1 - np.maximum(lying, standing), _over(trunk[:, 2], -0.5, 0.05))
    # Whoever is low and not balanced over their feet must be held up by a seat.
    behind = (joints[:, ANKLES, 0].mean(1) - joints[..., 0] @ _MASSES) / leg
    unfolded = _over(knees.mean(1), -0.5, 0.05)
    erect = np.minimum(_over(trunk[:, 2], 0.96, 0.01), _over(thighs[..., 2].min(1), -0.45, 0.05))
    on_a_chair = np.minimum(unfolded, np.maximum(_over(behind, 0.1, 0.03), erect))
    seated = np.maximum(on_a_chair, _over(-height, -0.12, 0.02))
    return np.column_stack([standing, np.minimum(low, seated), np.minimum(low, 1 - seated), lying])


def _hands(joints: Array) -> tuple[Array, Array]:
    """(n, 2, 3): each wrist from its shoulder, in arm lengths; and (n, 2) whether it is held as for waving."""
    arms = limb_lengths(joints)[:, ::2].sum(-1, keepdims=True)
    places = (joints[:, WRISTS] - joints[:, SHOULDERS]) / arms
    forearms = units(joints[:, WRISTS] - joints[:, ELBOWS])
    clapping = np.linalg.norm(joints[:, WRISTS[0]] - joints[:, WRISTS[1]], axis=1)[:, None] < 0.45 * arms[..., 0]
    return places, (forearms[..., 2] > 0.3) & (places[..., 2] > -0.25) & (~clapping | (places[..., 2] > _RAISED))


class _State:
    """Which of some labels holds, if any. A change counts from when it began, once it has lasted."""

    def __init__(self, labels: tuple[str, ...]) -> None:
        self._labels, self._frames = labels, 0
        self.current: Event | None = None
        self._rival: tuple[str | None, float] | None = None

    def push(self, time: float, scores: list[float], since: float | None = None) -> list[Event]:
        """Take each label's score, and give the event that ends. With `since`, a change is sure and began then."""
        holding = self.current.label if self.current else None
        ranked = [score + _LOYALTY * (label == holding) for label, score in zip(self._labels, scores, strict=True)]
        best = ranked.index(max(ranked))
        label = self._labels[best] if ranked[best] > 0.5 else None
        if label == holding:
            self._rival, self._frames = None, self._frames + 1
            if now := self.current:
                self.current = replace(now, end=time, score=now.score + (scores[best] - now.score) / self._frames)
            return []
        if not self._rival or self._rival[0] != label:
            self._rival = label, time
        start = self._rival[1] if since is None else since
        if since is None and time - start < _HOLD_S:
            return []
        ended = [replace(event, end=max(min(event.end, start), event.start)) for event in self.finish()]
        if label:
            self.current = Event(label, max([start, *(event.end for event in ended)]), time, scores[best])
        return ended

    def finish(self) -> list[Event]:
        """End the event that holds."""
        ended, self.current, self._rival, self._frames = self.current, None, None, 1
        return [ended] if ended else []


class Watcher:
    """One person's posture and gesture, as their frames come."""

    def __init__(self) -> None:
        self._posture, self._gesture = _State(POSTURES), _State(GESTURES)
        self._restart()

    def _restart(self) -> None:
        self._time, self._free_since = -math.inf, -math.inf
        self._places = np.zeros((2, 3))
        self._swings = {(side, axis): Swings() for side in (0, 1) for axis in (0, 1)}

    @property
    def posture(self) -> Event | None:
        """The posture that holds now, with its start."""
        return self._posture.current

    @property
    def gesture(self) -> Event | None:
        """The gesture that holds now."""
        return self._gesture.current

    def push(self, frames: Trajectory) -> list[Event]:
        """The postures and gestures that end with these frames."""
        joints, events = turned_ahead(frames.joints[:, :12]), []
        postures = (_posture_scores(joints) * frames.legs_seen[:, None]).tolist()
        for time, posture, places, lifted in zip(frames.times.tolist(), postures, *_hands(joints), strict=True):
            if not 0 < time - self._time <= LONGEST_GAP_S + 1e-3:
                events += self.finish()
            self._places += (places - self._places) * -math.expm1((self._time - time) / _SMOOTHING_S)
            self._time = time
            events += self._posture.push(time, posture) + self._gestures(time, lifted)
        return events

    def _gestures(self, time: float, lifted: Array) -> list[Event]:
        heights = self._places[:, 2]
        for (side, axis), swings in self._swings.items():
            # Forward and back is a wave only overhead; lower down it is a knock or a punch.
            swings.push(time, self._places[side, axis], lifted[side] and (axis == 1 or heights[side] > _OVERHEAD))
        if waves := [swings.since for swings in self._swings.values() if swings.waving]:
            events = self._gesture.push(time, [0, 0, 0, 1], max(min(waves), self._free_since))
        else:
            left, right = _over(heights, _RAISED, 0.05).tolist()
            events = self._gesture.push(time, [min(left, 1 - right), min(right, 1 - left), min(left, right), 0])
        self._free_since = max([self._free_since, *(event.end for event in events)])
        return events

    def finish(self) -> list[Event]:
        """End what holds. What follows is a new stream."""
        self._restart()
        return self._posture.finish() + self._gesture.finish()


def builtin_events(person: Trajectory) -> list[Event]:
    """A person's postures and gestures, by their start. Neither kind overlaps itself."""
    watcher = Watcher()
    events = watcher.push(person) + watcher.finish()
    return sorted((event for event in events if event.end - event.start >= _HOLD_S), key=lambda event: event.start)
