"""What a topic's name says: of its camera, its CameraInfo and its TF. `choice` adds what the images say."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import takewhile

from markerless.geometry.camera import Camera, Rig
from markerless.io.recordings.pairing import alike

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
INFO_TYPE = "sensor_msgs/msg/CameraInfo"

_TRANSPORTS = ("compressed", "compressedDepth", "zstd")  # image_transport's, which all carry CompressedImage
_VIEWER_SUFFIX = "/image/data"  # RealSense Viewer's bags have /device_0/sensor_1/Color_0/image/data
_DEPTH = re.compile("depth")
_INFRARED = re.compile(r"ir\d?|infra\d?|infrared|amplitude|intensity|thermal")
_COLOR = re.compile("rgb|color|colour")
_DERIVED = re.compile(
    "masks?|debug|dbg|overlay|annotated|results?|segment.*|seg|labels?|detections?|confidence|disparity|edges|flow"
    "|viz|vis|visuali[sz]ation|preview|colou?ri[sz]ed|colormap|heatmap|unaligned"
)
_DEVICE = re.compile(r"cam\d*|camera\d*|sensor")  # as in depth_camera, which says nothing of the image


def _words(text: str) -> list[str]:
    return re.findall("[a-z0-9]+", text.lower())


@dataclass(frozen=True)
class CameraTopic:
    """An image topic.

    Attributes:
        image: Its name. If that ends in a transport, such as /compressed, it carries CompressedImage.
        info_topic: Its CameraInfo's, where that has been found; see `info`.
        packed: Whether it is known to carry CompressedImage, whatever its name.
    """

    image: str
    info_topic: str = ""
    packed: bool = False

    @classmethod
    def named(cls, text: str) -> "CameraTopic":
        """The topic that a user most likely means, before any is known: an image topic, or a namespace's image_raw."""
        last = text.rstrip("/").rpartition("/")[2]
        whole = "image" in last or last in _TRANSPORTS or text.endswith(_VIEWER_SUFFIX)
        return cls(text if whole else f"{text.rstrip('/')}/image_raw")

    @property
    def compressed(self) -> bool:
        """Whether it carries CompressedImage."""
        return self.packed or self.base != self.image

    @property
    def base(self) -> str:
        """The topic without its transport."""
        base, _, last = self.image.rpartition("/")
        return base if last in _TRANSPORTS and base else self.image

    @property
    def namespace(self) -> str:
        """What its camera's topics begin with, without a slash at the end."""
        return self.base.removesuffix(_VIEWER_SUFFIX if self.base.endswith(_VIEWER_SUFFIX) else "/" + self._leaf)

    @property
    def _leaf(self) -> str:
        return self.base.rpartition("/")[2]

    @property
    def info(self) -> str:
        """Its CameraInfo's topic: the one that was found, or else the one beside it."""
        return self.info_topic or self.base.removesuffix(self._leaf) + "camera_info"

    @property
    def name(self) -> str:
        """The camera's name: the topic's namespace, or the topic itself if it has none."""
        return self.namespace.strip("/") or self.base.strip("/")

    @property
    def rectified(self) -> bool:
        """Whether its name says that the images are rectified, as image_rect does, and ZED's rect/image."""
        return "rect" in self._leaf or self.namespace.endswith(("/rect", "/rectified"))

    @property
    def hint(self) -> str:
        """What its name calls the images: "derived", "depth", "infrared", "color", or nothing. The last word counts."""
        if self.image.endswith("/compressedDepth"):
            return "depth"
        for part in reversed(self.base.split("/")[-2:] if not self.base.endswith(_VIEWER_SUFFIX) else [self.namespace]):
            words = _words(part.rpartition("/")[2])
            if "to" in words:  # aligned_depth_to_color and depth_to_rgb are depth, and rgb_to_depth is redrawn color
                words = words[: words.index("to")]
                if any(map(_COLOR.fullmatch, words)):
                    return "derived"
            if any(map(_DEVICE.fullmatch, words)) and not any(map(_DERIVED.fullmatch, words)):
                words = [word for word in words if not _DEPTH.search(word)]
            for hint, pattern in (("derived", _DERIVED), ("infrared", _INFRARED), ("depth", _DEPTH), ("color", _COLOR)):
                if any(map(pattern.fullmatch, words)):
                    return hint
        return ""

    @property
    def aligned(self) -> bool:
        """Whether its name says that it is depth, registered to color."""
        return bool(re.search("to_(color|rgb)|registered|(?<!un)aligned(?!_depth_to)", self.base.lower()))

    def with_info(self, infos: Collection[str]) -> "CameraTopic":
        """The topic with the one of these CameraInfo topics that the usual layouts give it, if any."""
        beside = self.base.removesuffix(self._leaf)
        layouts = (
            f"{self.base}/camera_info",  # ZED, and topics such as /front
            f"{self.base}_camera_info",
            f"{self.base}_info",
            beside + self._leaf.replace("image_raw", "image").replace("image", "camera_info"),  # as image_left
            f"{beside}camera_info",  # image_transport
            f"{self.namespace}/info/camera_info",  # RealSense Viewer
        )
        return CameraTopic(self.image, next((topic for topic in layouts if topic in infos), ""), self.packed)

    def calibrated_in(self, rig: Rig) -> Camera | None:
        """The rig's camera that has this one's name, or failing that a word of its topic, in any case."""
        words = self.base.split("/")
        found = (
            [camera for camera in rig if camera.name.strip("/") in (self.name, self.base.strip("/"))]
            or [camera for camera in rig if camera.name in words]
            or [camera for camera in rig if any(alike(camera.name, word) for word in (self.name, *words))]
        )
        return found[0] if len(found) == 1 else None


def shared_parts(a: str, b: str) -> int:
    """How many namespaces two topics have in common."""
    pairs = zip(a.strip("/").split("/")[:-1], b.strip("/").split("/")[:-1], strict=False)
    return len([*takewhile(lambda pair: pair[0] == pair[1], pairs)])


def image_topics(types: Mapping[str, str]) -> list[CameraTopic]:
    """The image topics of a bag or a graph, each with its CameraInfo, from all its topics' types."""
    infos = [topic for topic, kind in types.items() if kind == INFO_TYPE]
    images = sorted(topic for topic, kind in types.items() if kind in IMAGE_TYPES)
    return [CameraTopic(topic, packed=types[topic] == IMAGE_TYPES[1]).with_info(infos) for topic in images]


def tf_namespace(image: str, tf_topics: Iterable[str]) -> str:
    """The namespace of the robot that a camera is on, if that robot has a TF topic of its own; else empty."""
    namespaces = {topic.rpartition("/")[0].strip("/") for topic in tf_topics}
    return max((one for one in namespaces if image.strip("/").startswith(f"{one}/")), key=len, default="")
