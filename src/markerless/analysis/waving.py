"""Telling a wave from a hand that is only held up."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class _WavingParameters:
    """All chosen by trial."""

    min_amplitude: float = 0.13  # arm lengths, from peak to peak
    min_swing_s: float = 0.08
    max_swing_s: float = 0.9
    max_pause_s: float = 0.45  # a longer one ends the wave
    reversals: int = 3  # that make a wave


_PARAMS = _WavingParameters()


class WaveDetector:
    """Counts the reversals of one coordinate of a hand, with hysteresis, until it pauses.

    Attributes:
        since: When the first of the swings began.
    """

    def __init__(self) -> None:
        self.since = self._reversed_at = -math.inf
        self._swings = 0
        self._direction = 0
        self._extremes: dict[int, tuple[float, float]] = {}  # by direction: the extreme position, and its time

    @property
    def waving(self) -> bool:
        """Whether there have been enough reversals for a wave."""
        return self._swings > _PARAMS.reversals

    def push(self, time: float, position: float, lifted: bool) -> None:
        """Take the hand's position in arm lengths, and whether it is held as for waving."""
        if not lifted or (self._direction and time - self._extremes[self._direction][1] > _PARAMS.max_pause_s):
            self._swings = 0
            self._direction = 0
            self._extremes = {}
        if not lifted:
            return
        for direction in (self._direction,) if self._direction else (1, -1):
            extreme, reached = self._extremes.get(direction, (-math.inf, time))
            if direction * position > extreme:
                self._extremes[direction] = direction * position, time
            elif extreme - direction * position > _PARAMS.min_amplitude:
                in_rhythm = self._swings and _PARAMS.min_swing_s <= reached - self._reversed_at <= _PARAMS.max_swing_s
                self._reversed_at = max(reached, time - _PARAMS.max_pause_s)
                if not in_rhythm:
                    self._swings = 0
                    self.since = self._reversed_at
                self._swings += 1
                self._direction = -direction
                self._extremes[-direction] = -direction * position, time
                return
