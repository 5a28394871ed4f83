"""Grouping live images into frame sets, from cameras that need not be triggered together. It needs no ROS."""

import math
import statistics
import threading
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from markerless.io.recordings.streams import WINDOW


@dataclass(frozen=True)
class SynchronizerParameters:
    """In seconds, and chosen by trial with cameras at 5 to 60 Hz."""

    longest_wait: float = 0.2  # for the other cameras of a set
    silent_after: float = 0.5  # without an image, or three periods if that is longer: a camera is not waited for
    backward_jump: float = 0.1  # of a camera's stamps: time has restarted
    stale_after: float = 0.25  # behind the newest stamp: an image is dropped
    vote_age: float = 2.0  # within which another camera's stamp tells what time it is
    far_ahead: float = 1.0  # a lead so large that the stamps that were accepted before must be forgotten


PARAMETERS = SynchronizerParameters()
_PERIODS_AVERAGED = 7
_MOST_CLOSED = 8  # sets that wait for a busy working thread; this only bounds the memory


class Arrival(NamedTuple):
    """A message with its times.

    Attributes:
        time: Nanoseconds on the timeline that all cameras share.
        stamp: Nanoseconds, for TF and for headers. It differs from `time` once a clock has been set.
        received_at: Seconds by the steady clock.
    """

    message: Any
    time: int
    stamp: int
    received_at: float


class MessageSet(NamedTuple):
    """At most one message of each camera, the latest of their times, and whether time ran backwards before it."""

    time: int
    arrivals: dict[str, Arrival]
    restarted: bool

    @property
    def stamp(self) -> int:
        """The stamp of its latest message."""
        return max(self.arrivals.values(), key=lambda arrival: arrival.time).stamp


@dataclass
class Lane:
    """One camera's input.

    Attributes:
        waiting: Its latest message, until that is taken.
        heard_at: When it last gave a sign of life, by the steady clock.
        last: The latest arrival that was accepted, without its message.
        steps: The recent intervals between messages: by their stamps in nanoseconds, and by receipt in seconds.
        lag: Seconds by which its stamps are behind the other cameras'.
        lead: Seconds by which they are ahead, while that has it left out.
        offered: The latest time, accepted or not, and when it was received.
    """

    waiting: Arrival | None = None
    heard_at: float = -math.inf
    last: Arrival | None = None
    steps: deque[tuple[int, float]] = field(default_factory=lambda: deque(maxlen=_PERIODS_AVERAGED))
    received: int = 0
    dropped: int = 0
    lag: float = 0.0
    lead: float = 0.0
    offered: tuple[int, float] = (0, -math.inf)


class FrameSynchronizer:
    """Callbacks `put` messages in, and the working thread `take`s sets out.

    While that thread is busy, a camera's next message closes the set that has its last one.
    """

    def __init__(self, names: Iterable[str], longest_wait: float = PARAMETERS.longest_wait) -> None:
        self.lanes = {name: Lane() for name in names}
        self._longest_wait = longest_wait
        self._changed = threading.Condition()
        self._closed: deque[MessageSet] = deque()
        self._taken_time = -1
        self._restarted = False

    def expect(self, name: str) -> None:
        """Wait for a camera's first image, since there is a sign of life from it."""
        if self.lanes[name].last is None:
            self.lanes[name].heard_at = time.monotonic()

    def put(self, name: str, message: Any, taken: int, stamp: int | None = None) -> None:
        """Hand in a message with its time, and its stamp if that is another."""
        with self._changed:
            lane = self.lanes[name]
            arrival = Arrival(message, taken, taken if stamp is None else stamp, time.monotonic())
            lane.received += 1
            lane.offered = taken, arrival.received_at
            lane.lead = self._lead(lane, arrival)
            if lane.lead:
                if lane.last and lane.lead - (taken - lane.last.time) / 1e9 > PARAMETERS.far_ahead:
                    self.restart()  # its times were accepted while it was the only camera
                lane.dropped += 1
                return
            if lane.last and (lane.last.time - taken) / 1e9 > PARAMETERS.backward_jump:
                self.restart()
            if lane.last and taken <= lane.last.time:
                lane.dropped += 1
                return
            if lane.last:
                lane.steps.append((taken - lane.last.time, arrival.received_at - lane.last.received_at))
            if lane.waiting and (earlier := self._close()):
                self._closed.append(earlier)
                if len(self._closed) > _MOST_CLOSED:
                    oldest = self._closed.popleft()
                    self._closed[0] = self._closed[0]._replace(restarted=oldest.restarted or self._closed[0].restarted)
                    self.count_dropped(oldest)
            lane.dropped += lane.waiting is not None
            lane.waiting = arrival
            lane.last = arrival._replace(message=None)
            lane.heard_at = arrival.received_at
            self._changed.notify()

    def count_dropped(self, messages: MessageSet) -> None:
        """Note that a set is not worked on."""
        for name in messages.arrivals:
            self.lanes[name].dropped += 1

    def _lead(self, lane: Lane, arrival: Arrival) -> float:
        """Seconds by which a message is ahead of two or more other cameras, if that would make all theirs stale."""
        others = (other.offered for other in self.lanes.values() if other is not lane)
        ages = [(taken, arrival.received_at - received_at) for taken, received_at in others]
        leads = [(arrival.time - taken) / 1e9 - age for taken, age in ages if age < PARAMETERS.vote_age]
        return min(leads) if len(leads) > 1 and min(leads) > PARAMETERS.stale_after else 0.0

    def restart(self) -> None:
        """Forget all stamps, because time ran backwards. The next set says so."""
        with self._changed:
            for lane in self.lanes.values():
                lane.waiting = None
                lane.last = None
            self._taken_time = -1
            self._restarted = True

    def periods(self) -> tuple[float, float]:
        """Seconds between the fastest camera's images: by their stamps, and by their receipt."""
        with self._changed:
            steps = [[*zip(*lane.steps, strict=True)] for lane in self.lanes.values() if lane.steps]
        stamped = min((statistics.median(stamps) / 1e9 for stamps, _ in steps), default=1 / 30)
        received = min((statistics.fmean(waits) for _, waits in steps), default=PARAMETERS.longest_wait)
        return stamped, received

    def _time_to_wait(self) -> float:
        """Zero or less when a set is ready: every camera that is alive has its image, or has had its time."""
        if self._closed:
            return 0.0
        waiting = [lane.waiting for lane in self.lanes.values() if lane.waiting]
        if not waiting:
            return math.inf
        now = time.monotonic()
        stamp_period, receipt_period = self.periods()
        newest = max(arrival.time for arrival in waiting)
        current = [arrival for arrival in waiting if newest - arrival.time < WINDOW * stamp_period * 1e9]
        silent_after = max(PARAMETERS.silent_after, 3 * receipt_period)
        if len(current) >= sum(now - lane.heard_at < silent_after for lane in self.lanes.values()):
            return 0.0
        first = min(arrival.received_at for arrival in current)
        return first + min(WINDOW * receipt_period, self._longest_wait) - now

    def take(self, timeout: float) -> list[MessageSet]:
        """The sets since the last call, in their order; none if no message comes within the timeout."""
        deadline = time.monotonic() + timeout
        with self._changed:
            latest = math.inf  # with cameras out of step the wait could be renewed for ever
            while (wait := self._time_to_wait()) > 0 and time.monotonic() < latest:
                if wait == math.inf and time.monotonic() >= deadline:
                    return []
                latest = min(latest, time.monotonic() + wait)
                self._changed.wait(min(latest, deadline if wait == math.inf else math.inf) - time.monotonic())
            taken = [*self._closed]
            self._closed.clear()
            if (not taken or self._time_to_wait() <= 0) and (present := self._close()):
                taken.append(present)
            if not taken:
                self._changed.wait(timeout)
            return taken

    def _close(self) -> MessageSet | None:
        """Make a set of the waiting messages. Stragglers are left for the next, so that stamps always rise."""
        waiting = {name: lane.waiting for name, lane in self.lanes.items() if lane.waiting}
        newest = max([self._taken_time, *(arrival.time for arrival in waiting.values())])
        for name, arrival in [*waiting.items()]:
            lane = self.lanes[name]
            lane.lag = (newest - arrival.time) / 1e9
            if lane.lag > PARAMETERS.stale_after:
                lane.dropped += 1
                lane.waiting = None
                del waiting[name]
            elif newest > self._taken_time:
                lane.waiting = None
        if newest == self._taken_time or not waiting:
            return None
        closed = MessageSet(newest, waiting, self._restarted)
        self._taken_time = newest
        self._restarted = False
        return closed
