"""The files of a head's result."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from markerless.errors import ResultError
from markerless.geometry.rotations import vector_from_matrix
from markerless.head import generic
from markerless.head.shape import HeadShape
from markerless.io.files.gltf import GLTF_FROM_BODY, Gltf, Mesh
from markerless.io.files.text import claim_file, replacing, write_json
from markerless.runtime import Array

POSES = "head_pose.csv"
MESH = "head.glb"
OVERLAY = "overlay.mp4"
FACTS = "head.json"
HEADER = "frame,time,rx,ry,rz,tx,ty,tz\n"
FORMAT_VERSION = 1


def claim_folder(folder: Path, *, overwrite: bool, inputs: Sequence[Path | None]) -> None:
    """Check, before any work, that a head's files may be written."""
    if folder.exists() and not folder.is_dir():
        raise ResultError(f"{folder}: this is a file, and a head's result is a folder; choose another name")
    for name in (POSES, MESH, OVERLAY, FACTS):
        claim_file(folder / name, overwrite=overwrite, inputs=inputs)


def write_poses(folder: Path, poses: Iterable[tuple[int, float, Array]]) -> None:
    """Write each frame's number, time and `camera_from_head`."""
    with replacing(folder / POSES) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(HEADER)
        for frame, time, pose in poses:
            values = np.r_[time, vector_from_matrix(pose[:3, :3]), pose[:3, 3]]
            file.write(f"{frame},{','.join(f'{value:.6f}' for value in values)}\n")


def write_facts(folder: Path, facts: dict[str, Any]) -> None:
    """Write the run's metadata."""
    write_json(folder / FACTS, {"format_version": FORMAT_VERSION, **facts})


def write_mesh(folder: Path, shape: HeadShape) -> None:
    """Write the textured head, in the format's own axes."""
    vertices, normals = (values @ GLTF_FROM_BODY.T for values in (shape.vertices, generic.normals_of(shape.vertices)))
    file = Gltf()
    file.add_node("head", mesh=Mesh(vertices, generic.TRIANGLES, normals, texture=shape.texture, uv=generic.UV))
    file.write(folder / MESH)
