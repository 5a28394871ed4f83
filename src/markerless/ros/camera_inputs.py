"""A node's cameras: lens and pose from CameraInfo and TF, or from a calibration file."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rclpy.validate_topic_name import validate_topic_name

from markerless.errors import CalibrationError, SettingsError
from markerless.geometry.camera import Camera, Known, Rig
from markerless.io.calibrations.file import read_calibration
from markerless.io.messages import images
from markerless.io.messages.basics import frame_id
from markerless.io.messages.cameras import camera_from_info, description, first_eye, is_blank, placed
from markerless.io.messages.choice import find_camera
from markerless.io.messages.rgbd import ColorSide
from markerless.io.messages.topics import CameraTopic, tf_namespace
from markerless.io.recordings.recording import assumed, fitted
from markerless.ros.camera_poses import CameraPoses
from markerless.ros.nodes import BaseNode
from markerless.ros.subscriptions import DISCOVERY_PERIOD_S, TF_TYPE, ImageSubscription, published_types
from markerless.ros.synchronizer import Arrival
from markerless.ros.transform_listener import TransformListener
from markerless.runtime import Array
from markerless.vision.frames import Frame

_UNNAMED_FRAME = "camera_optical"
_GRACE_S = 1.0  # from the first image, for CameraInfo and TF to be discovered; chosen by trial with Fast DDS
_RECTIFIED = {"auto": None, "always": True, "never": False}


@dataclass
class _Input:
    """What is known of one camera.

    Attributes:
        given: The topic or namespace that the user named, after remapping.
        calibrated: The camera in the calibration file.
        proposed: The topic that the last look at the graph found for it.
        image_frame: The frame that its last image was stamped with.
        lens: The camera before TF places it, with square pixels.
        lens_source: What that was made from.
        scale: By which its images are stretched to have square pixels.
        no_lens: Why the lens is only assumed, as a text for the user.
        no_pose: Why its last frame had no pose, likewise.
    """

    given: str
    calibrated: Camera | None
    proposed: CameraTopic | None = None
    image_frame: str = ""
    lens: Camera | None = None
    lens_source: object = None
    scale: tuple[float, float] = (1.0, 1.0)
    no_lens: str = ""
    no_pose: str = ""


class CameraInputs:
    """Declares the parameters `calibration`, `rectified` and `transform_tolerance`, and hears what cameras need.

    Args:
        node: The node that listens.
        names: Image topics, or cameras' namespaces.
        alone: Whether there is a single camera that works with no other, here or elsewhere. Only such a one may do
            without a known lens or pose.
        posed: False if only the lenses are wanted, and no TF.

    Attributes:
        topics: Each camera's topic after remapping, by its name. It is a guess until the graph shows the topic.
        poses: What TF says of the cameras.
        uses_tf: Whether their poses come from TF.
    """

    def __init__(self, node: BaseNode, names: Sequence[str], *, alone: bool, posed: bool = True) -> None:
        file = node.parameter("calibration", "", "A calibration file, to use in place of CameraInfo and TF.")
        rectified = node.parameter(
            "rectified", "auto", "Whether images are rectified: always, never, or auto by their topic."
        )
        self.poses = CameraPoses(lambda: {name: self.frame_id(name) for name in self.topics})
        self.poses.tolerance = node.parameter(
            "transform_tolerance",
            self.poses.tolerance,
            "The most seconds that an image waits for its transform.",
            (0, 10),
            on_change=partial(setattr, self.poses, "tolerance"),
        )
        if rectified not in _RECTIFIED:
            raise SettingsError(f"the parameter 'rectified' must be one of {', '.join(_RECTIFIED)}, not '{rectified}'")
        self.topics: dict[str, CameraTopic] = {}
        self.uses_tf = bool(posed and names and not file)
        self._node = node
        self._alone = alone
        self._posed = posed
        self._rectified = _RECTIFIED[rectified]
        self._inputs: dict[str, _Input] = {}
        self._subscriptions: dict[str, ImageSubscription] = {}
        self._transforms: TransformListener | None = None
        self._first_image_at = math.inf
        self._was_placed = False
        rig = read_calibration(Path(file)) if file else None
        for text in names:
            guess = CameraTopic.named(text)
            if guess.name in self.topics:
                raise SettingsError(f"the parameter 'cameras' has '{guess.name}' twice")
            validate_topic_name(guess.image)
            topic = CameraTopic(node.resolve_topic_name(guess.base) + guess.image.removeprefix(guess.base))
            calibrated = replace(self._find(guess, topic, rig, file), name=guess.name) if rig else None
            self.topics[guess.name] = topic
            self._inputs[guess.name] = _Input(node.resolve_topic_name(text.rstrip("/")), calibrated)

    def _find(self, given: CameraTopic, topic: CameraTopic, rig: Rig, file: str) -> Camera:
        """A topic's camera in a calibration file."""
        only = next(iter(rig)) if self._alone and len(rig) == 1 else None
        if not (camera := only or given.calibrated_in(rig) or topic.calibrated_in(rig)):
            names = ", ".join(rig.names)
            raise CalibrationError(f"{file}: it has {names}, and none is a word of the topic {topic.image}")
        if not self._alone and Known.POSE not in camera.known:
            raise CalibrationError(f"{file}: it has no pose for {camera.name}; find it with `markerless calibrate`")
        return camera

    def start(self, on_info: Callable[[str], None] = lambda _: None) -> None:
        """Subscribe to CameraInfo and TF. `on_info` is called with a camera's name when its CameraInfo comes."""
        self._first_image_at = math.inf
        self._subscriptions = {
            name: ImageSubscription(self._node, topic, partial(on_info, name)) for name, topic in self.topics.items()
        }
        if self._posed and self.topics:  # depth may need the static transforms even with a calibration file
            self._transforms = TransformListener(self._node, self.poses.tree, moving=self.uses_tf)
        self._discovery = self._node.every(DISCOVERY_PERIOD_S, self._discover)

    def _discover(self) -> None:
        """Move each camera to the topics that it really has, until all are heard."""
        types = published_types(self._node)
        for name, subscription in self._subscriptions.items():
            known = self._inputs[name]
            present = subscription.topic.image
            found = find_camera(present if present in types else known.given, types)
            # A graph is discovered in pieces, so another topic than the guess must be found twice.
            if found and (found.image == present or (found == known.proposed and not subscription.has_images)):
                if found.image != present:
                    self._node.get_logger().info(f"camera {name}: listening to {found.image}")
                subscription.move_to(found)
                self.topics[name] = found
            known.proposed = found
            subscription.look_for_latched_info()
            if self._transforms and self.uses_tf:
                tf_topics = (topic for topic, kind in types.items() if kind == TF_TYPE)
                self._transforms.hear_robot(tf_namespace(subscription.topic.image, tf_topics))
        described = all(one.info or self._inputs[name].calibrated for name, one in self._subscriptions.items())
        if described and self._was_placed and all(one.has_images for one in self._subscriptions.values()):
            self._discovery.cancel()

    def subscribe(self, name: str, callback: Callable[[Any], None] | None) -> None:
        """Hear a camera's images, or with None stop that."""
        self._subscriptions[name].hear_images(callback)

    def tidy(self, *, idle: bool = False) -> None:
        """Listen to /tf only while some camera needs it."""
        if self._transforms:
            self._transforms.hear_moving_frames(self.uses_tf and not idle and self.poses.may_move)

    def restart(self) -> None:
        """Time ran backwards."""
        self.poses.restart()

    def frame_id(self, name: str, image: Any = None) -> str:
        """The frame that a camera's images, or else its CameraInfo, are stamped with."""
        if image is not None:
            self._inputs[name].image_frame = frame_id(image)
        info = self._subscriptions[name].info
        return self._inputs[name].image_frame or (info and frame_id(info)) or _UNNAMED_FRAME

    def optical_frame(self, name: str) -> str:
        """What to call a camera's optical frame without TF. A frame that is called a link has x forward (REP-103)."""
        frame = self.frame_id(name)
        return f"{frame}_optical" if "link" in frame.lower() and "optical" not in frame.lower() else frame

    def fallbacks(self, name: str) -> list[str]:
        """What a camera's last frame had to do without, or what was assumed of it, as texts for the user."""
        known = self._inputs[name]
        return [text for text in (known.no_lens, known.no_pose, *self.poses.notes(name)) if text]

    def unrectifying(self, lens: Camera) -> Array:
        """The rotation from the axes of a camera that TF has not placed to those of its optical frame."""
        return np.eye(3) if self._inputs[lens.name].calibrated else lens.rotation.T

    def color_side(self, name: str) -> ColorSide:
        """What depth is registered to, for a camera's last frame."""
        known = self._inputs[name]
        placement = None if known.no_pose else self.poses.placements.get(name)
        lens = None if known.calibrated or known.no_lens else known.lens
        return ColorSide(lens, self.frame_id(name), self.poses.tree, bool(placement and placement.is_link), placement)

    @property
    def _in_grace(self) -> bool:
        return time.monotonic() - self._first_image_at <= _GRACE_S

    def must_wait(self, name: str, world: str, arrival: Arrival, waited: float) -> bool:
        """Whether an image, which has waited for so many seconds, lacks CameraInfo or TF that may still come."""
        self._first_image_at = min(self._first_image_at, time.monotonic())
        self.frame_id(name, arrival.message)
        if self._alone and self._in_grace:  # a rig goes on with the cameras that are ready
            described = self._inputs[name].calibrated or self._subscriptions[name].info
            if not described or (self.uses_tf and not self.poses.is_rooted(name, world)):
                return True
        return self.uses_tf and self.poses.is_late(name, world, arrival.stamp, waited)

    def _lens(self, name: str, size: tuple[int, int] | None) -> Camera:
        """The camera before TF places it. It is made again only when its description changes."""
        known = self._inputs[name]
        topic = self.topics[name]
        info = self._subscriptions[name].info
        if info is None and not known.calibrated and not (size and self._alone and not self._in_grace):
            raise CalibrationError(f"no CameraInfo on {topic.info}; publish it, or give a calibration file")
        first = None
        source: object = size
        if info and not known.calibrated:
            others = [one.info for other, one in self._subscriptions.items() if other != name and one.info]
            first = first_eye(topic, info, others)
            source = size, description(info), first and description(first)
        if known.lens and known.lens_source == source:
            return known.lens
        known.no_lens = ""
        if known.calibrated:
            camera = fitted(known.calibrated, size or known.calibrated.size, topic.image)
        elif size and self._alone and (info is None or is_blank(info)):
            cause = "its CameraInfo is all zeros" if info else f"there is no CameraInfo on {topic.info}"
            camera = assumed(name, size, topic.image, cause)
            known.no_lens = f"{cause}, so a focal length is assumed, and distances may be far off"
        else:
            rectified = topic.rectified if self._rectified is None else self._rectified
            camera = camera_from_info(name, info, rectified=rectified, first=first)
            # CameraInfo tells the lens, and nothing of where the camera stands.
            camera = replace(fitted(camera, size or camera.size, topic.image), known=Known.LENS)
        known.lens = camera.with_square_pixels()
        known.lens_source = source
        return known.lens

    def camera(self, name: str, world: str, arrival: Arrival, size: tuple[int, int] | None = None) -> Camera:
        """A camera as it stood in the world when a message was taken.

        A single camera that TF has never placed comes without `Known.POSE`, in a world that is its optical frame.
        """
        self._first_image_at = min(self._first_image_at, time.monotonic())
        camera = self._lens(name, size)
        try:
            camera = placed(camera, self.poses.pose(name, world, arrival)) if self.uses_tf else camera
        except CalibrationError as fault:
            if self._was_placed or not self._alone or self._in_grace:
                raise
            self._inputs[name].no_pose = f"bodies are given in '{self.optical_frame(name)}', since {fault}"
            return camera
        self._was_placed = True
        self._inputs[name].no_pose = ""
        return camera

    def read(self, name: str, world: str, arrival: Arrival, seconds: float) -> Frame:
        """An image message as a frame at a time of `seconds`."""
        self.frame_id(name, arrival.message)
        pixels = images.decode(arrival.message, infrared=self.topics[name].hint == "infrared")
        size = pixels.shape[1], pixels.shape[0]
        camera = self.camera(name, world, arrival, size)
        self._inputs[name].scale = camera.size[0] / size[0], camera.size[1] / size[1]
        return Frame(camera, pixels if camera.size == size else cv2.resize(pixels, camera.size), seconds)

    def scaled_boxes(self, name: str, boxes: Array) -> Array:
        """Boxes with scores in a camera's last image as it was sent, in the pixels of its frame."""
        known = self._inputs[name]
        return boxes * [*known.scale, *known.scale, 1.0]
