"""Calibrations in the TOML layout of Anipose and Pose2Sim: a table for each camera."""

import json
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera, Known, Rig
from markerless.geometry.rotations import matrix_from_vector, rigid, vector_from_matrix
from markerless.io.text import read_text
from markerless.runtime import Array

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_KEYS = ("size", "matrix", "distortions", "rotation", "translation")


def read_calibration(path: Path) -> Rig:
    """The rig in a file."""
    try:
        document = tomllib.loads(read_text(path, CalibrationError))
    except (tomllib.TOMLDecodeError, RecursionError) as fault:
        raise CalibrationError(f"{path}: this is not a calibration in TOML: {fault}") from None
    tables = {
        title: lowered
        for title, table in document.items()
        if isinstance(table, dict) and (lowered := {k.lower(): v for k, v in table.items()}).keys() & _KEYS
    }
    if not tables:
        raise CalibrationError(f"{path}: it holds no camera; each needs a table with name, {', '.join(_KEYS)}")
    try:
        return Rig(camera_from_table({"name": title} | table) for title, table in tables.items())
    except CalibrationError as fault:
        raise CalibrationError(f"{path}: {fault}") from None


def camera_from_table(table: Mapping[str, Any]) -> Camera:
    """A camera from the values of its table."""
    name = str(table["name"]).strip()

    def numbers(key: str, *counts: int) -> Array:
        if key not in table:
            raise CalibrationError(f"camera '{name}' has no '{key}'")
        try:
            values = np.array(table[key], float).ravel()
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if not np.isfinite(values).all() or (counts and len(values) not in counts):
            wanted = " or ".join(map(str, counts))
            raise CalibrationError(
                f"camera '{name}': '{key}' must be {wanted or 'a list of'} numbers, not {table[key]}"
            )
        return values

    if not isinstance(fisheye := table.get("fisheye", False), bool):
        raise CalibrationError(f"camera '{name}': 'fisheye' must be true or false, not {fisheye!r}")
    (width, height), matrix = numbers("size", 2), numbers("matrix", 9).reshape(3, 3)
    camera = Camera(name, (round(width), round(height)), matrix, numbers("distortions"), fisheye=fisheye)
    if not table.keys() & {"rotation", "translation"}:
        return replace(camera, known=Known.LENS)
    turn = numbers("rotation", 3, 9)
    pose = rigid(matrix_from_vector(turn) if len(turn) == 3 else turn.reshape(3, 3), numbers("translation", 3))
    return replace(camera, camera_from_world=pose)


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


def write_calibration(path: Path, rig: Rig) -> None:
    """Write a rig. Its strings, numbers, lists and booleans are spelt in TOML as they are in JSON."""
    lines = []
    for index, camera in enumerate(rig):
        table = table_from_camera(camera)
        if Known.POSE not in camera.known:
            del table["rotation"], table["translation"]
        values = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items())
        lines += [f"[cam_{index}]", *values, ""]
    path.write_text("\n".join(lines), encoding="utf-8")
