"""Telling a fall from lying down: the trunk drops faster than people lower it on purpose, and ends near the floor.

Lengths are in body lengths, a leg plus the trunk (about 1.3 m), so that neither the unit nor the person's size
matters. The trunk's center is the mean of hips and shoulders. The lowest joint of trunk and legs stands for the
floor, which an arm may hang below in a poor track.
"""

import math
import statistics
from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from markerless.analysis.events import Event
from markerless.analysis.trajectory import ANKLES, HIPS, KNEES, SHOULDERS, Trajectory, limb_lengths, trunks
from markerless.runtime import Array

LABEL = "fall"


@dataclass(frozen=True)
class FallParameters:
    """In body lengths and seconds. Chosen on the scene robot/fall and on simulated stick figures.

    Attributes:
        drop: Of the trunk's center within `window_s`: 1.2 m/s for an adult. Lying down in 2 s peaks at about 0.27.
        window_s: See `drop`.
        gap_speed: For each further second that a gap in the track adds to the window, the drop must be this much more.
        longest_gap_s: After a longer gap, nothing can be said of how the person got down.
        frame_s: A step between frames is a gap as far as it is longer than this.
        down: The trunk's center is this near the floor in lying (0.05) and sitting on it (0.2), but not squatting.
        up: Above this, as on a chair (0.5), the person is up again.
        level: Where the legs are not seen, a trunk is down if the sine of its slope is less than this (30 degrees).
        settle_s: How soon after the drop the person must be down.
        confirm_s: For how long they must be down.
        recover_s: For how long they must be up.
        softness: The excess of the drop that gives a score of 0.73.
    """

    drop: float = 0.36
    window_s: float = 0.4
    gap_speed: float = 0.35
    longest_gap_s: float = 1.0
    frame_s: float = 0.1
    down: float = 0.25
    up: float = 0.4
    level: float = 0.5
    settle_s: float = 0.5
    confirm_s: float = 0.09
    recover_s: float = 0.25
    softness: float = 0.04


FALL = FallParameters()


class Trunk(NamedTuple):
    """What a frame shows of a fall: the height of the trunk's center and the body length, in the source's unit."""

    time: float
    height: float
    length: float
    down: bool
    up: bool


def trunk_states(frames: Trajectory) -> list[Trunk]:
    """One for each frame."""
    joints = frames.joints[:, :12]
    spines = trunks(joints)
    spine_lengths = np.linalg.norm(spines, axis=1)
    lengths = spine_lengths + limb_lengths(joints)[:, 1::2].sum(-1).mean(1)
    heights = joints[:, SHOULDERS + HIPS, 2].mean(1)
    clearances = (heights - joints[:, SHOULDERS + HIPS + KNEES + ANKLES, 2].min(1)) / lengths
    level = ~frames.legs_seen & (np.abs(spines[:, 2]) < FALL.level * spine_lengths)
    down = level | (clearances < FALL.down)
    columns: list[Array] = [frames.times, heights, lengths, down, ~down & (clearances > FALL.up)]
    return [Trunk(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


class FallDetector:
    """One person's falls, frame by frame. A fall lasts from the start of the drop until they are up.

    Attributes:
        current: The fall that goes on, if any.
    """

    def __init__(self) -> None:
        self.current: Event | None = None
        self._recent: deque[Trunk] = deque(maxlen=3)
        self._history: deque[Trunk] = deque()  # with heights that are the median of three frames, against outliers
        self._drop: Event | None = None  # the latest that was fast enough
        self._down_since = math.inf
        self._up_since = math.inf

    def push(self, trunk: Trunk) -> list[Event]:
        """Take a frame, and give the fall that ends with it."""
        time = trunk.time
        if self._recent and not 0 < time - self._recent[-1].time <= FALL.longest_gap_s + FALL.frame_s:
            self._recent.clear()
            self._history.clear()
            self._drop = None
        self._recent.append(trunk)
        self._down_since = min(self._down_since, time) if trunk.down else math.inf
        self._up_since = min(self._up_since, time) if trunk.up else math.inf
        if self.current:
            self.current = replace(self.current, end=min(time, self._up_since))
            return self.finish() if time - self._up_since >= FALL.recover_s else []
        if len(self._recent) == self._recent.maxlen:
            self._find_drop(self._recent[1]._replace(height=statistics.median(one.height for one in self._recent)))
        drop = self._drop
        if drop and self._down_since <= drop.end + FALL.settle_s and time - self._down_since >= FALL.confirm_s:
            self.current = replace(drop, end=time)
            self._history.clear()
            self._drop = None
        return []

    def _find_drop(self, now: Trunk) -> None:
        """Hold a frame against each earlier one of the window, in which gaps do not count."""
        excess = 0.0
        start = None
        observed = 0.0
        later = now
        for index, earlier in enumerate(reversed(self._history)):
            observed += min(later.time - earlier.time, FALL.frame_s)
            elapsed = now.time - earlier.time
            if observed > FALL.window_s + FALL.frame_s / 2:
                for _ in range(len(self._history) - index):
                    self._history.popleft()
                break
            needed = FALL.drop + FALL.gap_speed * max(elapsed - FALL.window_s, 0.0)
            if (more := (earlier.height - now.height) / now.length - needed) > excess:
                excess = more
                start = earlier.time
            later = earlier
        self._history.append(now)
        if start is None:
            return
        score = float(expit(excess / FALL.softness))
        if self._drop and start <= self._drop.end:
            self._drop = Event(LABEL, self._drop.start, now.time, max(self._drop.score, score))
        else:
            self._drop = Event(LABEL, start, now.time, score)

    def finish(self) -> list[Event]:
        """End the fall that goes on. Recent heights are kept, so that a fall during a short gap is still found."""
        ended = [self.current] if self.current else []
        self.current = None
        self._down_since = math.inf
        self._up_since = math.inf
        return ended
