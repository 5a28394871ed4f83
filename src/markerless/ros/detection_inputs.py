"""The tracker's subscriptions to a user's own detector."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from rclpy.validate_topic_name import validate_topic_name

from markerless.errors import SettingsError
from markerless.io.messages.basics import stamp_ns
from markerless.io.messages.detections import read_boxes
from markerless.ros.nodes import OVERRIDABLE, BaseNode, optional_messages, sensor_qos
from markerless.runtime import Array

_OLDEST_S = 0.5  # a walker has left their box by then


class DetectionInputs:
    """Declares the parameters `detections` and `detection_classes`.

    No image waits for the detector. Its boxes are only proposals, so they go with the first image that is tracked
    after they come.
    """

    def __init__(self, node: BaseNode, cameras: Sequence[str]) -> None:
        topics = node.names("detections", "A Detection2DArray topic for each camera, in their order, or off for one.")
        classes = node.names("detection_classes", "The class ids that mean a person.", "person,0")
        if topics and len(topics) != len(cameras):
            raise SettingsError(
                f"the parameter 'detections' has {len(topics)} topics for {len(cameras)} cameras; "
                "give one for each, in their order, and off for a camera that has none"
            )
        self._node = node
        self._classes = [name.lower() for name in classes]
        self._topics = {name: topic for name, topic in zip(cameras, topics, strict=False) if topic != "off"}
        self._vision = optional_messages("vision_msgs")
        self._unused: dict[str, Any] = {}
        self._faults: dict[str, str] = {}
        for topic in self._topics.values():
            validate_topic_name(topic)

    def start(self) -> None:
        """Subscribe."""
        for name, topic in self._topics.items():
            if not self._vision:
                self._faults[name] = f"vision_msgs is not installed, so the boxes on {topic} are not used"
                continue
            subscription = self._node.create_subscription(
                self._vision.Detection2DArray,
                topic,
                partial(self._unused.__setitem__, name),
                sensor_qos(),
                qos_overriding_options=OVERRIDABLE,
            )
            self._faults[name] = f"no Detection2DArray has come on {subscription.topic_name}"

    def take(self, name: str, stamp: int) -> Array | None:
        """The boxes that have come for a camera since its last image, if any."""
        if (message := self._unused.pop(name, None)) is None:
            return None
        age = (stamp - (stamp_ns(message) or stamp)) / 1e9
        if abs(age) > _OLDEST_S:
            self._faults[name] = (
                f"boxes on {self._topics[name]} are not used: their stamps are {-age:+.2f} s from the images'"
            )
            return None
        self._faults.pop(name, None)
        return read_boxes(message, self._classes)

    def fallbacks(self, name: str) -> list[str]:
        """Why a camera does without its detector, as texts for the user."""
        return [self._faults[name]] if name in self._faults else []
