"""Cameras to and from CameraInfo and TF, stereo pairs among them."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera, Known
from markerless.geometry.rotations import rigid, vector_from_matrix
from markerless.io.messages.basics import Fields, frame_id, transform
from markerless.io.messages.topics import CameraTopic
from markerless.runtime import Array

_FISHEYE_MODELS = ("equidistant", "fisheye", "kannala brandt4", "kannala_brandt")
_PINHOLE_MODELS = ("plumb_bob", "rational_polynomial", "radtan", "")
_REALSENSE_MODEL = "brown conrady"  # RealSense Viewer's; its ROS driver publishes each variant as plumb_bob
_LONGEST_BASELINE_M = 5.0  # a longer one was given in millimeters


def namespace_of(name: str) -> str:
    """A camera's name with only what a topic's may hold."""
    words = (re.sub("[^A-Za-z0-9]+", "_", word).strip("_") for word in name.split("/"))
    return "/".join(word if word[:1].isalpha() else f"camera{word}" for word in words)


def _array(info: Any, key: str) -> Array:
    """A CameraInfo's k, d, r or p, which ROS 1 spells in capitals."""
    return np.array(getattr(info, key if hasattr(info, key) else key.upper()), float)


def is_blank(info: Any) -> bool:
    """Whether a CameraInfo is all zeros, as that of an uncalibrated camera is."""
    return not _array(info, "k")[0]


def description(info: Any) -> tuple[Any, ...]:
    """All that a camera is made of, to tell cheaply whether a CameraInfo has changed."""
    roi = info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height
    arrays = (_array(info, key).tobytes() for key in "kdrp")
    return info.width, info.height, info.binning_x, info.binning_y, *roi, *arrays


def _rectification(info: Any) -> Array:
    """`rectified_from_raw`. Drivers that rectify nothing often leave R at zero."""
    r = _array(info, "r").reshape(3, 3)
    return rigid(r if r.any() else np.eye(3), np.zeros(3))


def baseline(info: Any) -> Array:
    """The t of a stereo eye's P = K [I | t], in meters: (-baseline, 0, 0) for a right eye, and zero for a left one."""
    p = _array(info, "p").reshape(3, 4)
    if not (p[0, 0] and p[1, 1] and np.isfinite(p).all()):
        return np.zeros(3)
    t = np.array([p[0, 3] / p[0, 0], p[1, 3] / p[1, 1], 0.0])
    return t / 1000 if np.abs(t).max() > _LONGEST_BASELINE_M else t


def first_eye(topic: CameraTopic, info: Any, others: Iterable[Any]) -> Any:
    """The CameraInfo of the eye in whose frame a second eye is stamped; None for a camera with a frame of its own.

    ROS stamps both eyes with the first one's frame, and puts the baseline in P. RealSense, ZED and OAK fill in P as
    well, but give each eye a frame, so that TF holds the baseline already.

    Args:
        topic: A camera's images.
        info: Its CameraInfo.
        others: Those of the other cameras. If its partner is not among them, the frame's name decides.
    """
    if not baseline(info).any():
        return None
    firsts = [other for other in others if not baseline(other).any()]
    if partner := next((other for other in firsts if frame_id(other) == frame_id(info)), None):
        return partner
    if any(np.allclose(_array(other, "p")[:3], _array(info, "p")[:3]) for other in firsts):
        return None
    sides = re.findall(r"left|right|infra\d", topic.image.lower())
    return None if (sides[-1] if sides else "right") in frame_id(info).lower() else info


def camera_from_info(name: str, info: Any, *, rectified: bool, first: Any = None) -> Camera:
    """The camera of a CameraInfo, in a world that is the optical frame which its images are stamped with.

    Args:
        name: What to call it.
        info: The CameraInfo.
        rectified: Whether its images are, so that P and R describe them and not K and D.
        first: What `first_eye` gives for it.
    """
    k, d, p = (_array(info, key) for key in "kdp")
    model = info.distortion_model.lower()
    if is_blank(info):
        raise CalibrationError(
            f"camera '{name}': its CameraInfo is all zeros; calibrate it, or give a calibration file"
        )
    matrix = k.reshape(3, 3)
    fisheye = model in _FISHEYE_MODELS
    pose = np.eye(4)
    if first is not None:  # from the first eye to its rectified axes, along the baseline, and back to this eye's axes
        pose = _rectification(info).T @ rigid(np.eye(3), baseline(info)) @ _rectification(first)
    if rectified and p[0]:
        matrix = p.reshape(3, 4)[:, :3]
        d = d[:0]
        fisheye = False
        pose = _rectification(info) @ pose
    if d.any() and not (fisheye or model in _PINHOLE_MODELS or model.endswith(_REALSENSE_MODEL)):
        raise CalibrationError(
            f"camera '{name}': its distortion model '{info.distortion_model}' is not one of plumb_bob, "
            "rational_polynomial, equidistant, fisheye"
        )
    count = 4 if fisheye else 14 if d[8:].any() else 8
    if d[count:].any():
        raise CalibrationError(
            f"camera '{name}': its CameraInfo has {len(d)} distortion coefficients, and its model has at most {count}"
        )
    binning = np.maximum([info.binning_x, info.binning_y], 1)
    matrix[:2, 2] -= info.roi.x_offset, info.roi.y_offset
    matrix[:2] /= binning[:, None]
    size = int((info.roi.width or info.width) // binning[0]), int((info.roi.height or info.height) // binning[1])
    return Camera(name, size, matrix, np.pad(d[:count], (0, count - len(d[:count]))), pose, fisheye)


def placed(camera: Camera, world_from_optical: Any) -> Camera:
    """A camera from `camera_from_info`, at the pose in the world that TF gives."""
    pose = camera.camera_from_world @ np.linalg.inv(world_from_optical)
    return replace(camera, camera_from_world=pose, known=camera.known | Known.POSE | Known.MOTION)


def info_fields(header: Fields, camera: Camera) -> Fields:
    """The CameraInfo of a camera's raw images."""
    count = 4 if camera.fisheye else 5 if len(camera.distortion) <= 5 else max(len(camera.distortion), 8)
    return {
        "header": header,
        "width": camera.size[0],
        "height": camera.size[1],
        "distortion_model": {4: "equidistant", 5: "plumb_bob"}.get(count, "rational_polynomial"),
        "d": np.pad(camera.distortion, (0, count - len(camera.distortion))),
        "k": camera.matrix.flatten(),
        "r": np.eye(3).ravel(),
        "p": np.pad(camera.matrix, ((0, 0), (0, 1))).ravel(),
    }


def pose_fields(nanoseconds: int, world: str, frame: str, camera: Camera) -> Fields:
    """The TransformStamped of a camera's optical frame."""
    return transform(nanoseconds, world, frame, camera.position, vector_from_matrix(camera.rotation.T))
