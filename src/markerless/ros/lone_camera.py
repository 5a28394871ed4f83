"""One camera's lens: from a calibration file or CameraInfo, or else assumed. It needs no TF."""

from pathlib import Path
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from rclpy.validate_topic_name import validate_topic_name
from sensor_msgs.msg import CameraInfo

from markerless.errors import CalibrationError, SettingsError
from markerless.geometry.camera import Camera
from markerless.io.calibrations.file import read_calibration
from markerless.io.messages.cameras import CameraTopic, camera_from_info, is_blank
from markerless.io.recordings.recording import assumed, fitted
from markerless.ros.nodes import Shell
from markerless.runtime import Array

LATEST = QoSProfile(depth=1, reliability=qos_profile_sensor_data.reliability)


class LoneCamera:
    """Declares the parameters `camera`, `calibration` and `rectified`.

    Attributes:
        topic: The images' topic after remapping.
    """

    def __init__(self, node: Shell) -> None:
        given = CameraTopic.named(node.parameter("camera", "image", "An image topic, or a namespace with image_raw."))
        file = node.parameter("calibration", "", "A calibration file, to use in place of CameraInfo.")
        rectified = node.parameter("rectified", "auto", "Whether images are rectified: always, never, or auto.")
        if rectified not in ("auto", "always", "never"):
            raise SettingsError(f"the parameter 'rectified' must be one of auto, always, never, not '{rectified}'")
        validate_topic_name(given.image)
        self.topic = CameraTopic(node.resolve_topic_name(given.base) + "/compressed" * given.compressed)
        self._rectified = self.topic.rectified if rectified == "auto" else rectified == "always"
        self._info: Any = None
        self._calibrated: Camera | None = None
        self._lens: tuple[object, Camera] | None = None
        if file:
            rig = read_calibration(Path(file))
            self._calibrated = next(iter(rig)) if len(rig) == 1 else self.topic.calibrated_in(rig)
            if self._calibrated is None:
                names = ", ".join(rig.names)
                raise CalibrationError(f"{file}: it has {names}, and none is a word of the topic {self.topic.image}")
        node.create_subscription(CameraInfo, self.topic.info, self._hear, LATEST)

    def _hear(self, info: Any) -> None:
        self._info = info

    def lens(self, size: tuple[int, int]) -> Camera:
        """The camera for images of this size: the same object for as long as its description stays the same."""
        info = None if self._calibrated or self._info is None or is_blank(self._info) else self._info
        key = size, info and (info.k.tobytes(), info.p.tobytes(), bytes(info.d), info.roi, info.binning_x)
        if self._lens is None or self._lens[0] != key:
            known = camera_from_info(self.topic.name, info, rectified=self._rectified) if info else self._calibrated
            cause = f"no calibrated CameraInfo has come on {self.topic.info}"
            source = self.topic.image
            self._lens = key, fitted(known, size, source) if known else assumed(self.topic.name, size, source, cause)
        return self._lens[1]

    def optical_from_lens(self, lens: Camera) -> Array:
        """The rotation that undoes a rectification."""
        return np.eye(3) if self._calibrated else lens.rotation.T

    def frame_id(self, image: Any) -> str:
        """The optical frame, as the image or else the CameraInfo names it."""
        return image.header.frame_id or (self._info and self._info.header.frame_id) or "camera_optical"
