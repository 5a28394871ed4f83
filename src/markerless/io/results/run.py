"""What run.json says of a result: its version, which way is up, and whether its run finished."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from markerless.errors import ResultError
from markerless.io.files.kinds import RESULT_TABLES
from markerless.io.files.text import NewerFormatError, read_versioned
from markerless.io.results.writer import FORMAT_VERSION
from markerless.runtime import Array

_log = logging.getLogger(__name__)


def read_run(folder: Path) -> dict[str, Any]:
    """A result's run.json."""
    return read_versioned(folder / "run.json", FORMAT_VERSION)


def stated_up(folder: Path, run: Mapping[str, Any]) -> Array:
    """Its up direction; z if it has none."""
    try:
        up = np.array(run.get("up", (0, 0, 1)), float).reshape(3)
    except (TypeError, ValueError):
        up = np.zeros(3)
    if not (np.isfinite(up).all() and up.any()):
        raise ResultError(f"{folder / 'run.json'}: 'up' must be a direction, such as [0, 0, 1], not {run['up']!r}")
    return up


def warn_unfinished(folder: Path, run: Mapping[str, Any]) -> None:
    """Say that a result is incomplete."""
    cause = f" ({run['error']})" if isinstance(run.get("error"), str) else ""
    _log.warning("%s: it is incomplete, as its run did not finish%s; what was written is used", folder, cause)


def is_unfinished(table: Path, *, warn: bool = False) -> bool:
    """Whether a file is a table of an incomplete result."""
    if table.name not in RESULT_TABLES:
        return False
    try:
        run = read_run(table.parent)
    except NewerFormatError:
        raise
    except ResultError:  # a table by itself needs no run.json, and another tool's means nothing here
        return False
    if (unfinished := run.get("complete") is False) and warn:
        warn_unfinished(table.parent, run)
    return unfinished
