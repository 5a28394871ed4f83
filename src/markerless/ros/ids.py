"""REP-155 ids that several pipelines can share: a prefix for each, and one list of all of them."""

import re
import time
from collections.abc import Sequence
from typing import Any

from markerless.errors import SettingsError
from markerless.io.messages.basics import Fields
from markerless.ros.nodes import BaseNode, send

_FORGOTTEN_AFTER_S = 2.0  # of another node's silence, as the animator's default timeout


def id_prefix(node: BaseNode) -> str:
    """Declare the parameter `id_prefix`, and return its value."""
    prefix = node.parameter("id_prefix", "", "Goes before the ids in TF and under /humans, to keep pipelines apart.")
    if not re.fullmatch(r"([A-Za-z](_?[A-Za-z0-9])*_?)?", prefix):
        raise SettingsError(
            f"the parameter 'id_prefix' must be a letter, then letters, digits or single underscores, not '{prefix}'"
        )
    return str(prefix)


class TrackedList:
    """Publishes the ids of this node and of its like in other pipelines.

    REP-155 has one list for the whole graph, and a listener forgets whoever is missing from a message. So the nodes
    tell each other their own ids on a hidden topic, with their name for the frame, and each publishes the union.
    """

    def __init__(self, node: BaseNode, publisher: Any) -> None:
        self._node = node
        self._name = node.get_fully_qualified_name()
        self._publisher = publisher
        self._others: dict[str, tuple[float, Sequence[str]]] = {}  # by node: when it was heard, and its ids
        topic = f"{publisher.topic_name}/_by_node"
        self._own = node.create_publisher(publisher.msg_type, topic, 1)
        node.create_subscription(publisher.msg_type, topic, self._receive, 10)

    def _receive(self, message: Any) -> None:
        if message.header.frame_id != self._name:
            self._others[message.header.frame_id] = time.monotonic(), message.ids

    def publish(self, header: Fields, ids: Sequence[str]) -> None:
        """Publish this node's present ids with the others'."""
        union = dict.fromkeys(ids)
        for name, (heard_at, theirs) in [*self._others.items()]:
            if time.monotonic() - heard_at > _FORGOTTEN_AFTER_S:
                continue
            if shared := sorted({*ids} & {*theirs}):
                text = f"{name} also publishes the id {shared[0]}; give each pipeline its own id_prefix"
                self._node.get_logger().warning(text, throttle_duration_sec=10)
            union |= dict.fromkeys(theirs)
        send(self._own, {"header": header | {"frame_id": self._name}, "ids": [*ids]})
        send(self._publisher, {"header": header, "ids": [*union]})
