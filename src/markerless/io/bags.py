"""Opening ROS 1 bags and ROS 2 sqlite3 and MCAP bags, and making their messages, without ROS."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.interfaces import Connection, Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from markerless.errors import RecordingError
from markerless.io.messages.basics import Fields
from markerless.io.packaged import packaged

_log = logging.getLogger(__name__)


@cache
def typestore() -> Typestore:
    """Jazzy's types and ours: for writing, and for bags that do not carry their definitions."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for path in sorted(packaged("msg").glob("*.msg")):
        store.register(get_types_from_msg(path.read_text(encoding="utf-8"), f"markerless_mocap/msg/{path.stem}"))
    return store


@contextlib.contextmanager
def open_bag(path: Path) -> Iterator[AnyReader]:
    """A reader of a bag's folder or file."""
    try:
        reader = AnyReader([path], default_typestore=typestore())
        reader.open()
    except Exception as fault:  # each storage has errors of its own for a damaged file
        raise RecordingError(f"{path}: this bag cannot be read ({fault}); if it was cut short, reindex it") from None
    with contextlib.closing(reader):
        yield reader


def read_messages(reader: AnyReader, connections: Sequence[Connection]) -> Iterator[tuple[str, int, Any]]:
    """The topic, time of receipt and content of messages. Damage ends them, with a warning."""
    if not connections:
        return
    try:
        for connection, received, raw in reader.messages(connections):
            yield connection.topic, received, reader.deserialize(raw, connection.msgtype)
    except Exception as fault:  # as above
        _log.warning("%s: it is damaged (%s); the messages before that are used", reader.paths[0], fault)


def list_topics(reader: AnyReader) -> str:
    """What a bag holds, for an error message."""
    return ", ".join(sorted({f"{c.topic} ({c.msgtype})" for c in reader.connections})) or "none"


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
