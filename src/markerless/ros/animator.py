"""The `animator` node: bodies as TF frames, markers, and the topics of REP-155."""

from collections import deque
from collections.abc import Collection, Sequence
from typing import Any

from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from markerless.errors import CalibrationError, MarkerlessError
from markerless.estimation.estimate import Body
from markerless.geometry.camera import Camera, Known
from markerless.io.messages import display
from markerless.io.messages.basics import Fields, header, stamp_ns
from markerless.ros.camera_inputs import CameraInputs
from markerless.ros.ids import TrackedList
from markerless.ros.listener import BodyListener
from markerless.ros.nodes import OVERRIDABLE, is_heard, run, send
from markerless.ros.rep155 import BodyTopics, hri
from markerless.ros.synchronizer import Arrival
from markerless.runtime import Array

_SURFACE_PERIOD_S = 2.0  # the surface is locked to the links, and is sent again only for late listeners
_SAME_IMAGE_NS = 50_000_000  # what the stamps of one frame set may differ by
_IMAGES_KEPT = 6  # the tracker's latency, in frames
_VIEW_TOPICS = ("roi", "skeleton2d", "cropped")


class Animator(BodyListener):
    """It makes only what somebody listens to, but for TF and the URDF."""

    def __init__(self) -> None:
        super().__init__("animator")
        cameras = self.names(
            "cameras", "The first is the view for roi, skeleton2d and cropped; without one they are left out."
        )
        self._inputs = CameraInputs(self, cameras[:1], alone=len(cameras) == 1) if cameras else None
        self._tf = self.create_publisher(TFMessage, "/tf", 100, qos_overriding_options=OVERRIDABLE)
        self._markers = self.create_publisher(MarkerArray, "markers", 10, qos_overriding_options=OVERRIDABLE)
        self._tracked = None
        if hri:
            self._tracked = TrackedList(self, self.create_publisher(hri.IdsList, "/humans/bodies/tracked", 1))
        else:
            self.get_logger().info("hri_msgs is not installed, so tracked, roi and skeleton2d are not published")
        self._people: dict[int, BodyTopics] = {}
        self._surface_sent_at: dict[int, float] = {}
        self._images: deque[Any] = deque(maxlen=_IMAGES_KEPT)
        self._hears_images = False
        self._world = ""
        if self._inputs:
            self._inputs.start()
        self.listen(2)

    def on_bodies(self, message: Any, bodies: list[Body]) -> None:
        """Publish what follows from a message."""
        stamp = stamp_ns(message)
        self._world = message.header.frame_id
        frames = []
        for body in bodies:
            if body.id not in self._people:
                self._people[body.id] = BodyTopics(self, self.tag(body.id), body, with_camera=self._inputs is not None)
            topics = self._people[body.id]
            topics.publish(stamp, self._world, body)
            frames += display.frame_fields(stamp, self._world, body, topics.joints)
        if frames:
            send(self._tf, {"transforms": frames})
        self._keep_only([body.id for body in bodies], stamp)
        self._publish_views(stamp, bodies)
        self._draw(stamp, bodies)

    def _keep_only(self, present: Collection[int], stamp: int) -> None:
        for person in self._people.keys() - present:
            self._people.pop(person).close()
            if self._surface_sent_at.pop(person, None) is not None:
                send(self._markers, {"markers": display.removal_markers(self._world, person)})
        if self._tracked:
            self._tracked.publish(header(stamp, self._world), [*map(self.tag, present)])

    def _draw(self, stamp: int, bodies: Sequence[Body]) -> None:
        if not (bodies and is_heard(self._markers)):
            return
        markers: list[Fields] = []
        for body in bodies:
            markers += display.uncertainty_markers(stamp, self._world, body)
            if self.heard_at - self._surface_sent_at.get(body.id, -_SURFACE_PERIOD_S) >= _SURFACE_PERIOD_S:
                self._surface_sent_at[body.id] = self.heard_at
                markers += display.surface_markers(body.id, self._people[body.id].shape, self.tag(body.id))
        send(self._markers, {"markers": markers})

    def _wanted(self, *names: str) -> bool:
        return any(topics.wanted(name) for topics in self._people.values() for name in names)

    def _view(self, inputs: CameraInputs, name: str, stamp: int) -> tuple[Camera, Array | None]:
        """The camera in the bodies' frame at a stamp, and its image if that is at hand."""
        image = min(self._images, key=lambda one: abs(stamp_ns(one) - stamp), default=None)
        pixels = None
        if image and abs(stamp_ns(image) - stamp) < _SAME_IMAGE_NS:
            frame = inputs.read(name, self._world, Arrival(image, stamp_ns(image), stamp_ns(image), self.heard_at), 0.0)
            camera = frame.camera
            pixels = frame.image
        else:
            camera = inputs.camera(name, self._world, Arrival(None, stamp, stamp, self.heard_at))
        if inputs.uses_tf and Known.POSE not in camera.known and self._world != inputs.optical_frame(name):
            raise CalibrationError(f"no TF joins '{self._world}' to '{inputs.frame_id(name)}'")
        return camera, pixels

    def _publish_views(self, stamp: int, bodies: Sequence[Body]) -> None:
        if not (self._inputs and self._wanted(*_VIEW_TOPICS)):
            return
        (name,) = self._inputs.topics
        try:
            camera, pixels = self._view(self._inputs, name, stamp)
        except MarkerlessError as fault:
            self.get_logger().warning(f"camera {name}: {fault}", throttle_duration_sec=10)
            return
        for body in bodies:
            self._people[body.id].publish_view(header(stamp, self._inputs.frame_id(name)), body, camera, pixels)

    def tidy(self, *, silent: bool) -> None:
        """Remove everybody if the tracker is silent, and leave the topics that nothing needs."""
        if self._people and silent:
            self._keep_only((), self.get_clock().now().nanoseconds)
        if not self._inputs:
            return
        self._inputs.tidy(idle=not self._wanted(*_VIEW_TOPICS))
        if self._wanted("cropped") != self._hears_images:
            self._hears_images = not self._hears_images
            self._images.clear()
            (name,) = self._inputs.topics
            self._inputs.subscribe(name, self._images.append if self._hears_images else None)


def main() -> None:
    """Run the node."""
    run(Animator)
