"""The errors that bad input raises. Each message names the input, the cause and the remedy."""

import contextlib
from collections.abc import Iterator
from typing import Any


class MarkerlessError(Exception):
    """Base of every error that is the input's fault and not the program's.

    Attributes:
        report: If a check, batch or comparison ran to its end and found faults, what it would have returned; else None.
    """

    report: Any = None

    def __init__(self, *args: object, report: Any = None) -> None:
        super().__init__(*args)
        self.report = report


class CalibrationError(MarkerlessError):
    """A calibration cannot be read, or does not fit the cameras."""


class RecordingError(MarkerlessError):
    """A recording or a frame is missing or unusable."""


class ResultError(MarkerlessError):
    """A result, joints or subject file cannot be read or written."""


class SettingsError(MarkerlessError):
    """A setting is unknown or out of range."""


class DownloadError(MarkerlessError):
    """Weights or demo footage are missing or damaged, and cannot be fetched."""


class FileError(MarkerlessError):
    """The operating system refused to read or write a file."""


@contextlib.contextmanager
def file_errors() -> Iterator[None]:
    """Raise any OSError of the block as a `FileError`."""
    try:
        yield
    except OSError as fault:
        raise FileError(f"{fault.filename or 'a file'}: {fault.strerror or fault}") from fault
