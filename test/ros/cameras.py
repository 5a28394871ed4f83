"""Cameras that a test plays, and a tracker that listens to them."""

import array

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from markerless_mocap.msg import BodyArray
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from support import START_NS, encoded
from tf2_msgs.msg import TFMessage

from markerless.io.messages.basics import header, read_xyz
from markerless.io.messages.cameras import info_fields, pose_fields
from markerless.ros.nodes import LATCHED, build

STEP_NS = 33_000_000


class Probe:
    """Starts a tracker, and keeps its bodies and diagnostics. A subclass has `send`, which plays one frame set."""

    def __init__(self, graph, parameters, environment):
        self.graph, self.parameters = graph, parameters
        self.tracker = graph.start("tracker", parameters, environment=environment)
        self.bodies, self.reports = graph.listen(BodyArray, "bodies"), graph.listen(DiagnosticArray, "/diagnostics")
        if parameters.get("autostart", True):
            graph.until(lambda: self.reports, 600)

    def person(self, send=None, sets=8):
        """The body in the last of some new messages that have one."""
        self.graph.spin(0.3)
        self.bodies.clear()
        self.graph.until(lambda: sum(bool(message.bodies) for message in self.bodies) >= sets, 60, send or self.send)
        return next(message for message in reversed(self.bodies) if message.bodies).bodies[0]

    def state(self, name, node="tracker"):
        """A node's latest status of that name."""
        statuses = (status for report in reversed(self.reports) for status in report.status)
        own = (status for status in statuses if status.hardware_id.endswith(node) and status.name.endswith(name))
        return next(own, DiagnosticStatus())

    def facts(self, name):
        return {pair.key: pair.value for pair in self.state(name).values}


class Cameras(Probe):
    """Publishes a still scene. Odd cameras are best effort and even ones reliable."""

    def __init__(
        self, graph, still, encodings=None, parameters=None, environment=None, *, static=True, no_info=(), no_tf=()
    ):
        (self.frames, self.hips), self.stamp, self.no_info = still, START_NS, no_info
        self.images, self.publishers, self.infos = {}, {}, {}
        for index, (name, frame) in enumerate(self.frames.items()):
            self.encode(name, (encodings or {}).get(name, "rgb8"))
            kind, qos = type(self.images[name]), qos_profile_sensor_data if index % 2 else 10
            self.publishers[name] = graph.node.create_publisher(
                kind, f"{name}/image_raw" + "/compressed" * (kind is not Image), qos
            )
            self.infos[name] = graph.node.create_publisher(CameraInfo, f"{name}/camera_info", qos), frame.camera
        self.tf = graph.node.create_publisher(TFMessage, *(("/tf_static", LATCHED) if static else ("/tf", 100)))
        if static:
            self.place([frame.camera for name, frame in self.frames.items() if name not in no_tf])
        topics = [each.topic_name for each in self.publishers.values()]
        super().__init__(graph, {"cameras": topics, **(parameters or {})}, environment)

    def encode(self, name, encoding, **changes):
        layout = vars(encoded(self.frames[name].image, encoding, padding=8)) | changes
        self.images[name] = (Image if "step" in layout else CompressedImage)(
            **layout | {"data": array.array("B", layout["data"])}
        )

    def place(self, cameras, shift=0):
        poses = [pose_fields(self.stamp + shift, "world", camera.name, camera) for camera in cameras]
        self.tf.publish(build(TFMessage, {"transforms": poses}))

    def send(self, names=None, stagger_ns=0):
        self.stamp += STEP_NS
        for index, name in enumerate(names or self.frames):
            head, (publisher, camera) = header(self.stamp - index * stagger_ns, name), self.infos[name]
            info = build(CameraInfo, info_fields(head, camera))
            if name not in self.no_info:
                publisher.publish(info)
            self.images[name].header = info.header
            self.publishers[name].publish(self.images[name])
        self.graph.spin(0.06)

    def miss(self, body, shift=0):
        return np.linalg.norm(read_xyz(body.pose.pose.position) - self.hips - shift)
