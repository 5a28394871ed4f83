"""The `tracker` node: images and viewers' reports in, bodies out."""

import contextlib
import time
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from markerless_mocap.msg import BodyArray
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger

from markerless.calibration.watch import CalibrationMonitor
from markerless.distributed.exchange import Report
from markerless.distributed.fusion import Fusion
from markerless.engines import engine_for
from markerless.errors import SettingsError
from markerless.estimation.estimate import moved_body
from markerless.geometry.camera import Camera, Known, Rig
from markerless.io.messages.basics import header
from markerless.io.messages.bodies import body_array_fields
from markerless.io.messages.images import image_fields
from markerless.rendering.overlay import Mosaic
from markerless.ros.camera_inputs import TF_WAIT_S, UNNAMED_FRAME, CameraInputs
from markerless.ros.camera_node import CameraNode
from markerless.ros.nodes import build, run
from markerless.ros.synchronizer import Arrival
from markerless.ros.viewer_links import ViewerLinks
from markerless.tracking.engine import Engine
from markerless.tracking.settings import Settings
from markerless.vision.frames import Frame, FrameSet


class TrackerNode(CameraNode):
    """Each set of images and reports goes through the engine, and gives one message on `bodies`."""

    def __init__(self) -> None:
        super().__init__("tracker")
        settings = Settings(
            **{
                s.name: self.parameter(s.name, s.default, s.metadata["description"], s.metadata["limits"])
                for s in fields(Settings)
            }
        )
        cameras = self.names("cameras", "Image topics, or namespaces that have image_raw.")
        viewers = self.names("viewers", "Cameras that a viewer measures, named as its parameter camera names them.")
        subject = self.parameter("subject", "", "A subject file: the build of the person to expect.")
        models = self.parameter("models", "", "A folder with the network's weights, in place of the cache.")
        self._adaptive = self.parameter("adaptive", True, "Lower the effort while there is not time for it.")
        marks = self.parameter("marks", "", "A marks file, for the method appearance. Its frames count from the first.")
        background = self.parameter("background", "", "A folder with a picture of each camera's empty scene.")
        awaited = self.names("wait_for", "Nodes that must listen to bodies before the cameras are heard.")
        if not (cameras or viewers):
            raise SettingsError(
                "the parameter 'cameras' must name the image topics, as in cameras:=left,right, "
                "or 'viewers' the cameras that have a viewer"
            )
        self._world = self._reported_in = settings.world_frame
        inputs = CameraInputs(self, cameras, alone=len(cameras) == 1 and not viewers)
        self.refuse_misspelt()
        self._links = ViewerLinks(self, viewers, inputs.topics, self._world)
        self.get_logger().info("starting; the first time, compiling takes a minute")
        paths = {"subject": subject, "models": models, "marks": marks}
        files: dict[str, Any] = {name: Path(path) for name, path in paths.items() if path}
        if background:
            from markerless.io.recordings.backgrounds import read_backgrounds  # slow to load, and seldom needed

            files["backgrounds"] = read_backgrounds(Path(background), inputs.topics)
        names, kind = [*inputs.topics, *self._links.topics], Fusion if viewers else Engine
        self._engine = engine_for(names, settings, kind=kind, **files)
        self._watch = CalibrationMonitor(self._engine)
        self._epoch: int | None = None
        self._reset_asked = False
        self._cameras: dict[str, Camera] = {}
        self._mosaic: tuple[object, Mosaic] | None = None

        self._bodies = self.create_publisher(BodyArray, "bodies", 10)
        self._overlay = self.create_publisher(Image, "overlay", 1)
        self.create_service(Trigger, "~/reset", self._reset)
        self.once_heard(self._bodies, awaited, lambda: self.listen(inputs, self._links))

    def _reset(self, _: Any, response: Any) -> Any:
        self._reset_asked = True
        response.success, response.message = True, "tracking starts afresh with the next frame set"
        return response

    def process(self, stamp: int, arrivals: Mapping[str, Arrival], restarted: bool) -> None:
        """Track a set, and publish the bodies."""
        if restarted or self._reset_asked or self._epoch is None:
            self._reset_asked, self._epoch = False, stamp
            self._engine.reset()
        frames, reports = self._read(arrivals, self._epoch)
        if not (frames or reports):
            return
        local = self._watch.screen(FrameSet((stamp - self._epoch) / 1e9, frames))
        self.health.watched(self._watch.complaints)
        # A fifth of the time is left for decoding, publishing and the rest of the graph.
        available = 0.8 * self.synchronizer.periods()[1] if self._adaptive else None
        if isinstance(self._engine, Fusion):
            self._engine.receive(reports)
        self._engine.update(local, available)
        if isinstance(self._engine, Fusion):
            self._links.publish(stamp, self._engine.prediction())
        bodies, world = [track.report() for track in self._engine.named], self._world
        if frames and Known.POSE not in (given := frames[0].camera).known:
            world = self.inputs.frame_id(given.name, arrivals[given.name].message) or UNNAMED_FRAME
            optical = np.linalg.inv(given.camera_from_world) @ self._engine.frames.frames[0].camera.camera_from_world
            bodies = [moved_body(body, optical) for body in bodies]
        if world != self._reported_in:
            self._reported_in = world
            self.get_logger().info(f"bodies are given in the frame '{world}'")
        self._bodies.publish(build(BodyArray, body_array_fields(header(stamp, world), bodies)))
        self.health.tracked(stamp, people=len(bodies), effort_share=round(self._engine.pace, 2))
        if self.overlay_is_due(self._overlay):
            # A viewer sends no image, so its bodies are drawn on gray.
            blank = [Frame(r.camera, np.full((*r.camera.size[::-1], 3), 96, np.uint8), r.time) for r in reports]
            shown = [frame for frame in self._engine.frames if frame.camera.name not in self._links.topics]
            self._draw(stamp, FrameSet(local.time, [*shown, *blank]))

    def _read(self, arrivals: Mapping[str, Arrival], epoch: int) -> tuple[list[Frame], list[Report]]:
        """The images and the reports that can be used."""
        frames, reports, deadline = [], [], time.monotonic() + TF_WAIT_S
        for name, (message, stamp, _) in arrivals.items():
            seconds, wait = (stamp - epoch) / 1e9, deadline - time.monotonic()
            with self.health.reading(name):
                if name in self._links.topics:
                    reports.append(self._links.report(name, message, seconds))
                else:
                    frames.append(self.inputs.frame(name, self._world, message, stamp, seconds, wait))
        return frames, reports

    def _draw(self, stamp: int, frames: FrameSet) -> None:
        self._cameras |= {frame.camera.name: frame.camera for frame in frames}
        layout = sorted((name, camera.size) for name, camera in self._cameras.items())
        if not self._mosaic or self._mosaic[0] != layout:
            self._mosaic = layout, Mosaic(Rig(self._cameras[name] for name, _ in layout), widest=1280)
        picture = self._mosaic[1].draw(frames, {track.id: track.belief.posed_body for track in self._engine.named})
        self._overlay.publish(build(Image, image_fields(header(stamp, self._world), picture)))

    def finish(self) -> None:
        """End the network's threads, too."""
        with contextlib.closing(self._engine):
            super().finish()


def main() -> None:
    """Run the node."""
    run(TrackerNode)
