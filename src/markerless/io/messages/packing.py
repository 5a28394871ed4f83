"""Numbers and arrays as little-endian bytes, and back with checks."""

import math
import struct
import zlib
from typing import Any

import numpy as np

from markerless.errors import RecordingError
from markerless.runtime import Array


def _damaged(how: str) -> RecordingError:
    return RecordingError(f"a packet {how}; check that only a viewer or the tracker publishes on its topic")


class Writer:
    """Appends to `bytes`."""

    def __init__(self) -> None:
        self.bytes = bytearray()

    def put(self, layout: str, *values: Any) -> None:
        """Add values, in a layout of `struct`."""
        self.bytes += struct.pack(f"<{layout}", *values)

    def array(self, kind: str, values: Any) -> None:
        """Add an array as one of numpy's types, rounded and clipped to that type's range. Its shape is not kept."""
        dtype = np.dtype(f"<{kind}")
        limits: Any = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        values = np.fmin(np.fmax(np.asarray(values, float), float(limits.min)), float(limits.max))
        self.bytes += (values if dtype.kind == "f" else np.rint(values)).astype(dtype).tobytes()

    def deflated(self, values: Array) -> None:
        """Add an array of small numbers, rounded and compressed."""
        packed = zlib.compress(np.rint(values).astype(np.int8).tobytes())
        self.put("I", len(packed))
        self.bytes += packed


class Reader:
    """Reads what a `Writer` wrote. Kernels index with these numbers unchecked, so all is checked here."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def take(self, count: int) -> bytes:
        """The next bytes."""
        self._position += count
        if self._position > len(self._data):
            raise _damaged("is cut short")
        return self._data[self._position - count : self._position]

    def get(self, layout: str) -> tuple[Any, ...]:
        """The next values."""
        return struct.unpack(f"<{layout}", self.take(struct.calcsize(f"<{layout}")))

    def array(self, kind: str, *shape: int, most: float = 2.0**32) -> Array:
        """The next array, in 64 bits. No element may be larger than `most` in magnitude."""
        dtype = np.dtype(f"<{kind}")
        raw = np.frombuffer(self.take(math.prod(shape) * dtype.itemsize), dtype)
        with np.errstate(invalid="ignore"):
            values = raw.astype(float if dtype.kind == "f" else np.int64).reshape(shape)
        if not np.abs(values).max(initial=0) <= most:
            raise _damaged("holds a number that is out of range")
        return values

    def deflated(self, *shape: int) -> Array:
        """The next compressed array."""
        try:
            raw = zlib.decompressobj().decompress(self.take(*self.get("I")), math.prod(shape) + 1)
            return np.frombuffer(raw, np.int8).reshape(shape)
        except (zlib.error, ValueError):
            raise _damaged("holds a damaged map") from None

    def end(self) -> None:
        """Check that nothing is left."""
        if self._position < len(self._data):
            raise _damaged("is too long")
