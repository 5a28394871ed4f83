"""Telling a wave from a hand that is only held up."""

import math

_LEAST_SWING = 0.13  # of the arm's length, from end to end
_SWING_S = 0.08, 0.9
_PAUSE_S = 0.45
_TURNS = 3


class Swings:
    """Counts how often one coordinate of a hand turns back, without a pause.

    Attributes:
        since: When the first of the swings began.
    """

    def __init__(self) -> None:
        self.since = self._turned = -math.inf
        self._swings, self._way = 0, 0
        self._ends: dict[int, tuple[float, float]] = {}  # each way's furthest place since it was left, and when

    @property
    def waving(self) -> bool:
        """Whether there have been enough."""
        return self._swings > _TURNS

    def push(self, time: float, place: float, lifted: bool) -> None:
        """Take the hand's place in arm lengths, and whether it is held as for waving."""
        if not lifted or (self._way and time - self._ends[self._way][1] > _PAUSE_S):
            self._swings, self._way, self._ends = 0, 0, {}
        if not lifted:
            return
        for way in (self._way,) if self._way else (1, -1):
            furthest, reached = self._ends.get(way, (-math.inf, time))
            if way * place > furthest:
                self._ends[way] = way * place, time
            elif furthest - way * place > _LEAST_SWING:
                if not (self._swings and _SWING_S[0] <= reached - self._turned <= _SWING_S[1]):
                    self._swings, self.since = 0, max(reached, time - _PAUSE_S)
                self._swings, self._way, self._turned = self._swings + 1, -way, max(reached, time - _PAUSE_S)
                self._ends[-way] = -way * place, time
                return
