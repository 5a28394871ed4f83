"""Scenes, files and messages that several tests make."""

from types import SimpleNamespace

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from markerless.analysis.evaluation import LIMB_JOINTS
from markerless.body import dimensions, skeleton
from markerless.body.kinematics import PosedBody
from markerless.estimation import filter as kalman
from markerless.estimation.estimate import Body, Uncertainty
from markerless.io.bags import build, typestore
from markerless.io.calibrations.file import write_calibration
from markerless.io.files.video_writer import write_video
from markerless.io.messages.basics import header
from markerless.io.messages.cameras import info_fields, pose_fields
from markerless.io.messages.images import image_fields
from markerless.io.settings_file import read_method
from markerless.simulation.scenes import SimulatedNetwork
from markerless.tracking.engine import Engine
from markerless.tracking.method import Inputs
from markerless.tracking.settings import Settings

START_NS = 1_700_000_000_000_000_000


def random_posed_body(seed):
    random = np.random.default_rng(seed)
    pose = np.concatenate(
        [random.normal((0, 0, 0.9), 0.1), random.normal(0, 1, 3), random.uniform(skeleton.LOWER, skeleton.UPPER)]
    )
    return PosedBody(pose, dimensions.TYPICAL + random.normal(0, dimensions.SPREAD))


def random_body(person, seed=0):
    posed_body = random_posed_body(seed)
    belief = kalman.initial(0.0, posed_body.pose, posed_body.shape, dimensions.prior(1.0, 0.01)[1])
    belief.mean[-skeleton.POSE_SIZE :] = np.random.default_rng(seed).normal(0, 0.5, skeleton.POSE_SIZE)
    return Body(person, 0.0, True, belief.mean, Uncertainty.of(belief, np.zeros(len(posed_body.joints))))


def engine_on(scene, network=None, subject=None, **settings):
    settings = Settings(**settings)
    given = Inputs(scene.rig.names, subject)
    return Engine(read_method(settings), settings, network or SimulatedNetwork(scene), given)


def follow(engine, frame_sets):
    """Each frame set's time and bodies."""
    steps = []
    for frames in frame_sets:
        engine.update(frames)
        steps.append((frames.time, [track.report() for track in engine.tracks]))
    return steps


def joint_errors(body, posed_body):
    """The distances of the twelve limb joints from a true body's."""
    true = dict(zip(body.joints, posed_body.joints, strict=True))
    return np.array([np.linalg.norm(body.joints[name] - true[name]) for name in LIMB_JOINTS])


def mean_error(scene, steps):
    """Of a scene with one actor, who must be the one body of every step."""
    return np.mean([joint_errors(body, scene.truth(time)[0]) for time, (body,) in steps])


def write_recording(folder, scene, seconds, fps=30.0):
    folder.mkdir(parents=True)
    write_calibration(folder / "calibration.toml", scene.rig)
    for camera in scene.rig:
        images = (scene.frame(camera, index / fps).image for index in range(round(seconds * fps)))
        write_video(folder / f"{camera.name}.mp4", images, camera.size, fps, quality=12)
    return folder


def write_bag(path, frame_sets, *, compressed=False, poses="static", info=True):
    """A bag of cameras: ROS 1 if the name ends in .bag, MCAP if it holds "mcap", else sqlite3."""
    if path.suffix == ".bag":
        store, writer = get_typestore(Stores.ROS1_NOETIC), rosbag1.Writer(path)
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
        serialize = store.serialize_ros1
    else:
        storage = rosbag2.StoragePlugin.MCAP if "mcap" in path.name else rosbag2.StoragePlugin.SQLITE3
        store, writer = typestore(), rosbag2.Writer(path, version=8, storage_plugin=storage)
        serialize = store.serialize_cdr
    connections = {}

    def write(topic, kind, stamp, fields):
        if topic not in connections:
            connections[topic] = writer.add_connection(topic, kind, typestore=store)
        fields |= {key.upper(): fields[key] for key in "dkrp" if key in fields}
        writer.write(connections[topic], stamp + 5_000_000, serialize(build(kind, fields, store), kind))

    with writer:
        for index, frames in enumerate(frame_sets):
            for frame in frames:
                name, stamp = frame.camera.name, START_NS + round(frame.time * 1e9)
                head = header(stamp, f"{name}_optical")
                if poses == "moving" or (poses == "static" and not index):
                    pose = {"transforms": [pose_fields(stamp, "map", head["frame_id"], frame.camera)]}
                    write("/tf" if poses == "moving" else "/tf_static", "tf2_msgs/msg/TFMessage", stamp, pose)
                if info:
                    write(f"/{name}/camera_info", "sensor_msgs/msg/CameraInfo", stamp, info_fields(head, frame.camera))
                if compressed:
                    jpeg = cv2.imencode(".jpg", frame.image[..., ::-1])[1].ravel()
                    fields = {"header": head, "format": "rgb8; jpeg compressed bgr8", "data": jpeg}
                    write(f"/{name}/image_raw/compressed", "sensor_msgs/msg/CompressedImage", stamp, fields)
                else:
                    write(f"/{name}/image_raw", "sensor_msgs/msg/Image", stamp, image_fields(head, frame.image))
    return path


def encoded(rgb, encoding, padding=0):
    """The fields of an Image or, for jpeg and png, a CompressedImage, as a driver would lay them out."""
    if encoding in ("jpeg", "png"):
        return SimpleNamespace(format=encoding, data=cv2.imencode(f".{encoding}", rgb[..., ::-1])[1].tobytes())
    height, width, _ = rgb.shape
    matrix = np.array([[65.481, 128.553, 24.966], [-37.797, -74.203, 112.0], [112.0, -93.786, -18.214]]) / 255
    y, u, v = (rgb @ matrix.T + (16, 128, 128)).round().astype(np.uint8).transpose(2, 0, 1)
    gray = cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)
    if encoding.startswith("bayer"):
        channels = np.tile(np.reshape(["rgb".index(c) for c in encoding[6:10]], (2, 2)), (height // 2, width // 2))
        rows = np.take_along_axis(rgb, channels[..., None], 2)
    else:
        rows = {
            "rgb8": lambda: rgb,
            "bgr8": lambda: rgb[..., ::-1],
            "bgra8": lambda: np.dstack([rgb[..., ::-1], gray]),
            "mono8": lambda: gray,
            "mono16": lambda: (gray.astype(int) * 256 + 7).astype(">u2").view(np.uint8),
            "yuv422": lambda: np.dstack([u[:, ::2], y[:, ::2], v[:, ::2], y[:, 1::2]]),
            "yuv422_yuy2": lambda: np.dstack([y[:, ::2], u[:, ::2], y[:, 1::2], v[:, ::2]]),
            "nv21": lambda: np.vstack([y, np.dstack([v[::2, ::2], u[::2, ::2]]).reshape(-1, width)]),
            "nv24": lambda: np.vstack([y, np.dstack([u, v]).reshape(-1, width)]),
        }[encoding]()
    rows = np.pad(rows.reshape(len(rows), -1), ((0, 0), (0, padding)))
    layout = {"height": height, "width": width, "step": rows.shape[1], "is_bigendian": int(encoding == "mono16")}
    return SimpleNamespace(encoding=encoding, data=rows.tobytes(), **layout)
