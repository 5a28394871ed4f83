"""A bag's TF as one camera knows it, and the world that a bag's cameras are tracked in."""

import heapq
from collections.abc import Iterator, Mapping

from markerless.errors import CalibrationError, RecordingError
from markerless.io.bags import Bag
from markerless.io.messages.placement import Placement
from markerless.io.messages.topics import tf_namespace
from markerless.io.messages.transforms import TransformTree
from markerless.runtime import Array

DEFAULT_WORLD = "world"
_TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_SHARED_ROOTS = ("world", "map", "earth")  # REP-105: robots may share these, and each has an odom of its own
_AHEAD_NS = 1_000_000_000  # how much later than an image its TF may have been received; chosen by trial
_AWAITED_NS = 30_000_000_000  # and how long after the first image a frame may first appear


class BagTf:
    """The static transforms at once, and the others as they are needed.

    A robot with a /NAME/tf of its own sees that and /tf, and never another robot's.

    Attributes:
        namespace: That robot's; empty for a camera that has only /tf.
        tree: What has been read.
    """

    def __init__(self, bag: Bag, namespace: str) -> None:
        self.namespace = namespace
        self.tree = TransformTree()
        self._bag = bag
        topics = [topic for topic in _tf_topics(bag) if _namespace(topic) in ("", namespace)]
        static = [topic for topic in topics if topic.endswith("static")]
        for topic in static:
            for message in bag.messages(topic):
                self.tree.add(message, static=True, rank=bool(_namespace(topic)))
        moving = [[(*entry, topic) for entry in bag.receipts(topic)] for topic in topics if topic not in static]
        self._coming: Iterator[tuple[int, int, str]] = heapq.merge(*moving)
        self._next = next(self._coming, None)

    @classmethod
    def at_start(cls, bag: Bag, image: str, frame: str, received: int) -> "BagTf":
        """That of a camera's robot, read a little beyond its first image. Failing names, the frame tells the robot."""

        def read(namespace: str) -> BagTf:
            tf = cls(bag, namespace)
            tf.read_to(received + _AHEAD_NS)
            return tf

        own = read(tf_namespace(image, _tf_topics(bag)))
        if frame in own.tree:
            return own
        others = sorted({*map(_namespace, _tf_topics(bag))} - {"", own.namespace})
        knowing = [tf for tf in map(read, others) if frame in tf.tree]
        return knowing[0] if len(knowing) == 1 and not own.namespace else own

    def _read_one(self, limit: int, *, over_jumps: bool = True) -> bool:
        """Take the next message, unless it was received after a limit."""
        if self._next is None or self._next[0] > limit:
            return False
        received, index, topic = self._next
        for message in self._bag.messages(topic, [index]):
            if not over_jumps and self.tree.would_jump(message):
                return False
            self.tree.add(message, static=False, received=received, rank=bool(_namespace(topic)))
        self._next = next(self._coming, None)
        return True

    def read_to(self, received: int) -> None:
        """Take the messages up to a time of receipt."""
        while self._read_one(received):
            pass

    def await_frames(self, world: str, frame: str, received: int) -> None:
        """Read on until TF knows a camera's frame and joins it to a world that was asked for, or has had its time."""
        while not (self.tree.joins(world, frame) or (world == DEFAULT_WORLD and frame in self.tree)):
            if not self._read_one(received + _AWAITED_NS):
                return

    def pose(self, placement: Placement, time: int, stamp: int, received: int) -> Array:
        """An image's `world_from_optical`. TF is read no further than need be, since its clock may be set next."""
        if not self.tree.is_static(placement.world, placement.frame):
            self.read_to(received)
        while True:
            try:
                return placement.pose(time, stamp, received, hold=False)
            except CalibrationError:
                if not self._read_one(received + _AHEAD_NS, over_jumps=False):
                    break
        while True:
            try:
                return placement.pose(time, stamp, received)
            except CalibrationError:
                if not self._read_one(received + _AHEAD_NS):
                    raise

    def reach(self, placement: Placement, time: int, received: int) -> None:
        """Read on as far as a time just after that of the last image."""
        while True:
            try:
                placement.at(time, hold=False)
                return
            except CalibrationError:
                if not self._read_one(received + _AHEAD_NS, over_jumps=False):
                    return


def _tf_topics(bag: Bag) -> list[str]:
    return [topic for topic, channel in bag.channels.items() if channel.msgtype in _TF_TYPES]


def _namespace(topic: str) -> str:
    return topic.rpartition("/")[0].strip("/")


def common_world(cameras: Mapping[str, tuple[BagTf, str]], wanted: str) -> str:
    """The wanted frame if TF joins it to the cameras' frames; in place of the default, the root of their tree."""
    frames = ", ".join(frame for _, frame in cameras.values())
    joined = all(tf.tree.joins(wanted, frame) for tf, frame in cameras.values())
    worlds = {wanted} if joined else {tf.tree.ancestry(frame)[-1] for tf, frame in cameras.values()}
    if len(worlds) > 1:
        raise unplaced_rig(frames)
    (world,) = worlds
    robots = sorted({f"/{tf.namespace}" for tf, _ in cameras.values()})
    if len(robots) > 1 and world not in _SHARED_ROOTS and not joined:
        raise RecordingError(
            f"its cameras are on robots with a TF tree each ({', '.join(robots)}), whose '{world}' need not be one "
            "place; choose one robot's with --cameras, or set world_frame to a frame that they share"
        )
    if not joined and wanted != DEFAULT_WORLD:
        raise CalibrationError(f"no TF joins the world_frame '{wanted}' to the cameras, whose root is '{world}'")
    return world


def unplaced_rig(frames: str) -> CalibrationError:
    """The error for cameras in these frames that cannot be placed against each other."""
    return CalibrationError(
        f"TF does not tell how the cameras' frames ({frames}) stand to each other; record /tf and /tf_static too, "
        "give a --calibration from `markerless calibrate`, or choose one camera with --cameras"
    )
