"""What the nodes that work on images share: the way from the cameras' topics to one working thread."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from markerless.io.messages.basics import stamp_ns
from markerless.ros.camera_inputs import CameraInputs
from markerless.ros.health import Health
from markerless.ros.nodes import BaseNode
from markerless.ros.synchronizer import Arrival, FrameSynchronizer

_VIEWER_WAIT_S = 1.0  # only slow cameras, or slow playing, leave so long between frames
_OVERLAY_EVERY_S = 0.1


class Links(Protocol):
    """Cameras whose viewers send reports in place of images."""

    topics: dict[str, str]

    def subscribe(self, name: str, callback: Callable[[Any], None]) -> None:
        """Hear one of them."""


class CameraNode(BaseNode):
    """Callbacks only keep each camera's latest message, and one thread hands them to `process` in sets."""

    _drawn_at = 0.0

    def listen(self, inputs: CameraInputs, links: Links | None = None) -> None:
        """Start to hear the cameras and the viewers, to work on what they send, and to tell how that goes."""
        self.inputs, images = inputs, {name: topic.image for name, topic in inputs.topics.items()}
        reports = links.topics if links else {}
        self.synchronizer = (
            FrameSynchronizer(images | reports, _VIEWER_WAIT_S) if reports else FrameSynchronizer(images)
        )
        self.health = Health(self, self.synchronizer, images, reports)
        inputs.on_info = self.synchronizer.expect
        for name in images | reports:
            (links if links and name in reports else inputs).subscribe(name, partial(self._hear, name))
        self.every(1.0, self.report)
        self.work_beside(self._work)
        self.get_logger().info(f"listening to {', '.join((images | reports).values())}")

    def _hear(self, name: str, message: Any) -> None:
        self.synchronizer.put(name, message, stamp_ns(message) or self.get_clock().now().nanoseconds)

    def _work(self) -> None:
        with threadpool_limits(1, "blas"):
            while not self.done:
                if taken := self.synchronizer.take(timeout=0.1):
                    self.process(*taken)

    def process(self, stamp: int, arrivals: Mapping[str, Arrival], restarted: bool) -> None:
        """Work on a set, as `FrameSynchronizer.take` gives it."""
        raise NotImplementedError

    def report(self) -> None:
        """Called once a second."""
        self.health.publish()
        self.inputs.tidy()

    def overlay_is_due(self, publisher: Any) -> bool:
        """Whether somebody listens to an overlay, and it is time for the next."""
        if due := publisher.get_subscription_count() and time.monotonic() - self._drawn_at > _OVERLAY_EVERY_S:
            self._drawn_at = time.monotonic()
        return bool(due)
