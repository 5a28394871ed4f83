"""The files that bags are stored in: MCAP, ROS 1's format 2.0, and rosbag2's SQLite.

They are read record by record and in the order of writing. rosbags' readers need the index, which a recorder that is
killed never writes, and they sort by time of receipt, which scrambles a recording during which the clock was set back.
"""

import bz2
import contextlib
import io
import sqlite3
import struct
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame
import zstandard

HEAD = 12
"""The bytes of a message that hold its header's stamp, if it has one."""

_LARGEST_CHUNK = 1 << 31
_LARGEST_HEADER = 1 << 24
_CACHED_CHUNKS = 6  # each camera's thread, its depth and its TF read at slightly different places
_NO_CHUNK = -1


class DamageError(Exception):
    """A file holds something that its format does not allow."""


DAMAGE = (DamageError, struct.error, UnicodeError, KeyError, EOFError, OSError, RuntimeError, zstandard.ZstdError)
"""All that reading damaged bytes raises."""


class Channel(NamedTuple):
    """A topic with its type's name and definition, and its messages' serialization: "cdr", "ros1" or another."""

    topic: str
    msgtype: str
    definition: str
    serialization: str


class Record(NamedTuple):
    """A message: its channel's id, its time of receipt, its first bytes, and three numbers that say where it is."""

    channel: int
    received: int
    head: bytes
    where: tuple[int, int, int]


class Storage(ABC):
    """One file. Any thread may `read`.

    Attributes:
        channels: By their ids; complete once `scan` has ended.
        damage: What `scan` found wrong, as a clause; empty if nothing.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channels: dict[int, Channel] = {}
        self.damage = ""

    @abstractmethod
    def scan(self) -> Iterator[Record]:
        """Every message that is whole."""

    @abstractmethod
    def read(self, where: tuple[int, int, int]) -> bytes:
        """A message's bytes."""


def _take(file: BinaryIO, size: int) -> bytes:
    if size > _LARGEST_HEADER or len(data := file.read(size)) < size:
        raise DamageError("a record is cut short")
    return data


def _sized(file: BinaryIO) -> bytes:
    """Bytes that follow their 32-bit count."""
    return _take(file, int.from_bytes(_take(file, 4), "little"))


def _full_name(msgtype: str) -> str:
    return msgtype.replace("/", "/msg/") if msgtype.count("/") == 1 else msgtype


class _Chunk(NamedTuple):
    start: int
    size: int
    compression: str
    crc: int = 0


class _Chunked(Storage):
    """A run of records, of which some are chunks of further records."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._chunks: list[_Chunk] = []
        self._content: Callable[[int], bytes] = lru_cache(_CACHED_CHUNKS)(self._unpack)
        self._closed = False

    @abstractmethod
    def _records(self, file: BinaryIO, end: int, chunk: int, origin: int) -> Iterator[Record]:
        """The messages from here to `end`, with their places counted from `origin`."""

    def _scan_from(self, start: int) -> Iterator[Record]:
        with self.path.open("rb") as file:
            file.seek(start)
            with contextlib.suppress(*DAMAGE):
                yield from self._records(file, self.path.stat().st_size, _NO_CHUNK, 0)
        if not self._closed:
            self.damage = "it is cut short, as when a recorder is killed or loses power"

    def _in_chunk(self, file: BinaryIO, chunk: _Chunk, end: int) -> Iterator[Record]:
        """A chunk's messages. One that the file's end cuts gives those before the cut, and a damaged one is passed."""
        whole = chunk.start + chunk.size <= end
        self._chunks.append(chunk if whole else _Chunk(chunk.start, end - chunk.start, chunk.compression))
        index = len(self._chunks) - 1
        try:
            if chunk.compression:
                content = self._content(index)
                yield from self._records(io.BytesIO(content), len(content), index, 0)
            else:
                yield from self._records(file, min(chunk.start + chunk.size, end), index, chunk.start)
        except DAMAGE:
            self.damage = "some of it is damaged"

    def _bytes(self, start: int, size: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(size)

    def _unpack(self, index: int) -> bytes:
        chunk = self._chunks[index]
        content = self._bytes(chunk.start, chunk.size)
        if chunk.compression == "zstd":
            content = unzstd(content)
        elif chunk.compression:
            decoder = {"lz4": lz4.frame.LZ4FrameDecompressor, "bz2": bz2.BZ2Decompressor}[chunk.compression]()
            content = decoder.decompress(content, _LARGEST_CHUNK - 1)
        if chunk.crc and zlib.crc32(content) != chunk.crc:
            raise DamageError("a checksum is wrong")
        return content

    def read(self, where: tuple[int, int, int]) -> bytes:
        """A message's bytes."""
        index, start, size = where
        if index == _NO_CHUNK:
            return self._bytes(start, size)
        chunk = self._chunks[index]
        if chunk.compression or chunk.crc:
            return self._content(index)[start : start + size]
        return self._bytes(chunk.start + start, size)


def unzstd(data: bytes) -> bytes:
    """As much as decodes of a zstd frame."""
    content = bytearray()
    for piece in zstandard.ZstdDecompressor().read_to_iter(data):
        content += piece
        if len(content) > _LARGEST_CHUNK:
            raise DamageError("a chunk is too large")
    return bytes(content)


class Mcap(_Chunked):
    """A record is an opcode, a 64-bit length and its content."""

    MAGIC = b"\x89MCAP0\r\n"
    _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = range(2, 7)

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._schemas: dict[int, tuple[str, str]] = {}

    def scan(self) -> Iterator[Record]:
        """Every message that is whole."""
        return self._scan_from(len(self.MAGIC))

    def _records(self, file: BinaryIO, end: int, chunk: int, origin: int) -> Iterator[Record]:
        while file.tell() < end and not self._closed:
            opcode, size = struct.unpack("<BQ", _take(file, 9))
            start = file.tell()
            if opcode == self._CHUNK and chunk == _NO_CHUNK:
                (crc,) = struct.unpack("<24xI", _take(file, 28))
                compression = _sized(file).decode()
                (packed_size,) = struct.unpack("<Q", _take(file, 8))
                yield from self._in_chunk(file, _Chunk(file.tell(), packed_size, compression, crc), end)
            elif not opcode or start + size > end:
                raise DamageError("a record is cut short")
            elif opcode == self._MESSAGE:
                channel, received = struct.unpack("<H4xq8x", _take(file, 22))
                yield Record(channel, received, file.read(HEAD), (chunk, start + 22 - origin, size - 22))
            elif opcode == self._SCHEMA:
                (key,) = struct.unpack("<H", _take(file, 2))
                name, language, text = (_sized(file).decode(errors="replace") for _ in range(3))
                self._schemas[key] = _full_name(name), text if language in ("ros1msg", "ros2msg") else ""
            elif opcode == self._CHANNEL:
                key, schema = struct.unpack("<HH", _take(file, 4))
                topic, serialization = (_sized(file).decode() for _ in range(2))
                self.channels[key] = Channel(topic, *self._schemas.get(schema, ("", "")), serialization)
            self._closed = opcode == self._FOOTER and chunk == _NO_CHUNK
            file.seek(min(start + size, end))


class Ros1(_Chunked):
    """A record is a header of `name=value` fields and its data, each after its 32-bit length."""

    MAGIC = b"#ROSBAG V2.0\n"
    _MESSAGE, _BAG_HEADER, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x03", b"\x05", b"\x06", b"\x07"

    def scan(self) -> Iterator[Record]:
        """Every message that is whole."""
        return self._scan_from(len(self.MAGIC))

    @staticmethod
    def _fields(header: bytes) -> dict[bytes, bytes]:
        file = io.BytesIO(header)
        fields = {}
        while file.tell() < len(header):
            name, _, value = _sized(file).partition(b"=")
            fields[name] = value
        return fields

    def _records(self, file: BinaryIO, end: int, chunk: int, origin: int) -> Iterator[Record]:
        while file.tell() < end:
            fields = self._fields(_sized(file))
            (size,) = struct.unpack("<I", _take(file, 4))
            start = file.tell()
            opcode = fields[b"op"]
            if opcode == self._CHUNK and chunk == _NO_CHUNK:
                compression = fields[b"compression"].decode().replace("none", "")
                size = size or end - start  # the length of the last one is filled in only when it is finished
                yield from self._in_chunk(file, _Chunk(start, size, compression), end)
            elif start + size > end:
                raise DamageError("a record is cut short")
            elif opcode == self._MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
                channel = int.from_bytes(fields[b"conn"], "little")
                yield Record(channel, seconds * 10**9 + nanoseconds, file.read(HEAD), (chunk, start - origin, size))
            elif opcode == self._CONNECTION:
                details = self._fields(_take(file, size))
                msgtype = _full_name(details[b"type"].decode())
                definition = details.get(b"message_definition", b"").decode(errors="replace")
                channel = int.from_bytes(fields[b"conn"], "little")
                self.channels[channel] = Channel(fields[b"topic"].decode(), msgtype, definition, "ros1")
            elif opcode == self._BAG_HEADER and fields.get(b"encryptor"):
                return
            self._closed |= opcode == self._CHUNK_INFO
            file.seek(min(start + size, end))


class Sqlite(Storage):
    """The tables `topics` and `messages`, and since Iron `message_definitions`."""

    MAGIC = b"SQLite format 3\0"

    @contextlib.contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        try:
            uri = f"{self.path.resolve().as_uri()}?immutable=1"
            with contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
                database.execute("PRAGMA writable_schema = ON")  # or a file that is shorter than it says is refused
                yield database
        except sqlite3.Error as fault:
            raise DamageError(str(fault)) from None

    def scan(self) -> Iterator[Record]:
        """Every message that is whole."""
        try:
            with self._database() as database:
                definitions = {}
                with contextlib.suppress(sqlite3.Error):
                    query = "SELECT topic_type, encoded_message_definition FROM message_definitions WHERE encoding = ?"
                    definitions = dict(database.execute(query, ["ros2msg"]))
                for key, topic, kind, form in database.execute(
                    "SELECT id, name, type, serialization_format FROM topics"
                ):
                    self.channels[key] = Channel(topic, kind, definitions.get(kind, ""), form)
                query = f"SELECT id, topic_id, timestamp, substr(data, 1, {HEAD}) FROM messages ORDER BY id"
                for row, channel, received, head in database.execute(query):
                    if isinstance(received, int) and isinstance(head, bytes):
                        yield Record(channel, received, head, (row, 0, 0))
        except DamageError as fault:
            self.damage = f"it is cut short or damaged ({fault})"

    def read(self, where: tuple[int, int, int]) -> bytes:
        """A message's bytes."""
        with self._database() as database:
            row = database.execute("SELECT data FROM messages WHERE id = ?", where[:1]).fetchone()
        if row is None:
            raise DamageError("a message is missing")
        return bytes(row[0])
