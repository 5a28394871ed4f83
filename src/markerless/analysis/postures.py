"""Postures, gestures and falls that need no training: rules on the body's proportions.

The rules are fuzzy logic. A comparison gives a score from 0 to 1, "and" is the minimum, and "or" is the maximum.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from markerless.analysis import falls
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
from markerless.analysis.waving import WaveDetector
from markerless.geometry.vectors import units
from markerless.runtime import Array

POSTURES = ("standing", "sitting", "crouching", "lying")
GESTURES = ("left_hand_raised", "right_hand_raised", "both_hands_raised", "waving")
# Rough shares of the body's mass at one side's shoulder (with the head), elbow, wrist, hip, knee and ankle.
_MASSES = np.tile([0.2, 0.025, 0.015, 0.165, 0.06, 0.035], 2)
_ROUNDING_S = 1e-3  # of times in a table


@dataclass(frozen=True)
class Threshold:
    """A soft comparison: the logistic function of (value - edge) / softness."""

    edge: float
    softness: float

    def above(self, values: Array) -> Array:
        """The score that values are above the edge."""
        return expit((values - self.edge) / self.softness)

    def below(self, values: Array) -> Array:
        """The score that values are below the edge."""
        return expit((self.edge - values) / self.softness)


@dataclass(frozen=True)
class Rules:
    """All chosen by trial. A bone's rise is the z of its unit vector; hip heights are over the lowest knee or ankle."""

    level_trunk: Threshold = Threshold(0.5, 0.05)  # size of the rise: within 30 degrees of level
    inverted_trunk: Threshold = Threshold(-0.5, 0.05)  # rise
    erect_trunk: Threshold = Threshold(0.96, 0.01)  # rise: within 16 degrees of upright
    level_thigh: Threshold = Threshold(-0.45, 0.05)  # rise, from hip to knee
    standing_hips: Threshold = Threshold(0.78, 0.025)  # leg lengths
    lying_hips: Threshold = Threshold(0.33, 0.03)  # leg lengths
    grounded_hips: Threshold = Threshold(0.12, 0.02)  # leg lengths: sitting on the floor
    straight_knee: Threshold = Threshold(0.5, 0.05)  # cosine of the flexion: under 60 degrees
    folded_knee: Threshold = Threshold(-0.5, 0.05)  # the same: over 120 degrees
    behind_feet: Threshold = Threshold(0.1, 0.03)  # leg lengths from the ankles back to the center of mass
    raised_wrist: Threshold = Threshold(0.25, 0.05)  # arm lengths above the shoulder: about the nose
    overhead_wrist: float = 0.6  # arm lengths above the shoulder
    lowest_waving_wrist: float = -0.25  # arm lengths above the shoulder
    waving_forearm: float = 0.3  # least rise, from elbow to wrist
    clapping_gap: float = 0.45  # arm lengths between the wrists
    smoothing_s: float = 0.03  # time constant of the wrists' low-pass filter
    hold_s: float = 0.25  # for which a new label must last
    hysteresis: float = 0.25  # added to the score of the label that holds


RULES = Rules()


def _posture_scores(joints: Array) -> Array:
    """(n, 4) for `POSTURES`, of joints that are turned so that the person faces x."""
    leg = limb_lengths(joints)[:, 1::2].sum(-1).mean(1)
    trunk_rise = units(trunks(joints))[:, 2]
    hips = joints[:, HIPS]
    thighs = units(joints[:, KNEES] - hips)
    shanks = units(joints[:, ANKLES] - joints[:, KNEES])
    knee_cosines = (thighs * shanks).sum(-1)
    height = (hips[..., 2].mean(1) - joints[:, KNEES + ANKLES, 2].min(1)) / leg
    lying = np.minimum(RULES.level_trunk.below(np.abs(trunk_rise)), RULES.lying_hips.below(height))
    standing = np.minimum(RULES.standing_hips.above(height), RULES.straight_knee.above(knee_cosines.max(1)))
    low = np.minimum(1 - np.maximum(lying, standing), RULES.inverted_trunk.above(trunk_rise))
    # Whoever is low and not balanced over their feet must be held up by a seat.
    behind = RULES.behind_feet.above((joints[:, ANKLES, 0].mean(1) - joints[..., 0] @ _MASSES) / leg)
    erect = np.minimum(RULES.erect_trunk.above(trunk_rise), RULES.level_thigh.above(thighs[..., 2].min(1)))
    on_a_chair = np.minimum(RULES.folded_knee.above(knee_cosines.mean(1)), np.maximum(behind, erect))
    seated = np.maximum(on_a_chair, RULES.grounded_hips.below(height))
    return np.column_stack([standing, np.minimum(low, seated), np.minimum(low, 1 - seated), lying])


def _wrists(joints: Array) -> tuple[Array, Array]:
    """(n, 2, 3): each wrist from its shoulder, in arm lengths; and (n, 2) whether it is held as for waving."""
    arms = limb_lengths(joints)[:, ::2].sum(-1, keepdims=True)
    offsets = (joints[:, WRISTS] - joints[:, SHOULDERS]) / arms
    heights = offsets[..., 2]
    forearms = units(joints[:, WRISTS] - joints[:, ELBOWS])
    gaps = np.linalg.norm(joints[:, WRISTS[0]] - joints[:, WRISTS[1]], axis=1)[:, None]
    clapping = (gaps < RULES.clapping_gap * arms[..., 0]) & (heights <= RULES.raised_wrist.edge)
    return offsets, (forearms[..., 2] > RULES.waving_forearm) & (heights > RULES.lowest_waving_wrist) & ~clapping


class _Debouncer:
    """Which of some labels holds, if any. A change counts from when it began, once it has lasted."""

    def __init__(self, labels: tuple[str, ...]) -> None:
        self._labels = labels
        self._frames = 0  # of the current event, whose score is their mean
        self._candidate: tuple[str | None, float] | None = None  # the label that may take over, and since when
        self.current: Event | None = None

    def push(self, time: float, scores: list[float], since: float | None = None) -> list[Event]:
        """Take each label's score, and give the event that ends. With `since`, a change is sure and began then."""
        holding = self.current.label if self.current else None
        ranked = [
            score + RULES.hysteresis * (label == holding) for label, score in zip(self._labels, scores, strict=True)
        ]
        best = ranked.index(max(ranked))
        label = self._labels[best] if ranked[best] > 0.5 else None
        if label == holding:
            self._candidate = None
            self._frames += 1
            if now := self.current:
                self.current = replace(now, end=time, score=now.score + (scores[best] - now.score) / self._frames)
            return []
        if not self._candidate or self._candidate[0] != label:
            self._candidate = label, time
        start = self._candidate[1] if since is None else since
        if since is None and time - start < RULES.hold_s:
            return []
        ended = [replace(event, end=max(min(event.end, start), event.start)) for event in self.finish()]
        if label:
            self.current = Event(label, max([start, *(event.end for event in ended)]), time, scores[best])
        return ended

    def finish(self) -> list[Event]:
        """End the event that holds."""
        ended = [self.current] if self.current else []
        self.current = None
        self._candidate = None
        self._frames = 1
        return ended


class RuleRecognizer:
    """One person's posture, gesture and fall, as their frames come."""

    def __init__(self) -> None:
        self._posture = _Debouncer(POSTURES)
        self._gesture = _Debouncer(GESTURES)
        self._fall = falls.FallDetector()
        self._restart()

    def _restart(self) -> None:
        self._time = -math.inf
        self._last_gesture_end = -math.inf
        self._wrists = np.zeros((2, 3))
        self._swings = {(side, axis): WaveDetector() for side in (0, 1) for axis in (0, 1)}

    @property
    def posture(self) -> Event | None:
        """The posture that holds now, with its start."""
        return self._posture.current

    @property
    def gesture(self) -> Event | None:
        """The gesture that holds now."""
        return self._gesture.current

    @property
    def ongoing(self) -> list[Event]:
        """The posture, gesture and fall that hold now."""
        return [event for event in (self.posture, self.gesture, self._fall.current) if event]

    def push(self, frames: Trajectory) -> list[Event]:
        """The events that end with these frames."""
        joints = turned_ahead(frames.joints[:, :12])
        postures = (_posture_scores(joints) * frames.legs_seen[:, None]).tolist()
        events = []
        for trunk, posture, wrists, lifted in zip(falls.trunk_states(frames), postures, *_wrists(joints), strict=True):
            time = trunk.time
            if not 0 < time - self._time <= LONGEST_GAP_S + _ROUNDING_S:
                events += self.finish()
            self._wrists += (wrists - self._wrists) * -math.expm1((self._time - time) / RULES.smoothing_s)
            self._time = time
            events += self._posture.push(time, posture) + self._gestures(time, lifted) + self._fall.push(trunk)
        return events

    def _gestures(self, time: float, lifted: Array) -> list[Event]:
        heights = self._wrists[:, 2]
        for (side, axis), swings in self._swings.items():
            # Forward and back is a wave only overhead; lower down it is a knock or a punch.
            counts = lifted[side] and (axis == 1 or heights[side] > RULES.overhead_wrist)
            swings.push(time, self._wrists[side, axis], counts)
        if waves := [swings.since for swings in self._swings.values() if swings.waving]:
            events = self._gesture.push(time, [0, 0, 0, 1], max(min(waves), self._last_gesture_end))
        else:
            left, right = RULES.raised_wrist.above(heights).tolist()
            events = self._gesture.push(time, [min(left, 1 - right), min(right, 1 - left), min(left, right), 0])
        self._last_gesture_end = max([self._last_gesture_end, *(event.end for event in events)])
        return events

    def finish(self) -> list[Event]:
        """End what holds, as when the person is lost."""
        self._restart()
        return self._posture.finish() + self._gesture.finish() + self._fall.finish()


def builtin_events(person: Trajectory) -> list[Event]:
    """A person's postures, gestures and falls, by their start. No kind overlaps itself."""
    recognizer = RuleRecognizer()
    events = recognizer.push(person) + recognizer.finish()
    lasting = (event for event in events if event.label == falls.LABEL or event.end - event.start >= RULES.hold_s)
    return sorted(lasting, key=lambda event: event.start)
