"""Reading ROS 1 and ROS 2 bags, whole or damaged, and making their messages, without ROS."""

import contextlib
import logging
import re
import shutil
import sqlite3
import struct
import tempfile
import weakref
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import zstandard
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from markerless.errors import RecordingError
from markerless.io.bag_storage import DAMAGE, HEAD, Channel, Mcap, Ros1, Sqlite, Storage, unzstd
from markerless.io.messages.basics import Fields
from markerless.io.messages.receipts import steadied
from markerless.io.packaged import packaged
from markerless.runtime import Array

_PART = re.compile(r".*\.(mcap|db3)(\.zstd)?", re.IGNORECASE)
_ZSTD = b"\x28\xb5\x2f\xfd"
_log = logging.getLogger(__name__)


@cache
def typestore() -> Typestore:
    """Jazzy's types and ours: for writing, and for bags that do not carry their definitions."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for path in sorted(packaged("msg").glob("*.msg")):
        store.register(get_types_from_msg(path.read_text(encoding="utf-8"), f"markerless_mocap/msg/{path.stem}"))
    return store


@cache
def _deserializer(msgtype: str, definition: str, serialization: str) -> Callable[[bytes], Any]:
    """Each type is parsed apart and only if it is used, so that another topic's faulty definition does no harm."""
    try:
        store = get_typestore(Stores.EMPTY)
        store.register(get_types_from_msg(definition, msgtype))
        if not definition or not store.get_msgdef(msgtype):
            raise KeyError(msgtype)
    except Exception:  # rosbags has several errors for a definition that is missing, faulty or incomplete
        store = get_typestore(Stores.ROS1_NOETIC) if serialization == "ros1" else typestore()
    return partial(store.deserialize_ros1 if serialization == "ros1" else store.deserialize_cdr, typename=msgtype)


def _deserialize(data: bytes, channel: Channel) -> Any:
    deserialize = _deserializer(*channel[1:])
    try:
        return deserialize(data)
    except Exception:
        if (channel.msgtype, channel.serialization) != ("sensor_msgs/msg/Image", "ros1"):
            raise
    image = deserialize(data[:-4])  # RealSense Viewer appends a float to its images, not always with a definition
    (image.depth_units,) = struct.unpack("<f", data[-4:])
    return image


@dataclass
class _Index:
    """A topic's messages in the order of writing, in flat arrays since there may be millions."""

    received: "array[int]" = field(default_factory=lambda: array("q"))
    places: "array[int]" = field(default_factory=lambda: array("q"))  # the file, and three numbers for its storage
    heads: bytearray = field(default_factory=bytearray)

    def extend(self, others: Sequence["_Index"]) -> None:
        """Add one file's messages. In ROS 1 each publisher has a channel, and their places give their order."""
        places = np.concatenate([np.array(other.places, np.int64) for other in others]).reshape(-1, 4)
        order = np.lexsort(places.T[::-1]) if len(others) > 1 else np.arange(len(places))
        self.places.frombytes(places[order].tobytes())
        self.received.frombytes(
            np.concatenate([np.array(other.received, np.int64) for other in others])[order].tobytes()
        )
        self.heads += np.frombuffer(b"".join(other.heads for other in others), f"V{HEAD}")[order].tobytes()


class Bag:
    """A bag's topics and messages. Opening it goes once through its records; any thread may then read.

    Attributes:
        path: Its folder or file.
        channels: Each topic's type, by the topic.
        faults: What is wrong with it, and what was done about that: a sentence each.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channels: dict[str, Channel] = {}
        self.faults: list[str] = []
        self._storages: list[Storage] = []
        self._indexes: dict[str, _Index] = {}
        try:
            for file in self._files():
                self._add(file)
        except OSError as fault:
            raise RecordingError(f"{path}: this bag cannot be read ({fault.strerror or fault})") from None
        if self.faults and not any(index.received for index in self._indexes.values()):
            raise RecordingError(f"{path}: this bag cannot be read, and no message in it is whole: {self.faults[-1]}")
        for note in self.faults:
            _log.warning("%s: %s", path, note)

    @property
    def connections(self) -> list[Channel]:
        """Its topics with their types."""
        return [*self.channels.values()]

    @cached_property
    def _scratch(self) -> str:
        """For files that must be unpacked or recovered. It goes when the bag does."""
        folder = tempfile.mkdtemp(prefix="markerless-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return folder

    def _files(self) -> list[Path]:
        """A folder's parts in order. All that metadata.yaml tells is in them too, but for which there should be."""
        if not self.path.is_dir():
            return [self.path]
        names = {entry.name for entry in self.path.iterdir() if _PART.fullmatch(entry.name) and entry.name[0] != "."}
        metadata = self.path / "metadata.yaml"
        if metadata.is_file():
            text = metadata.read_text(encoding="utf-8", errors="replace")
            listed = set(
                re.findall(r"(?m)^\s*- ['\"]?(?:[^:\n]*/)?([^/:\n]+\.(?:mcap|db3)(?:\.zstd)?)['\"]?\s*$", text)
            )
            if listed & names:
                self.faults += [f"its part {name} is missing; the others are used" for name in sorted(listed - names)]
                names = {name for name in names if _stem(name) in map(_stem, listed)}
        elif names:
            self.faults.append("it has no metadata.yaml, as when a recorder is killed; its files are read without")
        if not names:
            raise RecordingError(f"{self.path}: this bag cannot be read, as it has no .mcap or .db3 file")
        whole = [name for name in names if name.removesuffix(".zstd") not in names - {name}]
        whole.sort(key=lambda name: [int(run) if run.isdecimal() else run for run in re.split(r"(\d+)", name)])
        return [self.path / name for name in whole]

    def _add(self, file: Path) -> None:
        label = f"in {file.name}, " * (file != self.path)
        if (storage := self._storage(file)) is None:
            cause = "it is neither MCAP, SQLite nor a ROS 1 bag" if file.stat().st_size else "it is empty"
            self.faults.append(f"{file.name} is left out: {cause}" if label else cause)
            return
        found: dict[int, _Index] = defaultdict(_Index)
        for record in storage.scan():
            index = found[record.channel]
            index.received.append(record.received)
            index.places.extend((len(self._storages), *record.where))
            index.heads += record.head.ljust(HEAD, b"\0")
        by_topic: dict[str, list[_Index]] = defaultdict(list)
        for key, channel in storage.channels.items():
            if self.channels.setdefault(channel.topic, channel).msgtype == channel.msgtype:
                by_topic[channel.topic].append(found[key])
        for topic, indexes in by_topic.items():
            self._indexes.setdefault(topic, _Index()).extend(indexes)
        self._storages.append(storage)
        if storage.damage:
            count = sum(len(index.received) for index in found.values())
            self.faults.append(f"{label}{storage.damage}; the {count} messages that are whole are used")

    def _storage(self, file: Path) -> Storage | None:
        """A file's reader, by its content and not its name."""
        with file.open("rb") as source:
            magic = source.read(len(Sqlite.MAGIC))
            if magic.startswith(_ZSTD):
                source.seek(0)
                unpacked = Path(self._scratch, f"{len(self._storages)}-{file.name}-unpacked")
                with unpacked.open("wb") as target, contextlib.suppress(zstandard.ZstdError):
                    zstandard.ZstdDecompressor().copy_stream(source, target)
                return self._storage(unpacked)
        journal = file.with_name(f"{file.name}-wal")
        if magic == Sqlite.MAGIC and journal.is_file() and journal.stat().st_size:
            # A killed recorder's last messages are in the journal. Taking them in writes, so it is done to a copy.
            shutil.copyfile(journal, Path(self._scratch, journal.name))
            file = shutil.copyfile(file, Path(self._scratch, file.name))
            with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(file)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        for kind in (Mcap, Ros1, Sqlite):
            if magic.startswith(kind.MAGIC):
                return kind(file)
        return None

    def count(self, topic: str) -> int:
        """How many messages a topic has."""
        return len(self._indexes[topic].received) if topic in self._indexes else 0

    @cached_property
    def _receipts(self) -> tuple[dict[str, Array], list[str]]:
        return steadied({topic: np.array(index.received, np.int64) for topic, index in self._indexes.items()})

    @property
    def clock_notes(self) -> list[str]:
        """What was repaired of the recorder's own clock, a sentence each."""
        return self._receipts[1]

    def receipts(self, topic: str) -> list[tuple[int, int]]:
        """A topic's messages in the order of receipt: each one's time, on a clock that is never set, and its index."""
        times = self._receipts[0].get(topic, np.zeros(0, np.int64))
        order = np.argsort(times, kind="stable")
        return [*zip(times[order].tolist(), order.tolist(), strict=True)]

    def _bytes(self, topic: str, index: int) -> bytes:
        file, *where = self._indexes[topic].places[4 * index : 4 * index + 4]
        data = self._storages[file].read((where[0], where[1], where[2]))
        return unzstd(data) if data.startswith(_ZSTD) and self.channels[topic].serialization == "cdr" else data

    def stamp(self, topic: str, index: int) -> int:
        """The stamp of a message that begins with a header. In CDR and in ROS 1 alike it follows four bytes."""
        head = bytes(self._indexes[topic].heads[HEAD * index : HEAD * (index + 1)])
        is_cdr = self.channels[topic].serialization == "cdr"
        if is_cdr and head.startswith(_ZSTD):
            with contextlib.suppress(*DAMAGE):
                head = self._bytes(topic, index).ljust(HEAD, b"\0")
        layout = "<4xII" if not is_cdr else "<4xiI" if head[1] & 1 else ">4xiI"
        seconds, nanoseconds = struct.unpack_from(layout, head)
        return int(seconds * 10**9 + nanoseconds)

    def message(self, topic: str, index: int) -> Any:
        """A topic's message, counted in the order of writing."""
        try:
            return _deserialize(self._bytes(topic, index), self.channels[topic])
        except Exception as fault:  # rosbags' deserializers raise whatever damaged bytes lead to
            raise RecordingError(f"a message is damaged ({fault})") from None

    def messages(self, topic: str, indices: Sequence[int] | None = None) -> Iterator[Any]:
        """Those of a topic's messages that are whole: all, or those with these indices."""
        for index in range(self.count(topic)) if indices is None else indices:
            with contextlib.suppress(RecordingError):
                yield self.message(topic, index)


def _stem(name: str) -> str:
    return re.sub(r"(_\d+)?\.(mcap|db3)(\.zstd)?$", "", name)


@contextlib.contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """A bag's folder or file."""
    yield Bag(path)


def read_messages(bag: Bag, channels: Sequence[Channel]) -> Iterator[tuple[str, int, Any]]:
    """The topic, time of receipt and content of messages, in order. Damaged ones are left out, with a warning."""
    faults = []
    for received, index, topic in sorted((*entry, one.topic) for one in channels for entry in bag.receipts(one.topic)):
        try:
            yield topic, received, bag.message(topic, index)
        except RecordingError as fault:
            faults.append(fault)
    if faults:
        _log.warning("%s: %d messages are left out: %s", bag.path, len(faults), faults[-1])


def list_topics(bag: Bag) -> str:
    """What a bag holds, for an error message."""
    return ", ".join(sorted(f"{channel.topic} ({channel.msgtype})" for channel in bag.connections)) or "none"


def build(kind: str, fields: Fields, store: Typestore | None = None) -> Any:
    """A message of rosbags' own class. What `fields` leaves out is zero or empty."""
    store = store or typestore()
    return store.types[kind](**{name: _value(spec, fields.get(name), store) for name, spec in store.fielddefs[kind][1]})


def _value(spec: Any, given: Any, store: Typestore) -> Any:
    node, detail = spec
    if node == Nodetype.NAME:
        return build(detail, given or {}, store)
    if node == Nodetype.BASE:
        return given if given is not None else "" if detail[0] == "string" else 0
    item, length = detail
    if item[0] == Nodetype.NAME or item[1][0] == "string":
        return [_value(item, one, store) for one in given or ()]
    return np.asarray(np.zeros(length if node == Nodetype.ARRAY else 0) if given is None else given, item[1][0])
