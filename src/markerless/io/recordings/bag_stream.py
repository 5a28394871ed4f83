"""One camera's frames from a bag, with their poses and depth."""

import bisect
import itertools
import logging
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import cv2

from markerless.errors import MarkerlessError, RecordingError
from markerless.io.bags import Bag
from markerless.io.messages import images
from markerless.io.messages.cameras import placed
from markerless.io.messages.placement import Placement
from markerless.io.messages.rgbd import ColorSide, DepthDecoder, widest_gap
from markerless.io.recordings.bag_cameras import BagCamera, spread
from markerless.io.recordings.bag_tf import BagTf
from markerless.runtime import Array
from markerless.vision import depth_alignment
from markerless.vision.depth_alignment import Alignment, check_alignment
from markerless.vision.frames import DepthImage, Frame

_USUAL_PERIOD_NS = 10**9 // 30  # for a camera with a single image
_log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """A message: its repaired time and its time of receipt, in nanoseconds, and its number on its topic."""

    time: int
    received: int
    number: int


def timeline(receipts: Sequence[tuple[int, int]], times: Mapping[int, int]) -> list[Entry]:
    """A topic's messages in the order of their times, from `Bag.receipts` and `BagClocks.times`."""
    return [Entry(time, *receipts[order]) for order, time in times.items()]


class DepthTrack(NamedTuple):
    """A depth topic's decoder, and its messages."""

    decoder: DepthDecoder
    entries: Sequence[Entry]

    def nearest(self, time: int, gap: float) -> Entry | None:
        """The image that is nearest to a time, if within a gap."""
        after = bisect.bisect_left(self.entries, time, key=lambda entry: entry.time)
        near = [entry for entry in self.entries[max(after - 1, 0) : after + 1] if abs(entry.time - time) <= gap]
        return min(near, key=lambda entry: abs(entry.time - time), default=None)


class BagStream:
    """A camera's messages.

    Attributes:
        topic: Its images.
        entries: Those that have a time.
        period: The usual time between them, in nanoseconds.
        depth: Its depth, once that is chosen.
    """

    def __init__(self, bag: Bag, source: BagCamera, world: str, entries: Sequence[Entry]) -> None:
        self._bag = bag
        self._source = source
        self._world = world
        self._camera = source.camera.with_square_pixels()
        self._color = ColorSide(source.lens, source.offer.frame, source.tf.tree, source.is_link)
        self.topic = source.offer.topic.image
        self.entries = entries
        gaps = [later.time - earlier.time for earlier, later in itertools.pairwise(entries)]
        self.period = statistics.median(gaps or [_USUAL_PERIOD_NS])
        self.depth: DepthTrack | None = None

    def judge(self, depth: DepthTrack) -> Alignment:
        """Whether depth lines up with the images. What rests on an assumption must be borne out by them."""
        pairs = [(entry, depth.nearest(entry.time, widest_gap(self.period))) for entry in self.entries]
        paired = [(entry, partner) for entry, partner in pairs if partner]
        samples = []
        fault = "none of its images was taken when a color image was"
        for index in spread(len(paired), depth_alignment.PARAMETERS.frames):
            entry, partner = paired[index]
            try:
                message = self._message(depth, partner)
                meters = depth.decoder.meters(message, self._camera, self._color, entry.time, partner.time)
                samples.append((self._pixels(entry), meters))
            except MarkerlessError as error:
                fault = str(error)
        verdict = check_alignment(samples) if samples else Alignment(fault)
        if depth.decoder.assumed and not verdict.confirmed:
            return Alignment(f"{depth.decoder.assumed}, and {verdict.fault or 'the images do not bear that out'}")
        return verdict

    def frames(self, zero: int, boxes: Callable[[int], Array | None], note: Callable[..., None]) -> Iterator[Frame]:
        """The frames. Those that cannot be read or placed are left out, with a warning at the end.

        Args:
            zero: The time that their seconds count from.
            boxes: The user's detections in the image of a number.
            note: Takes sentences on what is found on the way.
        """
        source = self._source
        tf = BagTf(self._bag, source.tf.namespace) if source.frame else None
        placement = Placement(tf.tree, self._world, source.frame, source.is_link) if tf else None
        color = replace(self._color, placement=placement)
        faults = ["they came twice"] * (self._bag.count(self.topic) - len(self.entries))
        depth_faults = []
        for entry in self.entries:
            try:
                camera = self._camera
                if tf and placement:
                    stamp = self._bag.stamp(self.topic, entry.number)
                    camera = placed(camera, tf.pose(placement, entry.time, stamp, entry.received))
                    note(*placement.notes.values())
                frame = Frame(camera, self._pixels(entry), (entry.time - zero) / 1e9, detections=boxes(entry.number))
            except MarkerlessError as fault:
                faults.append(str(fault))
                continue
            if self.depth and (partner := self.depth.nearest(entry.time, widest_gap(self.period))):
                if tf and placement and partner.time > entry.time:
                    tf.reach(placement, partner.time, entry.received)
                try:
                    message = self._message(self.depth, partner)
                    meters = self.depth.decoder.meters(message, camera, color, entry.time, partner.time)
                    frame = replace(frame, depth=DepthImage(meters, (partner.time - zero) / 1e9))
                except MarkerlessError as fault:
                    depth_faults.append(str(fault))
            yield frame
        if len(faults) == self._bag.count(self.topic):
            raise RecordingError(f"{self._bag.path}: no image on {self.topic} can be used: {faults[-1]}")
        self._warn(self.topic, faults)
        if self.depth:
            self._warn(self.depth.decoder.topic.image, depth_faults)

    def _warn(self, topic: str, faults: Sequence[str]) -> None:
        if faults:
            _log.warning("%s: %d images on %s were left out: %s", self._bag.path, len(faults), topic, faults[-1])

    def _message(self, depth: DepthTrack, entry: Entry) -> Any:
        return self._bag.message(depth.decoder.topic.image, entry.number)

    def _pixels(self, entry: Entry) -> Array:
        """An image at its camera's size, if it has the stored shape: a driver may change its resolution on the way."""
        pixels = images.decode(self._bag.message(self.topic, entry.number), infrared=True)
        height, width, _ = pixels.shape
        stored_width, stored_height = self._source.offer.size
        if (width, height) != self._camera.size and abs(width * stored_height / stored_width - height) < 1:
            return cv2.resize(pixels, self._camera.size)
        return pixels
