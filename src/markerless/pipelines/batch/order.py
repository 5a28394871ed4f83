"""What a worker is asked to do, and how far a result has come."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

from markerless.errors import MarkerlessError, ResultError
from markerless.io.results.run import read_run
from markerless.io.results.writer import check_free


class Order(TypedDict):
    """One recording's work, in plain values. Paths are absolute, and `options` are `TrackOptions.plain`."""

    version: str
    recording: str
    output: str
    fingerprint: str
    settings: dict[str, Any]
    options: dict[str, Any]
    overwrite: bool


@dataclass(frozen=True)
class Outcome:
    """A recording's state: waiting, done, skipped (as it was done before) or failed."""

    status: str
    message: str = ""


def stored_run(output: Path) -> dict[str, Any]:
    """A result's run.json; nothing if it has none that can be read."""
    try:
        return read_run(output)
    except ResultError:
        return {}


def _table(run: dict[str, Any], name: str) -> dict[str, Any]:
    return run[name] if isinstance(run.get(name), dict) else {}


def _is_of(order: Order, run: dict[str, Any]) -> bool:
    return run.get("recording") == os.path.realpath(order["recording"])


def _difference(order: Order, run: dict[str, Any]) -> str:
    """How a result differs from what the order would make. Settings that only one of the two knows do not count."""
    stored = _table(run, "settings") | _table(run, "options") | _table(run, "batch")
    asked = order["settings"] | {
        name: order["options"][name] for name in ("smooth", "fps", "cameras", "depth", "detections")
    }
    if names := [name for name in asked if name != "threads" and stored.get(name, asked[name]) != asked[name]]:
        return f"with {names[0]} {stored[names[0]]!r}, not {asked[names[0]]!r}"
    if "fingerprint" in stored:
        return "" if stored["fingerprint"] == order["fingerprint"] else "from other footage, calibration or subject"
    same = _is_of(order, run)
    same &= all(stored.get(name) == order["options"][name] for name in ("calibration", "subject"))
    return "" if same else "from another recording, calibration or subject"


def status_of(order: Order) -> Outcome:
    """Whether an order is still to do. Unasked, only its own unfinished result is ever replaced."""
    output = Path(order["output"])
    try:
        check_free(output, overwrite=True)
        if order["overwrite"] or not (output / "run.json").exists():
            return Outcome("waiting")
        run = read_run(output)
    except (MarkerlessError, OSError) as fault:
        return Outcome("failed", str(fault))
    difference = _difference(order, run)
    if run.get("complete") and "error" not in run and (output / "joints.csv").is_file():
        if not difference and "options" in run:
            return Outcome("skipped")
    elif "options" in run and (_is_of(order, run) or not difference):
        return Outcome("waiting")
    made = difference if "options" in run else "by the recorder node"
    return Outcome("failed", f"{output}: it holds a result made {made}; delete it, or pass --overwrite to do all again")
