"""The small messages that larger ones are made of."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.runtime import Array

Fields = dict[str, Any]


def stamp_ns(message: Any) -> int:
    """The time in a message's header."""
    return int(message.header.stamp.sec) * 1_000_000_000 + int(message.header.stamp.nanosec)


def frame_id(message: Any) -> str:
    """The frame in a message's header, without the slash that ROS 1 allowed before it."""
    return str(message.header.frame_id).lstrip("/")


def time_fields(nanoseconds: int) -> Fields:
    """A Time or a Duration."""
    return {"sec": nanoseconds // 1_000_000_000, "nanosec": nanoseconds % 1_000_000_000}


def header(nanoseconds: int, frame: str) -> Fields:
    """A Header."""
    return {"stamp": time_fields(nanoseconds), "frame_id": frame}


def xyz(values: Iterable[float]) -> Fields:
    """A Point or a Vector3."""
    x, y, z = map(float, values)
    return {"x": x, "y": y, "z": z}


def read_xyz(message: Any) -> Array:
    """A Point's or a Vector3's values."""
    return np.array([message.x, message.y, message.z])


def quaternion(rotation: Iterable[float]) -> Fields:
    """The Quaternion of a rotation vector."""
    x, y, z = map(float, rotation)
    angle = math.hypot(x, y, z)
    scale = math.sin(angle / 2) / angle if angle else 0.5
    return {"x": scale * x, "y": scale * y, "z": scale * z, "w": math.cos(angle / 2)}


def read_quaternion(message: Any) -> Array:
    """The rotation vector, of at most half a turn, of a Quaternion."""
    axis = read_xyz(message) * math.copysign(1, message.w)
    sine = math.hypot(*axis)
    return axis * (2 * math.atan2(sine, abs(message.w)) / sine) if sine else axis


def transform(
    nanoseconds: int, parent: str, child: str, translation: Iterable[float], rotation: Iterable[float]
) -> Fields:
    """A TransformStamped: the child's pose in the parent."""
    pose = {"translation": xyz(translation), "rotation": quaternion(rotation)}
    return {"header": header(nanoseconds, parent), "child_frame_id": child, "transform": pose}


def read_transform(message: Any) -> Array:
    """The 4x4 matrix of a Transform."""
    return rigid(matrix_from_vector(read_quaternion(message.rotation)), read_xyz(message.translation))
