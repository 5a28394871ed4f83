"""The `player` node: a recording as camera topics, TF and /clock."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

from markerless_mocap.msg import BodyArray
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage

from markerless.errors import SettingsError
from markerless.geometry.camera import Camera
from markerless.io import demo_footage
from markerless.io.messages.basics import header, stamp_ns, time_fields
from markerless.io.messages.cameras import info_fields, namespace_of, pose_fields
from markerless.io.messages.images import image_fields
from markerless.io.recordings.opening import open_recording
from markerless.ros.nodes import LATCHED, BaseNode, build, run
from markerless.vision.frames import FrameSet

_ANSWER_S = 5.0
_SETTLE_S = 0.7
_LOOP_PAUSE_S = 1.1  # long enough that the tracker does not take the jump for motion


class Player(BaseNode):
    """It plays on a thread of its own, and ends the process when it is through."""

    def __init__(self) -> None:
        super().__init__("player")
        path = self.parameter("recording", "", "A folder or a bag; the demo's footage if it is empty.")
        calibration = self.parameter("calibration", "", "A calibration file, in place of the recording's own.")
        cameras = self.names("cameras", "The cameras to play; all by default.")
        fps = self.parameter("fps", 0.0, "The rate of image folders; 0 for the recording's own.", (0, 10000))
        self._world = self.parameter("world_frame", "world", "The parent of the cameras' frames.")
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
            world_frame=self._world,
        )
        self._spaces = {name: namespace_of(name) for name in self._recording.rig.names}
        if len(set(self._spaces.values())) < len(self._spaces):
            raise SettingsError(f"the cameras {', '.join(self._spaces)} would share topics; rename them")
        self._images = {
            name: self.create_publisher(Image, f"{space}/image_raw", 2) for name, space in self._spaces.items()
        }
        self._infos = {
            name: self.create_publisher(CameraInfo, f"{space}/camera_info", 2) for name, space in self._spaces.items()
        }
        self._clock_out = self.create_publisher(Clock, "/clock", 1) if clocked else None
        self._moving = self._recording.moving
        self._tf = self.create_publisher(TFMessage, *(("/tf", 100) if self._moving else ("/tf_static", LATCHED)))
        if not self._moving:
            self._publish_poses([(0, camera) for camera in self._recording.rig])
        self._answered = -1
        if self._lockstep:
            self.create_subscription(BodyArray, "bodies", self._hear, 10)
        self.work_beside(self._work)

    def _hear(self, message: Any) -> None:
        self._answered = stamp_ns(message)

    def _until(self, ready: Callable[[], bool], timeout: float = float("inf")) -> bool:
        deadline = time.monotonic() + timeout
        while not (self.done or ready()) and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, 0.002 if self._lockstep else 0.02))
        return ready()

    def _frame_id(self, camera: Camera) -> str:
        return f"{self._spaces[camera.name].replace('/', '_')}_optical"

    def _publish_poses(self, cameras: list[tuple[int, Camera]]) -> None:
        poses = [pose_fields(stamp, self._world, self._frame_id(camera), camera) for stamp, camera in cameras]
        self._tf.publish(build(TFMessage, {"transforms": poses}))

    def _publish_info(self, stamp: int, camera: Camera) -> None:
        self._infos[camera.name].publish(build(CameraInfo, info_fields(header(stamp, self._frame_id(camera)), camera)))

    def _publish(self, start: int, frames: FrameSet) -> int:
        """Send a frame set, and return its latest stamp."""
        stamps = [start + round(frame.time * 1e9) for frame in frames]
        if self._clock_out:
            self._clock_out.publish(build(Clock, {"clock": time_fields(max(stamps))}))
        if self._moving:
            self._publish_poses([(stamp, frame.camera) for stamp, frame in zip(stamps, frames, strict=True)])
        for stamp, frame in zip(stamps, frames, strict=True):
            self._publish_info(stamp, frame.camera)
            fields = image_fields(header(stamp, self._frame_id(frame.camera)), frame.image)
            self._images[frame.camera.name].publish(build(Image, fields))
        return max(stamps)

    def _greet(self) -> None:
        """Wait for a listener, and let it learn the cameras before the first image."""
        self.get_logger().info(f"waiting for a listener to {', '.join(p.topic_name for p in self._images.values())}")
        self._until(lambda: any(publisher.get_subscription_count() for publisher in self._images.values()))
        for _ in range(5):
            self._until(lambda: False, _SETTLE_S / 5)
            for camera in self._recording.rig:
                self._publish_info(0, camera)

    def _play(self, earliest: int) -> int:
        """Play once, with no stamp before `earliest` unless there is a clock. Returns the last stamp."""
        began, start, last = 0.0, 0, earliest
        with contextlib.closing(iter(self._recording)) as stream:
            for frames in stream:
                if not began:
                    # A stamp of zero means "not set", so a recording without a clock starts at one second.
                    own = self._recording.start_stamp_ns or 1_000_000_000
                    began, start = time.monotonic(), own if self._clock_out else max(time.time_ns(), earliest)
                    if self._start_at:
                        began += self._start_at - time.time()
                        start = own if self._clock_out else earliest
                self._until(lambda: False, began + frames.time / self._rate - time.monotonic())
                if self.done:
                    break
                last = self._publish(start, frames)
                if self._lockstep and not self._until(lambda: self._answered == last, _ANSWER_S) and not self.done:  # noqa: B023
                    self.get_logger().warning(
                        "no bodies came for a frame set; is the tracker running on these cameras?"
                    )
        if self._start_at:  # the next pass, by the recording's length and not by how long this one took
            self._start_at += (last - start) / 1e9 / self._rate + _LOOP_PAUSE_S
        return last

    def _work(self) -> None:
        if self._waits:
            self._greet()
        last = self._play(round(self._start_at * 1e9))
        while self._loop and not self.done:
            self._until(lambda: False, _LOOP_PAUSE_S)
            last = self._play(last + round(_LOOP_PAUSE_S * 1e9))
        self._until(lambda: False, _SETTLE_S)  # for the last messages to arrive


def main() -> None:
    """Run the node."""
    run(Player)
