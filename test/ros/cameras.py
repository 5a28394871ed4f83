"""Cameras that a test plays, and a tracker that listens to them."""

import array

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from markerless_mocap.msg import BodyArray
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from support import START_NS, encoded
from tf2_msgs.msg import TFMessage

from markerless.io.messages.basics import header, read_xyz, stamp_ns
from markerless.io.messages.cameras import info_fields, pose_fields
from markerless.ros.nodes import LATCHED, build

STEP_NS = 33_000_000


class Probe:
    """Starts a tracker, and keeps its bodies and diagnostics. A subclass has `send`, which plays one frame set.

    Each set waits for the bodies of the last, so that a slow machine tracks the same frames as a fast one.
    """

    _patience = 0.1

    def __init__(self, graph, parameters, environment):
        self.graph, self.parameters = graph, {"adaptive": False, "max_people": 1, **parameters}
        self.tracker = graph.start("tracker", self.parameters, environment=environment)
        self.bodies, self.reports = graph.listen(BodyArray, "bodies"), graph.listen(DiagnosticArray, "/diagnostics")
        if parameters.get("autostart", True):
            graph.until(lambda: self.state("tracking").message and graph.node.count_publishers("bodies"))

    def await_bodies(self, answered=True, lag=0):
        """After sending. The wait grows while no bodies come, so few sets are sent in vain however long that is."""
        if not answered:
            self.graph.spin(0.05)
        elif self.graph.within(self._patience, lambda: self.bodies and stamp_ns(self.bodies[-1]) + lag == self.stamp):
            self._patience = 2.0
        else:
            self._patience = min(1.5 * self._patience, 5.0)

    def person(self, send=None, sets=8):
        """The body in the last of some new messages that have one."""
        self.bodies.clear()

        def found():
            return sum(bool(message.bodies) for message in self.bodies) >= sets and self.bodies[-1].bodies

        return self.graph.until(found, send or self.send)[0]

    def says(self, name, text, send=None, node="tracker"):
        """Send until a status has this text, and give that status."""
        self.reports.clear()
        self.graph.until(lambda: text in self.state(name, node).message, send or self.send)
        return self.state(name, node)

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

    def send(self, names=None, stagger_ns=0, answered=True):
        self.stamp += STEP_NS
        for index, name in enumerate(names or self.frames):
            head, (publisher, camera) = header(self.stamp - index * stagger_ns, name), self.infos[name]
            info = build(CameraInfo, info_fields(head, camera))
            if name not in self.no_info:
                publisher.publish(info)
            self.images[name].header = info.header
            self.publishers[name].publish(self.images[name])
        self.await_bodies(answered)

    def miss(self, body, shift=0):
        return np.linalg.norm(read_xyz(body.pose.pose.position) - self.hips - shift)
