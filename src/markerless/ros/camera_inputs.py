"""A node's cameras: lens and pose from CameraInfo and TF, or from a calibration file."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.validate_topic_name import validate_topic_name
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage

from markerless.errors import CalibrationError, SettingsError
from markerless.geometry.camera import Camera, Known, Rig
from markerless.io.calibrations.file import read_calibration
from markerless.io.messages import images
from markerless.io.messages.cameras import CameraTopic, camera_from_info, is_blank, placed
from markerless.io.messages.transforms import NotYetError, TransformTree
from markerless.io.recordings.recording import assumed, fitted, require_poses
from markerless.ros.nodes import Shell
from markerless.vision.frames import Frame

_GRACE_S = 1.0  # for CameraInfo and TF to come, before a lone camera does without
_LATEST = QoSProfile(depth=1, reliability=qos_profile_sensor_data.reliability)
_RECTIFIED = {"auto": None, "always": True, "never": False}


class CameraInputs:
    """Declares the parameters `calibration` and `rectified`, and listens to what the cameras need.

    Attributes:
        topics: Each camera's topic after remapping, by its name.
    """

    def __init__(self, node: Shell, names: Sequence[str], on_info: Callable[[str], None] = lambda _: None) -> None:
        file = node.parameter("calibration", "", "A calibration file, to use in place of CameraInfo and TF.")
        rectified = node.parameter(
            "rectified", "auto", "Whether images are rectified: always, never, or auto by their topic."
        )
        if rectified not in _RECTIFIED:
            raise SettingsError(f"the parameter 'rectified' must be one of {', '.join(_RECTIFIED)}, not '{rectified}'")
        self._node, self._on_info, self._rectified = node, on_info, _RECTIFIED[rectified]
        self.topics: dict[str, CameraTopic] = {}
        self._infos: dict[str, Any] = {}
        self._lenses: dict[str, tuple[object, Camera]] = {}
        self._calibrated: dict[str, Camera] = {}
        self._tree, self._moving = TransformTree(), None
        self._frames: dict[str, tuple[str, str]] = {}
        self._first_image = math.inf
        self._placed = False
        rig = read_calibration(Path(file)) if file else None
        for given in map(CameraTopic.named, names):
            if given.name in self.topics:
                raise SettingsError(f"the parameter 'cameras' has '{given.name}' twice")
            validate_topic_name(given.image)
            suffix = "/compressed" * given.compressed
            topic = self.topics[given.name] = CameraTopic(node.resolve_topic_name(given.base) + suffix)
            if rig:
                camera = given.calibrated_in(rig) or topic.calibrated_in(rig)
                if camera is None:
                    raise CalibrationError(
                        f"{file}: it has {', '.join(rig.names)}, and none is a word of the topic {topic.image}"
                    )
                self._calibrated[given.name] = replace(camera, name=given.name)
            node.create_subscription(CameraInfo, topic.info, partial(self._hear_info, given.name), _LATEST)
        if rig:
            require_poses(Rig(self._calibrated.values()), file)
        elif names:
            latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            node.create_subscription(TFMessage, "/tf_static", partial(self._hear_tf, True), latched)
            self._listen_to_moving()

    def subscribe(self, name: str, callback: Callable[[Any], None]) -> Any:
        """Hear a camera's images, from reliable and best-effort publishers alike."""
        topic = self.topics[name]
        return self._node.create_subscription(
            CompressedImage if topic.compressed else Image, topic.image, callback, _LATEST
        )

    def _hear_info(self, name: str, info: Any) -> None:
        self._infos[name] = info
        self._on_info(name)

    def _hear_tf(self, static: bool, message: Any) -> None:
        self._tree.add(message, static=static)

    def _listen_to_moving(self) -> None:
        self._moving = self._node.create_subscription(TFMessage, "/tf", partial(self._hear_tf, False), 100)

    def tidy(self, *, idle: bool = False) -> None:
        """Listen to /tf only while some camera needs it: it is busy, not least with our own bodies."""
        pairs = [*self._frames.values()]
        needed = not (idle or self._calibrated or not self.topics) and not (
            pairs and all(self._tree.is_static(*pair) for pair in pairs)
        )
        if needed and not self._moving:
            self._listen_to_moving()
        elif self._moving and not needed:
            self._node.destroy_subscription(self._moving)
            self._moving = None

    def frame_id(self, name: str) -> str:
        """A camera's optical frame, as its CameraInfo names it."""
        return self._infos[name].header.frame_id if name in self._infos else ""

    @property
    def _gave_up(self) -> bool:
        """Whether a lone camera has waited long enough for what is missing."""
        return len(self.topics) == 1 and time.monotonic() - self._first_image > _GRACE_S

    def _lens(self, name: str, size: tuple[int, int] | None) -> Camera:
        """The camera before TF places it. It is made again only when its description changes."""
        topic, info = self.topics[name], self._infos.get(name)
        if name in self._calibrated:
            key: object = size
        elif size and (is_blank(info) and len(self.topics) == 1 if info else self._gave_up):
            if self._lenses.get(name, (None,))[0] != ("assumed", size):
                cause = "its CameraInfo is all zeros" if info else f"there is no CameraInfo on {topic.info}"
                self._lenses[name] = ("assumed", size), assumed(name, size, topic.image, cause)
            return self._lenses[name][1]
        elif info is None:
            raise CalibrationError(f"no CameraInfo on {topic.info}; publish it, or give a calibration file")
        else:
            key = size, info.k.tobytes(), info.p.tobytes(), bytes(info.d), info.roi, info.binning_x, info.binning_y
        if name not in self._lenses or self._lenses[name][0] != key:
            rectified = topic.rectified if self._rectified is None else self._rectified
            camera = self._calibrated.get(name) or camera_from_info(name, info, rectified=rectified)
            self._lenses[name] = key, fitted(camera, size or camera.size, topic.image)
        return self._lenses[name][1]

    def camera(
        self, name: str, world: str, stamp: int, size: tuple[int, int] | None = None, frame: str = "", wait: float = 0
    ) -> Camera:
        """A camera as it stood at a stamp. TF is given up to `wait` seconds to get that far."""
        lens = self._lens(name, size)
        if name in self._calibrated:
            return lens
        self._frames[name] = pair = world, frame or self.frame_id(name)
        deadline = time.monotonic() + wait
        while True:
            late = time.monotonic() >= deadline
            try:
                return placed(lens, self._tree.lookup(*pair, stamp, hold=late))
            except NotYetError:
                if late:
                    raise
                time.sleep(0.002)

    def frame(self, name: str, world: str, message: Any, stamp: int, seconds: float, wait: float = 0) -> Frame:
        """An image message as a frame at a time of `seconds`."""
        pixels = images.decode(message)
        size = pixels.shape[1], pixels.shape[0]
        return Frame(self.camera(name, world, stamp, size, message.header.frame_id, wait), pixels, seconds)

    def placed_frame(self, name: str, world: str, message: Any, stamp: int, seconds: float, wait: float) -> Frame:
        """As `frame`, for a camera that works with others elsewhere: nothing of it may be assumed."""
        frame = self.frame(name, world, message, stamp, seconds, wait)
        if Known.LENS | Known.POSE not in frame.camera.known:
            raise CalibrationError("its lens or its pose is not known; find them with `markerless calibrate`")
        return frame

    def frame_anywhere(self, name: str, world: str, message: Any, stamp: int, seconds: float, wait: float) -> Frame:
        """As `frame`; but a lone camera that TF has never placed is given with no known pose."""
        self._first_image = min(self._first_image, time.monotonic())
        pixels = images.decode(message)
        size = pixels.shape[1], pixels.shape[0]
        try:
            camera = self.camera(name, world, stamp, size, message.header.frame_id, wait)
        except CalibrationError:
            if self._placed or not self._gave_up:
                raise
            return Frame(self._lens(name, size), pixels, seconds)
        self._placed = True
        return Frame(camera, pixels, seconds)
