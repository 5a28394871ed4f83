"""Bodies in bags: reading those that a robot recorded, and writing a result as MCAP."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from rosbags.rosbag2 import StoragePlugin, Writer

from markerless.body import urdf
from markerless.body.subject import Subject
from markerless.errors import ResultError
from markerless.estimation.estimate import Body
from markerless.io.bags import build, list_topics, open_bag, read_messages, typestore
from markerless.io.messages import display
from markerless.io.messages.basics import Fields, header, stamp_ns
from markerless.io.messages.bodies import BODY_ARRAY, body_array_fields, read_bodies
from markerless.io.results.person import Sample
from markerless.io.results.result import Moment, Result

_TOPICS = {"/bodies": BODY_ARRAY, "/tf": "tf2_msgs/msg/TFMessage", "/markers": "visualization_msgs/msg/MarkerArray"}
_SURFACE_EVERY_S = 5.0  # the surface is large, and is sent again only for a changed shape and for viewers who seek


class BagResult(Result):
    """A bag with one topic of BodyArray. The bag is also its recording."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with open_bag(path) as reader:
            connections = [c for c in reader.connections if c.msgtype == BODY_ARRAY]
            first = next(read_messages(reader, connections), None)
            if first is None or len({c.topic for c in connections}) > 1:
                raise ResultError(
                    f"{path}: it must have one topic with messages of {BODY_ARRAY}; it has: {list_topics(reader)}"
                )
        message = first[2]
        self.run = {"recording": str(path), "start_stamp_ns": stamp_ns(message), "world_frame": message.header.frame_id}
        self._latest: dict[int, Body] = {}

    @property
    def complete(self) -> bool:
        """A bag does not say, and counts as complete."""
        return True

    def _samples(self) -> Iterator[Sample]:
        for moment in self:
            for body in moment.bodies:
                self._latest[body.id] = body
                yield Sample.of(moment.frame, body)

    def _subject(self, person: int) -> Subject:
        return self._latest[person].subject

    def __iter__(self) -> Iterator[Moment]:
        with open_bag(self.path) as reader:
            messages = read_messages(reader, [c for c in reader.connections if c.msgtype == BODY_ARRAY])
            for frame, (_, _, message) in enumerate(messages):
                time = (stamp_ns(message) - self.run["start_stamp_ns"]) / 1e9
                yield Moment(frame, time, read_bodies(message, time))


def _messages(result: Result, person: int | None) -> Iterator[tuple[int, str, Fields]]:
    """The stamp, topic and fields of each message, in order of time."""
    start = int(result.run.get("start_stamp_ns", 0))
    world = str(result.run.get("world_frame", "world"))
    drawn_at: dict[int, float] = {}
    for whole in result:
        moment = replace(whole, bodies=[body for body in whole.bodies if person in (None, body.id)])
        stamp = start + round(moment.time * 1e9)
        frames = []
        markers = []
        for gone in sorted(drawn_at.keys() - {body.id for body in moment.bodies}):
            del drawn_at[gone]
            markers += display.removal_markers(world, gone)
        for body in moment.bodies:
            frames += display.frame_fields(stamp, world, body, urdf.joints(body.id, body.subject.shape))
            markers += display.uncertainty_markers(stamp, world, body)
            if body.id not in drawn_at or moment.time - drawn_at[body.id] > _SURFACE_EVERY_S:
                drawn_at[body.id] = moment.time
                markers += display.surface_markers(body.id, body.subject.shape)
        yield stamp, "/bodies", body_array_fields(header(stamp, world), moment.bodies)
        if frames:
            yield stamp, "/tf", {"transforms": frames}
        if markers:
            yield stamp, "/markers", {"markers": markers}


def write_mcap(result: Result, path: Path, person: int | None = None) -> None:
    """Write bodies, TF and markers, of everybody or one person, as one MCAP file that carries their definitions."""
    store = typestore()
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".markerless-") as folder:
        bag = Path(folder) / "bag"
        with Writer(bag, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            connections = {
                topic: writer.add_connection(topic, kind, typestore=store) for topic, kind in _TOPICS.items()
            }
            for stamp, topic, fields in _messages(result, person):
                writer.write(
                    connections[topic], stamp, store.serialize_cdr(build(_TOPICS[topic], fields), _TOPICS[topic])
                )
        (bag / "bag.mcap").replace(path)
