"""The topics between the tracker and its viewers, and the tracker's end of them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from markerless_mocap.msg import Packet
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.validate_topic_name import validate_topic_name

from markerless.distributed.exchange import Prediction, Report
from markerless.errors import CalibrationError, SettingsError
from markerless.io.messages.basics import header
from markerless.io.messages.cameras import CameraTopic
from markerless.io.messages.packets import prediction_fields, read_report
from markerless.ros.nodes import BaseNode, build

PREDICTIONS = "predictions"
# A packet that had to be sent again would come too late, and would hold up the next one.
LOSSY = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


def cues_topic(node: BaseNode, camera: CameraTopic) -> str:
    """Where a camera's viewer publishes: below its images' topic, as a transport does."""
    validate_topic_name(camera.image)
    return f"{node.resolve_topic_name(camera.base)}/cues"


def require_world(message: Any, world: str) -> None:
    """Check that the other side measures in the same frame."""
    if message.header.frame_id != world:
        raise CalibrationError(
            f"they are in the frame '{message.header.frame_id}', and this node's is '{world}'; "
            "give the tracker and all viewers the same world_frame"
        )


class ViewerLinks:
    """Subscribes to reports, and publishes predictions.

    Attributes:
        topics: Each viewer's topic after remapping, by its camera's name.
    """

    def __init__(self, node: BaseNode, names: Sequence[str], local: Mapping[str, CameraTopic], world: str) -> None:
        self._node = node
        self._world = world
        self.topics: dict[str, str] = {}
        for given in map(CameraTopic.named, names):
            if given.name in self.topics or given.name in local:
                raise SettingsError(f"'{given.name}' is given twice among 'cameras' and 'viewers'; name it once")
            self.topics[given.name] = cues_topic(node, given)
        self._publisher = node.create_publisher(Packet, PREDICTIONS, LOSSY) if names else None

    def subscribe(self, name: str, callback: Callable[[Any], None]) -> None:
        """Subscribe to a viewer's packets."""
        self._node.create_subscription(Packet, self.topics[name], callback, LOSSY)

    def report(self, name: str, message: Any, seconds: float) -> Report:
        """A viewer's packet as a report at a time of `seconds`."""
        require_world(message, self._world)
        return read_report(message, name, seconds)

    def publish(self, stamp: int, prediction: Prediction) -> None:
        """Send a prediction to all viewers."""
        if self._publisher:
            self._publisher.publish(build(Packet, prediction_fields(header(stamp, self._world), prediction)))
