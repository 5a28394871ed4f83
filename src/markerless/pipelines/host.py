"""What a pipeline asks of the program that runs it: to show progress, and to manage the process.

A pipeline calls the functions here. Called from a user's program they do nothing, since the terminal, the signals and
the allocator are that program's. Our own programs run their pipelines inside `hosted_by`.
"""

import contextlib
import signal
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import TypeVar

_Item = TypeVar("_Item")
STARTING = "Starting (the first time, compiling takes a minute)"


class Host:
    """A user's program: nothing is shown, and the process is left as it is. Each method serves its namesake below."""

    def started(self) -> float:
        """Now: the caller's earlier work is not ours to count."""
        return time.perf_counter()

    def progress(self, items: Iterable[_Item], doing: str, expected: int) -> Generator[_Item, None, None]:
        """The items."""
        for item in items:  # noqa: UP028 (`yield from` would close the caller's iterator)
            yield item

    def waiting(self, doing: str) -> AbstractContextManager[object]:
        """Nothing."""
        return contextlib.nullcontext()

    def tune_process(self) -> None:
        """Nothing."""

    def stopping_cleanly(self) -> AbstractContextManager[object]:
        """Nothing."""
        return contextlib.nullcontext()


class Program(Host):
    """A program of ours, which owns its process and runs pipelines on its main thread.

    Args:
        started: When it began, by `time.perf_counter`.
    """

    def __init__(self, started: float) -> None:
        self._started = started

    def started(self) -> float:
        """When the program began."""
        return self._started

    def progress(self, items: Iterable[_Item], doing: str, expected: int) -> Generator[_Item, None, None]:
        """The items, with SIGINT and SIGTERM put off until the next one is due.

        Raised just anywhere, KeyboardInterrupt would cut rows in half, and numba turns it into SystemError.
        """
        received: list[int] = []
        endings = signal.SIGINT, signal.SIGTERM
        handlers = {ending: signal.signal(ending, lambda number, _: received.append(number)) for ending in endings}
        try:
            for item in items:
                if received:
                    raise KeyboardInterrupt
                yield item
        finally:
            for ending, handler in handlers.items():
                signal.signal(ending, handler)

    def tune_process(self) -> None:
        """Reuse freed images' memory, and give OpenCV one thread: cameras and crops run side by side already."""
        import cv2

        from markerless.runtime import keep_freed_memory

        keep_freed_memory()
        cv2.setNumThreads(1)

    @contextlib.contextmanager
    def stopping_cleanly(self) -> Iterator[None]:
        """SIGTERM raises KeyboardInterrupt."""
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, before)


_HOST: ContextVar[Host] = ContextVar("host", default=Host())  # noqa: B039 (it has no state)


@contextlib.contextmanager
def hosted_by(host: Host) -> Iterator[None]:
    """Make `host` that of the pipelines which this thread runs in the block."""
    token = _HOST.set(host)
    try:
        yield
    finally:
        _HOST.reset(token)


def started() -> float:
    """The `time.perf_counter` from which to count a pipeline's start-up time."""
    return _HOST.get().started()


def progress(items: Iterable[_Item], doing: str, expected: int) -> Generator[_Item, None, None]:
    """The items of a long loop, of which there are about `expected`, or 0 if that is not known."""
    return _HOST.get().progress(items, doing, expected)


def waiting(doing: str) -> AbstractContextManager[object]:
    """Around long work that has no count."""
    return _HOST.get().waiting(doing)


def tune_process() -> None:
    """Before work on many images."""
    _HOST.get().tune_process()


def stopping_cleanly() -> AbstractContextManager[object]:
    """Around work whose `finally` blocks should run even if the process is told to end."""
    return _HOST.get().stopping_cleanly()
