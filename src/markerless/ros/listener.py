"""What the nodes that follow `bodies` share."""

import time
from functools import partial
from typing import Any

from markerless_mocap.msg import BodyArray

from markerless.body import urdf
from markerless.errors import MarkerlessError
from markerless.estimation.estimate import Body
from markerless.io.messages.bodies import read_bodies
from markerless.ros.ids import id_prefix
from markerless.ros.nodes import OVERRIDABLE, BaseNode


class BodyListener(BaseNode):
    """A node that hears bodies, and notices when the tracker falls silent.

    Attributes:
        heard_at: When the last sound message came, by the steady clock.
    """

    def listen(self, depth: int) -> None:
        """Declare `timeout` and `id_prefix`, and start, with a queue of so many messages."""
        self._timeout = self.parameter(
            "timeout",
            2.0,
            "Seconds without a message after which bodies are removed.",
            (0.1, 3600),
            on_change=partial(setattr, self, "_timeout"),
        )
        self._prefix = id_prefix(self)
        self.heard_at = time.monotonic()
        self.create_subscription(BodyArray, "bodies", self._receive, depth, qos_overriding_options=OVERRIDABLE)
        self.every(0.25, self._tick)

    def tag(self, person: int) -> str:
        """A body's REP-155 id."""
        return self._prefix + urdf.tag(person)

    def _receive(self, message: Any) -> None:
        try:
            bodies = read_bodies(message, 0.0)
        except MarkerlessError as fault:
            self.get_logger().warning(f"a message on bodies is ignored: {fault}", throttle_duration_sec=5)
            return
        self.heard_at = time.monotonic()
        self.on_bodies(message, bodies)

    def _tick(self) -> None:
        self.tidy(silent=time.monotonic() - self.heard_at > self._timeout)

    def on_bodies(self, message: Any, bodies: list[Body]) -> None:
        """Take a BodyArray and its bodies."""
        raise NotImplementedError

    def tidy(self, *, silent: bool) -> None:
        """Called four times a second."""
        raise NotImplementedError
