"""BVH: one skeleton of fixed lengths, in centimeters and degrees, with y up and a T-pose that faces z."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from markerless.body import dimensions
from markerless.io.exports.bones import BONES, local_motion
from markerless.io.files.gltf import GLTF_FROM_BODY
from markerless.rendering.takes import Take
from markerless.runtime import Array

_CM_PER_M = 100
_TOE_TIP = 0.05  # of the forefoot: what lies beyond the toe's joint, which is at 0.95 of it
# Importers point a bone at the middle of its children, so heels and a nose would bend feet and head.
_KEPT = [index for index, bone in enumerate(BONES) if not bone.name.endswith(("Heel", "Nose"))]


def _order(index: int) -> str:
    """A bone's order of Euler angles. The middle axis is the one it rotates about least, to avoid gimbal lock."""
    return "YZX" if "Arm" in BONES[index].name else "YXZ" if index == 0 else "XZY"


def _end(name: str, shape: Array) -> tuple[float, float, float]:
    """The offset of the End Site of a bone that has no children."""
    size = dict(zip(dimensions.NAMES, _CM_PER_M * shape, strict=True))
    if name == "Head":
        return 0, size["head_rise"] + size["head_half_height"], 0
    if name.endswith("Hand"):
        return size["hand"] if name.startswith("Left") else -size["hand"], 0, 0
    return 0, 0, _TOE_TIP * size["forefoot"]


def _hierarchy(index: int, offsets: Array, shape: Array) -> Iterator[str]:
    name = BONES[index].name
    channels = " ".join(f"{axis}rotation" for axis in _order(index))
    offset = "\tOFFSET {:.4f} {:.4f} {:.4f}".format
    if index:
        yield from (f"JOINT {name}", "{", offset(*offsets[index]), f"\tCHANNELS 3 {channels}")
    else:
        yield from (f"ROOT {name}", "{", offset(0, 0, 0), f"\tCHANNELS 6 Xposition Yposition Zposition {channels}")
    children = [child for child in _KEPT if BONES[child].parent == index]
    inner = [line for child in children for line in _hierarchy(child, offsets, shape)]
    yield from (f"\t{line}" for line in inner or ("End Site", "{", offset(*_end(name, shape)), "}"))
    yield "}"


def _depth_first(index: int = 0) -> list[int]:
    return [index, *(below for child in _KEPT if BONES[child].parent == index for below in _depth_first(child))]


def bvh_text(take: Take, frames: int, fps: float) -> str:
    """A file of `frames` frames, from an evenly sampled take with one shape. Through a gap, the last pose is held."""
    rotations, translations = local_motion(take, GLTF_FROM_BODY)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # the angles still give the rotation
        angles = [Rotation.from_matrix(rotations[:, index]).as_euler(_order(index)) for index in _depth_first()]
    values = np.hstack([_CM_PER_M * translations[:, 0], np.degrees(np.unwrap(np.hstack(angles), axis=0))])
    held = np.maximum(np.searchsorted(take.frames, np.arange(frames), "right") - 1, 0)
    row = " ".join(["%.4f"] * values.shape[1])
    lines = ["HIERARCHY", *_hierarchy(0, _CM_PER_M * translations[0], take.median_shape), "MOTION", f"Frames: {frames}"]
    lines += [f"Frame Time: {1 / fps:.9f}", *(row % tuple(cells) for cells in values[held].tolist())]
    return "\n".join(lines) + "\n"
