"""The tracker's depth images: found beside each color camera or named, and given to its frames."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.validate_topic_name import validate_topic_name

from markerless.errors import SettingsError
from markerless.io.messages.choice import find_depth
from markerless.io.messages.clocks import Timed
from markerless.io.messages.rgbd import LiveDepth, widest_gap
from markerless.io.messages.topics import CameraTopic, image_topics
from markerless.ros.camera_inputs import CameraInputs
from markerless.ros.nodes import BaseNode
from markerless.ros.subscriptions import DISCOVERY_PERIOD_S, ImageSubscription, published_types
from markerless.vision.frames import Frame

_LONGEST_WAIT_S = 0.06  # of a color image for its depth, which a driver sends within a period or two
_SILENT_NS = 1_000_000_000  # without depth that goes with a color image, after which that is told
_KEPT = 64  # depth images whose color may still wait for TF: two seconds at 30 Hz
_SLOW_DISCOVERY_S = 2.0


class _Stream:
    """One camera's depth. Callbacks append to `queue`, and the tracking thread takes from it."""

    def __init__(self, subscription: ImageSubscription) -> None:
        self.subscription = subscription
        self.live = LiveDepth(subscription.topic)
        self.queue: deque[tuple[int, Any]] = deque(maxlen=_KEPT)
        self.newest = 0
        self.period = 0
        self.paired_at: int | None = None  # the time of the last color image that had depth near it
        self.fault = ""


class DepthInputs:
    """Declares the parameter `depth`.

    Args:
        node: The node that listens.
        inputs: Its color cameras.
        time_of: Gives a message's time, from its stream's name, the message and its color camera's name.
    """

    def __init__(self, node: BaseNode, inputs: CameraInputs, time_of: Callable[[str, Any, str], Timed | None]) -> None:
        given = node.names("depth", "auto, off, or a depth topic for each camera in their order.", "auto")
        given = given or ["auto"]
        if given in (["auto"], ["off"]):
            given *= len(inputs.topics)
        if len(given) != len(inputs.topics):
            raise SettingsError(
                f"the parameter 'depth' has {len(given)} topics for {len(inputs.topics)} cameras; "
                "give auto, off, or one of those or a topic for each camera in their order"
            )
        self._node = node
        self._inputs = inputs
        self._time_of = time_of
        self._wanted = {name: text for name, text in zip(inputs.topics, given, strict=True) if text != "off"}
        self._streams: dict[str, _Stream] = {}
        self._tracking = False
        for text in self._wanted.values():
            validate_topic_name(text)

    def start(self) -> None:
        """Subscribe to the named topics, and begin to look for the others."""
        self._streams = {}
        self._tracking = False
        for name, text in self._wanted.items():
            if text != "auto":
                self._hear(name, CameraTopic(self._node.resolve_topic_name(text)))
        if self._wanted:
            self._discovery = self._node.every(DISCOVERY_PERIOD_S, self._discover)

    def _discover(self) -> None:
        """Take each camera's best depth topic. A driver may begin to offer one at any time."""
        types = published_types(self._node)
        for name, text in self._wanted.items():
            if text == "auto":
                offered = find_depth(self._inputs.topics[name], types)
            else:
                offered = [one for one in image_topics(types) if one.image == self._node.resolve_topic_name(text)]
            if offered:
                self._hear(name, offered[0])
        for stream in self._streams.values():
            stream.subscription.look_for_latched_info()
        if self._tracking:
            self._discovery.timer_period_ns = round(_SLOW_DISCOVERY_S * 1e9)

    def _hear(self, name: str, topic: CameraTopic) -> None:
        old = self._streams.get(name)
        if old and old.subscription.topic == topic:
            return
        if not old or old.subscription.topic.image != topic.image:
            self._node.get_logger().info(f"camera {name}: depth from {topic.image}")
        if old:
            subscription = old.subscription
            subscription.move_to(topic)
        else:
            subscription = ImageSubscription(self._node, topic)
            subscription.hear_images(partial(self._receive, name))
        self._streams[name] = _Stream(subscription)

    def _receive(self, name: str, message: Any) -> None:
        stream = self._streams[name]
        if timed := self._time_of(stream.subscription.topic.image, message, name):
            if timed.time < stream.newest:  # time ran backwards
                stream.queue = deque(maxlen=_KEPT)
            stream.queue.append((timed.time, message))
            stream.period = timed.time - stream.newest if 0 < timed.time - stream.newest < _SILENT_NS else 0
            stream.newest = timed.time

    def must_wait(self, name: str, time: int, period_ns: float, waited: float) -> bool:
        """Whether a color image's depth has not come, and is due. Slower or stopped depth holds no image up."""
        if not (stream := self._streams.get(name)) or waited >= _LONGEST_WAIT_S:
            return False
        gap = widest_gap(period_ns)
        return time - _SILENT_NS < stream.newest < time - gap and stream.newest + stream.period <= time + gap

    def attach(self, frame: Frame, time: int, period_ns: float) -> Frame:
        """The frame of a color image of this time, with its depth if there is some to be believed."""
        self._tracking = True
        name = frame.camera.name
        if not (stream := self._streams.get(name)):
            return frame
        if stream.paired_at is None or time < stream.paired_at:
            stream.paired_at = time
        queue = stream.queue
        gap = widest_gap(period_ns)
        while queue and queue[0][0] <= time + gap:
            depth_time, message = queue.popleft()
            stream.live.put(message, depth_time)
            if depth_time >= time - gap:
                stream.paired_at = time
        decoder = stream.live.decoder
        decoder.info = stream.subscription.info
        frame = stream.live.attach(frame, time, self._inputs.color_side(name), period_ns)
        if time - stream.paired_at > _SILENT_NS:
            stream.fault = f"no depth on {decoder.topic.image} has the stamps of the color images"
        elif stream.live.fault:
            stream.fault = f"the depth on {decoder.topic.image} is not used, as {stream.live.fault}"
        else:
            stream.fault = decoder.assumed and f"{decoder.topic.image}: {decoder.assumed}"
        return frame

    def fallbacks(self, name: str) -> list[str]:
        """Why a camera does without its depth, or what is assumed of that, as texts for the user."""
        stream = self._streams.get(name)
        return [stream.fault] if stream and stream.fault else []
