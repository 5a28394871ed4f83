"""Appending to several tables as one transaction, so that a full disk or a kill leaves only whole frame sets."""

import contextlib
import errno
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from markerless.errors import ResultError

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turns an `OSError` in the block into a `ResultError` that names the folder."""
    try:
        yield
    except OSError as fault:
        remedy = "; what was written is kept. Make room, or write elsewhere" if fault.errno in _NO_ROOM else ""
        raise ResultError(f"{folder}: cannot be written: {fault.strerror}{remedy}") from None


class Ledger:
    """Files that are appended to together. Nothing waits in a buffer, so a kill loses nothing that was appended."""

    def __init__(self, headers: Mapping[Path, str]) -> None:
        self._fault: OSError | None = None
        with contextlib.ExitStack() as stack:
            self._files = [stack.enter_context(path.open("wb", buffering=0)) for path in headers]
            self.append(headers.values())
            self._open = stack.pop_all()

    def append(self, texts: Iterable[str]) -> None:
        """Add a text to each file, or to none. After a fault nothing more is taken, since that would leave a gap."""
        if self._fault:
            raise self._fault
        ends = [file.tell() for file in self._files]
        try:
            for file, text in zip(self._files, texts, strict=True):
                rest = text.encode()
                while rest:
                    rest = rest[file.write(rest) :]
        except OSError as fault:
            self._fault = fault
            for file, end in zip(self._files, ends, strict=True):
                with contextlib.suppress(OSError):
                    file.truncate(end)
            raise

    def sync(self) -> None:
        """Wait until the rows are on the disk. A network file system may tell only now that it is full."""
        for file in self._files:
            try:
                os.fsync(file.fileno())
            except OSError as fault:
                if fault.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
                    raise

    def close(self) -> None:
        """Close the files."""
        self._open.close()
