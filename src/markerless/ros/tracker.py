"""The `tracker` node: images and viewers' reports in, bodies out."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from markerless_mocap.msg import BodyArray
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger

from markerless.distributed.exchange import Report
from markerless.distributed.fusion import Fusion
from markerless.engines import engine_for
from markerless.errors import SettingsError
from markerless.estimation.estimate import Body, moved_body
from markerless.geometry.camera import Camera, Known, Rig
from markerless.io.messages.basics import Fields, header, stamp_ns
from markerless.io.messages.bodies import body_array_fields
from markerless.io.messages.images import image_fields
from markerless.rendering.overlay import Mosaic
from markerless.ros.camera_inputs import CameraInputs
from markerless.ros.camera_node import CameraNode
from markerless.ros.depth_inputs import DepthInputs
from markerless.ros.detection_inputs import DetectionInputs
from markerless.ros.lifecycle import ManagedNode
from markerless.ros.nodes import OVERRIDABLE, run, send
from markerless.ros.outputs import RobotOutputs, Scene, Sensor
from markerless.ros.synchronizer import Arrival, MessageSet
from markerless.ros.viewer_links import ViewerLinks
from markerless.tracker import EngineTracker
from markerless.tracking.engine import Engine
from markerless.tracking.settings import LIVE, Settings
from markerless.vision.frames import Frame, FrameSet

_TRACKING_SHARE = 0.8  # of a frame's time; the rest is left for decoding, publishing and the other nodes
_OVERLAY_WIDTH_PX = 1280
_BLANK_GRAY = 96


class TrackerNode(ManagedNode, CameraNode):
    """Each set of images and reports goes through the library's `Tracker`, and gives one message on `bodies`."""

    _tracker: EngineTracker

    def __init__(self) -> None:
        super().__init__("tracker")
        self._settings = Settings(**{setting.name: self._declare(setting) for setting in fields(Settings)})
        cameras = self.names("cameras", "Image topics, or cameras' namespaces.")
        viewers = self.names("viewers", "Cameras that a viewer measures, named as its parameter camera names them.")
        self._files = {
            "subject": self.parameter("subject", "", "A subject file: the shape of the person to expect."),
            "models": self.parameter("models", "", "A folder with the network's weights, in place of the cache."),
            "marks": self.parameter(
                "marks", "", "A marks file, for the method appearance. Its frames count from the first."
            ),
        }
        self._background = self.parameter("background", "", "A folder with a picture of each camera's empty scene.")
        self._adaptive = self.parameter(
            "adaptive",
            True,
            "Lower the effort while there is not time for it.",
            on_change=partial(setattr, self, "_adaptive"),
        )
        self._awaited = self.names("wait_for", "Nodes that must listen to bodies before the cameras are heard.")
        autostart = self.parameter("autostart", True, "Configure and activate at once, without a lifecycle manager.")
        if not (cameras or viewers):
            raise SettingsError(
                "the parameter 'cameras' must name the image topics, as in cameras:=left,right, "
                "or 'viewers' the cameras that have a viewer"
            )
        self._world = self._settings.world_frame
        self.inputs = CameraInputs(self, cameras, alone=len(cameras) == 1 and not viewers)
        self._depth = DepthInputs(self, self.inputs, self.time_of)
        self._detections = DetectionInputs(self, [*self.inputs.topics])
        self._outputs = RobotOutputs(self)
        self.refuse_misspelt()
        self._links = ViewerLinks(self, viewers, self.inputs.topics, self._world)
        self._epoch = 0  # the tracker's time zero, on the cameras' timeline
        self._output_frame = ""  # in which the last bodies were given
        self._reset_asked = True
        self._cameras: dict[str, Camera] = {}
        self._mosaic: tuple[object, Mosaic] | None = None
        if autostart:
            self.load_once()  # outside the transition, so that bad input ends the process

        self._bodies = self.create_publisher(BodyArray, "bodies", 10, qos_overriding_options=OVERRIDABLE)
        self._overlay = self.create_publisher(Image, "overlay", 1, qos_overriding_options=OVERRIDABLE)
        self.create_service(Trigger, "~/reset", self._reset)
        if autostart:
            self.bring_up()

    def _declare(self, setting: Any) -> Any:
        def change(value: Any) -> None:
            self._settings = replace(self._settings, **{setting.name: value})

        return self.parameter(
            setting.name,
            setting.default,
            setting.metadata["description"],
            setting.metadata["limits"],
            on_change=change if setting.name in LIVE else None,
        )

    def load(self) -> None:
        """Read the files and the network, and compile."""
        self.get_logger().info("starting; the first time, compiling takes a minute")
        files: dict[str, Any] = {name: Path(path) for name, path in self._files.items() if path}
        if self._background:
            from markerless.io.recordings.backgrounds import read_backgrounds  # slow to load, and seldom needed

            files["backgrounds"] = read_backgrounds(Path(self._background), self.inputs.topics)
        names = [*self.inputs.topics, *self._links.topics]
        self._applied_settings = self._settings
        engine = engine_for(names, self._settings, kind=Fusion if self._links.topics else Engine, **files)
        self._tracker = EngineTracker(names, engine)

    def unload(self) -> None:
        """End the network's threads, and free it."""
        self._tracker.close()
        del self._tracker

    def start(self) -> None:
        """Listen to the cameras, once the awaited nodes listen to the bodies."""

        def subscribe() -> None:
            self._detections.start()
            self._depth.start()
            self.listen(self.inputs, self._links, repair_clocks=not self._links.topics)

        self._reset_asked = True
        self.once_heard(self._bodies, self._awaited, subscribe)

    def stop(self) -> None:
        """Stop tracking."""
        self.stop_working()
        self._outputs.withdraw()

    def _reset(self, _: Any, response: Any) -> Any:
        self._reset_asked = True
        response.success = True
        response.message = "tracking starts afresh with the next frame set"
        return response

    def must_wait(self, messages: MessageSet, waited: float) -> bool:
        """Whether a set lacks CameraInfo, TF or depth that may still come. This also chooses the world frame."""
        if self.inputs.uses_tf and not self._links.topics:  # viewers cannot follow a change of frame
            for name, arrival in messages.arrivals.items():
                self.inputs.frame_id(name, arrival.message)
            self._world = self.inputs.poses.choose_world(self._settings.world_frame)
        period = self.synchronizer.periods()[0] * 1e9
        arrivals = messages.arrivals.items()
        no_depth = any(self._depth.must_wait(name, arrival.time, period, waited) for name, arrival in arrivals)
        return super().must_wait(messages, waited) or no_depth

    def process(self, stamp: int, arrivals: Mapping[str, Arrival], restarted: bool) -> None:
        """Track a set, and publish the bodies."""
        latest = max(arrival.time for arrival in arrivals.values())
        if restarted or self._reset_asked:
            self._reset_asked = False
            self._epoch = latest
            self._start_afresh()
        frames, reports = self._read(arrivals)
        if not (frames or reports):
            return
        unplaced = frames[0].camera if frames and Known.POSE not in frames[0].camera.known else None
        output_frame = self.inputs.optical_frame(unplaced.name) if unplaced else self._world
        if output_frame != self._output_frame:
            self._output_frame = output_frame
            self._start_afresh()
            self.get_logger().info(f"bodies are given in the frame '{output_frame}'")
        frame_set = FrameSet((latest - self._epoch) / 1e9, frames)
        bodies = self._track(stamp, frame_set, reports)
        up = self._tracker.engine.up
        if unplaced:
            # The engine works in a level world of its own, which TF does not know.
            estimated = self._tracker.engine.frames.frames[0].camera
            optical_from_world = np.linalg.inv(unplaced.camera_from_world) @ estimated.camera_from_world
            bodies = [moved_body(body, optical_from_world) for body in bodies]
            up = optical_from_world[:3, :3] @ up
        stamped = header(stamp, output_frame)
        send(self._bodies, body_array_fields(stamped, bodies))
        self._outputs.publish(Scene(stamped, frame_set.time, bodies, up, self._sensor(stamped, frames, arrivals)))
        self._note_health(stamp, frames, len(bodies))
        if self.overlay_is_due(self._overlay):
            self._draw(stamp, frame_set.time, reports)

    def _start_afresh(self) -> None:
        self._tracker.reset()
        self._outputs.forget_ids()

    def _read(self, arrivals: Mapping[str, Arrival]) -> tuple[list[Frame], list[Report]]:
        """The images and the reports that can be used."""
        frames = []
        reports = []
        for name, arrival in arrivals.items():
            time = (arrival.time - self._epoch) / 1e9
            with self.health.reading(name):
                if name in self._links.topics:
                    reports.append(self._links.report(name, arrival.message, time))
                    continue
                frame = self.inputs.read(name, self._world, arrival, time)
                frame = self._depth.attach(frame, arrival.time, self.synchronizer.periods()[0] * 1e9)
                if (boxes := self._detections.take(name, stamp_ns(arrival.message))) is not None:
                    frame = replace(frame, detections=self.inputs.scaled_boxes(name, boxes))
                frames.append(frame)
        return frames, reports

    def _track(self, stamp: int, frames: FrameSet, reports: Sequence[Report]) -> list[Body]:
        engine = self._tracker.engine
        if (settings := self._settings) is not self._applied_settings:
            self._applied_settings = settings
            engine.configure(settings)
        if isinstance(engine, Fusion):
            engine.receive(reports)
        available = _TRACKING_SHARE * self.synchronizer.periods()[1] if self._adaptive else None
        bodies = self._tracker.update(frames, available=available)
        if isinstance(engine, Fusion):
            self._links.publish(stamp, engine.prediction())
        return bodies

    def _sensor(self, stamped: Fields, frames: Sequence[Frame], arrivals: Mapping[str, Arrival]) -> Sensor:
        """The first camera of a set."""
        if not frames:
            return Sensor(np.zeros(3), stamped, np.eye(4))
        camera = frames[0].camera
        if not (self.inputs.uses_tf and Known.POSE in camera.known):
            return Sensor(camera.position, stamped, np.eye(4))
        own = header(arrivals[camera.name].stamp, self.inputs.frame_id(camera.name))
        return Sensor(camera.position, own, self.inputs.poses.frame_from_world(camera.name))

    def _note_health(self, stamp: int, frames: Sequence[Frame], people: int) -> None:
        sources = self.inputs, self._depth, self._detections
        fallbacks = {name: [text for one in sources for text in one.fallbacks(name)] for name in self.inputs.topics}
        self.health.fell_back({name: "; ".join(texts) for name, texts in fallbacks.items()})
        self.health.watched(self._tracker.camera_faults, logged=True)
        for frame in frames:
            self.health.count(frame.camera.name, depth=frame.depth is not None, boxes=frame.detections is not None)
        pace = round(self._tracker.engine.pace, 2)
        self.health.tracked(stamp, people=people, effort_share=pace, frame=self._output_frame)

    def _draw(self, stamp: int, time: float, reports: Sequence[Report]) -> None:
        engine = self._tracker.engine
        frames = [frame for frame in engine.frames if frame.camera.name not in self._links.topics]
        for report in reports:  # a viewer sends no image, so its bodies are drawn on gray
            width, height = report.camera.size
            frames.append(Frame(report.camera, np.full((height, width, 3), _BLANK_GRAY, np.uint8), report.time))
        self._cameras |= {frame.camera.name: frame.camera for frame in frames}
        layout = sorted((name, camera.size) for name, camera in self._cameras.items())
        if not self._mosaic or self._mosaic[0] != layout:
            rig = Rig(self._cameras[name] for name, _ in layout)
            self._mosaic = layout, Mosaic(rig, widest=_OVERLAY_WIDTH_PX)
        people = {track.id: track.belief.posed_body for track in engine.named}
        picture = self._mosaic[1].draw(FrameSet(time, frames), people)
        send(self._overlay, image_fields(header(stamp, self._output_frame), picture))


def main() -> None:
    """Run the node."""
    run(TrackerNode)
