"""The process that tracks one recording. It reads its order from standard input, and ends when that is closed."""

import json
import os
import signal
import sys
import threading
import time
from pathlib import Path

from markerless import __version__
from markerless.errors import MarkerlessError, SettingsError, file_errors
from markerless.pipelines import host

_GRACE_S = 10.0  # for an orphan to close its result, before it is ended by force
_LOCK_WAIT_S = 30.0  # for an earlier attempt to let go of the result: well beyond the grace
_POLL_S = 0.2


def _end_with_parent() -> None:
    """The pipe closes however the worker ends, and an orphan must not hold the result against the next attempt."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_S)
    os._exit(1)


def _carry_out(line: str) -> tuple[str, str]:
    from markerless.io.results.writer import is_being_written
    from markerless.pipelines.batch.order import Order, status_of
    from markerless.pipelines.track import TrackJob
    from markerless.pipelines.track_options import TrackOptions
    from markerless.tracking.settings import Settings

    order: Order = json.loads(line)
    if order["version"] != __version__:
        raise SettingsError(
            f"a worker has markerless {__version__}, not {order['version']}; install one release on all"
        )
    recording = Path(order["recording"])
    output = Path(order["output"])
    if not recording.parent.exists():
        raise SettingsError(f"{recording}: the worker does not see it; mount it at the same path on every machine")
    deadline = time.monotonic() + _LOCK_WAIT_S
    while is_being_written(output) and time.monotonic() < deadline:
        time.sleep(_POLL_S)
    if (state := status_of(order)).status != "waiting":  # an attempt whose answer was lost may have finished it
        return state.status, state.message
    settings = Settings.from_mapping(order["settings"])
    options = TrackOptions.of(**order["options"])
    TrackJob(recording, output, settings, options, True, {"batch": {"fingerprint": order["fingerprint"]}}).run()
    return "done", ""


def main() -> None:
    """Track, and print the status and its message as the last line, in JSON. An interruption prints none."""
    line = sys.stdin.readline()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        with host.hosted_by(host.Program(time.perf_counter())), file_errors():
            answer = _carry_out(line)
    except MarkerlessError as fault:
        answer = "failed", str(fault)
    except KeyboardInterrupt:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
        raise
    print(json.dumps(answer))


if __name__ == "__main__":
    main()
