"""A node's subscriptions to TF."""

from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from markerless.io.messages.transforms import TransformTree
from markerless.ros.nodes import OVERRIDABLE, BaseNode
from markerless.ros.timeline import receipt_ns

_QUEUE_DEPTH = 100  # as tf2_ros has it


def _latched() -> QoSProfile:
    return QoSProfile(depth=_QUEUE_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class TransformListener:
    """Fills a `TransformTree`, the same as bags use, from the moment that it is made."""

    def __init__(self, node: BaseNode, tree: TransformTree, *, moving: bool = True) -> None:
        self._node = node
        self._tree = tree
        self._moving: Any = None
        self._robot = ""
        node.create_subscription(TFMessage, "/tf_static", partial(self._receive, True, 0), _latched())
        self.hear_moving_frames(moving)

    def _receive(self, static: bool, rank: int, message: Any) -> None:
        self._tree.add(message, static=static, received=receipt_ns(), rank=rank)

    def hear_moving_frames(self, wanted: bool) -> None:
        """Subscribe to /tf or leave it. It is busy, not least with our own bodies."""
        if wanted and not self._moving:
            self._moving = self._node.create_subscription(
                TFMessage, "/tf", partial(self._receive, False, 0), _QUEUE_DEPTH, qos_overriding_options=OVERRIDABLE
            )
        elif self._moving and not wanted:
            self._node.destroy_subscription(self._moving)
            self._moving = None

    def hear_robot(self, namespace: str) -> None:
        """Hear also the TF that one robot has in its namespace, which outranks the common one."""
        if namespace and not self._robot:
            self._robot = namespace
            for static, topic, qos in ((True, "tf_static", _latched()), (False, "tf", _QUEUE_DEPTH)):
                self._node.create_subscription(
                    TFMessage, f"/{namespace}/{topic}", partial(self._receive, static, 1), qos
                )
