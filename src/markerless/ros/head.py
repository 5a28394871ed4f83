"""The `head` node: one camera's images in, the pose of a head out."""

import time
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.clock import Clock, ClockType
from sensor_msgs.msg import CompressedImage, Image
from threadpoolctl import threadpool_limits

from markerless.errors import MarkerlessError
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import vector_from_matrix
from markerless.head.rehearsal import rehearse_head
from markerless.head.tracker import Head, HeadTracker
from markerless.head.wire import Wire
from markerless.io.messages import images
from markerless.io.messages.basics import Fields, header, quaternion, stamp_ns, xyz
from markerless.io.weights import load_face_network
from markerless.rendering.tracing import draw_head, overlay_size
from markerless.ros.faces import FaceTopics
from markerless.ros.gatherer import Gatherer
from markerless.ros.lone_camera import LATEST, LoneCamera
from markerless.ros.nodes import Shell, build, run
from markerless.vision.frames import Frame

_RECENT_S = 2.0
_OVERLAY_EVERY_S = 0.1


class HeadNode(Shell):
    """The callback only keeps the latest image; one thread follows the head."""

    def __init__(self) -> None:
        super().__init__("head")
        self._camera = LoneCamera(self)
        models = self.parameter("models", "", "A folder with the face networks' weights, in place of the cache.")
        self.refuse_misspelt()
        self._network = load_face_network(Path(models) if models else None)
        rehearse_head(outlines=False)
        self._poses = self.create_publisher(PoseWithCovarianceStamped, "head_pose", 10)
        self._overlay = self.create_publisher(Image, "head_overlay", 1)
        self._reports = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._faces, self._gatherer, topic = FaceTopics(self), Gatherer(["image"]), self._camera.topic
        self._tracker: tuple[Camera, HeadTracker] | None = None
        self._head: Head | None = None
        self._fault: tuple[float, MarkerlessError] | None = None
        self._times: deque[float] = deque(maxlen=1000)
        self._began, self._epoch, self._drawn_at, self._said = time.monotonic(), 0, 0.0, ""
        self.create_subscription(CompressedImage if topic.compressed else Image, topic.image, self._hear, LATEST)
        self.create_timer(1.0, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self.work_beside(self._work)
        self.get_logger().info(f"listening to {topic.image}")

    def _hear(self, message: Any) -> None:
        self._gatherer.put("image", message, stamp_ns(message) or self.get_clock().now().nanoseconds)

    def _work(self) -> None:
        with threadpool_limits(1, "blas"):
            while not self.done:
                if taken := self._gatherer.take(timeout=0.1):
                    stamp, arrivals, restarted = taken
                    try:
                        self._follow(stamp, arrivals["image"].message, restarted=restarted)
                    except MarkerlessError as fault:
                        self._fault = time.monotonic(), fault

    def _follow(self, stamp: int, message: Any, *, restarted: bool) -> None:
        image = images.decode(message)
        lens = self._camera.lens((image.shape[1], image.shape[0]))
        if restarted or self._tracker is None or self._tracker[0] is not lens:
            ids = self._tracker[1].ids if self._tracker else 0
            self._tracker, self._epoch = (lens, HeadTracker(lens, self._network, first_id=ids)), stamp
        frame, tracker = Frame(lens, image, (stamp - self._epoch) / 1e9), self._tracker[1]
        head, stamped = tracker.update(frame), header(stamp, self._camera.frame_id(message))
        if head:
            self._publish(stamped, head, frame)
        else:
            self._faces.publish_none(stamped)
        self._head = head
        self._times.append(time.monotonic())
        if self._overlay.get_subscription_count() and time.monotonic() - self._drawn_at > _OVERLAY_EVERY_S:
            sketch = Wire(tracker.track.vertices).sketch(head) if head and tracker.track else None
            picture = draw_head(frame.image, overlay_size(lens.size), sketch)
            self._overlay.publish(build(Image, images.image_fields(stamped, picture)))
            self._drawn_at = time.monotonic()

    def _publish(self, stamped: Fields, head: Head, frame: Frame) -> None:
        turn = self._camera.optical_from_lens(frame.camera)
        placed, both = turn @ head.camera_from_head[:3], np.kron(np.eye(2), turn)
        pose = {"position": xyz(placed[:, 3]), "orientation": quaternion(vector_from_matrix(placed[:, :3]))}
        uncertain = {"pose": pose, "covariance": (both @ head.covariance @ both.T).ravel()}
        self._poses.publish(build(PoseWithCovarianceStamped, {"header": stamped, "pose": uncertain}))
        self._faces.publish(stamped, head, pose, frame.image)

    def _report(self) -> None:
        now, topic, head = time.monotonic(), self._camera.topic.image, self._head
        level, message = DiagnosticStatus.OK, "a head is followed" if head else "no face in view"
        if now - self._gatherer.lanes["image"].heard > _RECENT_S:
            level, message = DiagnosticStatus.STALE, f"no image on {topic}; check the driver and the topic's name"
        elif self._fault and now - self._fault[0] < _RECENT_S:
            level, message = DiagnosticStatus.ERROR, f"images on {topic} are dropped: {self._fault[1]}"
        if message != self._said and (level != DiagnosticStatus.STALE or now - self._began > _RECENT_S):
            self._said = message
            if level == DiagnosticStatus.OK:
                self.get_logger().info(message)
            else:
                self.get_logger().warning(message)
        values = {"rate_hz": sum(now - when < _RECENT_S for when in list(self._times)) / _RECENT_S}
        values |= {"features": len(head.features), "focal_px": round(head.camera.focal)} if head else {}
        name, pairs = self.get_fully_qualified_name(), [KeyValue(key=k, value=str(v)) for k, v in values.items()]
        status = DiagnosticStatus(level=level, name=name.lstrip("/"), message=message, hardware_id=name, values=pairs)
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._reports.publish(report)


def main() -> None:
    """Run the node."""
    run(HeadNode)
