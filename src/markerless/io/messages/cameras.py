"""Cameras as ROS has them: an image topic, the CameraInfo beside it, and a frame in TF."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera, Known, Rig
from markerless.geometry.rotations import rigid, vector_from_matrix
from markerless.io.messages.basics import Fields, transform
from markerless.io.recordings.pairing import alike

_MODELS = ("", "plumb_bob", "rational_polynomial", "equidistant", "fisheye")


@dataclass(frozen=True)
class CameraTopic:
    """An image topic. If it ends in /compressed, it carries CompressedImage."""

    image: str

    @classmethod
    def named(cls, text: str) -> "CameraTopic":
        """The topic that a user means: an image topic, or a namespace that has image_raw."""
        last = text.rstrip("/").rpartition("/")[2]
        return cls(text if "image" in last or last == "compressed" else f"{text.rstrip('/')}/image_raw")

    @property
    def compressed(self) -> bool:
        """Whether it carries CompressedImage."""
        return self.image.endswith("/compressed")

    @property
    def base(self) -> str:
        """The topic without its transport."""
        return self.image.removesuffix("/compressed")

    @property
    def info(self) -> str:
        """The CameraInfo topic beside it."""
        return "".join(self.base.rpartition("/")[:2]) + "camera_info"

    @property
    def name(self) -> str:
        """The camera's name: the topic's namespace, or the topic itself if it has none."""
        return self.base.rpartition("/")[0].strip("/") or self.base.strip("/")

    @property
    def rectified(self) -> bool:
        """Whether its name says that the images are rectified."""
        return "rect" in self.base.rpartition("/")[2]

    def calibrated_in(self, rig: Rig) -> Camera | None:
        """The rig's camera that has this one's name, or failing that a word of its topic, in any case."""
        words = self.base.split("/")
        found = [c for c in rig if c.name.strip("/") in (self.name, self.base.strip("/"))] or [
            c for c in rig if c.name in words
        ]
        if not found:
            found = [camera for camera in rig if any(alike(camera.name, word) for word in (self.name, *words))]
        return found[0] if len(found) == 1 else None


def namespace_of(name: str) -> str:
    """A camera's name with only what a topic's may hold."""
    words = (re.sub("[^A-Za-z0-9]+", "_", word).strip("_") for word in name.split("/"))
    return "/".join(word if word[:1].isalpha() else f"camera{word}" for word in words)


def is_blank(info: Any) -> bool:
    """Whether a CameraInfo is all zeros, as that of an uncalibrated camera is."""
    return not (info.k if hasattr(info, "k") else info.K)[0]


def camera_from_info(name: str, info: Any, *, rectified: bool) -> Camera:
    """The camera of a CameraInfo, in a world that is its own optical frame."""
    k, d, r, p = (np.array(getattr(info, key if hasattr(info, key) else key.upper()), float) for key in "kdrp")
    if is_blank(info):
        raise CalibrationError(
            f"camera '{name}': its CameraInfo is all zeros; calibrate it, or give a calibration file"
        )
    if d.any() and info.distortion_model not in _MODELS:
        raise CalibrationError(
            f"camera '{name}': its distortion model '{info.distortion_model}' is not one of {', '.join(_MODELS[1:])}"
        )
    matrix, pose, fisheye = k.reshape(3, 3), np.eye(4), info.distortion_model in _MODELS[3:]
    if rectified and p[0]:
        matrix, d, fisheye = p.reshape(3, 4)[:, :3], d[:0], False
        pose = rigid(r.reshape(3, 3) if r.any() else np.eye(3), np.zeros(3))
    count = 4 if fisheye else 8
    if d[count:].any():
        raise CalibrationError(
            f"camera '{name}': its CameraInfo has {len(d)} distortion coefficients, and at most {count} are supported"
        )
    roi, binning = info.roi, np.maximum([info.binning_x, info.binning_y], 1)
    matrix[:2, 2] -= roi.x_offset, roi.y_offset
    matrix[:2] /= binning[:, None]
    size = int((roi.width or info.width) // binning[0]), int((roi.height or info.height) // binning[1])
    return Camera(name, size, matrix, np.pad(d[:count], (0, count - len(d[:count]))), pose, fisheye)


def placed(camera: Camera, world_from_optical: Any) -> Camera:
    """A camera from `camera_from_info`, at the pose in the world that TF gives."""
    pose = camera.camera_from_world @ np.linalg.inv(world_from_optical)
    return replace(camera, camera_from_world=pose, known=camera.known | Known.POSE | Known.MOTION)


def info_fields(header: Fields, camera: Camera) -> Fields:
    """The CameraInfo of a camera's raw images."""
    count = 4 if camera.fisheye else 5 if len(camera.distortion) <= 5 else 8
    return {
        "header": header,
        "width": camera.size[0],
        "height": camera.size[1],
        "distortion_model": {4: "equidistant", 5: "plumb_bob", 8: "rational_polynomial"}[count],
        "d": np.pad(camera.distortion, (0, count - len(camera.distortion))),
        "k": camera.matrix.flatten(),
        "r": np.eye(3).ravel(),
        "p": np.pad(camera.matrix, ((0, 0), (0, 1))).ravel(),
    }


def pose_fields(nanoseconds: int, world: str, frame: str, camera: Camera) -> Fields:
    """The TransformStamped of a camera's optical frame."""
    return transform(nanoseconds, world, frame, camera.position, vector_from_matrix(camera.rotation.T))
