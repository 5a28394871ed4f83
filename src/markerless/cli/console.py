"""Progress and warnings, on standard error."""

import contextlib
import logging
import sys
from collections.abc import Generator, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from markerless.pipelines.host import Program

_Item = TypeVar("_Item")
_CONSOLE = Console(stderr=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a progress bar redirects standard error to keep lines above itself.
        print(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), file=sys.stderr)


@contextlib.contextmanager
def showing_log() -> Iterator[None]:
    """Print the library's notes and warnings."""
    log = logging.getLogger("markerless")
    with contextlib.ExitStack() as stack:
        stack.callback(log.setLevel, log.level)
        stack.callback(setattr, log, "handlers", log.handlers)
        stack.callback(setattr, log, "propagate", log.propagate)
        log.setLevel(logging.INFO)
        log.handlers = [_Handler()]
        log.propagate = False
        yield


class Terminal(Program):
    """The command as the host of pipelines. It draws only if standard error is a terminal."""

    def waiting(self, doing: str) -> AbstractContextManager[object]:
        """A spinner."""
        return _CONSOLE.status(doing)

    def progress(self, items: Iterable[_Item], doing: str, expected: int) -> Generator[_Item, None, None]:
        """The items, with a bar."""
        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        with Progress(
            *columns, console=_CONSOLE, transient=True, refresh_per_second=4, disable=not _CONSOLE.is_terminal
        ) as bar:
            task = bar.add_task(doing, total=expected or None)
            for item in super().progress(items, doing, expected):
                yield item
                bar.advance(task)
