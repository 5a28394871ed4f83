"""The one function that Dask runs. It loads nothing heavy into a worker."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from collections.abc import Callable

_ATTEMPTS = 2  # a process that a signal ended, as for lack of memory, is tried once more
_POLL_S = 0.5  # between checks that the task is still wanted


def _attempt(order: str, wanted: Callable[[], bool]) -> tuple[int, str]:
    """A child's exit status, and the last line that it printed."""
    read_end, write_end = os.pipe()
    command = [sys.executable, "-u", "-X", "utf8", "-m", "markerless.pipelines.batch.child"]
    # In a session of its own, Ctrl-C does not reach it: the pipe alone tells it when to stop.
    with (
        open(write_end, "wb", buffering=0) as to_child,  # noqa: PTH123
        open(read_end, "rb") as child_input,  # noqa: PTH123
        subprocess.Popen(
            command, stdin=child_input, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True
        ) as child,
    ):
        to_child.write(order.encode() + b"\n")
        while True:
            with contextlib.suppress(subprocess.TimeoutExpired):
                lines = child.communicate(timeout=_POLL_S)[0].decode(errors="replace").splitlines()
                answers = [line for line in lines if line.startswith('["')]
                return child.returncode, (answers or lines or [""])[-1]
            if not wanted():
                to_child.close()


def track_one(order: str) -> str:
    """Carry out an `Order`, and give the status and its message. Both are in JSON, which can hold any file's name.

    A process of its own does the work, so that a decoder's crash or a lack of memory costs one recording and not
    the worker, and so that nothing carries over from one recording to the next.
    """
    from distributed import Reschedule, get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def wanted() -> bool:
        task = worker.state.tasks.get(key)
        return task is not None and task.state != "cancelled" and worker.status.name not in ("closing", "closed")

    for _ in range(_ATTEMPTS):
        code, line = _attempt(order, wanted)
        if code and not wanted():
            raise Reschedule  # for another worker, if anybody still waits for it
        if code >= 0:
            break
    if code == 0:
        return line
    cause = f"was ended by a signal ({signal.strsignal(-code)}); check the memory" if code < 0 else f"crashed: {line}"
    return json.dumps(["failed", f"its process {cause}. `markerless track` on it tells more"])
