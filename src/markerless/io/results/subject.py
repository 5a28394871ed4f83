"""Subject files: one person's shape, in JSON."""

from pathlib import Path

from markerless.body import dimensions
from markerless.body.subject import Subject
from markerless.errors import ResultError
from markerless.io.files.text import read_versioned, write_json
from markerless.tracking.settings import unknown

FORMAT_VERSION = 1
# The least that a dimension may be. Those that are neither lengths nor girths are signed offsets.
_LEAST_SIZE_M = 0.001
_LEAST_OFFSET_M = -0.3


def subject_path(result: Path, person: int) -> Path:
    """Where a result keeps a person's."""
    return result / "subjects" / f"{person}.json"


def write_subject(path: Path, subject: Subject) -> None:
    """Write a subject. The height is there for people to read; it follows from the dimensions."""
    rounded = {name: round(value, 5) for name, value in subject.dimensions.items()}
    write_json(path, {"format_version": FORMAT_VERSION, "height": round(subject.height, 3), "dimensions": rounded})


def read_subject(path: Path) -> Subject:
    """The subject in a file."""
    given = read_versioned(path, FORMAT_VERSION).get("dimensions")
    if not isinstance(given, dict) or not given:
        raise ResultError(f"{path}: it has no 'dimensions'; take a file from a result's subjects/ folder")
    for name, value in given.items():
        if name not in dimensions.INDEX:
            raise ResultError(f"{path}: {unknown('dimension', name, dimensions.NAMES)}")
        least = _LEAST_SIZE_M if name in dimensions.LENGTHS or name in dimensions.GIRTHS else _LEAST_OFFSET_M
        if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= 1:
            raise ResultError(f"{path}: '{name}' must be a number of meters from {least} to 1, not {value!r}")
    return Subject(given)
