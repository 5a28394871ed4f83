"""Marked points of a face, and the files of a head's result."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from markerless.errors import ResultError
from markerless.geometry.rotations import vector_from_matrix
from markerless.head import generic
from markerless.head.shape import Shape
from markerless.io.files.gltf import GLTF_FROM_BODY, Gltf, Mesh
from markerless.io.files.tables import read_rows
from markerless.io.files.text import claim_file, replacing, write_json
from markerless.io.outline_files import read_pixel, refuse_sources
from markerless.runtime import Array

POSES, MESH, OVERLAY, FACTS = "head_pose.csv", "head.glb", "overlay.mp4", "head.json"
_FORMAT_VERSION = 1
_LEAST_MARKS = 4


def read_marks(path: Path, size: tuple[int, int]) -> dict[int, dict[str, Array]]:
    """Pixels by frame and landmark, from a table with the columns frame, joint, x and y."""
    marks: dict[int, dict[str, Array]] = {}
    for row in read_rows(path, ("frame", "joint", "x", "y")):
        frame, name = row.whole("frame"), "_".join(row.text("joint").lower().replace("-", " ").split())
        if name not in generic.LANDMARKS:
            raise ResultError(
                f"{row.place}: a face has no point '{row.text('joint')}'; use {', '.join(generic.LANDMARKS)}"
            )
        if frame < 0:
            raise ResultError(f"{row.place}: the frame is {frame}, and frames count from 0")
        if name in marks.setdefault(frame, {}):
            raise ResultError(f"{row.place}: {name} is marked twice in frame {frame}; keep one")
        marks[frame][name] = read_pixel(row, size)
    for frame, points in (marks or {0: {}}).items():
        if len(points) < _LEAST_MARKS:
            raise ResultError(
                f"{path}: frame {frame} has {len(points)} points, and a head needs {_LEAST_MARKS} or more; mark "
                "left_eye, right_eye, nose, left_mouth and right_mouth"
            )
    return marks


def claim_folder(folder: Path, sources: Iterable[Path], *, overwrite: bool) -> None:
    """Check, before any work, that a head's files may be written, and that none of them is one of the sources."""
    if folder.exists() and not folder.is_dir():
        raise ResultError(f"{folder}: this is a file, and a head's result is a folder; choose another name")
    paths = [folder / name for name in (POSES, MESH, OVERLAY, FACTS)]
    refuse_sources(paths, sources)
    for path in paths:
        claim_file(path, overwrite=overwrite)


def write_poses(folder: Path, poses: Iterable[tuple[int, float, Array]]) -> None:
    """Write each frame's number, time and `camera_from_head`."""
    with replacing(folder / POSES) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write("frame,time,rx,ry,rz,tx,ty,tz\n")
        for frame, time, pose in poses:
            values = np.r_[time, vector_from_matrix(pose[:3, :3]), pose[:3, 3]]
            file.write(f"{frame},{','.join(f'{value:.6f}' for value in values)}\n")


def write_facts(folder: Path, facts: dict[str, Any]) -> None:
    """Write what is known of the run."""
    write_json(folder / FACTS, {"format_version": _FORMAT_VERSION, **facts})


def write_mesh(folder: Path, shape: Shape) -> None:
    """Write the textured head, in the format's own axes."""
    vertices, normals = (values @ GLTF_FROM_BODY.T for values in (shape.vertices, generic.normals_of(shape.vertices)))
    file = Gltf()
    file.add_node("head", mesh=Mesh(vertices, generic.TRIANGLES, normals, texture=shape.texture, uv=generic.UV))
    file.write(folder / MESH)
