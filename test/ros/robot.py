"""A RealSense on a mobile base, as its driver and the base's would publish it, and a tracker that listens."""

import itertools
import shutil

import cv2
import numpy as np
from cameras import STEP_NS, Probe
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, Image
from support import START_NS
from tf2_msgs.msg import TFMessage

import markerless
from markerless.geometry.rotations import rigid
from markerless.io.messages.basics import header, read_xyz, stamp_ns, transform
from markerless.io.messages.cameras import info_fields
from markerless.io.messages.images import image_fields
from markerless.ros.nodes import LATCHED, build

COLOR = "camera/camera/color"
OPTICAL = "camera_color_optical_frame"
SPEED_M_S = 0.3
LINK_FROM_OPTICAL = rigid(Rotation.from_quat([-0.5, 0.5, -0.5, 0.5]).as_matrix(), np.zeros(3))


def edge(stamp, parent, child, pose):
    return transform(stamp, parent, child, pose[:3, 3], Rotation.from_matrix(pose[:3, :3].copy()).as_rotvec())


class Robot(Probe):
    """The picture is still, so the person in it keeps pace with the base, which drives along odom's x."""

    standstill_ns = 0  # by which the clock has been set

    def __init__(
        self, graph, still, parameters=None, *, latched_info=False, environment=None, topic=f"{COLOR}/image_raw"
    ):
        self.frame, self.stamp, self.latched_info = still[0]["cam01"], START_NS, latched_info
        self.hips = (self.frame.camera.camera_from_world @ [*still[1], 1])[:3]  # in the optical frame
        self.base_from_optical = np.linalg.inv(self.frame.camera.camera_from_world)
        self.image = build(Image, image_fields(header(0, OPTICAL), self.frame.image))
        self.images = graph.node.create_publisher(Image, topic, 10)
        self.infos = graph.node.create_publisher(
            CameraInfo, f"{topic.removesuffix('/image_raw')}/camera_info", LATCHED if latched_info else 10
        )
        self.tf = graph.node.create_publisher(TFMessage, "/tf", 100)
        self.tf_static = graph.node.create_publisher(TFMessage, "/tf_static", LATCHED)
        if latched_info:
            self.infos.publish(self.info())
        super().__init__(graph, {"cameras": topic, "transform_tolerance": 10.0, **(parameters or {})}, environment)

    def info(self):
        return build(CameraInfo, info_fields(header(self.stamp, OPTICAL), self.frame.camera))

    def mount(self):
        base_from_link = self.base_from_optical @ np.linalg.inv(LINK_FROM_OPTICAL)
        edges = [
            edge(0, "base_link", "camera_link", base_from_link),
            edge(0, "camera_link", "camera_color_frame", np.eye(4)),
            edge(0, "camera_color_frame", OPTICAL, LINK_FROM_OPTICAL),
        ]
        self.tf_static.publish(build(TFMessage, {"transforms": edges}))

    def odom_from_base(self, stamp):
        return rigid(np.eye(3), np.array([5 + SPEED_M_S * (stamp - START_NS - self.standstill_ns) / 1e9, -3, 0]))

    def odometry(self, stamp):
        self.tf.publish(
            build(TFMessage, {"transforms": [edge(stamp, "odom", "base_link", self.odom_from_base(stamp))]})
        )

    def send(self, answered=True):
        self.stamp += STEP_NS
        info = self.info()
        if not self.latched_info:
            self.infos.publish(info)
        self.image.header = info.header
        self.images.publish(self.image)
        self.await_bodies(answered)

    def drive(self):
        self.odometry(self.stamp + STEP_NS)
        self.send()

    def drive_with_late_odometry(self, steps=6):
        self.odometry(self.stamp + STEP_NS - steps * STEP_NS)
        self.send(answered=False)
        self.await_bodies(lag=steps * STEP_NS)

    def hips_in(self, frame, stamp):
        poses = {OPTICAL: np.eye(4), "base_link": self.base_from_optical}
        poses["odom"] = self.odom_from_base(stamp) @ self.base_from_optical
        return (poses[frame] @ [*self.hips, 1])[:3]

    def error(self, message):
        """How far a BodyArray's person is from the true one, in the frame that its header names."""
        truth = self.hips_in(message.header.frame_id, stamp_ns(message))
        return np.linalg.norm(read_xyz(message.bodies[0].pose.pose.position) - truth)


def first_frames(scene, folder, count):
    """The start of a scene, with its depth and poses, as a recording of its own."""
    depths = (path for path in scene.glob("depth/*/*.png") if int(path.stem) < count)
    for path in (scene / "calibration.toml", *scene.glob("poses/*"), *depths):
        (folder / path.relative_to(scene)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, folder / path.relative_to(scene))
    for index, frames in enumerate(itertools.islice(markerless.open_recording(scene, depth="off"), count)):
        for frame in frames:
            (folder / frame.camera.name).mkdir(exist_ok=True)
            cv2.imwrite(str(folder / frame.camera.name / f"{index:06}.jpg"), frame.image[..., ::-1])
    return folder
