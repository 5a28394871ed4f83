"""Making frame sets of live images, from cameras that need not be triggered together. It never queues."""

import math
import statistics
import threading
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from markerless.io.recordings.streams import WINDOW

_LONGEST_WAIT_S = 0.2
_SILENT_S = 0.5
_JUMP_NS = 100_000_000
_STALE_NS = 250_000_000
_VOTES_S, _FAR_AHEAD_S = 2.0, 1.0


class Arrival(NamedTuple):
    """An image, its stamp, and when it came by the steady clock."""

    message: Any
    stamp: int
    came: float


@dataclass
class Lane:
    """One camera's latest image, and its counts. `lead` is how far its clock is ahead, while that has it left out."""

    waiting: Arrival | None = None
    heard: float = -math.inf
    last: Arrival | None = None
    steps: deque[tuple[int, float]] = field(default_factory=lambda: deque(maxlen=7))
    received: int = 0
    dropped: int = 0
    lag: float = 0.0
    lead: float = 0.0
    offered: tuple[int, float] = (0, -math.inf)


class FrameSynchronizer:
    """Callbacks `put` images in, and the tracking thread `take`s sets out."""

    def __init__(self, names: Iterable[str], longest_wait: float = _LONGEST_WAIT_S) -> None:
        self._longest_wait = longest_wait
        self.lanes = {name: Lane() for name in names}
        self._changed = threading.Condition()
        self._taken, self._restarted = -1, False

    def expect(self, name: str) -> None:
        """Wait for a camera's first image, since there is a sign of life from it."""
        if self.lanes[name].last is None:
            self.lanes[name].heard = time.monotonic()

    def put(self, name: str, message: Any, stamp: int) -> None:
        """Hand in an image, which replaces any of that camera that still waits."""
        with self._changed:
            lane, arrival = self.lanes[name], Arrival(message, stamp, time.monotonic())
            lane.received += 1
            lane.offered, lane.lead = (stamp, arrival.came), self._lead(lane, arrival)
            if lane.lead:
                if lane.last and lane.lead - (stamp - lane.last.stamp) / 1e9 > _FAR_AHEAD_S:
                    self.restart()  # it was believed while it was the only one
                lane.dropped += 1
                return
            if lane.last and stamp < lane.last.stamp - _JUMP_NS:
                self.restart()
            if lane.last and stamp <= lane.last.stamp:
                lane.dropped += 1
                return
            if lane.last:
                lane.steps.append((stamp - lane.last.stamp, arrival.came - lane.last.came))
            lane.dropped += lane.waiting is not None
            lane.waiting, lane.last, lane.heard = arrival, arrival._replace(message=None), arrival.came
            self._changed.notify()

    def _lead(self, lane: Lane, arrival: Arrival) -> float:
        """Seconds by which a stamp is ahead of two or more other cameras, if that would make all theirs stale."""
        others = (other.offered for other in self.lanes.values() if other is not lane)
        ages = [(stamp, arrival.came - came) for stamp, came in others if arrival.came - came < _VOTES_S]
        lead = min((arrival.stamp - stamp) / 1e9 - age for stamp, age in ages) if len(ages) > 1 else 0.0
        return lead if lead > _STALE_NS / 1e9 else 0.0

    def restart(self) -> None:
        """Forget all stamps, because time ran backwards. The next set says so."""
        with self._changed:
            for lane in self.lanes.values():
                lane.waiting = lane.last = None
            self._taken, self._restarted = -1, True

    def periods(self) -> tuple[float, float]:
        """Seconds between the fastest camera's images: by their stamps, and by their arrival."""
        with self._changed:
            steps = [[*zip(*lane.steps, strict=True)] for lane in self.lanes.values() if lane.steps]
        stamped = min((statistics.median(stamps) / 1e9 for stamps, _ in steps), default=1 / 30)
        return stamped, min((statistics.fmean(waits) for _, waits in steps), default=_LONGEST_WAIT_S)

    def _time_to_wait(self) -> float:
        """Zero or less when a set is ready: every camera that is alive has its image, or has had its time."""
        waiting = [lane.waiting for lane in self.lanes.values() if lane.waiting]
        if not waiting:
            return math.inf
        now, (stamped, arriving), newest = time.monotonic(), self.periods(), max(a.stamp for a in waiting)
        current = [arrival for arrival in waiting if newest - arrival.stamp < WINDOW * stamped * 1e9]
        alive = sum(now - lane.heard < max(_SILENT_S, 3 * arriving) for lane in self.lanes.values())
        if len(current) >= alive:
            return 0.0
        return min(arrival.came for arrival in current) + min(WINDOW * arriving, self._longest_wait) - now

    def take(self, timeout: float) -> tuple[int, dict[str, Arrival], bool] | None:
        """The next set's stamp and images, and whether time ran backwards before it; None if there is none in time."""
        deadline = time.monotonic() + timeout
        with self._changed:
            latest = math.inf  # with cameras out of step the wait could be renewed for ever
            while (wait := self._time_to_wait()) > 0 and time.monotonic() < latest:
                if wait == math.inf and time.monotonic() >= deadline:
                    return None
                latest = min(latest, time.monotonic() + wait)
                self._changed.wait(min(latest, deadline if wait == math.inf else math.inf) - time.monotonic())
            waiting = {name: lane.waiting for name, lane in self.lanes.items() if lane.waiting}
            newest = max([self._taken, *(arrival.stamp for arrival in waiting.values())])
            for name, arrival in [*waiting.items()]:
                lane = self.lanes[name]
                lane.lag = (newest - arrival.stamp) / 1e9
                if newest - arrival.stamp > _STALE_NS:
                    lane.dropped, lane.waiting = lane.dropped + 1, None
                    del waiting[name]
                elif newest > self._taken:
                    lane.waiting = None
            if newest == self._taken or not waiting:
                # Stragglers: they go with the next set, so that stamps always rise.
                self._changed.wait(timeout)
                return None
            self._taken, restarted, self._restarted = newest, self._restarted, False
            return newest, waiting, restarted
