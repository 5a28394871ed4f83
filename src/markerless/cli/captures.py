"""Opening a result for the commands that show or export it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from markerless.cli import console
from markerless.errors import ResultError
from markerless.io.capture_reader import read_capture
from markerless.io.opening import open_result
from markerless.rendering.takes import Capture


def load(path: Path) -> tuple[dict[str, Any], Capture]:
    """A result's facts and everybody in it."""
    result = open_result(path)
    expected = count if isinstance(count := result.run.get("frames"), int) else 0
    return result.run, read_capture(path, result.run, console.progress(result, "Reading", expected))


def check_people(path: Path, ids: list[str], person: str | None) -> None:
    """Refuse a result with nobody in it, or without the person who is asked for."""
    if not ids:
        raise ResultError(f"{path}: nobody was tracked in it, so there is nothing to write")
    if person is not None and person not in ids:
        raise ResultError(f"{path}: it has no person {person}; choose one of {', '.join(ids)}")


def chosen(path: Path, capture: Capture, person: str | None) -> Capture:
    """The capture with only one person, if one is asked for. Somebody must be in it."""
    check_people(path, [str(take.person) for take in capture.takes], person)
    return replace(capture, takes=[take for take in capture.takes if person in (None, str(take.person))])
