"""The times of live messages: repaired as those of bags are, and begun anew when a bag loops. It needs no ROS."""

import time
from collections.abc import Callable

from markerless.io.messages.clocks import Clocks, Timed
from markerless.ros.synchronizer import PARAMETERS

_DATE_AT_ZERO_NS = time.time_ns() - time.monotonic_ns()


def receipt_ns(steady: float | None = None) -> int:
    """A reading of `time.monotonic`, by default the present one, as a date on a clock that is never set."""
    return _DATE_AT_ZERO_NS + (time.monotonic_ns() if steady is None else round(steady * 1e9))


class Timeline:
    """Use it from the callbacks' thread.

    A stamp that jumps back is a stray one, or the first of a bag's next pass. Only the next tells which, so its message
    is dropped. If the stamps go on from there, `on_restart` is called and all clocks are measured anew.
    """

    def __init__(self, on_restart: Callable[[], None]) -> None:
        self._on_restart = on_restart
        self._clocks = Clocks()
        self._last: dict[str, int] = {}
        self._before_jump: dict[str, int] = {}

    def notes(self, name: str) -> list[str]:
        """What has been repaired of a stream, in sentences."""
        return [text for (stream, _), text in [*self._clocks.notes.items()] if stream == name]

    def place(self, name: str, stamp: int, received: int, leader: str = "") -> Timed | None:
        """The time of a stream's next message, or None if it is to be dropped. See `Clocks.repair`."""
        last = self._last.get(name, stamp)
        before_jump = self._before_jump.pop(name, last)
        if last < stamp <= before_jump and not leader:
            self._clocks = Clocks()
            self._last.clear()
            self._before_jump.clear()
            self._on_restart()
        self._last[name] = stamp
        timed = self._clocks.repair(name, stamp, received, leader)
        if (last - stamp) / 1e9 > PARAMETERS.backward_jump:
            self._before_jump[name] = last
            return None
        return timed
