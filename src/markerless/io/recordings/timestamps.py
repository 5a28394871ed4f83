"""The true times of frames, from the files that recorders leave beside their videos.

Caliscope writes one table for all cameras, with a row for each frame in any order. A Raspberry Pi's `--save-pts` and
many scripts write a file for each camera, with a time on each line.
"""

import logging
import re
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from markerless.errors import MarkerlessError, RecordingError
from markerless.io.files.number_rows import read_number_rows
from markerless.io.files.tables import read_rows
from markerless.io.recordings.numbering import epoch_unit
from markerless.io.recordings.pairing import pair_names
from markerless.io.recordings.timed_images import Footage
from markerless.runtime import Array

_SHARED_FILE = re.compile(r"((frame_?)?time_?stamps|frame_time_history|times)\.(csv|tsv|txt)", re.IGNORECASE)
_OWN_FILE = re.compile(r"(?P<camera>.+?)(\.pts|[._ -](time_?stamps|times|pts)\.(csv|tsv|txt))", re.IGNORECASE)
_CAMERA_COLUMNS = "cam_id", "port", "cam", "camera_id", "camera_name"
_TIME_COLUMNS = (
    "frame_time",
    "timestamp",
    "stamp",
    "pts",
    *(f"{n}_{u}" for n in ("time", "timestamp") for u in ("s", "ms", "us", "ns")),
)
_SPARE_FRAMES = 2  # a recorder that is stopped may write a time without its frame, or the reverse
_log = logging.getLogger(__name__)


def _in_seconds(stamps: Array, path: Path) -> Array:
    """Sorted. Their unit is that of a Unix time, or else the one that gives from 1 to 1000 frames a second."""
    stamps = np.sort(stamps)
    steps = np.diff(stamps)
    if len(stamps) < 2 or not np.isfinite(stamps).all() or not np.median(steps) > 0:
        raise RecordingError(f"{path}: its times are missing or do not rise")
    if (steps == 1).all():
        raise RecordingError(f"{path}: it counts frames, and gives no times")
    unit = epoch_unit(stamps[0])
    if unit is None or not 1e-3 <= np.median(steps) * unit < 1:
        unit = next((unit for unit in (1.0, 1e-3, 1e-6) if np.median(steps) * unit < 1), 1e-9)
    seconds = stamps * unit
    for index in np.flatnonzero(steps == 0):  # a coarse clock gives two frames one time
        seconds[index + 1] = seconds[index] + 1e-4
    return seconds


def read_camera_times(path: Path) -> Array:
    """The seconds in a file of one camera: in its only column, the one that is named so, or the one after a count."""
    columns = {"time": tuple(name.replace("_", "") for name in _TIME_COLUMNS), "second": ()}
    rows = read_number_rows(path, columns, least=1)
    first, second = rows.values.T
    counted = not rows.named and rows.width > 1 and (np.diff(first) >= 1).all() and np.median(np.diff(first)) == 1
    # Times that repeat before a second column are the whole seconds before a decimal comma.
    if rows.width == 2 and not counted and (np.diff(first) == 0).any():
        first = read_number_rows(path, columns, least=1, single=True).values[:, 0]
    return _in_seconds(second if counted else first, path)


def read_shared_times(path: Path) -> dict[str, Array]:
    """The seconds in a table of several cameras, by each one's name or number there."""
    aliases = dict.fromkeys(_CAMERA_COLUMNS, "camera") | dict.fromkeys(_TIME_COLUMNS, "time")
    stamps: dict[str, list[float]] = {}
    for row in read_rows(path, ("camera", "time"), aliases=aliases):
        camera = re.sub(r"^(\d+)[.,]0+$", r"\1", row.text("camera").lower())  # as pandas writes whole numbers
        stamps.setdefault(camera, []).append(row.number("time"))
    return {camera: _in_seconds(np.array(own), path) for camera, own in stamps.items()}


def timestamp_files(folder: Path) -> list[Path]:
    """The files in a folder that are named as holding frames' times."""
    files = sorted(file for file in folder.iterdir() if file.is_file() and not file.name.startswith("."))
    return [file for file in files if _SHARED_FILE.fullmatch(file.name) or _OWN_FILE.fullmatch(file.name)]


def _read(path: Path, sources: Collection[str], used: Collection[str]) -> dict[str, Array]:
    """The seconds that a file has for the sources that are used."""
    if not _SHARED_FILE.fullmatch(path.name) and (own := _OWN_FILE.fullmatch(path.name)):
        name = pair_names([own["camera"]], sources).get(own["camera"])
        return {name: read_camera_times(path)} if name and name in used else {}
    try:
        tables = read_shared_times(path)
    except MarkerlessError as fault:
        if "no header line" not in str(fault) or len(sources) > 1:
            raise
        return dict.fromkeys(used, read_camera_times(path))
    pairs = {source: camera for camera, source in pair_names(tables, sources).items()}
    if lacking := [name for name in used if name not in pairs]:
        raise RecordingError(f"{path}: it has times for {', '.join(tables) or 'no camera'}, not {', '.join(lacking)}")
    return {name: tables[pairs[name]] for name in used}


def apply_timestamps(folder: Path, sources: Collection[str], footage: Mapping[str, Footage]) -> list[str]:
    """Give footage the times that lie beside it or in its own folder. A file that cannot serve is a warning.

    Args:
        folder: Where the sources are.
        sources: The names of all videos and image folders there.
        footage: Those that are used.

    Returns:
        A sentence for each file that was used.
    """
    places = [(file, list(sources), list(footage)) for file in timestamp_files(folder)]
    for name, one in footage.items():
        places += [(file, [name], [name]) for file in (timestamp_files(one.path) if one.path.is_dir() else ())]
    notes = []
    for file, known, used in places:
        try:
            found = _read(file, known, used)
            for name, seconds in found.items():
                if footage[name].count and abs(len(seconds) - footage[name].count) > _SPARE_FRAMES:
                    raise RecordingError(
                        f"{file}: it has {len(seconds)} times for the {footage[name].count} frames of {name}"
                    )
        except MarkerlessError as fault:
            _log.warning("%s; it is not used, so frames that were dropped go unnoticed", fault)
            continue
        for name, seconds in found.items():
            footage[name].set_clock(seconds)
        if found:
            notes.append(f"The times of {', '.join(found)} are from {file.name}.")
    return notes


def start_times(footage: Mapping[str, Footage], source: Path) -> dict[str, float]:
    """The seconds by which each camera starts after the first, where their clocks or frame numbers tell it."""
    together = dict.fromkeys(footage, 0.0)
    clocks = [one.clock for one in footage.values() if one.clock is not None]
    counts = [
        one.numbers / np.diff(one.numbers).min() / one.fps
        for one in footage.values()
        if one.clock is None and one.numbers is not None and one.count > 1
    ]
    # Sequences that are equally long were cut to start together, whatever they count from.
    if len(counts) == len(footage) and np.ptp([np.ptp(own) for own in counts]) > 1e-6:
        clocks = counts
    if len(clocks) < len(footage) or len(footage) < 2:
        return together
    starts = np.array([own[0] for own in clocks])
    overlap = min(own[-1] for own in clocks) - starts.max()
    if clocks is counts:
        if overlap < max(map(np.ptp, counts)) / 2 or not np.ptp(starts):
            return together
        _log.warning("%s: its cameras' numbering starts apart; images of one number are taken as simultaneous", source)
    elif overlap <= 0:
        _log.warning(
            "%s: its cameras' times do not overlap; each is taken to have its own clock and start at 0", source
        )
        return together
    return dict(zip(footage, (starts - starts.min()).tolist(), strict=True))
