"""A queue that holds frame sets until their transforms have come, as tf2's MessageFilter does. It needs no ROS."""

import math
import time
from collections import deque
from collections.abc import Callable

from markerless.ros.synchronizer import MessageSet

_MOST_WAITING = 120  # sets: two seconds at 60 Hz. It bounds the memory, whatever the tolerance


class MessageFilter:
    """Sets come out in their order. Use it from one thread.

    One transform can release many sets at once. They get as long to be worked off as the first of them waited, and
    after that give way to a newer set. So slow TF loses no image, and a slow consumer builds up no backlog. A
    consumer that has time to catch up says so with `patience`, and then loses none to one slow step either.

    Args:
        must_wait: Whether a set still lacks something that may come, given the seconds that it has waited.
        on_drop: Called with each set that gives way.
        clock: The steady clock.
    """

    def __init__(
        self,
        must_wait: Callable[[MessageSet, float], bool],
        on_drop: Callable[[MessageSet], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._must_wait = must_wait
        self._on_drop = on_drop
        self._clock = clock
        self._waiting: deque[tuple[MessageSet, float]] = deque()  # with the time of entry
        self._ready: deque[tuple[MessageSet, float]] = deque()  # with the time at which it gives way
        self._tried_at = -math.inf  # when `take` was last called; a set that entered before that has had to wait
        self._restarted = False

    @property
    def has_waiting(self) -> bool:
        """Whether a set waits for something."""
        return bool(self._waiting)

    @property
    def has_ready(self) -> bool:
        """Whether `take` has a set to give at once."""
        return bool(self._ready)

    def put(self, messages: MessageSet) -> None:
        """Hand in the next set. If time ran backwards before it, all earlier ones are dropped."""
        if messages.restarted:
            self._restarted = True
            for queue in (self._ready, self._waiting):
                while queue:
                    self._on_drop(queue.popleft()[0])
        self._waiting.append((messages, self._clock()))

    def take(self, patience: float = 0.0) -> MessageSet | None:
        """The next set that lacks nothing, or has waited long enough; None if there is none.

        A set that is less than `patience` seconds behind the newest does not give way.
        """
        now = self._clock()
        deadline = self._ready[-1][1] if self._ready else -math.inf
        while self._waiting and not self._oldest_must_wait(now):
            messages, entered = self._waiting.popleft()
            if entered <= self._tried_at:
                deadline = max(deadline, now + (now - entered))
            self._ready.append((messages, deadline))
        self._tried_at = now
        while len(self._ready) > 1 and self._ready[0][1] < now and self._backlog() >= patience:
            self._on_drop(self._ready.popleft()[0])
        if not self._ready:
            return None
        taken = self._ready.popleft()[0]._replace(restarted=self._restarted)
        self._restarted = False
        return taken

    def _backlog(self) -> float:
        return (self._ready[-1][0].time - self._ready[0][0].time) / 1e9

    def _oldest_must_wait(self, now: float) -> bool:
        """Its wait is counted by the stamps, which suits a bag at any speed, or by the clock once no more sets come."""
        oldest = self._waiting[0][0]
        newest, entered = self._waiting[-1]
        waited = max((newest.time - oldest.time) / 1e9, now - entered)
        return len(self._waiting) <= _MOST_WAITING and self._must_wait(oldest, waited)
