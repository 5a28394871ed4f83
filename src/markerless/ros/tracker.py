"""The `tracker` node: images and viewers' reports in, bodies out."""

import contextlib
import time
from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from markerless_mocap.msg import BodyArray
from rclpy.clock import Clock, ClockType
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger
from threadpoolctl import threadpool_limits

from markerless.calibration.watch import Watch
from markerless.errors import MarkerlessError, SettingsError
from markerless.geometry.camera import Camera, Known, Rig
from markerless.io.messages.basics import header, stamp_ns
from markerless.io.messages.bodies import body_array_fields
from markerless.io.messages.images import image_fields
from markerless.io.recordings.backgrounds import read_backgrounds
from markerless.rendering.overlay import Mosaic
from markerless.ros.camera_inputs import CameraInputs
from markerless.ros.gatherer import Arrival, Gatherer
from markerless.ros.health import Health
from markerless.ros.nodes import Shell, build, run
from markerless.ros.viewer_links import ViewerLinks, fusion_for
from markerless.tracker import engine_for
from markerless.tracking.engine import Engine
from markerless.tracking.estimate import moved_body
from markerless.tracking.remote.exchange import Report
from markerless.tracking.remote.fusion import Fusion
from markerless.tracking.settings import Settings
from markerless.vision.frames import Frame, FrameSet

_TF_WAIT_S = 0.03
_VIEWER_WAIT_S = 1.0  # only slow cameras, or slow playing, leave so long between frames
_OVERLAY_EVERY_S = 0.1


class TrackerNode(Shell):
    """Callbacks only keep the latest messages; one thread does all the tracking."""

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
        if not (cameras or viewers):
            raise SettingsError(
                "the parameter 'cameras' must name the image topics, as in cameras:=left,right, "
                "or 'viewers' the cameras that have a viewer"
            )
        self._world = self._reported_in = settings.world_frame
        self._inputs = CameraInputs(self, cameras, lambda name: self._gatherer.expect(name))
        self.refuse_misspelt()
        self._links = ViewerLinks(self, viewers, self._inputs.topics, self._world)
        topics = self._inputs.topics | self._links.topics
        self._gatherer = Gatherer(topics, _VIEWER_WAIT_S) if viewers else Gatherer(topics)
        self.get_logger().info("starting; the first time, compiling takes a minute")
        paths = {"subject": subject, "models": models, "marks": marks}
        files: dict[str, Any] = {name: Path(path) for name, path in paths.items() if path}
        backgrounds = read_backgrounds(Path(background), self._inputs.topics) if background else None
        if viewers:
            self._engine: Engine = fusion_for([*topics], settings, files.get("subject"), files.get("models"))
        else:
            self._engine = engine_for([*topics], settings, backgrounds=backgrounds, **files)
        self._watch = Watch(self._engine)

        self._health = Health(self, topics, self._gatherer)
        self._bodies = self.create_publisher(BodyArray, "bodies", 10)
        self._overlay = self.create_publisher(Image, "overlay", 1)
        for name in self._inputs.topics:
            self._inputs.subscribe(name, partial(self._hear, name))
        for name in self._links.topics:
            self._links.subscribe(name, partial(self._hear, name))
        self.create_service(Trigger, "~/reset", self._reset)
        # By the steady clock, so that diagnostics go on while simulated time stands still.
        self.create_timer(1.0, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))

        self._epoch: int | None = None
        self._reset_asked = False
        self._cameras: dict[str, Camera] = {}
        self._mosaic: tuple[object, Mosaic] | None = None
        self._drawn_at = 0.0
        self.work_beside(self._work)
        self.get_logger().info(f"listening to {', '.join(topic.image for topic in topics.values())}")

    def _hear(self, name: str, message: Any) -> None:
        self._gatherer.put(name, message, stamp_ns(message) or self.get_clock().now().nanoseconds)

    def _reset(self, _: Any, response: Any) -> Any:
        self._reset_asked = True
        response.success, response.message = True, "tracking starts afresh with the next frame set"
        return response

    def _report(self) -> None:
        self._health.publish()
        self._inputs.tidy()

    def _work(self) -> None:
        with contextlib.closing(self._engine), threadpool_limits(1, "blas"):
            while not self.done:
                if taken := self._gatherer.take(timeout=0.1):
                    self._track(*taken)

    def _frame(self, name: str, message: Any, stamp: int, seconds: float, wait: float) -> Frame:
        if name in self._links.topics:
            return self._links.report(name, message, seconds)
        read = self._inputs.placed_frame if self._links.topics else self._inputs.frame_anywhere
        return read(name, self._world, message, stamp, seconds, wait)

    def _track(self, stamp: int, arrivals: Mapping[str, Arrival], restarted: bool) -> None:
        if restarted or self._reset_asked or self._epoch is None:
            self._reset_asked, self._epoch = False, stamp
            self._engine.reset()
        frames, began = [], time.monotonic()
        for name, (message, own_stamp, _) in arrivals.items():
            seconds, wait = (own_stamp - self._epoch) / 1e9, began + _TF_WAIT_S - time.monotonic()
            try:
                frames.append(self._frame(name, message, own_stamp, seconds, wait))
            except MarkerlessError as fault:
                self._health.refused(name, fault)
            else:
                self._health.used(name)
        if not frames:
            return
        reports = [frame for frame in frames if isinstance(frame, Report)]
        local = self._watch.screen(FrameSet((stamp - self._epoch) / 1e9, [f for f in frames if f not in reports]))
        frame_set = FrameSet(local.time, [*local, *reports])
        self._health.watched(self._watch.complaints)
        # A fifth of the time is left for decoding, publishing and the rest of the graph.
        self._engine.update(frame_set, 0.8 * self._gatherer.periods()[1] if self._adaptive else None)
        if isinstance(self._engine, Fusion):
            self._links.publish(stamp, self._engine.prediction())
        bodies, world = [track.report() for track in self._engine.named], self._world
        if Known.POSE not in (given := frames[0].camera).known:
            world = arrivals[given.name][0].header.frame_id or self._inputs.frame_id(given.name) or "camera"
            optical = np.linalg.inv(given.camera_from_world) @ self._engine.frames.frames[0].camera.camera_from_world
            bodies = [moved_body(body, optical) for body in bodies]
        if world != self._reported_in:
            self._reported_in = world
            self.get_logger().info(f"bodies are given in the frame '{world}'")
        self._bodies.publish(build(BodyArray, body_array_fields(header(stamp, world), bodies)))
        self._health.tracked((self.get_clock().now().nanoseconds - stamp) / 1e9, len(bodies), self._engine.pace)
        if self._overlay.get_subscription_count() and time.monotonic() - self._drawn_at > _OVERLAY_EVERY_S:
            self._draw(stamp, self._engine.frames)

    def _draw(self, stamp: int, frames: FrameSet) -> None:
        self._cameras |= {frame.camera.name: frame.camera for frame in frames}
        layout = sorted((name, camera.size) for name, camera in self._cameras.items())
        if not self._mosaic or self._mosaic[0] != layout:
            self._mosaic = layout, Mosaic(Rig(self._cameras[name] for name, _ in layout), widest=1280)
        picture = self._mosaic[1].draw(frames, {track.id: track.belief.figure for track in self._engine.named})
        self._overlay.publish(build(Image, image_fields(header(stamp, self._world), picture)))
        self._drawn_at = time.monotonic()


def main() -> None:
    """Run the node."""
    run(TrackerNode)
