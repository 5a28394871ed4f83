"""Real processes for the tests and benchmarks of faults: the command, and a Dask cluster on loopback."""

import contextlib
import json
import subprocess
import sys
import time

import psutil

_QUIET = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def until(condition, timeout=300):
    end = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < end, "timed out"
        time.sleep(0.02)
    return value


@contextlib.contextmanager
def started(*arguments, module="markerless", **options):
    """A process, which is killed on exit if it still runs."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen([sys.executable, "-m", module, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def dask_cluster(folder, workers):
    """A scheduler's address and process, and the workers' processes. No worker is started again when it dies."""
    file, silent = folder / "scheduler.json", {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with contextlib.ExitStack() as stack:

        def start(role, *arguments):
            arguments = *arguments, "--scheduler-file", file, *_QUIET
            return stack.enter_context(started(*arguments, module=f"distributed.cli.dask_{role}", **silent))

        scheduler = start("scheduler", "--port", 0)
        until(lambda: file.exists() and file.read_text().endswith("}"))
        options = "--nthreads", 1, "--no-nanny", "--local-directory", folder
        yield json.loads(file.read_text())["address"], scheduler, [start("worker", *options) for _ in range(workers)]


def writer_below(process, least=3000):
    """The descendant of a process that has written so many bytes of a joints.csv, if there is one."""
    for child in psutil.Process(process.pid).children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess, psutil.AccessDenied, FileNotFoundError):
            if any(file.path.endswith("joints.csv") and file.position > least for file in child.open_files()):
                return child
    return None


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
