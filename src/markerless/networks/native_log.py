"""Keeping LiteRT's greeting off standard error.

LiteRT's C++ writes "INFO: Created TensorFlow Lite XNNPACK delegate for CPU." straight to file descriptor 2 when the
process's first interpreter allocates its tensors, and its Python interface has no switch for that.
"""

import contextlib
import os
import tempfile
import threading
from collections.abc import Iterator

_GREETING = b"INFO: Created TensorFlow Lite XNNPACK delegate"
_STDERR = 2
_FIRST_TIME = threading.Lock()  # taken once, and never released


@contextlib.contextmanager
def without_greeting() -> Iterator[None]:
    """The first time only, hold standard error back during the block, and then pass on all of it but the greeting."""
    with contextlib.ExitStack() as stack:
        if _FIRST_TIME.acquire(blocking=False):
            with contextlib.suppress(OSError):  # there is no standard error, or nowhere to hold it
                stack.enter_context(_filtered_stderr())
        yield


@contextlib.contextmanager
def _filtered_stderr() -> Iterator[None]:
    with os.fdopen(os.dup(_STDERR), "wb") as stderr, tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), _STDERR)
        try:
            yield
        finally:
            os.dup2(stderr.fileno(), _STDERR)
            held.seek(0)
            stderr.writelines(line for line in held if not line.startswith(_GREETING))
