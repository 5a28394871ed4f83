"""The diagnostics of a node that works on images: its rate, latency and drops, and each camera's state."""

import contextlib
import statistics
import time
from collections import deque
from collections.abc import Iterator, Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from markerless.errors import CalibrationError, MarkerlessError
from markerless.ros.nodes import BaseNode
from markerless.ros.synchronizer import FrameSynchronizer, Lane

_RECENT_S = 2.0
_LAG_S = 0.25


class Health:
    """Collects facts from the working thread, and publishes them when asked. A change of state is logged once.

    `images` are the topics of the node's own cameras, and `reports` those of viewers, by the cameras' names.
    """

    def __init__(
        self, node: BaseNode, synchronizer: FrameSynchronizer, images: Mapping[str, str], reports: Mapping[str, str]
    ) -> None:
        self._node, self._gatherer = node, synchronizer
        self._sources = {name: ("image", topic, "the driver") for name, topic in images.items()}
        self._sources |= {name: ("report", topic, "the viewer, the network") for name, topic in reports.items()}
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._sets: deque[tuple[float, float]] = deque(maxlen=1000)
        self._faults: dict[str, tuple[float, MarkerlessError]] = {}
        self._complaints: Mapping[str, str] = {}
        self._logged: dict[str, str] = {}
        self._began = time.monotonic()
        self._facts: Mapping[str, float] = {"people": 0, "effort_share": 1.0}

    def tracked(self, stamp: int, **facts: float) -> None:
        """Note that a frame set was published, and what to tell of it."""
        self._sets.append((time.monotonic(), (self._node.get_clock().now().nanoseconds - stamp) / 1e9))
        self._facts = {"effort_share": 1.0, **facts}

    def watched(self, complaints: Mapping[str, str]) -> None:
        """Note which cameras disagree with the others, and how."""
        self._complaints = dict(complaints)

    @contextlib.contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """Around the use of a camera's message. If that is refused, the message is dropped and the cause is told."""
        try:
            yield
        except MarkerlessError as fault:
            self._gatherer.lanes[name].dropped += 1
            self._faults[name] = time.monotonic(), fault
        else:  # what its calibration lacked has come; a damaged image is still told of
            if name in self._faults and isinstance(self._faults[name][1], CalibrationError):
                del self._faults[name]

    def _status(self, name: str, level: bytes, message: str, values: Mapping[str, object]) -> DiagnosticStatus:
        pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        own = self._node.get_fully_qualified_name()
        return DiagnosticStatus(
            level=level, name=f"{own.lstrip('/')}: {name}", message=message, hardware_id=own, values=pairs
        )

    def _camera(self, name: str, lane: Lane, now: float) -> DiagnosticStatus:
        (what, topic, sender), (when, cause) = self._sources[name], self._faults.get(name, (0.0, None))
        level, message = DiagnosticStatus.ERROR, "ok"
        if not lane.received or now - lane.heard > _RECENT_S:
            level, message = DiagnosticStatus.STALE, f"no {what} on {topic}; check {sender} and the topic's name"
        elif cause and now - when < _RECENT_S:
            message = f"{what}s on {topic} are dropped: {cause}"
        elif lane.lag > _LAG_S:
            message = f"{what}s on {topic} are dropped: their stamps lag by {lane.lag:.2f} s; synchronize the clocks"
        elif complaint := self._complaints.get(name):
            level, message = DiagnosticStatus.WARN, complaint
        else:
            level = DiagnosticStatus.OK
        kind = "".join(letter for letter in message if not letter.isdigit())  # figures change while a fault lasts
        if kind != self._logged.get(name, "ok") and (level != DiagnosticStatus.STALE or now - self._began > _RECENT_S):
            self._logged[name] = kind
            if level == DiagnosticStatus.OK:
                self._node.get_logger().info(f"camera {name}: ok again")
            else:
                self._node.get_logger().warning(f"camera {name}: {message}")
        return self._status(f"camera {name}", level, message, {"received": lane.received, "dropped": lane.dropped})

    def publish(self) -> None:
        """Publish the present state."""
        now, lanes = time.monotonic(), self._gatherer.lanes
        cameras = [self._camera(name, lane, now) for name, lane in lanes.items()]
        latencies = [latency for when, latency in list(self._sets) if now - when < _RECENT_S]
        working = sum(status.level == DiagnosticStatus.OK for status in cameras)
        level = (
            DiagnosticStatus.ERROR
            if working < min(2, len(cameras))
            else DiagnosticStatus.WARN
            if working < len(cameras)
            else DiagnosticStatus.OK
        )
        values = {
            "rate_hz": round(len(latencies) / min(_RECENT_S, now - self._began), 1),
            "latency_ms": round(1000 * statistics.median(latencies), 1) if latencies else "",
            "dropped": sum(lane.dropped for lane in lanes.values()),
            **self._facts,
        }
        report = DiagnosticArray(
            status=[self._status("tracking", level, f"{working} of {len(cameras)} cameras work", values), *cameras]
        )
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(report)
