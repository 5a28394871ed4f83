"""The `separation` node: bodies and the robot's links in; distance, closing speed and time to contact out."""

from functools import partial
from typing import Any

import numpy as np
from markerless_mocap.msg import BodyArray, Separation

from markerless.analysis.separation import Link, SeparationMonitor
from markerless.errors import CalibrationError, MarkerlessError, SettingsError
from markerless.io.messages.basics import header, stamp_ns
from markerless.io.messages.bodies import read_bodies
from markerless.io.messages.robot import separation_fields
from markerless.ros.forecast import declare_forecast
from markerless.ros.link_positions import link_positions
from markerless.ros.nodes import OVERRIDABLE, BaseNode, run, send

_VELOCITY_SPANS_NS = (100_000_000, 10_000_000)  # long enough to smooth odometry's jitter; shorter if TF has just begun


class SeparationNode(BaseNode):
    """It publishes by a timer, and not in answer to `bodies`, so that it goes on to say when those are stale."""

    def __init__(self) -> None:
        super().__init__("separation")
        links = self.names("links", "The TF frames of the robot's links. Each is the center of a sphere.")
        radii = self.names("radii", "The spheres' radii in meters: one for each link, or one for all.")
        rate = self.parameter("rate", 30.0, "Messages a second.", (1, 200))
        self._monitor = SeparationMonitor()
        declare_forecast(self, self._monitor)
        set_max_age = partial(setattr, self._monitor, "max_age")
        set_max_age(
            self.parameter(
                "max_age",
                0.5,
                "Seconds after which bodies or a transform are stale.",
                (0.01, 10),
                on_change=set_max_age,
            )
        )
        self.refuse_misspelt()
        self._radii = _radii_by_link(links, radii)
        self._frame = ""
        self._positions = link_positions(self)
        self._publisher = self.create_publisher(Separation, "separation", 5, qos_overriding_options=OVERRIDABLE)
        self.create_subscription(BodyArray, "bodies", self._receive, 1, qos_overriding_options=OVERRIDABLE)
        self.every(1 / rate, self._publish)

    def _receive(self, message: Any) -> None:
        time = stamp_ns(message) / 1e9
        try:
            bodies = read_bodies(message, time)
        except MarkerlessError as fault:
            self.get_logger().warning(f"a message on bodies cannot be used: {fault}", throttle_duration_sec=5)
            self._monitor.reset()
            return
        self._frame = message.header.frame_id
        self._monitor.update(bodies, time)

    def _link(self, name: str, now: int) -> Link:
        """A link in the bodies' frame, with the velocity that its last transforms show."""
        try:
            stamp, position = self._positions.latest(self._frame, name)
        except CalibrationError:
            return Link.unknown(name)
        if stamp is None:
            return Link(name, position, np.zeros(3), self._radii[name], now / 1e9)
        for span in _VELOCITY_SPANS_NS:
            try:
                velocity = (position - self._positions.at(self._frame, name, stamp - span)) / (span / 1e9)
            except CalibrationError:
                continue
            return Link(name, position, velocity, self._radii[name], stamp / 1e9)
        return Link.unknown(name)

    def _publish(self) -> None:
        now = self.get_clock().now().nanoseconds
        separation = self._monitor.measure([self._link(name, now) for name in self._radii], now / 1e9)
        send(self._publisher, separation_fields(header(now, self._frame), separation))
        if separation.reason:
            self.get_logger().warning(f"stale: {separation.reason}", throttle_duration_sec=10)


def _radii_by_link(links: list[str], radii: list[str]) -> dict[str, float]:
    if not links:
        raise SettingsError("the parameter 'links' must name the robot's TF frames, as in links:=base_link,tool0")
    try:
        values = [float(text) for text in radii]
    except ValueError:
        values = []
    if len(values) not in (1, len(links)) or not all(0 <= value < np.inf for value in values):
        raise SettingsError(
            f"the parameter 'radii' must be one number of meters, or one for each of the {len(links)} links, "
            f"not '{','.join(radii)}'"
        )
    return dict(zip(links, values * (len(links) // len(values)), strict=True))


def main() -> None:
    """Run the node."""
    run(SeparationNode)
