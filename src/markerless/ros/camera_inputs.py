"""A node's cameras: lens and pose from CameraInfo and TF, or from a calibration file."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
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
from markerless.io.recordings.recording import assumed, fitted
from markerless.ros.nodes import BaseNode
from markerless.runtime import Array
from markerless.vision.frames import Frame

TF_WAIT_S = 0.03
UNNAMED_FRAME = "camera_optical"
_GRACE_S = 1.0  # for CameraInfo and TF to come, before a lone camera does without
_LATEST = QoSProfile(depth=1, reliability=qos_profile_sensor_data.reliability)
_RECTIFIED = {"auto": None, "always": True, "never": False}


class CameraInputs:
    """Declares the parameters `calibration` and `rectified`, and listens to what the cameras need.

    Args:
        node: The node that listens.
        names: Image topics, or namespaces that have image_raw.
        alone: Whether there is one camera that works with no other, here or elsewhere. Only such a one may do without
            a known lens or pose.
        posed: False if only the lenses are wanted, and no TF.

    Attributes:
        topics: Each camera's topic after remapping, by its name.
        on_info: Called with a camera's name when its CameraInfo comes.
    """

    def __init__(self, node: BaseNode, names: Sequence[str], *, alone: bool, posed: bool = True) -> None:
        file = node.parameter("calibration", "", "A calibration file, to use in place of CameraInfo and TF.")
        rectified = node.parameter(
            "rectified", "auto", "Whether images are rectified: always, never, or auto by their topic."
        )
        if rectified not in _RECTIFIED:
            raise SettingsError(f"the parameter 'rectified' must be one of {', '.join(_RECTIFIED)}, not '{rectified}'")
        self._node, self._alone, self._rectified = node, alone, _RECTIFIED[rectified]
        self._uses_tf = bool(posed and names and not file)
        self.topics: dict[str, CameraTopic] = {}
        self.on_info: Callable[[str], None] = lambda _: None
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
                self._calibrated[given.name] = replace(self._find(given, topic, rig, file), name=given.name)
            node.create_subscription(CameraInfo, topic.info, partial(self._hear_info, given.name), _LATEST)
        if self._uses_tf:
            latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            node.create_subscription(TFMessage, "/tf_static", partial(self._hear_tf, True), latched)
            self._listen_to_moving()

    def _find(self, given: CameraTopic, topic: CameraTopic, rig: Rig, file: str) -> Camera:
        """A topic's camera in a calibration file."""
        only = next(iter(rig)) if self._alone and len(rig) == 1 else None
        if not (camera := only or given.calibrated_in(rig) or topic.calibrated_in(rig)):
            names = ", ".join(rig.names)
            raise CalibrationError(f"{file}: it has {names}, and none is a word of the topic {topic.image}")
        if not self._alone and Known.POSE not in camera.known:
            raise CalibrationError(f"{file}: it has no pose for {camera.name}; find it with `markerless calibrate`")
        return camera

    def subscribe(self, name: str, callback: Callable[[Any], None]) -> Any:
        """Hear a camera's images, from reliable and best-effort publishers alike."""
        topic = self.topics[name]
        return self._node.create_subscription(
            CompressedImage if topic.compressed else Image, topic.image, callback, _LATEST
        )

    def _hear_info(self, name: str, info: Any) -> None:
        self._infos[name] = info
        self.on_info(name)

    def _hear_tf(self, static: bool, message: Any) -> None:
        self._tree.add(message, static=static)

    def _listen_to_moving(self) -> None:
        self._moving = self._node.create_subscription(TFMessage, "/tf", partial(self._hear_tf, False), 100)

    def tidy(self, *, idle: bool = False) -> None:
        """Listen to /tf only while some camera needs it: it is busy, not least with our own bodies."""
        pairs = [*self._frames.values()]
        needed = self._uses_tf and not idle and not (pairs and all(self._tree.is_static(*pair) for pair in pairs))
        if needed and not self._moving:
            self._listen_to_moving()
        elif self._moving and not needed:
            self._node.destroy_subscription(self._moving)
            self._moving = None

    def frame_id(self, name: str, image: Any = None) -> str:
        """A camera's optical frame, as an image or else its CameraInfo names it."""
        messages = image, self._infos.get(name)
        return next((message.header.frame_id for message in messages if message and message.header.frame_id), "")

    def unrectifying(self, lens: Camera) -> Array:
        """The rotation from the axes of a camera that TF has not placed to those of its optical frame."""
        return np.eye(3) if self._calibrated else lens.rotation.T

    @property
    def _gave_up(self) -> bool:
        """Whether a lone camera has waited long enough for what is missing."""
        return self._alone and time.monotonic() - self._first_image > _GRACE_S

    def _lens(self, name: str, size: tuple[int, int] | None) -> Camera:
        """The camera before TF places it. It is made again only when its description changes."""
        topic, info = self.topics[name], self._infos.get(name)
        if name in self._calibrated:
            key: object = size
        elif size and (is_blank(info) and self._alone if info else self._gave_up):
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
        if not self._uses_tf:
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
        """An image message as a frame at a time of `seconds`. A lone camera that TF never placed has no known pose."""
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
