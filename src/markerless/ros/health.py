"""The diagnostics of a node that works on images: its rate, latency and drops, and each camera's state."""

import contextlib
import statistics
import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from markerless.errors import CalibrationError, MarkerlessError
from markerless.io.messages.topics import CameraTopic
from markerless.ros.nodes import BaseNode
from markerless.ros.synchronizer import PARAMETERS, FrameSynchronizer, Lane

_RECENT_S = 2.0  # two reports long, so that none misses an event


def _wording(message: str) -> str:
    """A message without its numbers, which change while a fault lasts."""
    return "".join(letter for letter in message if not letter.isdigit())


class Health:
    """Collects facts from the working thread, and publishes them when asked. A change of state is logged once.

    `images` are the topics of the node's own cameras, and `reports` those of viewers, by the cameras' names.
    """

    def __init__(
        self,
        node: BaseNode,
        synchronizer: FrameSynchronizer,
        images: Mapping[str, CameraTopic],
        reports: Mapping[str, str],
    ) -> None:
        self._node = node
        self._lanes = synchronizer.lanes
        self._images = images
        self._reports = reports
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._latencies: deque[tuple[float, float]] = deque(maxlen=1000)  # with the steady time of each
        self._faults: dict[str, tuple[float, MarkerlessError]] = {}
        self._complaints: Mapping[str, str] = {}
        self._fallbacks: Mapping[str, str] = {}
        self._counts = {name: Counter[str]() for name in self._lanes}
        self._logged: dict[str, str] = {}
        self._logged_repairs: dict[str, str] = {}
        self._began = time.monotonic()
        self._facts: Mapping[str, object] = {"people": 0, "effort_share": 1.0}

    def tracked(self, stamp: int, **facts: object) -> None:
        """Note that a frame set was published, and what to tell of it."""
        self._latencies.append((time.monotonic(), (self._node.get_clock().now().nanoseconds - stamp) / 1e9))
        self._facts = {"effort_share": 1.0, **facts}

    def watched(self, complaints: Mapping[str, str], *, logged: bool = False) -> None:
        """Note which cameras are left out though their messages are sound, why, and if that is `logged` already."""
        if logged:
            self._logged |= {name: _wording(complaint) for name, complaint in complaints.items()}
        self._complaints = dict(complaints)

    def fell_back(self, fallbacks: Mapping[str, str]) -> None:
        """Note which cameras work without something that they should have, and what that is."""
        self._fallbacks = dict(fallbacks)

    def count(self, name: str, **had: bool) -> None:
        """Count what came with one of a camera's images."""
        self._counts[name].update(f"with_{extra}" for extra, present in had.items() if present)

    @contextlib.contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """Around the use of a camera's message. If that is refused, the message is dropped and the cause is told."""
        try:
            yield
        except MarkerlessError as fault:
            self._lanes[name].dropped += 1
            self._faults[name] = time.monotonic(), fault
        else:  # what its calibration lacked has come; a damaged image is still told of
            if name in self._faults and isinstance(self._faults[name][1], CalibrationError):
                del self._faults[name]

    def _status(self, name: str, level: bytes, message: str, values: Mapping[str, object]) -> DiagnosticStatus:
        pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        node = self._node.get_fully_qualified_name()
        return DiagnosticStatus(
            level=level, name=f"{node.lstrip('/')}: {name}", message=message, hardware_id=node, values=pairs
        )

    def _failure(self, name: str, lane: Lane, now: float) -> tuple[bytes, str] | None:
        """The level and the cause, if a camera is of no use at present."""
        if name in self._reports:
            kind, topic, sender = "report", self._reports[name], "the viewer, the network"
        else:
            kind, topic, sender = "image", self._images[name].image, "the driver"
        when, fault = self._faults.get(name, (0.0, None))
        dropped = f"{kind}s on {topic} are dropped"
        if lane.lead and now - lane.offered[1] < _RECENT_S:
            return DiagnosticStatus.ERROR, f"{dropped}: their stamps lead by {lane.lead:.2f} s; synchronize the clocks"
        if not lane.received or now - lane.heard_at > _RECENT_S:
            return DiagnosticStatus.STALE, f"no {kind} on {topic}; check {sender} and the topic's name"
        if fault and now - when < _RECENT_S:
            return DiagnosticStatus.ERROR, f"{dropped}: {fault}"
        if lane.lag > PARAMETERS.stale_after:
            return DiagnosticStatus.ERROR, f"{dropped}: their stamps lag by {lane.lag:.2f} s; synchronize the clocks"
        if complaint := self._complaints.get(name):
            return DiagnosticStatus.WARN, complaint
        return None

    def _log_change(self, name: str, level: bytes, message: str, now: float) -> None:
        wording = _wording(message)
        starting = level == DiagnosticStatus.STALE and now - self._began <= _RECENT_S
        if starting or wording == self._logged.get(name, "ok"):
            return
        self._logged[name] = wording
        if level == DiagnosticStatus.OK:
            self._node.get_logger().info(f"camera {name}: ok again")
        else:
            self._node.get_logger().warning(f"camera {name}: {message}")

    def _log_repair(self, name: str, repaired: str) -> None:
        if self._logged_repairs.get(name) != _wording(repaired):
            self._logged_repairs[name] = _wording(repaired)
            self._node.get_logger().warning(repaired)

    def publish(self, repairs: Mapping[str, Sequence[str]]) -> None:
        """Publish the present state, with what has been repaired of each camera's stamps."""
        now = time.monotonic()
        cameras = []
        working = 0
        for name, lane in self._lanes.items():
            failure = self._failure(name, lane, now)
            working += failure is None
            fallback = self._fallbacks.get(name)
            level, message = failure or ((DiagnosticStatus.WARN, fallback) if fallback else (DiagnosticStatus.OK, "ok"))
            self._log_change(name, level, message, now)
            facts: dict[str, object] = {"received": lane.received, "dropped": lane.dropped, **self._counts[name]}
            if repaired := "; ".join(repairs.get(name, ())):
                facts["clock"] = repaired
                self._log_repair(name, repaired)
            cameras.append(self._status(f"camera {name}", level, message, facts))
        if working < min(2, len(cameras)):
            level = DiagnosticStatus.ERROR
        elif any(status.level != DiagnosticStatus.OK for status in cameras):
            level = DiagnosticStatus.WARN
        else:
            level = DiagnosticStatus.OK
        latencies = [latency for when, latency in list(self._latencies) if now - when < _RECENT_S]
        values = {
            "rate_hz": round(len(latencies) / min(_RECENT_S, now - self._began), 1),
            "latency_ms": round(1000 * statistics.median(latencies), 1) if latencies else "",
            "dropped": sum(lane.dropped for lane in self._lanes.values()),
            **self._facts,
        }
        summary = self._status("tracking", level, f"{working} of {len(cameras)} cameras work", values)
        report = DiagnosticArray(status=[summary, *cameras])
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(report)
