"""A bag's depth: which topics may go with a camera, and how they are read."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from markerless.errors import RecordingError
from markerless.io.bags import Bag
from markerless.io.messages.basics import read_transform
from markerless.io.messages.choice import Offer, depth_topics
from markerless.io.messages.rgbd import DepthDecoder
from markerless.io.recordings.bag_cameras import BagCamera, read_info


def depth_candidates(cameras: Mapping[str, BagCamera], offers: Sequence[Offer], setting: str) -> dict[str, list[Offer]]:
    """For each camera the depth topics to try, the likeliest first. `setting` is "auto", "off", or some topics."""
    if setting == "off":
        return {name: [] for name in cameras}
    if setting != "auto":
        named = [_named(text.strip(), offers) for text in setting.split(",")]
        offers = [*named, *(one.offer for one in cameras.values())]
    found = {name: depth_topics(one.offer, offers) for name, one in cameras.items()}
    # Depth in one eye's frame is that eye's: given to the other too, it would count twice.
    owners = {one.offer.place: name for name, one in cameras.items() if not one.offer.baseline}
    return {name: [one for one in found[name] if owners.get(one.place, name) == name] for name in cameras}


def _named(text: str, offers: Sequence[Offer]) -> Offer:
    name = text.strip("/")
    matches = [offer for offer in offers if name == offer.topic.image.strip("/")] or [
        offer
        for offer in offers
        if name in (offer.topic.base.strip("/"), offer.topic.name) and offer.content == "depth"
    ]
    if not matches or matches[0].content in ("color", "unreadable"):
        listing = ", ".join(offer.topic.image for offer in offers if offer.content == "depth") or "no topic"
        raise RecordingError(f"it has no depth on '{text}'; its depth is on {listing}")
    return replace(matches[0], content="depth")


def decoders(bag: Bag, depth: Offer, color: Offer) -> list[DepthDecoder]:
    """The ways to read a depth topic: one, or for RealSense Viewer's bags two.

    Those have no TF, but a transform between each stream and a reference. Its direction depends on the version of the
    library that wrote it, so both are tried against the images.
    """
    info = read_info(bag, depth.topic)
    sensor = depth.topic.namespace.rpartition("/")[0]
    units = (
        topic
        for topic in bag.channels
        if topic.replace("_", " ") == f"{sensor}/option/Depth Units/value".replace("_", " ")
    )
    unit = next((float(message.data) for topic in units for message in bag.messages(topic)), 0.001)
    poses = [
        read_transform(message)
        for offer in (color, depth)
        for topic, channel in bag.channels.items()
        if topic.startswith(f"{offer.topic.namespace}/tf/") and channel.msgtype == "geometry_msgs/msg/Transform"
        for message in bag.messages(topic, [0])
    ]
    if len(poses) != 2:
        return [DepthDecoder(depth.topic, info, unit)]
    ways = poses[0] @ np.linalg.inv(poses[1]), np.linalg.inv(poses[0]) @ poses[1]
    return [DepthDecoder(depth.topic, info, unit, extrinsics) for extrinsics in ways]
