"""Where TF frames are: from tf2_ros where it is installed, whose buffer is compiled, and else from our own tree."""

from typing import Any, Protocol

from rclpy.time import Time

from markerless.errors import CalibrationError
from markerless.io.messages.basics import read_xyz, stamp_ns
from markerless.io.messages.transforms import TransformTree
from markerless.ros.nodes import BaseNode
from markerless.ros.transform_listener import TransformListener
from markerless.runtime import Array

try:
    import tf2_ros
except ImportError:
    tf2_ros = None


class LinkPositions(Protocol):
    """Both methods raise a CalibrationError if TF cannot tell."""

    def latest(self, frame: str, link: str) -> tuple[int | None, Array]:
        """The newest stamp at which the link is known, or None if it is static, and its origin in a frame then."""

    def at(self, frame: str, link: str, stamp: int) -> Array:
        """The link's origin in a frame at a stamp."""


class _FromTf2:
    def __init__(self, node: BaseNode) -> None:
        self._buffer = tf2_ros.Buffer(node=node)
        self._listener = tf2_ros.TransformListener(self._buffer, node)

    def _lookup(self, frame: str, link: str, stamp: int) -> Any:
        try:
            return self._buffer.lookup_transform(frame, link, Time(nanoseconds=stamp))
        except tf2_ros.TransformException as fault:
            raise CalibrationError(str(fault)) from None

    def latest(self, frame: str, link: str) -> tuple[int | None, Array]:
        found = self._lookup(frame, link, 0)
        return stamp_ns(found) or None, read_xyz(found.transform.translation)

    def at(self, frame: str, link: str, stamp: int) -> Array:
        return read_xyz(self._lookup(frame, link, max(stamp, 1)).transform.translation)


class _FromTree:
    def __init__(self, node: BaseNode) -> None:
        self._tree = TransformTree()
        TransformListener(node, self._tree)

    def latest(self, frame: str, link: str) -> tuple[int | None, Array]:
        stamp = self._tree.latest(frame, link)
        return stamp, self.at(frame, link, stamp or 0)

    def at(self, frame: str, link: str, stamp: int) -> Array:
        return self._tree.lookup(frame, link, stamp, hold=False)[:3, 3]


def link_positions(node: BaseNode) -> LinkPositions:
    """Start to listen to TF."""
    return _FromTf2(node) if tf2_ros else _FromTree(node)
