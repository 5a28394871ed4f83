"""Joining cameras' streams into frame sets by time, with decoding on threads."""

import contextlib
import queue
import threading
from collections.abc import Generator, Iterable, Sequence
from typing import TypeVar

from markerless.vision.frames import Frame, FrameSet

_Item = TypeVar("_Item")
_JOIN_S = 5.0  # longer than any one item takes to make
WINDOW = 0.75
"""The share of the fastest camera's period within which frames make one set.

It is under 1, so that jitter never puts a camera's next frame in the same set, and is chosen by trial.
"""


def prefetched(items: Iterable[_Item], count: int = 3) -> Generator[_Item, None, None]:
    """The items, made on another thread and at most `count` ahead. Its errors are raised here."""
    made: queue.Queue[tuple[_Item] | Exception | None] = queue.Queue(count)
    stopped = threading.Event()

    def work() -> None:
        try:
            for item in items:
                made.put((item,))
                if stopped.is_set():
                    return
            made.put(None)
        except Exception as fault:
            made.put(fault)

    thread = threading.Thread(target=work, name="markerless-decode", daemon=True)
    thread.start()
    try:
        while (message := made.get()) is not None:
            if isinstance(message, Exception):
                raise message
            yield message[0]
    finally:
        stopped.set()
        with contextlib.suppress(queue.Empty):
            while True:
                made.get_nowait()
        thread.join(timeout=_JOIN_S)


def frame_sets(streams: Sequence[Iterable[Frame]], period: float) -> Generator[FrameSet, None, None]:
    """Each frame once, in a set with those of other cameras that were taken just after the set's first."""
    with contextlib.ExitStack() as stack:
        sources = [stack.enter_context(contextlib.closing(prefetched(stream))) for stream in streams]
        waiting = [next(source, None) for source in sources]
        while any(waiting):
            time = min(frame.time for frame in waiting if frame)
            due = {i: frame for i, frame in enumerate(waiting) if frame and frame.time < time + WINDOW * period}
            yield FrameSet(time, tuple(due.values()))
            for index in due:
                waiting[index] = next(sources[index], None)
