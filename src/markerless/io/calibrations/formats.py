"""Other tools' calibrations, each recognized by its content and restated as tables of our own layout."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from markerless.errors import CalibrationError
from markerless.runtime import Array

Table = dict[str, Any]
_Document = Mapping[str, Any]
_OWN_KEYS = {"size", "matrix", "distortions", "rotation", "translation"}
_PINHOLE_MODELS = ("", "none", "plumb_bob", "rational_polynomial", "radtan", "radial-tangential")
_FISHEYE_MODELS = ("equidistant", "equi", "fisheye")
_OPENCV_NAMES = {
    "matrix": ("cameramatrix", "k", "m", "mtx", "intrinsicmatrix", "intrinsic", "intrinsics"),
    "distortions": ("distortioncoefficients", "distortioncoeffs", "distcoeffs", "distcoeff", "distortion", "dist", "d"),
    "rotation": ("rotationvalues", "rotationvector", "rotationmatrix", "rotation", "rvec", "r"),
    "translation": ("translationvalues", "translationvector", "translation", "tvec", "t"),
}
_EASYMOCAP = {"k": "matrix", "dist": "distortions", "rot": "rotation", "r": "rotation", "t": "translation"}
_EASYMOCAP |= {"w": "w", "h": "h"}
_QUALISYS_SUBPIXELS = 64  # its lens is stated in 64ths of a pixel
_LARGEST_NUMBER = 1e12
_QUATERNION_TOLERANCE = 0.01  # of its length


def numbers(name: str, table: _Document, key: str, *counts: int) -> Array:
    """A camera's value as a flat array of one of some lengths. It may be nested, text, or OpenCV's or ROS's matrix."""
    if key not in table:
        raise CalibrationError(f"camera '{name}' has no '{key}'")
    value = table[key].get("data") if isinstance(table[key], dict) else table[key]
    try:
        values = np.array(value.split() if isinstance(value, str) else value, float).ravel()
    except (TypeError, ValueError, OverflowError):
        values = np.array([np.nan])
    if not (np.abs(values) < _LARGEST_NUMBER).all() or (counts and len(values) not in counts):
        wanted = " or ".join(map(str, counts)) or "a list of"
        raise CalibrationError(f"camera '{name}': '{key}' must be {wanted} numbers, not {str(value)[:200]}")
    return values


def lowered(value: Any) -> Table:
    """A mapping with its names in lower case; empty for anything else."""
    return {str(key).strip().lower(): item for key, item in value.items()} if isinstance(value, dict) else {}


def _is_fisheye(name: str, model: object) -> bool:
    if (model := str(model).lower()) not in _PINHOLE_MODELS + _FISHEYE_MODELS:
        known = ", ".join(_PINHOLE_MODELS[2:5] + _FISHEYE_MODELS[:1])
        raise CalibrationError(f"camera '{name}': its distortion model '{model}' is not one of {known}")
    return model in _FISHEYE_MODELS


def _anipose(document: _Document, _: str) -> Iterator[Table]:
    """Ours, Anipose's, Pose2Sim's and FreeMoCap's; and Caliscope's, which lie under `cameras`."""
    nested = document.get("cameras")
    for title, value in (nested if isinstance(nested, dict) else document).items():
        table = lowered(value)
        if table.keys() & _OWN_KEYS and table.get("ignore") is not True:
            stated = {key: item for key, item in table.items() if item not in ("null", "")}
            yield {"name": str(table.get("cam_id", table.get("port", title)))} | stated


def _panoptic(document: _Document, _: str) -> Iterator[Table]:
    cameras = lowered(document).get("cameras")
    for index, camera in enumerate(map(lowered, cameras if isinstance(cameras, list) else ())):
        if "distcoef" in camera:
            names = {"resolution": "size", "k": "matrix", "distcoef": "distortions", "r": "rotation"}
            renamed = {(names | {"t": "translation"}).get(key, key): value for key, value in camera.items()}
            yield {"name": str(index), "units": "cm"} | renamed


def _qualisys(document: _Document, _: str) -> Iterator[Table]:
    """Its transform has the camera's position, and axes with y up and z backward."""
    found = lowered(lowered(document.get("calibration")).get("cameras")).get("camera", [])
    cameras = [camera for camera in map(lowered, found if isinstance(found, list) else [found]) if camera]
    # Of a system with both kinds, only the video cameras have footage.
    for camera in [c for c in cameras if re.search("video|color", str(c.get("model")).lower())] or cameras:
        if camera.get("active") == "0":
            continue
        name = str(camera.get("serial"))
        values = lowered(camera.get("intrinsic")) | lowered(camera.get("transform")) | lowered(camera.get("fov_video"))

        def read(keys: str, name: str = name, values: Table = values) -> Array:
            return np.concatenate([numbers(name, values, key, 1) for key in keys.split()])

        fx, fy, cx, cy = read("focallengthu focallengthv centerpointu centerpointv") / _QUALISYS_SUBPIXELS
        left, top, right, bottom = read("left top right bottom")
        values.setdefault("radialdistortion3", 0)
        k1, k2, k3 = read("radialdistortion1 radialdistortion2 radialdistortion3")
        p1, p2 = read("tangentaldistortion1 tangentaldistortion2")
        rotation = np.diag([1.0, -1.0, -1.0]) @ read("r11 r12 r13 r21 r22 r23 r31 r32 r33").reshape(3, 3)
        yield {
            "name": name,
            "size": [right - left + 1, bottom - top + 1],
            "matrix": [fx, 0, cx - left, 0, fy, cy - top, 0, 0, 1],
            "distortions": [k1, k2, p1, p2, k3],
            "rotation": rotation,
            "translation": -rotation @ read("x y z"),
            "units": "mm",
        }


def _kalibr(document: _Document, _: str) -> Iterator[Table]:
    """The world is the IMU's frame, or else the first camera's."""
    cameras = {name: table for name, value in document.items() if "camera_model" in (table := lowered(value))}
    on_imu = all("t_cam_imu" in camera for camera in cameras.values())
    pose = np.eye(4)
    for index, (name, camera) in enumerate(cameras.items()):
        if camera["camera_model"] != "pinhole":
            raise CalibrationError(f"camera '{name}': its model is '{camera['camera_model']}'; only pinhole is read")
        if on_imu:
            pose = numbers(name, camera, "t_cam_imu", 16).reshape(4, 4)
        elif index:
            pose = numbers(name, camera, "t_cn_cnm1", 16).reshape(4, 4) @ pose
        fx, fy, cx, cy = numbers(name, camera, "intrinsics", 4)
        yield {
            "name": name,
            "size": numbers(name, camera, "resolution", 2),
            "matrix": [fx, 0, cx, 0, fy, cy, 0, 0, 1],
            "distortions": camera.get("distortion_coeffs", []),
            "fisheye": _is_fisheye(name, camera.get("distortion_model", "")),
            "units": "m",
        } | ({"rotation": pose[:3, :3], "translation": pose[:3, 3]} if len(cameras) > 1 else {})


def _easymocap(document: _Document, _: str) -> Iterator[Table]:
    """Either of intri.yml and extri.yml: each gives a part of the tables."""
    names = document.get("names")
    values = lowered(document)
    for name in map(str, names if isinstance(names, list) else ()):
        own = {key: values[f"{key}_{name}".lower()] for key in _EASYMOCAP if f"{key}_{name}".lower() in values}
        table = {_EASYMOCAP[key]: value for key, value in own.items()}
        if "w" in table and "h" in table and numbers(name, table, "w", 1)[0] > 0:
            table["size"] = [table["w"], table["h"]]
        if table:
            yield {"name": name} | table


def _one_camera(document: _Document, stem: str) -> Iterator[Table]:
    """ROS's camera_info, and OpenCV's FileStorage under the names that programs commonly choose."""
    inner = lowered(document.get("opencv_storage", document))
    values = {key.replace("_", ""): value for key, value in inner.items()}
    table = {ours: values[key] for ours, keys in _OPENCV_NAMES.items() for key in keys[::-1] if key in values}
    if "matrix" not in table:
        return
    name = str(values.get("cameraname") or stem)
    for width, height in (("imagewidth", "imageheight"), ("width", "height")):
        if width in values and height in values:
            table.setdefault("size", [values[width], values[height]])
    if "imagesize" in values:
        table.setdefault("size", values["imagesize"])
    if "translation" not in table:
        table.pop("rotation", None)  # it then rectifies a stereo pair
    fisheye = values.get("fisheyemodel") in ("1", 1) or _is_fisheye(name, values.get("distortionmodel", ""))
    yield {"name": name, "fisheye": fisheye} | table


def _static_transforms(document: _Document, _: str) -> Iterator[Table]:
    """The launch file that `ros_calibration` writes: it gives the poses alone."""
    actions = document.get("launch")
    for action in actions if isinstance(actions, list) else ():
        node = lowered(lowered(action).get("node"))
        flags = dict(re.findall(r"--(\S+)\s+(\S+)", str(node.get("args"))))
        if node.get("exec") == "static_transform_publisher" and "child-frame-id" in flags:
            name = flags["child-frame-id"].removesuffix("_optical_frame")
            values = np.concatenate([numbers(name, flags, key, 1) for key in ("x", "y", "z", "qx", "qy", "qz", "qw")])
            if abs(np.linalg.norm(values[3:]) - 1) > _QUATERNION_TOLERANCE:
                raise CalibrationError(f"camera '{name}': its quaternion is not of length one")
            from scipy.spatial.transform import Rotation

            rotation = Rotation.from_quat(values[3:]).as_matrix().T
            yield {"name": name, "rotation": rotation, "translation": -rotation @ values[:3], "units": "m"}


_FORMATS: tuple[Callable[[_Document, str], Iterator[Table]], ...] = (
    _qualisys,
    _panoptic,
    _kalibr,
    _easymocap,
    _anipose,
    _one_camera,
    _static_transforms,
)


def tables_of(document: Any, stem: str) -> list[Table]:
    """The cameras of a document; none if it is no calibration. `stem` names a camera that the document does not."""
    if not isinstance(document, dict):
        return []
    return next((tables for read in _FORMATS if (tables := list(read(document, stem)))), [])
