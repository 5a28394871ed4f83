"""Progress and warnings, on standard error."""

import logging
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_Item = TypeVar("_Item")
_CONSOLE = Console(stderr=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a progress bar redirects standard error to keep lines above itself.
        print(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), file=sys.stderr)


def show_log() -> None:
    """Print the library's notes and warnings."""
    log = logging.getLogger("markerless")
    log.handlers, log.propagate = [_Handler()], False
    log.setLevel(logging.INFO)


def waiting(doing: str) -> AbstractContextManager[object]:
    """A spinner, on a terminal."""
    return _CONSOLE.status(doing)


def _interruptible(items: Iterable[_Item]) -> Iterator[_Item]:
    """Raised just anywhere, KeyboardInterrupt would cut rows in half, and numba turns it into SystemError."""
    signals: list[int] = []
    endings = signal.SIGINT, signal.SIGTERM
    handlers = {number: signal.signal(number, lambda received, _: signals.append(received)) for number in endings}
    try:
        for item in items:
            if signals:
                raise KeyboardInterrupt
            yield item
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def progress(items: Iterable[_Item], doing: str, expected: int) -> Iterator[_Item]:
    """The items, with a bar on a terminal. An interruption takes effect between two of them."""
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=_CONSOLE, transient=True, refresh_per_second=4, disable=not _CONSOLE.is_terminal
    ) as bar:
        task = bar.add_task(doing, total=expected or None)
        for item in _interruptible(items):
            yield item
            bar.advance(task)
