"""The `animator` node: bodies as TF frames, markers, and the topics of REP-155."""

from collections import deque
from collections.abc import Collection, Sequence
from typing import Any

from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from markerless.body import urdf
from markerless.errors import MarkerlessError
from markerless.estimation.estimate import Body
from markerless.io.messages import display
from markerless.io.messages.basics import Fields, header, stamp_ns
from markerless.ros.camera_inputs import CameraInputs
from markerless.ros.listener import Listener
from markerless.ros.nodes import build, run
from markerless.ros.rep155 import BodyTopics, hri

_SURFACE_EVERY_S = 2.0
_SAME_IMAGE_NS = 50_000_000


class Animator(Listener):
    """It makes only what somebody listens to, but for TF and the URDF."""

    def __init__(self) -> None:
        super().__init__("animator")
        cameras = self.names(
            "cameras", "The first is the view for roi, skeleton2d and cropped; without one they are left out."
        )
        self._inputs = CameraInputs(self, cameras[:1], alone=len(cameras) == 1) if cameras else None
        self._tf = self.create_publisher(TFMessage, "/tf", 100)
        self._markers = self.create_publisher(MarkerArray, "markers", 10)
        self._tracked = self.create_publisher(hri.IdsList, "/humans/bodies/tracked", 1) if hri else None
        if not hri:
            self.get_logger().info("hri_msgs is not installed, so tracked, roi and skeleton2d are not published")
        self._people: dict[int, BodyTopics] = {}
        self._drawn_at: dict[int, float] = {}
        self._images: deque[Any] = deque(maxlen=6)
        self._image_subscription = None
        self._world = ""
        self.listen(2)

    def hear(self, message: Any, bodies: list[Body]) -> None:
        """Publish what follows from a message."""
        stamp, self._world = stamp_ns(message), message.header.frame_id
        frames = []
        for body in bodies:
            if body.id not in self._people:
                self._people[body.id] = BodyTopics(self, body, with_camera=self._inputs is not None)
            self._people[body.id].publish(stamp, self._world, body)
            frames += display.frame_fields(stamp, self._world, body, self._people[body.id].joints)
        if frames:
            self._tf.publish(build(TFMessage, {"transforms": frames}))
        self._keep_only([body.id for body in bodies], stamp)
        self._publish_views(stamp, bodies)
        self._draw(stamp, bodies)

    def _hear_image(self, message: Any) -> None:
        self._images.append(message)

    def _keep_only(self, present: Collection[int], stamp: int) -> None:
        for person in self._people.keys() - present:
            self._people.pop(person).close()
            if self._drawn_at.pop(person, None) is not None:
                self._markers.publish(build(MarkerArray, {"markers": display.removal_markers(self._world, person)}))
        if self._tracked:
            self._tracked.publish(
                build(hri.IdsList, {"header": header(stamp, self._world), "ids": [*map(urdf.tag, present)]})
            )

    def _draw(self, stamp: int, bodies: Sequence[Body]) -> None:
        if not (bodies and self._markers.get_subscription_count()):
            return
        markers: list[Fields] = []
        for body in bodies:
            markers += display.uncertainty_markers(stamp, self._world, body)
            if self.heard_at - self._drawn_at.get(body.id, -_SURFACE_EVERY_S) >= _SURFACE_EVERY_S:
                self._drawn_at[body.id] = self.heard_at
                markers += display.surface_markers(body.id, self._people[body.id].shape)
        self._markers.publish(build(MarkerArray, {"markers": markers}))

    def _wanted(self, *names: str) -> bool:
        return any(topics.wanted(name) for topics in self._people.values() for name in names)

    def _publish_views(self, stamp: int, bodies: Sequence[Body]) -> None:
        if not (self._inputs and self._wanted("roi", "skeleton2d", "cropped")):
            return
        (name,), image = self._inputs.topics, min(self._images, key=lambda m: abs(stamp_ns(m) - stamp), default=None)
        try:
            if image and abs(stamp_ns(image) - stamp) < _SAME_IMAGE_NS:
                frame = self._inputs.frame(name, self._world, image, stamp_ns(image), 0.0)
                camera, pixels = frame.camera, frame.image
            else:
                camera, pixels = self._inputs.camera(name, self._world, stamp), None
        except MarkerlessError as fault:
            self.get_logger().warning(f"camera {name}: {fault}", throttle_duration_sec=10)
            return
        for body in bodies:
            self._people[body.id].publish_view(header(stamp, self._inputs.frame_id(name)), body, camera, pixels)

    def tidy(self, *, silent: bool) -> None:
        """Remove everybody if the tracker is silent, and drop what nobody listens to."""
        if self._people and silent:
            self._keep_only((), self.get_clock().now().nanoseconds)
        if not self._inputs:
            return
        self._inputs.tidy(idle=not self._wanted("roi", "skeleton2d", "cropped"))
        if self._wanted("cropped") and not self._image_subscription:
            self._image_subscription = self._inputs.subscribe(next(iter(self._inputs.topics)), self._hear_image)
        elif self._image_subscription and not self._wanted("cropped"):
            self.destroy_subscription(self._image_subscription)
            self._image_subscription = None
            self._images.clear()


def main() -> None:
    """Run the node."""
    run(Animator)
