"""The `recorder` node: bodies into a result folder."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from markerless_mocap.msg import BodyArray

from markerless.analysis.trajectory import up_in_frame
from markerless.errors import ResultError, SettingsError
from markerless.io.messages.basics import stamp_ns
from markerless.io.messages.bodies import read_bodies
from markerless.io.results.writer import ResultWriter
from markerless.ros.nodes import OVERRIDABLE, BaseNode, run

_PAUSE_NS = 1_000_000_000


class Recorder(BaseNode):
    """Each message is a frame. If stamps run backwards, the result's time goes on after a pause of a second.

    A result has one world frame. If the bodies' frame changes, a new result begins beside the first.
    """

    def __init__(self) -> None:
        super().__init__("recorder")
        output = self.parameter("output", "", "The result folder to write.")
        overwrite = self.parameter("overwrite", False, "Replace a result that is there.")
        recording = self.parameter(
            "recording", "", "The recording that is being played, for `markerless render` to find."
        )
        if not output:
            raise SettingsError("the parameter 'output' must name the result folder to write")
        self._output = Path(output)
        self._recording = recording and str(Path(recording).resolve())
        self._open(self._output, overwrite=overwrite)
        self._last_stamp = 0
        self._writing = False
        self.create_subscription(BodyArray, "bodies", self._receive, 100, qos_overriding_options=OVERRIDABLE)

    def _open(self, folder: Path, *, overwrite: bool) -> None:
        facts = {"recording": self._recording, "start_stamp_ns": 0, "up": [0.0, 0.0, 1.0]}
        self._writer = ResultWriter(folder, facts, overwrite=overwrite)
        self._start_stamp: int | None = None
        self._world: str | None = None
        self._has_bodies = False

    def _receive(self, message: Any) -> None:
        self._writing = True  # it stays so if a fault ends the node
        self._record(message)
        self._writing = False

    def _change_world(self, world: str) -> None:
        if self._has_bodies:
            self._close(complete=True)
            first = self._output.resolve()
            folders = (first.with_name(f"{first.name}-{number}") for number in itertools.count(2))
            self._open(next(folder for folder in folders if not folder.exists()), overwrite=False)
            self.get_logger().warning(f"bodies are now in the frame '{world}', so they go to {self._writer.folder}")
        self._world = world
        self._writer.note(world_frame=world, up=up_in_frame(world, np.zeros(3)).tolist())

    def _record(self, message: Any) -> None:
        if message.header.frame_id != self._world:
            self._change_world(message.header.frame_id)
        stamp = stamp_ns(message)
        if self._start_stamp is None:
            self._start_stamp = stamp
            self._writer.note(start_stamp_ns=stamp)
        elif stamp < self._last_stamp:
            self._start_stamp -= self._last_stamp - stamp + _PAUSE_NS
        self._last_stamp = stamp
        time = (stamp - self._start_stamp) / 1e9
        try:
            bodies = read_bodies(message, time)
        except ResultError as fault:
            self.get_logger().warning(f"a message on bodies is ignored: {fault}", throttle_duration_sec=5)
            return
        self._has_bodies |= bool(bodies)
        self._writer.write(time, bodies)

    def _close(self, *, complete: bool) -> None:
        self._writer.close(complete=complete)
        state = "" if complete else ", which is incomplete"
        self.get_logger().info(f"wrote {self._writer.frames} frame sets to {self._writer.folder}{state}")

    def finish(self) -> None:
        """Close the result."""
        self._close(complete=not self._writing)


def main() -> None:
    """Run the node."""
    run(Recorder)
