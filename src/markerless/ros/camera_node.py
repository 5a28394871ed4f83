"""What the nodes that work on images share: the way from the cameras' topics to one working thread."""

import statistics
import time
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from markerless.io.messages.basics import stamp_ns
from markerless.io.messages.clocks import Timed
from markerless.ros.camera_inputs import CameraInputs
from markerless.ros.health import Health
from markerless.ros.message_filter import MessageFilter
from markerless.ros.nodes import BaseNode, is_heard
from markerless.ros.synchronizer import PARAMETERS, Arrival, FrameSynchronizer, MessageSet
from markerless.ros.timeline import Timeline, receipt_ns

_VIEWER_WAIT_S = 1.0  # only slow cameras, or slow playing, leave so long between frames
_OVERLAY_PERIOD_S = 0.1
_CATCH_UP_S = 0.15  # the longest backlog that is worked off; a robot is better served by a newer image than by more
_CATCH_UP_LOAD = 0.85  # the share of a period within which a usual step must end, to leave time for that
_STEPS_KEPT = 15  # half a second at 30 Hz
_IDLE_POLL_S = 0.1  # how soon the working thread notices that it should end
_WAITING_POLL_S = 0.003  # how soon it notices that a transform has come


class Links(Protocol):
    """Cameras whose viewers send reports in place of images."""

    topics: dict[str, str]

    def subscribe(self, name: str, callback: Callable[[Any], None]) -> None:
        """Hear one of them."""


class CameraNode(BaseNode):
    """Callbacks group the cameras' messages into sets, and one thread works on those in turn.

    topics -> Timeline -> FrameSynchronizer -> MessageFilter, which waits for TF -> `process`
    """

    _world = ""  # the frame in which the cameras are placed
    _listening = False
    _overlay_at = 0.0

    def listen(self, inputs: CameraInputs, links: Links | None = None, *, repair_clocks: bool = False) -> None:
        """Start to hear the cameras and the viewers, to work on what they send, and to tell how that goes.

        A node that exchanges stamps with viewers, or is one, must not `repair_clocks`.
        """
        reports = links.topics if links else {}
        names = [*inputs.topics, *reports]
        self.inputs = inputs
        self.synchronizer = FrameSynchronizer(names, _VIEWER_WAIT_S if reports else PARAMETERS.longest_wait)
        self.timeline = Timeline(self.synchronizer.restart) if repair_clocks else None
        self.health = Health(self, self.synchronizer, inputs.topics, reports)
        inputs.start(on_info=self.synchronizer.expect)
        for name in names:
            source = links if links and name in reports else inputs
            source.subscribe(name, partial(self._receive, name))
        self.every(1.0, self.report)
        self._listening = True
        self.start_worker(self._work)
        topics = [*(topic.image for topic in inputs.topics.values()), *reports.values()]
        self.get_logger().info(f"listening to {', '.join(topics)}")

    def stop_working(self) -> None:
        """End the working thread after its present set."""
        self._listening = False
        self.join_worker()

    def time_of(self, stream: str, message: Any, leader: str = "") -> Timed | None:
        """When a message that has just come was taken; None if it is to be dropped. See `Clocks.repair`."""
        stamp = stamp_ns(message) or self.get_clock().now().nanoseconds
        return self.timeline.place(stream, stamp, receipt_ns(), leader) if self.timeline else Timed(stamp, stamp)

    def _receive(self, name: str, message: Any) -> None:
        if timed := self.time_of(name, message):
            self.synchronizer.put(name, message, timed.time, timed.stamp)
        else:
            self.synchronizer.lanes[name].dropped += 1

    def _work(self) -> None:
        queue = MessageFilter(self.must_wait, self.synchronizer.count_dropped)
        steps = deque([0.0], maxlen=_STEPS_KEPT)  # the seconds that the last ones took
        with threadpool_limits(1, "blas"):
            while self._listening and not self.done:
                timeout = 0.0 if queue.has_ready else _WAITING_POLL_S if queue.has_waiting else _IDLE_POLL_S
                for closed in self.synchronizer.take(timeout):
                    queue.put(closed)
                # A viewer's report, or the prediction for it, is of no use late.
                has_time = self.timeline and statistics.median(steps) < _CATCH_UP_LOAD * self.synchronizer.periods()[1]
                if messages := queue.take(_CATCH_UP_S if has_time else 0.0):
                    began = time.monotonic()
                    if messages.restarted:
                        self.inputs.restart()
                    self.process(messages.stamp, messages.arrivals, messages.restarted)
                    steps.append(time.monotonic() - began)

    def must_wait(self, messages: MessageSet, waited: float) -> bool:
        """Whether a set, which has waited for so many seconds, lacks something that may still come."""
        images = ((name, arrival) for name, arrival in messages.arrivals.items() if name in self.inputs.topics)
        return any(self.inputs.must_wait(name, self._world, arrival, waited) for name, arrival in images)

    def process(self, stamp: int, arrivals: Mapping[str, Arrival], restarted: bool) -> None:
        """Work on a set: its stamp, its messages by camera, and whether time ran backwards before it."""
        raise NotImplementedError

    def report(self) -> None:
        """Called once a second."""
        self.health.publish({name: self.timeline.notes(name) for name in self.inputs.topics} if self.timeline else {})
        self.inputs.tidy()

    def overlay_is_due(self, publisher: Any) -> bool:
        """Whether somebody listens to an overlay, and it is time for the next."""
        due = is_heard(publisher) and time.monotonic() - self._overlay_at > _OVERLAY_PERIOD_S
        if due:
            self._overlay_at = time.monotonic()
        return due
