"""Which of a bag's topics are cameras, and their lenses and poses: from CameraInfo and TF, or a calibration file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markerless.errors import CalibrationError, RecordingError
from markerless.geometry.camera import Camera, Known, Rig
from markerless.io.bags import Bag, list_topics
from markerless.io.files import limits
from markerless.io.messages.basics import frame_id
from markerless.io.messages.cameras import baseline, camera_from_info, first_eye, is_blank
from markerless.io.messages.choice import Offer, choose_cameras
from markerless.io.messages.placement import Placement, recognize_links
from markerless.io.messages.topics import INFO_TYPE, CameraTopic, image_topics, shared_parts
from markerless.io.recordings.bag_tf import DEFAULT_WORLD, BagTf, common_world, unplaced_rig
from markerless.io.recordings.recording import assumed, fitted

_SAMPLES = 4  # messages of each image topic that are looked at
_TRIED = 30  # first messages that are searched for a sound one
_ESTIMATED_WORLD = "estimated_world"


@dataclass
class BagCamera:
    """One camera.

    Attributes:
        offer: Its topic, and what that holds.
        camera: Its lens and, if `frame` is empty, its pose.
        lens: The camera that its CameraInfo describes, if that does.
        tf: TF as it stands at the start.
        frame: The frame by which TF places it; empty if it does not.
        is_link: Whether that frame has x forward.
    """

    offer: Offer
    camera: Camera
    lens: Camera | None
    tf: BagTf
    frame: str
    is_link: bool = False


def spread(count: int, samples: int) -> list[int]:
    """So many indices from first to last, or all."""
    return sorted({round(index) for index in np.linspace(0, count - 1, min(count, samples))})


def read_info(bag: Bag, topic: CameraTopic) -> Any:
    """A topic's CameraInfo, if it has one. Some drivers send blank ones before they have loaded their calibration."""
    count = bag.count(topic.info_topic)
    infos = [*bag.messages(topic.info_topic, spread(count, _SAMPLES))]
    return next((info for info in infos if not is_blank(info)), infos[0] if infos else None)


class BagCameras:
    """A bag's cameras, and the frame that their poses are in.

    Attributes:
        offers: All its image topics.
        cameras: By name.
        world: The frame's name.
        moving: Whether the poses change.
        notes: What was left out or found wrong, a sentence each.
    """

    def __init__(self, bag: Bag, wanted: Sequence[str], rig: Rig | None, world: str) -> None:
        self._bag = bag
        self._tfs: dict[str, BagTf] = {}
        self._infos: dict[str, Any] = {}
        types = {topic: channel.msgtype for topic, channel in bag.channels.items() if bag.count(topic)}
        self.offers = [self._offer(topic, types) for topic in image_topics(types)]
        if all(offer.content == "depth" for offer in self.offers):
            raise RecordingError(f"it has no color or gray images; its topics are: {list_topics(bag)}")
        choice = choose_cameras(self.offers, wanted, rig)
        limits.check_camera_count(len(choice.cameras), "its images")
        self.notes = []
        if choice.left:
            used = ", ".join(offer.topic.image for offer in choice.cameras.values())
            left = "; ".join(f"{topic} is left out, as {reason}" for topic, reason in sorted(choice.left.items()))
            self.notes.append(f"the images on {used} are tracked; {left}. Choose others with --cameras")
        only = len(choice.cameras) == 1
        self.cameras = {name: self._camera(name, offer, rig, only=only) for name, offer in choice.cameras.items()}
        self.world = self._place(world.lstrip("/"))
        self.moving = not all(
            one.tf.tree.is_static(self.world, one.frame) for one in self.cameras.values() if one.frame
        )

    def _offer(self, topic: CameraTopic, types: dict[str, str]) -> Offer:
        count = self._bag.count(topic.image)
        offer = Offer.by_content(topic, self._bag.messages(topic.image, spread(count, _SAMPLES)))
        if offer.content == "unreadable":
            offer = Offer.by_content(topic, self._bag.messages(topic.image, spread(count, _TRIED)))
        if not topic.info_topic:
            topic = replace(topic, info_topic=self._info_by_frame(offer, types))
        info = self._infos[topic.image] = read_info(self._bag, topic)
        frame = offer.frame or (frame_id(info) if info else "")
        tf = self._tfs[topic.image] = BagTf.at_start(self._bag, topic.image, frame, self._first_receipt(topic))
        shift = float(np.abs(baseline(info)).sum()) if info else 0.0
        return replace(offer, topic=topic, frame=frame, place=(tf.namespace, _place(tf, frame)), baseline=shift)

    def _first_receipt(self, topic: CameraTopic) -> int:
        return self._bag.receipts(topic.image)[0][0]

    def _info_by_frame(self, offer: Offer, types: dict[str, str]) -> str:
        """Of the CameraInfo topics that no image has beside it, the nearest one with an image's frame and size."""
        taken = {topic.info_topic for topic in image_topics(types)}
        matches = [
            topic
            for topic, kind in types.items()
            if kind == INFO_TYPE and topic not in taken
            for info in self._bag.messages(topic, [0])
            if (frame_id(info), info.width, info.height) == (offer.frame, *offer.size)
        ]
        return max(matches, key=lambda topic: shared_parts(topic, offer.topic.image), default="")

    def _camera(self, name: str, offer: Offer, rig: Rig | None, *, only: bool) -> BagCamera:
        topic = offer.topic
        if offer.content == "unreadable":
            raise RecordingError(f"{topic.image}: {offer.fault}")
        info = self._infos[topic.image]
        lens = None
        try:
            if info is not None:
                others = [other for other in self._infos.values() if other is not None]
                lens = camera_from_info(name, info, rectified=topic.rectified, first=first_eye(topic, info, others))
        except CalibrationError:
            if not rig and not (only and is_blank(info)):
                raise
        camera = lens
        if rig:
            camera = topic.calibrated_in(rig) or (next(iter(rig)) if only and len(rig) == 1 else None)
            if camera is None:
                raise CalibrationError(
                    f"the calibration has {', '.join(rig.names)}, and none is a word of the topic {topic.image}"
                )
        elif lens is None and only:
            cause = f"it has no CameraInfo on {topic.info}" if info is None else "its CameraInfo is all zeros"
            camera = assumed(name, offer.size, topic.image, cause)
        if camera is None:
            raise CalibrationError(
                f"{topic.image} has no CameraInfo on {topic.info}; record that too, or give --calibration"
            )
        tf = self._tfs[topic.image]
        by_file = rig is not None and (Known.POSE in camera.known or offer.frame not in tf.tree)
        camera = replace(fitted(camera, offer.size, topic.image), name=name)
        return BagCamera(offer, camera, lens, tf, "" if by_file else offer.frame or name)

    def _place(self, wanted: str) -> str:
        """Settle which cameras TF places, and how; return the name of the frame that the poses are then in."""
        placed = [one for one in self.cameras.values() if one.frame]
        for one in placed:
            one.tf.await_frames(wanted, one.frame, self._first_receipt(one.offer.topic))
        first, *others = self.cameras.values()
        is_root = len(first.tf.tree.ancestry(first.frame)) == 1
        if placed and not others and is_root and not first.tf.tree.joins(wanted, first.frame):
            first.camera = replace(first.camera, known=first.camera.known & ~Known.POSE)
            first.frame = ""
            placed = []
        if not placed:
            return wanted if Known.POSE in first.camera.known else self._estimated_world(first, wanted)
        eyes = {(one.tf.namespace, one.frame, *one.camera.position.round(3)) for one in placed}
        if len(eyes) < len(self.cameras):
            raise unplaced_rig(", ".join(one.offer.frame for one in self.cameras.values()))
        world = common_world({one.camera.name: (one.tf, one.frame) for one in placed}, wanted)
        placements = [Placement(one.tf.tree, world, one.frame) for one in placed]
        latest = [one.tf.tree.latest(world, one.frame) or 0 for one in placed]
        try:
            poses = [one.tree.lookup(world, one.frame, time) for one, time in zip(placements, latest, strict=True)]
        except CalibrationError:  # TF's parts are on clocks far apart, which reading the images will name
            return world
        recognize_links(placements, poses)
        for one, placement in zip(placed, placements, strict=True):
            one.is_link = bool(placement.is_link)
            self.notes += placement.notes.values()
        return world

    def _estimated_world(self, one: BagCamera, wanted: str) -> str:
        """A name for the frame that the tracker makes up for a camera with no pose; never that of a frame in TF."""
        has_tf = bool(one.tf.tree)
        if wanted == DEFAULT_WORLD and not has_tf:
            return wanted
        self.notes.append(
            f"TF does not place the camera's frame '{one.offer.frame}', so the result is in a frame of its own, "
            f"'{_ESTIMATED_WORLD}'; record /tf and /tf_static to have it in the robot's"
        )
        return _ESTIMATED_WORLD


def _place(tf: BagTf, frame: str) -> object:
    """Equal for frames that static TF puts in one spot, facing one way."""
    anchor = [one for one in tf.tree.ancestry(frame) if tf.tree.is_static(one, frame)][-1]
    try:
        return anchor, *(tf.tree.lookup(anchor, frame, 0).round(3).ravel() + 0.0)
    except CalibrationError:
        return frame
