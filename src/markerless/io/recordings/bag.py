"""A recording that is a bag: image topics, with CameraInfo and TF or with a calibration file."""

import itertools
import logging
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.interfaces import Connection

from markerless.errors import CalibrationError, MarkerlessError, RecordingError
from markerless.geometry.camera import Camera, Known, Rig
from markerless.io.bags import list_topics, open_bag, read_messages
from markerless.io.calibrations.file import load_calibration
from markerless.io.files import limits
from markerless.io.messages import images
from markerless.io.messages.basics import stamp_ns
from markerless.io.messages.cameras import CameraTopic, camera_from_info, is_blank, placed
from markerless.io.messages.transforms import TransformTree
from markerless.io.recordings.recording import Recording, assumed, fitted, relative
from markerless.io.recordings.streams import frame_sets
from markerless.vision.frames import Frame, FrameSet

_IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_TF_AHEAD_NS = 1_000_000_000
_SAMPLE = 10
_log = logging.getLogger(__name__)


def _on(reader: AnyReader, topic: str) -> list[Connection]:
    return [connection for connection in reader.connections if connection.topic == topic]


class _Poses:
    """A bag's TF: the static part at once, and the rest as it is needed."""

    def __init__(self, reader: AnyReader) -> None:
        self.tree = TransformTree()
        connections = [c for c in reader.connections if c.msgtype in _TF_TYPES]
        for _, _, message in read_messages(reader, [c for c in connections if c.topic.endswith("static")]):
            self.tree.add(message, static=True)
        self._moving = read_messages(reader, [c for c in connections if not c.topic.endswith("static")])
        self._read_to = -1

    def advance(self, received: int) -> None:
        while self._read_to < received + _TF_AHEAD_NS and (item := next(self._moving, None)):
            _, self._read_to, message = item
            self.tree.add(message, static=False)


@dataclass(frozen=True)
class _Source:
    """One camera. `frame` is its frame in TF, or empty if `camera` already has its pose."""

    topic: CameraTopic
    camera: Camera
    frame: str
    stamped: bool
    first_ns: int
    first_received_ns: int
    period: float


class BagRecording(Recording):
    """Times are the headers' stamps; or those of receipt, for a camera that does not set its stamps."""

    def __init__(self, path: Path, calibration: Path | None, cameras: Sequence[str], world_frame: str) -> None:
        self.path, self.calibration = path, calibration
        given = load_calibration(calibration) if calibration else None
        rig, self.unit = (given.rig, given.unit) if given else (None, "m")
        with open_bag(path) as reader:
            try:
                chosen = _choose(reader, cameras, rig)
                limits.check_camera_count(len(chosen), "its images")
                self.offsets = relative(given.offsets if given else {}, chosen)
                self._sources = [_source(reader, *item, rig, alone=len(chosen) == 1) for item in chosen.items()]
                poses = _Poses(reader)
                poses.advance(max(source.first_received_ns for source in self._sources))
                if len(chosen) == 1:
                    self._sources = [_unplaced(self._sources[0], poses.tree, world_frame)]
                frames = [source.frame for source in self._sources if source.frame]
                self.world_frame = _world(poses.tree, frames, world_frame)
                self.moving = not all(poses.tree.is_static(self.world_frame, frame) for frame in frames)
            except MarkerlessError as fault:
                raise type(fault)(f"{path}: {fault}") from None
            self.expected_frames = max(reader.topics[source.topic.image].msgcount for source in self._sources)
        self.start_stamp_ns = min(s.first_ns + round(1e9 * self.offsets[s.camera.name]) for s in self._sources)
        self.rates = {source.camera.name: 1 / source.period for source in self._sources}
        self.fps = max(self.rates.values())
        self.rig = Rig(next(self._frames(source)).camera for source in self._sources)

    def _frames(self, source: _Source) -> Iterator[Frame]:
        last, skipped, cause = -1, 0, ""
        with open_bag(self.path) as reader:
            poses = _Poses(reader) if source.frame else None
            for _, received, message in read_messages(reader, _on(reader, source.topic.image)):
                stamp, camera = stamp_ns(message) if source.stamped else received, source.camera
                try:
                    if stamp <= last:
                        raise RecordingError("their stamps do not rise")
                    if poses:
                        if self.moving:
                            poses.advance(received)
                        camera = placed(camera, poses.tree.lookup(self.world_frame, source.frame, stamp))
                    time = (stamp + round(1e9 * self.offsets[camera.name]) - self.start_stamp_ns) / 1e9
                    frame = Frame(camera, images.decode(message), time)
                except MarkerlessError as fault:
                    skipped, cause = skipped + 1, str(fault)
                    continue
                last = stamp
                yield frame
        if last < 0:
            raise RecordingError(f"{self.path}: no image on {source.topic.image} can be used: {cause}")
        if skipped:
            _log.warning("%s: %d images on %s were left out: %s", self.path, skipped, source.topic.image, cause)

    def __iter__(self) -> Generator[FrameSet, None, None]:
        return frame_sets([self._frames(source) for source in self._sources], 1 / self.fps)


def _unplaced(source: _Source, tree: TransformTree, world: str) -> _Source:
    """A lone camera, which goes without a pose if TF has none for it."""
    chain = tree.ancestry(source.frame)
    if not source.frame or len(chain) > 1 or tree.ancestry(world)[-1] == chain[0]:
        return source
    return replace(source, frame="", camera=replace(source.camera, known=source.camera.known & ~Known.POSE))


def _world(tree: TransformTree, frames: Sequence[str], wanted: str) -> str:
    """The wanted frame if TF joins it to the cameras' frames; in place of the default, the root of their tree."""
    roots = {tree.ancestry(frame)[-1] for frame in frames}
    if len(roots) > 1 or len(set(frames)) < len(frames):
        raise CalibrationError(
            f"TF does not tell how the cameras' frames ({', '.join(frames)}) stand to each other; "
            "record /tf and /tf_static too, or give a --calibration from `markerless calibrate`"
        )
    if not roots or tree.ancestry(wanted)[-1] in roots:
        return wanted
    if wanted != "world":
        raise CalibrationError(f"no TF joins the world_frame '{wanted}' to the cameras, whose root is '{roots.pop()}'")
    return roots.pop()


def _choose(reader: AnyReader, wanted: Sequence[str], rig: Rig | None) -> dict[str, CameraTopic]:
    """The cameras by name: those wanted, or else all that are calibrated. Of a camera's topics the rawest serves."""
    topics = []
    for name in sorted({c.topic for c in reader.connections if c.msgtype in _IMAGE_TYPES}):
        first = next(read_messages(reader, _on(reader, name)), None)
        if first and not images.is_depth(first[2]):
            topics.append(CameraTopic(name))
    if not topics:
        raise RecordingError(f"it has no color or gray images; its topics are: {list_topics(reader)}")
    topics.sort(key=lambda topic: (topic.name, topic.compressed, topic.rectified, "mono" in topic.image))

    def names(topic: CameraTopic) -> list[str]:
        calibrated = topic.calibrated_in(rig) if rig else None
        return [
            calibrated.name if calibrated else topic.name,
            topic.name,
            topic.image.strip("/"),
            topic.base.strip("/"),
        ]

    usable = [t for t in topics if (t.calibrated_in(rig) if rig else _on(reader, t.info))] or topics
    chosen: dict[str, CameraTopic] = {}
    for text in wanted:
        match = next((topic for topic in topics if text.strip("/") in names(topic)), None)
        if match is None:
            raise RecordingError(f"it has no camera '{text}'; its images are on {', '.join(t.image for t in topics)}")
        chosen[names(match)[0]] = match
    for topic in () if wanted else usable:
        chosen.setdefault(names(topic)[0], topic)
    for topic in () if wanted else topics:
        if names(topic)[0] not in chosen:
            _log.warning("%s: %s is left out, as it has no calibration", reader.paths[0], topic.image)
    return chosen


def _source(reader: AnyReader, name: str, topic: CameraTopic, rig: Rig | None, *, alone: bool) -> _Source:
    sample = list(itertools.islice(read_messages(reader, _on(reader, topic.image)), _SAMPLE))
    stamps = [stamp_ns(message) for _, _, message in sample]
    stamped = len(set(stamps)) > 1 or len(sample) == 1
    times = stamps if stamped else [received for _, received, _ in sample]
    steps = [later - earlier for earlier, later in itertools.pairwise(times) if later > earlier]
    for index, (_, _, message) in enumerate(sample):
        try:
            height, width, _ = images.decode(message).shape
            break
        except RecordingError as fault:
            if index == len(sample) - 1:
                raise RecordingError(f"{topic.image}: {fault}") from None
    if rig:
        camera, frame = topic.calibrated_in(rig) or (next(iter(rig)) if alone and len(rig) == 1 else None), ""
        if camera is None:
            raise CalibrationError(
                f"the calibration has {', '.join(rig.names)}, and none is a word of the topic {topic.image}"
            )
    else:
        info = next((message for _, _, message in read_messages(reader, _on(reader, topic.info))), None)
        frame = sample[0][2].header.frame_id or (info and info.header.frame_id) or name
        if alone and (info is None or is_blank(info)):
            cause = f"it has no CameraInfo on {topic.info}" if info is None else "its CameraInfo is all zeros"
            camera = assumed(name, (width, height), topic.image, cause)
        elif info is None:
            raise CalibrationError(
                f"{topic.image} has no CameraInfo on {topic.info}; record that too, or give --calibration"
            )
        else:
            camera = camera_from_info(name, info, rectified=topic.rectified)
    camera = replace(fitted(camera, (width, height), topic.image), name=name)
    return _Source(
        topic, camera, frame, stamped, times[0], sample[0][1], float(np.median(steps or [10**9 // 30])) / 1e9
    )
