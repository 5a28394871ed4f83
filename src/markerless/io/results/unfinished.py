"""Telling a result whose run did not finish."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from markerless.errors import ResultError
from markerless.io.files.text import read_versioned
from markerless.io.results.writer import FORMAT_VERSION

_log = logging.getLogger(__name__)


def warn_unfinished(folder: Path, run: Mapping[str, Any]) -> None:
    """Say that a result is incomplete."""
    cause = f" ({run['error']})" if isinstance(run.get("error"), str) else ""
    _log.warning("%s: it is incomplete, as its run did not finish%s; what was written is used", folder, cause)


def is_unfinished(table: Path, *, warn: bool = False) -> bool:
    """Whether a file is a table of an incomplete result."""
    if table.name not in ("joints.csv", "views.csv", "cameras.csv"):
        return False
    try:
        run = read_versioned(table.parent / "run.json", FORMAT_VERSION)
    except ResultError:  # a lone table needs no run.json, and another tool's means nothing here
        return False
    if (unfinished := run.get("complete") is False) and warn:
        warn_unfinished(table.parent, run)
    return unfinished
