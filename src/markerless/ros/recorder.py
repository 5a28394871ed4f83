"""The `recorder` node: bodies into a result folder."""

from pathlib import Path
from typing import Any

from markerless_mocap.msg import BodyArray

from markerless.errors import ResultError, SettingsError
from markerless.io.messages.basics import stamp_ns
from markerless.io.messages.bodies import read_bodies
from markerless.io.results.writer import ResultWriter
from markerless.ros.nodes import BaseNode, run

_PAUSE_NS = 1_000_000_000


class Recorder(BaseNode):
    """Each message is a frame. If stamps run backwards, the result's time goes on after a pause of a second."""

    def __init__(self) -> None:
        super().__init__("recorder")
        output = self.parameter("output", "", "The result folder to write.")
        overwrite = self.parameter("overwrite", False, "Replace a result that is there.")
        recording = self.parameter(
            "recording", "", "The recording that is being played, for `markerless render` to find."
        )
        if not output:
            raise SettingsError("the parameter 'output' must name the result folder to write")
        facts = {"recording": recording and str(Path(recording).resolve()), "start_stamp_ns": 0, "up": [0.0, 0.0, 1.0]}
        self._writer = ResultWriter(Path(output), facts, overwrite=overwrite)
        self._start: int | None = None
        self._last, self._writing = 0, False
        self.create_subscription(BodyArray, "bodies", self._hear, 100)

    def _hear(self, message: Any) -> None:
        self._writing = True  # it stays so if a fault ends the node
        self._record(message)
        self._writing = False

    def _record(self, message: Any) -> None:
        stamp = stamp_ns(message)
        if self._start is None:
            self._start = stamp
            self._writer.note(start_stamp_ns=stamp, world_frame=message.header.frame_id)
        elif stamp < self._last:
            self._start -= self._last - stamp + _PAUSE_NS
        self._last, time = stamp, (stamp - self._start) / 1e9
        try:
            bodies = read_bodies(message, time)
        except ResultError as fault:
            self.get_logger().warning(f"a message on bodies is ignored: {fault}", throttle_duration_sec=5)
            return
        self._writer.write(time, bodies)

    def finish(self) -> None:
        """Close the result."""
        self._writer.close(complete=not self._writing)
        state = ", which is incomplete" if self._writing else ""
        self.get_logger().info(f"wrote {self._writer.frames} frame sets to {self._writer.folder}{state}")


def main() -> None:
    """Run the node."""
    run(Recorder)
