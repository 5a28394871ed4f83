"""A recording that is a bag: image topics, with CameraInfo and TF or with a calibration file."""

import logging
import statistics
from collections.abc import Generator, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from markerless.errors import MarkerlessError
from markerless.geometry.camera import Rig
from markerless.io.bags import Bag
from markerless.io.calibrations.file import load_calibration
from markerless.io.messages.choice import Offer
from markerless.io.messages.clocks import BagClocks
from markerless.io.messages.topics import CameraTopic
from markerless.io.recordings.bag_cameras import BagCameras
from markerless.io.recordings.bag_depth import decoders, depth_candidates
from markerless.io.recordings.bag_stream import BagStream, DepthTrack, Entry, timeline
from markerless.io.recordings.recording import Recording, relative
from markerless.io.recordings.streams import frame_sets
from markerless.vision.frames import Frame, FrameSet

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
        self._bag = bag = Bag(path)
        self.notes: list[str] = [*bag.faults]
        try:
            found = BagCameras(bag, cameras, given.rig if given else None, world_frame)
            candidates = depth_candidates(found.cameras, found.offers, depth)
        except MarkerlessError as fault:
            raise type(fault)(f"{path}: {fault}") from None
        self._note(*found.notes, *bag.clock_notes)
        self._offers = {name: one.offer for name, one in found.cameras.items()}
        self.world_frame = found.world
        self.moving = found.moving
        self.source_names = {name: offer.topic.image for name, offer in self._offers.items()}
        self.offsets = relative(given.offsets if given else {}, found.cameras)
        self.expected_frames = max(map(bag.count, self.source_names.values()))

        entries = self._repair_clocks(candidates)
        self._streams = {
            name: BagStream(bag, one, found.world, entries[self.source_names[name]])
            for name, one in found.cameras.items()
        }
        self.start_stamp_ns = min(one.entries[0].time + self._offset_ns(name) for name, one in self._streams.items())
        self.rates = {name: 1e9 / stream.period for name, stream in self._streams.items()}
        self.fps = max(self.rates.values())
        self.rig = Rig(next(self._frames(name)).camera for name in self._streams)
        self._choose_depth(candidates, entries)

    def _note(self, *notes: str) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                _log.warning("%s: %s", self.path, note)

    def _offset_ns(self, name: str) -> int:
        return round(1e9 * self.offsets[name])

    def _repair_clocks(self, candidates: Mapping[str, Sequence[Offer]]) -> dict[str, list[Entry]]:
        """The messages of each topic of color or depth, with their times."""
        leaders = {depth.topic.image: self.source_names[name] for name in candidates for depth in candidates[name]}
        offers = [*self._offers.values(), *(depth for depths in candidates.values() for depth in depths)]
        streams = {offer.topic.image: self._receipts_and_stamps(offer.topic) for offer in offers}
        clocks = BagClocks(streams, leaders, compare=not any(self.offsets.values()))
        self._note(*clocks.notes.values())
        return {topic: timeline(self._bag.receipts(topic), clocks.times[topic]) for topic in streams}

    def _receipts_and_stamps(self, topic: CameraTopic) -> list[tuple[int, int]]:
        """A topic's, less the time by which its images trail their CameraInfo: a slow codec is no wrong clock."""
        images, infos = (
            [(received, self._bag.stamp(name, number)) for received, number in self._bag.receipts(name)]
            for name in (topic.image, topic.info_topic)
        )
        info_received = {stamp: received for received, stamp in infos}
        lags = [received - info_received[stamp] for received, stamp in images if stamp in info_received]
        lag = max(statistics.median_low(lags), 0) if 2 * min(len(lags), len(info_received)) > len(images) else 0
        return [(received - lag, stamp) for received, stamp in images]

    def _choose_depth(self, candidates: Mapping[str, Sequence[Offer]], entries: Mapping[str, list[Entry]]) -> None:
        """Give each camera the first of its candidates that lines up with its images, and name those that do not."""
        sources = self.depth_sources = dict[str, str]()
        refused = {}
        for name, stream in self._streams.items():
            for offer in candidates[name]:
                topic = offer.topic.image
                tracks = [DepthTrack(one, entries[topic]) for one in decoders(self._bag, offer, self._offers[name])]
                verdict, track = max(((stream.judge(one), one) for one in tracks), key=lambda pair: pair[0].score)
                if verdict.fault:
                    refused[topic] = f"the depth on {topic} is not used for {stream.topic}, as {verdict.fault}"
                    continue
                stream.depth = track
                sources[name] = topic
                if track.decoder.assumed:
                    self._note(f"{topic}: {track.decoder.assumed}, which the images bear out")
                break
        for topic in sorted(refused.keys() - sources.values()):
            self._note(f"{refused[topic]}; have the driver align depth to color, or pass --depth off")

    def stored_size(self, camera: str) -> tuple[int, int]:
        """The size of a camera's images as they are stored."""
        return self._offers[camera].size

    def _frames(self, name: str) -> Iterator[Frame]:
        zero = self.start_stamp_ns - self._offset_ns(name)
        return self._streams[name].frames(zero, partial(self.boxes, name), self._note)

    def __iter__(self) -> Generator[FrameSet, None, None]:
        return frame_sets([*map(self._frames, self._streams)], 1 / self.fps)
