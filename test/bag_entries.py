"""Small bags as drivers write them: lists of (time of receipt, topic, type, fields), of a room with boards in it."""

import struct
from dataclasses import replace

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from markerless.geometry.camera import Camera
from markerless.geometry.rotations import matrix_from_vector, rigid, vector_from_matrix
from markerless.io.bags import build, typestore
from markerless.io.messages import basics
from markerless.io.messages.cameras import info_fields
from markerless.io.messages.depth import depth_fields
from markerless.io.messages.images import image_fields
from markerless.io.messages.placement import LINK_FROM_OPTICAL

EPOCH = 1_700_000_000
IMAGE, COMPRESSED, INFO = (f"sensor_msgs/msg/{name}" for name in ("Image", "CompressedImage", "CameraInfo"))
# Upright boards that face the origin: x, the range of y, the range of z, and the color. The last is the wall.
BOARDS = [
    (1.5, (-0.45, -0.1), (0.6, 1.3), (220, 40, 40)),
    (2.0, (0.2, 0.7), (0.9, 1.5), (30, 60, 200)),
    (2.5, (-0.3, 0.1), (0.2, 0.8), (20, 20, 20)),
    (4.0, (-99, 99), (-99, 99), (150, 170, 140)),
]


def ns(seconds):
    return EPOCH * 10**9 + round(seconds * 1e9)


def shifted(x=0.0, y=0.0, z=0.0, turn=(0, 0, 0)):
    return rigid(matrix_from_vector(np.array(turn, float)), np.array([x, y, z]))


MOUNT = shifted(z=1.0) @ LINK_FROM_OPTICAL


def camera(pose=MOUNT, size=(160, 120), focal=130.0):
    matrix = [[focal, 0, (size[0] - 1) / 2], [0, focal, (size[1] - 1) / 2], [0, 0, 1]]
    return Camera("camera", size, matrix, camera_from_world=np.linalg.inv(pose))


def seen(view):
    """A camera's image of the boards, and their depth."""
    pixels = np.dstack(np.meshgrid(*map(np.arange, view.size))).reshape(-1, 2)
    rays = view.rays(pixels)
    image = np.zeros((len(rays), 3), np.uint8)
    meters = np.zeros(len(rays), np.float32)
    for x, (left, right), (low, high), color in reversed(BOARDS):
        along = (x - view.position[0]) / rays[:, 0]
        _, y, z = (view.position + along[:, None] * rays).T
        hit = (along > 0) & (left < y) & (y < right) & (low < z) & (z < high)
        image[hit] = color + np.round(8 * np.sin(5 * y[hit] + 3 * z[hit]))[:, None]
        meters[hit] = (along * (rays @ view.rotation[2]))[hit]
    return image.reshape(*view.size[::-1], 3), meters.reshape(view.size[::-1])


def rvl(values):
    """Wilson's run-length and variable-length code, as compressedDepth frames it."""
    numbers, last, at, flat = [], 0, 0, values.ravel().tolist()
    while at < len(flat):
        start = next((i for i in range(at, len(flat)) if flat[i]), len(flat))
        end = next((i for i in range(start, len(flat)) if not flat[i]), len(flat))
        numbers += [start - at, end - start]
        for value in flat[start:end]:
            numbers.append(2 * (value - last) if value >= last else 2 * (last - value) - 1)
            last = value
        at = end
    digits = ""
    for number in numbers:
        octal = f"{number:o}"[::-1]
        digits += "".join(f"{int(digit) + 8:x}" for digit in octal[:-1]) + octal[-1]
    words = [int(digits[i : i + 8].ljust(8, "0"), 16) for i in range(0, len(digits), 8)]
    return struct.pack(f"<{2 + len(words)}I", *values.shape[::-1], *words)


def depth_message(head, meters, encoding):
    """The type and fields of depth in an encoding, or in a format such as "32FC1; compressedDepth rvl"."""
    if encoding in ("16UC1", "mono16"):
        return IMAGE, depth_fields(head, meters) | {"encoding": encoding}
    if encoding == "32FC1":
        data = np.where(meters > 0, meters, np.nan).astype("<f4").view(np.uint8).ravel()
        return IMAGE, depth_fields(head, meters) | {"encoding": encoding, "step": 4 * meters.shape[1], "data": data}
    a = 100 * 101.0
    b = 1 - a / 10
    values = np.round(1000 * meters) if encoding.startswith("16") else (meters > 0) * (a / np.maximum(meters, 0.2) + b)
    values = values.astype(np.uint16)
    payload = rvl(values) if "rvl" in encoding else cv2.imencode(".png", values)[1].tobytes()
    data = np.frombuffer(struct.pack("<iff", 0, a, b) + payload, np.uint8)
    return COMPRESSED, {"header": head, "format": encoding, "data": data}


def stream(topic, frame, view, encoding="rgb8", *, times=None, stamp=None, info=None, change=None, **lens):
    """Images, received 20 ms after they were taken. `view` is a camera, or a function of time that gives one."""
    entries = []
    info = topic.removesuffix("/compressedDepth").rpartition("/")[0] + "/camera_info" if info is None else info
    rendered = {}
    for time in np.arange(6) / 30 if times is None else times:
        now = view(time) if callable(view) else view
        image, meters = rendered.get(now) or rendered.setdefault(now, seen(now))
        head = basics.header(ns(stamp(time) if stamp else time), frame)
        if encoding == "rgb8":
            message = IMAGE, image_fields(head, change(image) if change else image)
        elif encoding == "mono8":
            gray = cv2.cvtColor(change(image) if change else image, cv2.COLOR_RGB2GRAY)
            message = (
                IMAGE,
                image_fields(head, image) | {"encoding": "mono8", "step": now.size[0], "data": gray.ravel()},
            )
        else:
            message = depth_message(head, change(meters) if change else meters, encoding)
        entries.append((time + 0.02, topic, *message))
        if info:
            entries.append((time + 0.02, info, INFO, info_fields(head, now) | lens))
    return entries


def tf(parent, child, pose, time=None, *, stamp=None, namespace=""):
    """A static transform, or one that is received at a time."""
    stamped = ns((time or 0) if stamp is None else stamp)
    fields = basics.transform(stamped, parent, child, pose[:3, 3], vector_from_matrix(pose[:3, :3].copy()))
    topic = namespace + ("/tf_static" if time is None else "/tf")
    return [(time or 0, topic, "tf2_msgs/msg/TFMessage", {"transforms": [fields]})]


def write(path, entries, *, clock=lambda time: time, storage="MCAP", compression=None):
    """Write entries in the order of their times. `clock` is the recorder's."""
    if storage == "ROS1":
        store, writer = get_typestore(Stores.ROS1_NOETIC), rosbag1.Writer(path)
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    else:
        store, writer = typestore(), rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    serialize = store.serialize_ros1 if storage == "ROS1" else store.serialize_cdr
    with writer:
        kinds = {topic: kind for _, topic, kind, _ in entries}
        connections = {topic: writer.add_connection(topic, kind, typestore=store) for topic, kind in kinds.items()}
        for time, topic, kind, fields in sorted(entries, key=lambda entry: entry[0]):
            message = build(kind, fields | {key.upper(): fields[key] for key in "dkrp" if key in fields}, store)
            writer.write(connections[topic], ns(clock(time)), bytes(serialize(message, kind)) + fields.get("tail", b""))
    return path


def moved(view, pose):
    """A camera after a motion in its own frame."""
    return replace(view, camera_from_world=np.linalg.inv(pose) @ view.camera_from_world)


def frames_of(recording):
    return [frame for frames in recording for frame in frames]
