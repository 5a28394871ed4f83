"""Subscriptions to a camera's images and CameraInfo, which follow what the graph turns out to offer."""

from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from markerless.io.messages.topics import IMAGE_TYPES, INFO_TYPE, CameraTopic
from markerless.ros.nodes import OVERRIDABLE, BaseNode, sensor_qos

TF_TYPE = "tf2_msgs/msg/TFMessage"
DISCOVERY_PERIOD_S = 0.2  # between looks at the graph; a few fit into the time that a camera is given to start


def published_types(node: BaseNode) -> dict[str, str]:
    """The type of each image, CameraInfo and TF topic that has a publisher."""
    wanted = (*IMAGE_TYPES, INFO_TYPE, TF_TYPE)
    topics = (topic for topic, kinds in node.get_topic_names_and_types() if any(kind in wanted for kind in kinds))
    publishers = {topic: node.get_publishers_info_by_topic(topic) for topic in topics}
    return {topic: found[0].topic_type for topic, found in publishers.items() if found}


class ImageSubscription:
    """Hears an image topic and its CameraInfo, be that sent with every image or latched once.

    Attributes:
        topic: What it listens to.
        info: The last CameraInfo, or None.
        has_images: Whether an image has come on this topic.
    """

    def __init__(self, node: BaseNode, topic: CameraTopic, on_info: Callable[[], None] = lambda: None) -> None:
        self.topic = topic
        self.info: Any = None
        self.has_images = False
        self._node = node
        self._on_info = on_info
        self._on_image: Callable[[Any], None] | None = None
        self._images: Any = None
        self._infos: list[Any] = []
        self._subscribe_to_info()

    def _subscribe_to_info(self) -> None:
        self._infos = [
            self._node.create_subscription(
                CameraInfo, self.topic.info, self._receive_info, sensor_qos(), qos_overriding_options=OVERRIDABLE
            )
        ]

    def _receive_info(self, info: Any) -> None:
        self.info = info
        self._on_info()

    def _receive_image(self, image: Any) -> None:
        self.has_images = True
        if self._on_image:
            self._on_image(image)

    def hear_images(self, callback: Callable[[Any], None] | None) -> None:
        """Subscribe to the images, or with None leave them."""
        self._on_image = callback
        if self._images:
            self._node.destroy_subscription(self._images)
        kind = CompressedImage if self.topic.compressed else Image
        self._images = callback and self._node.create_subscription(
            kind, self.topic.image, self._receive_image, sensor_qos(), qos_overriding_options=OVERRIDABLE
        )

    def move_to(self, topic: CameraTopic) -> None:
        """Listen to this topic in place of the present one, where they differ."""
        old = self.topic
        self.topic = topic
        if (topic.image, topic.compressed) != (old.image, old.compressed):
            self.has_images = False
            self.hear_images(self._on_image)
        if topic.info != old.info:
            self.info = None
            for subscription in self._infos:
                self._node.destroy_subscription(subscription)
            self._subscribe_to_info()

    def look_for_latched_info(self) -> None:
        """Make a second subscription if a publisher latches the CameraInfo.

        No one QoS hears both kinds of publisher, and making it always would have other drivers warn of a subscriber
        that they cannot serve.
        """
        if self.info is not None or len(self._infos) > 1:
            return
        offers = (one.qos_profile for one in self._node.get_publishers_info_by_topic(self.topic.info))
        if offer := next((qos for qos in offers if qos.durability == DurabilityPolicy.TRANSIENT_LOCAL), None):
            latched = QoSProfile(depth=1, durability=offer.durability, reliability=offer.reliability)
            self._infos.append(self._node.create_subscription(CameraInfo, self.topic.info, self._receive_info, latched))
