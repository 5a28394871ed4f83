"""Choosing which image topics are cameras, and which depth goes with each, by layout and by content."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import cv2
import numpy as np

from markerless.errors import RecordingError
from markerless.geometry.camera import Rig
from markerless.io.messages import images
from markerless.io.messages.basics import frame_id
from markerless.io.messages.depth import stored_values
from markerless.io.messages.topics import CameraTopic, image_topics, shared_parts
from markerless.runtime import Array


@dataclass(frozen=True)
class ChoiceParameters:
    """Chosen by trial."""

    mask_levels: int = 4  # a gray image with no more levels than this is a mask
    thumbnail: tuple[int, int] = (32, 24)  # pixels
    same_picture: float = 0.9  # the correlation of thumbnails from one imager, be they raw, rectified, gray or color
    same_baseline_m: float = 0.005
    depth_range_mm: tuple[int, int] = (200, 20_000)  # where the median of a depth camera's image lies
    depth_roughness: float = 0.02  # what four in five of its pixels differ from the next by, as a share
    depth_holes: float = 0.001  # the least share of it that is unknown


PARAMETERS = ChoiceParameters()


@dataclass(frozen=True, eq=False)
class Offer:
    """An image topic, and what is known of it.

    Attributes:
        topic: Its name.
        content: "color", "gray", "depth", "mask", or "unreadable".
        frame: The frame that it is stamped with.
        place: What imagers in one place have alike: by default the frame.
        baseline: How far its CameraInfo puts it from that frame, in meters.
        thumbnails: A few of its images, very small.
        size: The width and height of its images.
        fault: Why it cannot be read.
    """

    topic: CameraTopic
    content: str
    frame: str = ""
    place: object = None
    baseline: float = 0.0
    thumbnails: Sequence[Array] = ()
    size: tuple[int, int] = (0, 0)
    fault: str = ""

    @classmethod
    def by_name(cls, topic: CameraTopic) -> "Offer":
        """What a topic seems to hold, before any message of it is seen."""
        return cls(topic, {"depth": "depth", "infrared": "gray"}.get(topic.hint, "color"))

    @classmethod
    def by_content(cls, topic: CameraTopic, messages: Iterable[Any]) -> "Offer":
        """What a topic holds, from a few messages that are spread over it."""
        looks = []
        fault = "it has no messages"
        for message in messages:
            try:
                looks.append((*_look(topic, message), frame_id(message)))
            except RecordingError as error:
                fault = str(error)
        if not looks:
            return cls(topic, "unreadable", fault=fault)
        contents = [content for content, _, _ in looks]
        content = next(one for one in ("color", "depth", "gray", "mask") if one in contents)
        _, first, frame = looks[0]
        small = [cv2.resize(pixels, PARAMETERS.thumbnail, interpolation=cv2.INTER_AREA) for _, pixels, _ in looks]
        return cls(topic, content, frame, frame, thumbnails=small, size=(first.shape[1], first.shape[0]))

    @property
    def is_picture(self) -> bool:
        """Whether it is what a camera saw, as far as can be told."""
        return self.content in ("color", "gray") and self.topic.hint not in ("derived", "depth")

    @property
    def rank(self) -> tuple[object, ...]:
        """Of one camera's topics the first serves: a picture, in color, large, and as the sensor gave it."""
        topic = self.topic
        gray = self.content != "color" or "mono" in topic.image
        return (
            self.content == "unreadable",
            not self.is_picture,
            self.content == "mask",
            gray,
            -self.size[0],
            topic.compressed,
            topic.rectified,
            topic.hint != "color",
            len(topic.image),
        )


def _look(topic: CameraTopic, message: Any) -> tuple[str, Array]:
    """What one message holds, and its pixels in one channel."""
    message = images.unwrapped(message)
    try:
        values = stored_values(message)
    except RecordingError:
        if images.is_depth(message):
            raise
    else:
        if topic.hint == "derived" and "unaligned" not in topic.image:
            return "mask", np.nan_to_num(values)
        by_encoding = images.is_depth(message) or topic.hint == "depth"
        if values.dtype.kind == "f" or (topic.hint != "infrared" and (by_encoding or _looks_like_depth(values))):
            return "depth", np.nan_to_num(values, posinf=0, neginf=0)
    rgb = images.decode(message, infrared=True)
    sample = rgb[::4, ::4]
    gray = cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)
    if (sample[..., :2] != sample[..., 1:]).any():
        return "color", gray
    return "mask" if len(np.unique(sample)) <= PARAMETERS.mask_levels else "gray", gray


def _looks_like_depth(values: Array) -> bool:
    """Whether 16-bit numbers are millimeters and not brightness: smooth, in a room's range, and with holes or flat."""
    rows = values[::4].astype(np.float32)
    known = (rows[:, 1:] > 0) & (rows[:, :-1] > 0)
    if not known.any() or not PARAMETERS.depth_range_mm[0] <= np.median(rows[rows > 0]) <= PARAMETERS.depth_range_mm[1]:
        return False
    roughness = np.percentile(np.abs(np.diff(rows))[known] / rows[:, 1:][known], 80)
    return bool(
        roughness < PARAMETERS.depth_roughness and (1 - known.mean() > PARAMETERS.depth_holes or not np.ptp(rows))
    )


def _same_picture(a: Offer, b: Offer) -> bool:
    for first, second in zip(a.thumbnails, b.thumbnails, strict=False):
        if first.std() and second.std() and np.corrcoef(first.ravel(), second.ravel())[0, 1] > PARAMETERS.same_picture:
            return True
    return False


@dataclass
class Choice:
    """The cameras by their names, and for each image topic that was left, the reason as a clause."""

    cameras: dict[str, Offer] = field(default_factory=dict)
    left: dict[str, str] = field(default_factory=dict)


def choose_cameras(offers: Sequence[Offer], wanted: Sequence[str] = (), rig: Rig | None = None) -> Choice:
    """The cameras that are wanted, by name, topic or namespace; or else every imager once, if it is calibrated.

    Args:
        offers: All image topics.
        wanted: What the user asked for.
        rig: The cameras of a calibration file, which then give the names.
    """
    candidates = sorted((offer for offer in offers if offer.content != "depth"), key=lambda offer: offer.rank)
    choice = Choice()
    chosen = [_wanted(text, candidates, offers, rig) for text in wanted]
    for offer in () if wanted else candidates:
        if reason := _reason_to_leave(offer, chosen, candidates, rig):
            choice.left[offer.topic.image] = reason
        else:
            chosen.append(offer)
    chosen = [*dict.fromkeys(chosen if wanted else sorted(chosen, key=lambda offer: offer.topic.image))]
    names = [_name(offer, rig) for offer in chosen]
    for name, offer in zip(names, chosen, strict=True):
        choice.cameras[name if names.count(name) == 1 else offer.topic.base.strip("/")] = offer
    return choice


def _name(offer: Offer, rig: Rig | None) -> str:
    calibrated = offer.topic.calibrated_in(rig) if rig else None
    return calibrated.name if calibrated else offer.topic.name


def _wanted(text: str, candidates: Sequence[Offer], offers: Sequence[Offer], rig: Rig | None) -> Offer:
    name = text.strip("/")
    matches = (
        [offer for offer in candidates if name == offer.topic.image.strip("/")]
        or [offer for offer in candidates if name in (offer.topic.base.strip("/"), offer.topic.name, _name(offer, rig))]
        or [offer for offer in candidates if offer.topic.image.strip("/").startswith(f"{name}/")]
    )
    if matches:
        return matches[0]
    listing = ", ".join(sorted(offer.topic.image for offer in candidates))
    for offer in offers:
        if name in (offer.topic.image.strip("/"), offer.topic.name):
            if offer.thumbnails and offer.thumbnails[0].dtype.kind == "u" and offer.topic.hint != "depth":
                return replace(offer, content="gray")  # 16-bit brightness that was taken for depth
            raise RecordingError(f"'{text}' holds depth, and a camera needs a picture; its images are on {listing}")
    raise RecordingError(f"it has no camera '{text}'; its images are on {listing}")


def _reason_to_leave(offer: Offer, chosen: Sequence[Offer], candidates: Sequence[Offer], rig: Rig | None) -> str:
    """Why a topic is no further camera; empty if it is one. Better topics have had their turn."""

    def is_calibrated(one: Offer) -> bool:
        return bool(one.topic.calibrated_in(rig) if rig else one.topic.info_topic)

    named = bool(rig) and is_calibrated(offer) and all(_name(offer, rig) != _name(other, rig) for other in chosen)
    if offer.content == "unreadable" and chosen:
        return offer.fault
    if named:
        return ""
    # A name alone does not speak against a topic that has a lens and a place of its own.
    apart = offer.topic.info_topic and all(offer.place != other.place for other in chosen)
    if chosen and not offer.is_picture and not (apart and offer.topic.hint == "derived" and offer.content != "mask"):
        return "it is blank, a mask or a drawing, and not what a camera saw"
    for other in chosen:
        same_place = offer.place == other.place and abs(offer.baseline - other.baseline) < PARAMETERS.same_baseline_m
        one_lens = offer.topic.info_topic and offer.topic.info_topic == other.topic.info_topic
        if (same_place and (one_lens or _same_picture(offer, other))) or offer.topic.base == other.topic.base:
            return f"it is from the same imager as {other.topic.image}"
        if rig and is_calibrated(offer) and _name(offer, rig) == _name(other, rig):
            return f"the calibration's '{_name(offer, rig)}' is {other.topic.image}"
        if _serves_depth(offer, other):
            return f"it is a gray imager of the device whose color is {other.topic.image}"
    if not is_calibrated(offer) and any(is_calibrated(one) and one.is_picture for one in candidates):
        return "it has no calibration"
    return ""


def _serves_depth(offer: Offer, color: Offer) -> bool:
    """Whether a topic is an infrared or stereo imager of an RGB-D device. Those often show the projector's dots."""
    parts = offer.topic.name.split("/")
    viewer = offer.topic.image.startswith("/device_")  # RealSense Viewer has a level for the sensor between
    siblings = shared_parts(offer.topic.image, color.topic.image) >= len(parts) - 1 - viewer
    imager = offer.topic.hint == "infrared" or parts[-1] in ("left", "right")
    return offer.content != "color" and color.topic.hint == "color" and siblings and imager


def depth_topics(camera: Offer, offers: Sequence[Offer]) -> list[Offer]:
    """The depth topics that may go with a camera, the likeliest first: those that no other camera is nearer to."""
    pictures = [offer for offer in offers if offer.is_picture]
    found = []
    for depth in (offer for offer in offers if offer.content == "depth"):
        shared = shared_parts(depth.topic.image, camera.topic.image)
        same_frame = bool(depth.frame) and depth.place == camera.place
        rivals = [one for one in pictures if not same_frame or one.place == depth.place]
        if all(
            shared_parts(depth.topic.image, one.topic.image) <= shared or _serves_depth(one, camera) for one in rivals
        ):
            topic = depth.topic
            found.append(((not same_frame, not topic.aligned, -shared, not topic.info_topic, topic.compressed), depth))
    return [depth for _, depth in sorted(found, key=lambda entry: entry[0])]


def find_camera(text: str, types: Mapping[str, str]) -> CameraTopic | None:
    """For a node: the image topic that a resolved topic or namespace means, among a graph's topics and their types."""
    offers = [Offer.by_name(topic) for topic in image_topics(types)]
    exact = next((offer.topic for offer in offers if offer.topic.image == text), None)
    try:
        return exact or next(iter(choose_cameras(offers, [text]).cameras.values())).topic
    except RecordingError:
        return None


def find_depth(camera: CameraTopic, types: Mapping[str, str]) -> list[CameraTopic]:
    """For a node: the topics that may be a camera's depth, the likeliest first, by their names alone."""
    offers = [Offer.by_name(topic) for topic in image_topics(types) if topic.image != camera.image]
    # OAK calls its depth stereo/image_raw. ZED's stereo/image_rect_color is its two eyes side by side.
    offers = [replace(one, content="depth") if one.topic.base.endswith("stereo/image_raw") else one for one in offers]
    found = depth_topics(Offer.by_name(camera), offers)
    return [one.topic for one in found if not one.topic.image.endswith("/compressed")]
