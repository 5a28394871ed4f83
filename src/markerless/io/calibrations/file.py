"""Reading a calibration in any known format, and writing ours: the TOML layout of Anipose and Pose2Sim."""

import difflib
import json
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from markerless.calibration.layout import METERS, likely_unit, scaled
from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera, Known, Rig
from markerless.geometry.rotations import matrix_from_vector, rigid, vector_from_matrix
from markerless.io.calibrations.formats import Table, lowered, numbers, tables_of
from markerless.io.files import limits
from markerless.io.files.documents import read_document
from markerless.io.files.projects import calibration_places, is_caliscope
from markerless.io.files.text import write_whole

FORMAT_VERSION = 1
_KEYS = ("size", "matrix", "distortions", "rotation", "translation", "fisheye", "time_offset")
_SUFFIXES = (".toml", ".yaml", ".yml", ".json", ".xml", ".txt")
_USUAL_NAME = re.compile(r".*calib.*\.(toml|json|ya?ml|xml)|.*\.qca\.txt|camera_array\.toml|intri\.yml|.*camchain.*")
_TYPO_SIMILARITY = 0.8  # of difflib; chosen by trial
_log = logging.getLogger(__name__)


class Unsized(Camera):
    """A camera whose file does not give its size. Until images do, that is taken as twice the principal point."""


@dataclass(frozen=True)
class Calibration:
    """A rig in meters, the seconds to add to some cameras' own times, and the unit that the file was taken to have."""

    rig: Rig
    offsets: Mapping[str, float] = field(default_factory=dict)
    unit: str = "m"


def find_calibration(folder: Path) -> Path | None:
    """The calibration of the footage in a folder: its own, or that of the project which it is or lies in."""
    return next(filter(None, map(_calibration_in, chain([folder], calibration_places(folder)))), None)


def _calibration_in(folder: Path) -> Path | None:
    """A folder's calibration.toml, or else its one file that is named as other tools name a calibration."""
    files = sorted(file for file in folder.iterdir() if file.is_file() and not file.name.startswith("."))
    found = [file for file in files if file.name.lower() == "calibration.toml"] or [
        file for file in files if _USUAL_NAME.fullmatch(file.name.lower())
    ]
    if folder.name.lower() == "calibration":  # Pose2Sim leaves what it converted beside its own TOML
        found = [file for file in found if file.suffix.lower() == ".toml"] or found
    if is_caliscope(folder):
        found = found or [folder / "config.toml"]
    if len(found) > 1:
        names = " or ".join(file.name for file in found)
        raise CalibrationError(f"{folder}: its calibration could be {names}; name one with --calibration")
    return found[0] if found else None


def read_calibration(path: Path) -> Rig:
    """The rig in a file, or in a folder with a file for each camera."""
    return load_calibration(path).rig


def load_calibration(path: Path) -> Calibration:
    """All that a file, or a folder with a file for each camera, holds."""
    tables = _gathered(path)
    try:
        if not tables:
            raise CalibrationError(
                f"it holds no camera in a known format; in TOML each needs a table with name, {', '.join(_KEYS[:5])}"
            )
        if len(tables) > limits.MOST_CAMERAS_IN_FILE:
            raise CalibrationError(f"{len(tables)} cameras are beyond the limit of {limits.MOST_CAMERAS_IN_FILE}")
        rig = Rig(map(camera_from_table, tables))
        offsets = {
            name: float(numbers(name, table, "time_offset", 1)[0])
            for name, table in zip(rig.names, tables, strict=True)
            if "time_offset" in table
        }
        stated = next((str(table["units"]).lower() for table in tables if "units" in table), None)
        if stated is not None and stated not in METERS:
            raise CalibrationError(f"its units are '{stated}', and must be one of {', '.join(METERS)}")
        unit = stated or likely_unit(rig)
        if unit != "m":
            word = {"mm": "millimeters", "cm": "centimeters", "in": "inches"}[unit]
            _log.info("%s: its translations are taken as %s (%s); results are in meters", path, word, unit)
        return Calibration(rig if unit == "m" else scaled(rig, METERS[unit]), offsets, unit)
    except CalibrationError as fault:
        raise CalibrationError(f"{path}: {fault}") from None


def _tables(file: Path) -> list[Table]:
    document = read_document(file, CalibrationError)
    metadata = lowered(lowered(document).get("metadata"))
    try:
        if isinstance(version := metadata.get("format_version"), int | float) and version > FORMAT_VERSION:
            raise CalibrationError(f"it has format version {version}, newer than this release; upgrade markerless")
        units = {"units": metadata["units"]} if "units" in metadata else {}
        return [table | units for table in tables_of(document, file.stem)]
    except CalibrationError as fault:
        raise CalibrationError(f"{file}: {fault}") from None


def _gathered(path: Path) -> list[Table]:
    """The tables of all files that belong together. Lenses and poses may come from different ones."""
    pair = [path.with_name(name + path.suffix) for name in ("intri", "extri")] if path.name else []
    if path.is_dir():
        files = [file for file in sorted(path.iterdir()) if file.suffix.lower() in _SUFFIXES and file.name[0] != "."]
    elif path in pair and all(file.exists() for file in pair):
        files = pair
    else:
        return _tables(path)
    found = [(file, table) for file in files for table in _tables(file)]
    poses = {str(table["name"]): table for _, table in found if "matrix" not in table}
    lenses = [(file, table) for file, table in found if "matrix" in table]
    if len({str(table["name"]) for _, table in lenses}) < len(lenses) == len({file for file, _ in lenses}):
        lenses = [(file, table | {"name": file.stem}) for file, table in lenses]  # drivers give all the same name
    tables = [table | poses.get(str(table["name"]), {}) for _, table in lenses]
    return [table for table in tables if "rotation" in table] if poses else tables


def camera_from_table(table: Mapping[str, Any]) -> Camera:
    """A camera from the values of its table."""
    name = str(table["name"]).strip()
    for key in table.keys() - set(_KEYS):
        if close := difflib.get_close_matches(key, [own for own in _KEYS if own not in table], 1, _TYPO_SIMILARITY):
            raise CalibrationError(f"camera '{name}' has '{key}', which is not known; did you mean '{close[0]}'?")
    if not isinstance(fisheye := table.get("fisheye", False), bool):
        raise CalibrationError(f"camera '{name}': 'fisheye' must be true or false, not {fisheye!r}")
    matrix = numbers(name, table, "matrix", 9).reshape(3, 3)
    if matrix.any() and not np.allclose(matrix[2], (0, 0, 1)):
        raise CalibrationError(f"camera '{name}': the last row of its matrix must be 0, 0, 1; is it transposed?")
    distortion = numbers(name, table, "distortions")
    usual_count = 4 if fisheye else 8  # many programs pad with zeros beyond it
    distortion = distortion if distortion[usual_count:].any() else distortion[:usual_count]
    width, height = numbers(name, table, "size", 2) if "size" in table else 2 * np.abs(matrix[:2, 2]) + 1
    if max(width, height) > limits.LONGEST_SIDE:
        raise CalibrationError(f"camera '{name}': its size is beyond the limit of {limits.LONGEST_SIDE} pixels a side")
    kind = Camera if "size" in table else Unsized
    camera = kind(name, (round(width), round(height)), matrix, distortion, fisheye=fisheye)
    if not table.keys() & {"rotation", "translation"}:
        return replace(camera, known=Known.LENS)
    turn = numbers(name, table, "rotation", 3, 9)
    rotation = matrix_from_vector(turn) if len(turn) == 3 else turn.reshape(3, 3)
    return replace(camera, camera_from_world=rigid(rotation, numbers(name, table, "translation", 3)))


def table_from_camera(camera: Camera) -> dict[str, Any]:
    """The values of a camera's table."""
    return {
        "name": camera.name,
        "size": list(camera.size),
        "matrix": camera.matrix.tolist(),
        "distortions": camera.distortion.tolist(),
        "rotation": vector_from_matrix(camera.rotation).tolist(),
        "translation": camera.camera_from_world[:3, 3].tolist(),
        "fisheye": camera.fisheye,
    }


def write_calibration(path: Path, rig: Rig, offsets: Mapping[str, float] | None = None) -> None:
    """Write a rig, whole or not at all. Its strings, numbers, lists and booleans are spelt in TOML as in JSON."""
    tables = {}
    for index, camera in enumerate(rig):
        table = tables[f"cam_{index}"] = table_from_camera(camera)
        if Known.POSE not in camera.known:
            del table["rotation"], table["translation"]
        if isinstance(camera, Unsized):
            del table["size"]
        if offsets and offsets.get(camera.name):
            table["time_offset"] = round(float(offsets[camera.name]), 6)
    tables["metadata"] = {"format_version": FORMAT_VERSION} | ({} if likely_unit(rig) == "m" else {"units": "m"})
    lines = []
    for title, table in tables.items():
        values = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items())
        lines += [f"[{title}]", *values, ""]
    write_whole(path, "\n".join(lines))
