"""The `player` node: a recording as camera topics, depth, TF and /clock."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from typing import Any

from markerless_mocap.msg import BodyArray
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage

from markerless.errors import SettingsError
from markerless.geometry.camera import Camera, Known
from markerless.io import demo_footage
from markerless.io.messages.basics import header, stamp_ns, time_fields
from markerless.io.messages.cameras import info_fields, namespace_of, pose_fields
from markerless.io.messages.depth import depth_fields
from markerless.io.messages.images import image_fields
from markerless.io.recordings.opening import open_recording
from markerless.ros.ids import id_prefix
from markerless.ros.nodes import LATCHED, OVERRIDABLE, BaseNode, is_heard, run, send
from markerless.runtime import Array
from markerless.vision.frames import FrameSet

_ANSWER_S = 30.0  # in lockstep, the longest wait for a frame set's bodies: the first search, on a busy computer
_SETTLE_S = 0.7  # for DDS to match the other topics of a listener, or to deliver the last messages; chosen by trial
_GREETINGS = 5
_POLL_S = 0.05  # how soon a listener, or the end, is noticed
_DEPTH_DISCOVERY_S = 2.0  # the longest wait for a listener of the images to take their depth too
_LOOP_PAUSE_S = 1.1  # long enough that the tracker does not take the jump for motion
_FIRST_STAMP_NS = 1_000_000_000  # of a recording without a clock, since a stamp of zero means "not set"


class _Stream:
    """An image topic and the CameraInfo beside it."""

    def __init__(self, node: BaseNode, namespace: str, frame: str) -> None:
        self.frame = frame
        self.images = node.create_publisher(Image, f"{namespace}/image_raw", 2, qos_overriding_options=OVERRIDABLE)
        self._infos = node.create_publisher(CameraInfo, f"{namespace}/camera_info", 2)

    def describe(self, stamp: int, camera: Camera) -> None:
        """Send the CameraInfo. A lens that is only assumed gets zeros, as from an uncalibrated driver."""
        fields = info_fields(header(stamp, self.frame), camera)
        known = Known.LENS in camera.known
        send(self._infos, fields if known else {name: fields[name] for name in ("header", "width", "height")})


class Player(BaseNode):
    """It plays on a thread of its own, and ends the process when it is through."""

    def __init__(self) -> None:
        super().__init__("player")
        path = self.parameter("recording", "", "A folder or a bag; the demo's footage if it is empty.")
        calibration = self.parameter("calibration", "", "A calibration file, in place of the recording's own.")
        cameras = self.names("cameras", "The cameras to play; all by default.")
        depth = self.names("depth", "auto plays the recording's depth and off none; or its topic or folder.", "auto")
        fps = self.parameter("fps", 0.0, "The rate of image folders; 0 for the recording's own.", (0, 10000))
        world = self.parameter("world_frame", "world", "The parent of the cameras' frames; for a bag, one of its own.")
        prefix = id_prefix(self)
        self._rate = self.parameter(
            "rate", 1.0, "The speed, as a multiple of real time. Stamps keep their spacing.", (0.01, 100)
        )
        self._loop = self.parameter("loop", False, "Play again and again.")
        self._lockstep = self.parameter("lockstep", False, "Wait for each frame set's bodies, so that none is dropped.")
        self._waits = self.parameter("wait", True, "Start only when somebody listens to the images.")
        self._start_at = self.parameter(
            "start_at", 0.0, "When to start, in Unix time, so that several players keep in step; 0 for at once."
        )
        clocked = self.parameter("clock", False, "Publish /clock, and stamp with the recording's own time.")
        self._recording = open_recording(
            path or demo_footage.fetch(),
            calibration=calibration,
            cameras=cameras,
            fps=fps or None,
            world_frame=world,
            depth=",".join(depth) or "auto",
        )
        namespaces = {name: namespace_of(name) for name in self._recording.rig.names}
        if len(set(namespaces.values())) < len(namespaces):
            raise SettingsError(f"the cameras {', '.join(namespaces)} would share topics; rename them")
        frames = {name: f"{prefix}{namespace.replace('/', '_')}_optical" for name, namespace in namespaces.items()}
        self._colors = {name: _Stream(self, namespaces[name], frames[name]) for name in namespaces}
        self._depths = {
            name: _Stream(self, f"{namespaces[name]}/aligned_depth_to_color", frames[name])
            for name in self._recording.depth_sources
        }
        self._clock_publisher = self.create_publisher(Clock, "/clock", 1) if clocked else None
        self._tf = self.create_publisher(
            TFMessage, *(("/tf", 100) if self._recording.moving else ("/tf_static", LATCHED))
        )
        if not self._recording.moving:
            self._publish_poses([(0, camera) for camera in self._recording.rig])
        self._answered_stamp = -1
        self._answered = threading.Event()
        if self._lockstep:
            self.create_subscription(BodyArray, "bodies", self._receive, 10)
        self.start_worker(self._work)

    def _receive(self, message: Any) -> None:
        self._answered_stamp = stamp_ns(message)
        self._answered.set()

    def _wait_until(self, ready: Callable[[], bool], timeout: float = math.inf) -> bool:
        deadline = time.monotonic() + timeout
        while not (self.done or ready()) and (left := deadline - time.monotonic()) > 0:
            if self._answered.wait(min(left, _POLL_S)):
                self._answered.clear()
        return ready()

    def _sleep(self, seconds: float) -> None:
        self._wait_until(lambda: False, seconds)

    def _publish_poses(self, cameras: list[tuple[int, Camera]]) -> None:
        """A camera whose pose the recording does not know gets no transform."""
        poses = [
            pose_fields(stamp, self._recording.world_frame, self._colors[camera.name].frame, camera)
            for stamp, camera in cameras
            if Known.POSE in camera.known
        ]
        if poses:
            send(self._tf, {"transforms": poses})

    def _publish_depth(self, stamp: int, camera: Camera, meters: Array) -> None:
        stream = self._depths[camera.name]
        height, width = meters.shape
        stream.describe(stamp, camera.resized((width, height)))
        send(stream.images, depth_fields(header(stamp, stream.frame), meters))

    def _publish(self, start: int, frames: FrameSet) -> int:
        """Send a frame set, its color images last, and return its latest stamp."""
        stamps = [start + round(frame.time * 1e9) for frame in frames]
        if self._clock_publisher:
            send(self._clock_publisher, {"clock": time_fields(max(stamps))})
        if self._recording.moving:
            self._publish_poses([(stamp, frame.camera) for stamp, frame in zip(stamps, frames, strict=True)])
        for stamp, frame in zip(stamps, frames, strict=True):
            if frame.depth:
                self._publish_depth(start + round(frame.depth.time * 1e9), frame.camera, frame.depth.meters)
            stream = self._colors[frame.camera.name]
            stream.describe(stamp, frame.camera)
            send(stream.images, image_fields(header(stamp, stream.frame), frame.image))
        return max(stamps)

    def _greet(self) -> None:
        """Wait for a listener, and let it learn the cameras before the first image."""
        colors = [stream.images for stream in self._colors.values()]
        self.get_logger().info(f"waiting for a listener to {', '.join(one.topic_name for one in colors)}")
        self._wait_until(lambda: any(map(is_heard, colors)))
        self._wait_until(lambda: all(is_heard(one.images) for one in self._depths.values()), _DEPTH_DISCOVERY_S)
        for _ in range(_GREETINGS):
            self._sleep(_SETTLE_S / _GREETINGS)
            for camera in self._recording.rig:
                self._colors[camera.name].describe(0, camera)

    def _start(self, earliest: int) -> tuple[float, int]:
        """When a pass begins by the steady clock, and its first stamp."""
        began = time.monotonic() + (self._start_at - time.time() if self._start_at else 0.0)
        if self._clock_publisher:
            return began, self._recording.start_stamp_ns or _FIRST_STAMP_NS
        return began, earliest if self._start_at else max(time.time_ns(), earliest)

    def _await_bodies(self, stamp: int) -> None:
        if not self._wait_until(lambda: self._answered_stamp == stamp, _ANSWER_S) and not self.done:
            self.get_logger().warning("no bodies came for a frame set; is the tracker running on these cameras?")

    def _play(self, earliest: int) -> int:
        """Play once, with no stamp before `earliest` unless there is a clock. Returns the last stamp."""
        began = 0.0
        start = 0
        last = earliest
        with contextlib.closing(iter(self._recording)) as stream:
            for frames in stream:
                rewound = not began and self._clock_publisher and self._answered_stamp >= 0
                if not began:
                    began, start = self._start(earliest)
                self._sleep(began + frames.time / self._rate - time.monotonic())
                if self.done:
                    break
                last = self._publish(start, frames)
                if self._lockstep and not rewound:  # the tracker drops the first set that jumps back, as a stray
                    self._await_bodies(last)
        if self._start_at:  # the next pass, by the recording's length and not by how long this one took
            self._start_at += (last - start) / 1e9 / self._rate + _LOOP_PAUSE_S
        return last

    def _work(self) -> None:
        if self._waits:
            self._greet()
        last = self._play(round(self._start_at * 1e9))
        while self._loop and not self.done:
            self._sleep(_LOOP_PAUSE_S)
            last = self._play(last + round(_LOOP_PAUSE_S * 1e9))
        self._sleep(_SETTLE_S)
        self.done = True


def main() -> None:
    """Run the node."""
    run(Player)
