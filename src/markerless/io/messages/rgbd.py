"""Giving a color camera's frames their depth: paired by time, decoded, registered, and tested."""

import contextlib
import threading
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markerless.errors import CalibrationError, MarkerlessError, RecordingError
from markerless.geometry.camera import Camera, Known
from markerless.io.messages.basics import frame_id
from markerless.io.messages.cameras import camera_from_info, description, is_blank
from markerless.io.messages.depth import decode_depth
from markerless.io.messages.placement import LINK_FROM_OPTICAL, Placement
from markerless.io.messages.topics import CameraTopic
from markerless.io.messages.transforms import TransformTree
from markerless.io.recordings.recording import fitted
from markerless.runtime import Array
from markerless.vision.depth_alignment import AlignmentMonitor
from markerless.vision.depth_registration import DepthRegistration, without_flying_pixels
from markerless.vision.frames import DepthImage, Frame

_SHARE_OF_PERIOD = 0.6  # of the color's: every depth image finds a frame, and few find two
_LONGEST_GAP_NS = 60_000_000  # a walker moves 8 cm in it
_SAME_MOMENT_NS = 2_000_000  # a robot's own motion in it is under a pixel
_WIDEST_DEVICE_M = 0.3  # a depth camera that is farther from the color camera is another device
_KEPT = 8  # depth images that wait for their color


def widest_gap(period_ns: float) -> float:
    """How far apart in time a depth image and a color image of this period may be, to go together."""
    return min(_SHARE_OF_PERIOD * period_ns, _LONGEST_GAP_NS)


@dataclass(frozen=True)
class ColorSide:
    """What depth is registered to.

    Attributes:
        lens: The camera from `camera_from_info`; None if it has no CameraInfo.
        frame: The frame that its images are stamped with.
        tree: TF.
        is_link: Whether that frame has x forward; see `Placement`.
        placement: Its poses, if it may move.
    """

    lens: Camera | None
    frame: str
    tree: TransformTree
    is_link: bool = False
    placement: Placement | None = None


class DepthDecoder:
    """Turns one topic's messages into depth that is registered to a color camera.

    Attributes:
        topic: The depth images.
        info: Their CameraInfo, if there is one. Set it when one comes.
        unit: Meters to a count, in images of whole numbers.
        extrinsics: `color_from_depth` between the optical frames, where something else than TF gives it.
        assumed: What had to be assumed of the last image, as a clause; empty if nothing.
    """

    def __init__(
        self, topic: CameraTopic, info: Any = None, unit: float = 0.001, extrinsics: Array | None = None
    ) -> None:
        self.topic = topic
        self.info = info
        self.unit = unit
        self.extrinsics = extrinsics
        self.assumed = ""
        self._made: tuple[object, Camera, DepthRegistration] | None = None

    def meters(self, message: Any, camera: Camera, color: ColorSide, color_time: int, depth_time: int) -> Array:
        """A message's depth, as `camera` would have seen it from where it stood at `color_time`."""
        meters = without_flying_pixels(np.ascontiguousarray(decode_depth(message, self.unit)))
        size = meters.shape[1], meters.shape[0]
        lens = color.lens or replace(camera, camera_from_world=np.eye(4))
        own_frame = frame_id(message) != color.frame or self.extrinsics is not None
        described = self.info is not None and not is_blank(self.info) and Known.LENS in lens.known
        self.assumed = "it has no CameraInfo, and is taken as aligned" if own_frame and not described else ""
        between = self._between_frames(frame_id(message), color) if own_frame else np.eye(4)
        depth_lens, registration = self._registration(size, lens, aligned=not (described and (own_frame or color.lens)))
        motion = np.eye(4)
        if color.placement and abs(depth_time - color_time) > _SAME_MOMENT_NS:
            with contextlib.suppress(CalibrationError):  # TF ends just short of it
                motion = np.linalg.inv(color.placement.at(color_time)) @ color.placement.at(depth_time)
        color_from_depth = motion @ (between if described else np.eye(4)) @ np.linalg.inv(depth_lens.camera_from_world)
        return registration.register(meters, lens.camera_from_world @ color_from_depth)

    def _registration(self, size: tuple[int, int], lens: Camera, *, aligned: bool) -> tuple[Camera, DepthRegistration]:
        """The depth camera and its registration. They are made again only when a description changes."""
        key = size, lens.size, lens.packed.tobytes(), aligned or description(self.info)
        if self._made is None or self._made[0] != key:
            depth_lens = lens.resized(size)
            if not aligned:
                described = camera_from_info(self.topic.name, self.info, rectified=self.topic.rectified)
                depth_lens = fitted(described, size, self.topic.image)
            self._made = key, depth_lens, DepthRegistration(depth_lens, lens)
        return self._made[1:]

    def _between_frames(self, frame: str, color: ColorSide) -> Array:
        """The depth's optical frame in the color's. The two look the same way, which shows if either is a link."""
        if self.extrinsics is not None:
            return self.extrinsics
        if not color.tree.joins(color.frame, frame):
            self.assumed = (
                self.assumed or f"no TF joins its frame '{frame}' to '{color.frame}', so they are taken as one"
            )
            return np.eye(4)
        between = color.tree.lookup(color.frame, frame, color.tree.latest(color.frame, frame) or 0)
        if (distance := np.linalg.norm(between[:3, 3])) > _WIDEST_DEVICE_M:
            raise RecordingError(f"its camera is {distance:.2f} m from the color camera")
        if color.is_link:
            between = LINK_FROM_OPTICAL.T @ between
        return max(between, between @ LINK_FROM_OPTICAL, key=np.trace)


class LiveDepth:
    """A node's depth topic. Its callback `put`s messages in, and the tracking thread calls `attach`.

    Attributes:
        decoder: Set its `info` when a CameraInfo comes.
        fault: Why the last frame got no depth, as a clause; empty if it got some, or none was due.
    """

    def __init__(self, topic: CameraTopic) -> None:
        self.decoder = DepthDecoder(topic)
        self.fault = ""
        self._monitor = AlignmentMonitor()
        self._waiting: deque[tuple[int, Any]] = deque(maxlen=_KEPT)
        self._came = threading.Condition()

    def put(self, message: Any, time: int) -> None:
        """Hand in a depth image, with its time from `Clocks`."""
        with self._came:
            self._waiting.append((time, message))
            self._came.notify_all()

    def _nearest(self, time: int, gap: float, wait: float) -> tuple[int, Any] | None:
        with self._came:
            if self._waiting and time - self._waiting[-1][0] < _KEPT * _LONGEST_GAP_NS:  # else it has stopped
                self._came.wait_for(lambda: self._waiting[-1][0] >= time - gap, wait)
            near = [entry for entry in self._waiting if abs(entry[0] - time) <= gap]
        return min(near, key=lambda entry: abs(entry[0] - time), default=None)

    def attach(self, frame: Frame, time: int, color: ColorSide, period_ns: float, wait: float = 0.0) -> Frame:
        """The frame, with depth if there is some to be believed. It never raises for bad depth.

        Args:
            frame: The color image.
            time: Its time from `Clocks`.
            color: Its camera.
            period_ns: The time between that camera's images.
            wait: Seconds that depth which has not come yet is waited for.
        """
        if (nearest := self._nearest(time, widest_gap(period_ns), wait)) is None:
            return frame
        depth_time, message = nearest
        try:
            meters = self.decoder.meters(message, frame.camera, color, time, depth_time)
        except MarkerlessError as fault:
            self.fault = str(fault)
            return frame
        admitted = self._monitor.admits(frame.image, meters)
        self.fault = self._monitor.verdict.fault
        if not admitted or (self.decoder.assumed and not self._monitor.verdict.confirmed):
            return frame
        return replace(frame, depth=DepthImage(meters, frame.time + (depth_time - time) / 1e9))
