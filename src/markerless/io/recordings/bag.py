"""A recording that is a bag: image topics, with CameraInfo and TF or with a calibration file."""

import logging
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from markerless.errors import MarkerlessError, RecordingError
from markerless.geometry.camera import Rig
from markerless.io.bags import Bag
from markerless.io.calibrations.file import load_calibration
from markerless.io.messages import images
from markerless.io.messages.cameras import placed
from markerless.io.messages.choice import Offer
from markerless.io.messages.clocks import BagClocks
from markerless.io.messages.placement import Placement
from markerless.io.messages.rgbd import ColorSide, widest_gap
from markerless.io.recordings.bag_cameras import BagCameras, spread
from markerless.io.recordings.bag_depth import DepthTrack, decoders, depth_candidates
from markerless.io.recordings.bag_tf import BagTf
from markerless.io.recordings.recording import Recording, relative
from markerless.io.recordings.streams import frame_sets
from markerless.runtime import Array
from markerless.vision import depth_alignment
from markerless.vision.depth_alignment import Alignment, check_alignment
from markerless.vision.frames import DepthImage, Frame, FrameSet

_USUAL_PERIOD_NS = 1e9 / 30  # for a camera with a single image
_log = logging.getLogger(__name__)


class BagRecording(Recording):
    """Times are the headers' stamps, repaired where the times of receipt refute them."""

    def __init__(
        self, path: Path, calibration: Path | None, cameras: Sequence[str], world_frame: str, *, depth: str = "auto"
    ) -> None:
        self.path = path
        self.calibration = calibration
        given = load_calibration(calibration) if calibration else None
        self.unit = given.unit if given else "m"
        self._bag = Bag(path)
        try:
            found = BagCameras(self._bag, cameras, given.rig if given else None, world_frame)
            candidates = depth_candidates(found.cameras, found.offers, depth)
        except MarkerlessError as fault:
            raise type(fault)(f"{path}: {fault}") from None
        self._cameras = found.cameras
        self.world_frame = found.world
        self.moving = any(
            one.frame and not one.tf.tree.is_static(found.world, one.frame) for one in found.cameras.values()
        )
        self.source_names = {name: one.offer.topic.image for name, one in found.cameras.items()}
        self.offsets = relative(given.offsets if given else {}, found.cameras)
        self.expected_frames = max(map(self._bag.count, self.source_names.values()))
        self.notes: list[str] = [*self._bag.faults]
        self._note(*found.notes, *self._bag.clock_notes)
        self._time(candidates)
        self.rig = Rig(next(self._frames(name, None)).camera for name in self._cameras)
        self._depth = self._choose_depth(candidates)
        self.depth_sources = {name: track.decoder.topic.image for name, track in self._depth.items()}

    def _note(self, *notes: str) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                _log.warning("%s: %s", self.path, note)

    def _time(self, candidates: dict[str, list[Offer]]) -> None:
        """Give every image its time."""
        leaders = {depth.topic.image: self.source_names[name] for name in candidates for depth in candidates[name]}
        self._receipts = {topic: self._bag.receipts(topic) for topic in (*self.source_names.values(), *leaders)}
        streams = {
            topic: [(received, self._bag.stamp(topic, index)) for received, index in receipts]
            for topic, receipts in self._receipts.items()
        }
        clocks = BagClocks(streams, leaders, compare=not any(self.offsets.values()))
        self._note(*clocks.notes.values())
        self._times = clocks.times
        times = {name: [*self._times[topic].values()] for name, topic in self.source_names.items()}
        self.start_stamp_ns = min(times[name][0] + round(1e9 * self.offsets[name]) for name in times)
        periods = {name: np.median(np.diff(one)) if len(one) > 1 else _USUAL_PERIOD_NS for name, one in times.items()}
        self.rates = {name: 1e9 / float(period) for name, period in periods.items()}
        self.fps = max(self.rates.values())

    def stored_size(self, camera: str) -> tuple[int, int]:
        """The size of a camera's images as they are stored."""
        return self._cameras[camera].offer.size

    def _choose_depth(self, candidates: dict[str, list[Offer]]) -> dict[str, DepthTrack]:
        """For each camera, the first of its candidates that lines up with its images."""
        chosen = {}
        faults = {}
        for name, offers in candidates.items():
            for offer in offers:
                topic = offer.topic.image
                tracks = [
                    DepthTrack(one, self._times[topic]) for one in decoders(self._bag, offer, self._cameras[name].offer)
                ]
                verdict, track = max(((self._judge(name, one), one) for one in tracks), key=lambda pair: pair[0].score)
                if not verdict.fault:
                    chosen[name] = track
                    break
                faults[topic] = f"the depth on {topic} is not used for {self.source_names[name]}, as {verdict.fault}"
        used = {track.decoder.topic.image for track in chosen.values()}
        self._note(
            *(f"{fault}; check its registration to color" for topic, fault in faults.items() if topic not in used)
        )
        self._note(
            *(f"{one.decoder.topic.image}: {one.decoder.assumed}" for one in chosen.values() if one.decoder.assumed)
        )
        return chosen

    def _judge(self, name: str, track: DepthTrack) -> Alignment:
        gap = widest_gap(1e9 / self.rates[name])
        paired = [order for order, time in self._times[self.source_names[name]].items() if track.nearest(time, gap)]
        if not paired:
            return Alignment("none of its images was taken when a color image was")
        faults: list[str] = []
        sample = [paired[index] for index in spread(len(paired), depth_alignment.PARAMETERS.frames)]
        pairs = [(one.image, one.depth.meters) for one in self._frames(name, track, sample, faults) if one.depth]
        verdict = check_alignment(pairs) if pairs else Alignment(faults[-1])
        if track.decoder.assumed and not verdict.confirmed:
            return Alignment(f"{track.decoder.assumed}, and {verdict.fault or 'the images do not bear that out'}")
        return verdict

    def _frames(
        self, name: str, depth: DepthTrack | None, sample: Sequence[int] = (), faults: list[str] | None = None
    ) -> Iterator[Frame]:
        """A camera's frames; or a sample, which leaves its faults in a list and needs no poses."""
        source = self._cameras[name]
        topic = self.source_names[name]
        times = self._times[topic]
        tf = BagTf(self._bag, source.tf.namespace) if source.frame and not sample else None
        placement = Placement((tf or source.tf).tree, self.world_frame, source.frame, source.is_link)
        square = source.camera.with_square_pixels()
        color = ColorSide(source.lens, source.offer.frame, source.tf.tree, source.is_link, placement if tf else None)
        lost: list[str] = [] if faults is None else faults
        depth_faults: list[str] = [] if faults is None else faults
        for order in sample or times:
            received, index = self._receipts[topic][order]
            time = times[order]
            seconds = (time + round(1e9 * self.offsets[name]) - self.start_stamp_ns) / 1e9
            try:
                camera = square
                if tf:
                    camera = placed(square, tf.pose(placement, time, self._bag.stamp(topic, index), received))
                    self._note(*placement.notes.values())
                frame = Frame(
                    camera, self._pixels(name, index, square.size), seconds, detections=self.boxes(name, index)
                )
            except MarkerlessError as fault:
                lost.append(str(fault))
                continue
            try:
                frame = self._with_depth(frame, time, depth, color) if depth else frame
            except MarkerlessError as fault:
                depth_faults.append(str(fault))
            yield frame
        if sample:
            return
        if len(lost) == len(times):
            raise RecordingError(f"{self.path}: no image on {topic} can be used: {lost[-1]}")
        lost = ["they came twice"] * (self._bag.count(topic) - len(times)) + lost
        if lost:
            _log.warning("%s: %d images on %s were left out: %s", self.path, len(lost), topic, lost[-1])
        if depth and depth_faults:
            count = len(depth_faults)
            _log.warning(
                "%s: %d images on %s were left out: %s", self.path, count, depth.decoder.topic.image, depth_faults[-1]
            )

    def _pixels(self, name: str, index: int, size: tuple[int, int]) -> Array:
        """An image at its camera's size, if it has that shape: a driver may change its resolution on the way."""
        offer = self._cameras[name].offer
        pixels = images.decode(self._bag.message(offer.topic.image, index), infrared=True)
        height, width, _ = pixels.shape
        if (width, height) != size and abs(width * offer.size[1] / offer.size[0] - height) < 1:
            return cv2.resize(pixels, size)
        return pixels

    def _with_depth(self, frame: Frame, time: int, depth: DepthTrack, color: ColorSide) -> Frame:
        if (nearest := depth.nearest(time, widest_gap(1e9 / self.rates[frame.camera.name]))) is None:
            return frame
        depth_time, order = nearest
        topic = depth.decoder.topic.image
        message = self._bag.message(topic, self._receipts[topic][order][1])
        meters = depth.decoder.meters(message, frame.camera, color, time, depth_time)
        return replace(frame, depth=DepthImage(meters, frame.time + (depth_time - time) / 1e9))

    def __iter__(self) -> Generator[FrameSet, None, None]:
        return frame_sets([self._frames(name, self._depth.get(name)) for name in self._cameras], 1 / self.fps)
