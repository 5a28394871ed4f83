"""Progress and warnings, on standard error."""

import logging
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


def progress(items: Iterable[_Item], doing: str, expected: int) -> Iterator[_Item]:
    """The items, with a bar on a terminal."""
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=_CONSOLE, transient=True, refresh_per_second=4, disable=not _CONSOLE.is_terminal
    ) as bar:
        task = bar.add_task(doing, total=expected or None)
        for item in items:
            yield item
            bar.advance(task)
