"""Writing a rig for ROS: a camera_info file for each camera, and a launch file with their static transforms."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera, Known, Rig
from markerless.io.calibrations.file import Unsized
from markerless.io.files.text import claim_file, replacing
from markerless.io.messages.cameras import info_fields, namespace_of

LAUNCH_FILE = "static_transforms.launch.yaml"


def _camera_info(name: str, camera: Camera) -> dict[str, Any]:
    fields = info_fields({}, camera)

    def matrix(key: str, rows: int) -> dict[str, Any]:
        return {"rows": rows, "cols": len(fields[key]) // rows, "data": np.asarray(fields[key], float).tolist()}

    return {
        "image_width": int(camera.size[0]),
        "image_height": int(camera.size[1]),
        "camera_name": name,
        "camera_matrix": matrix("k", 3),
        "distortion_model": fields["distortion_model"],
        "distortion_coefficients": matrix("d", 1),
        "rectification_matrix": matrix("r", 3),
        "projection_matrix": matrix("p", 3),
    }


def _publisher(name: str, camera: Camera) -> dict[str, Any]:
    values = *camera.position, *Rotation.from_matrix(camera.rotation.T).as_quat()
    flags = [f"--{key} {value:.9f}" for key, value in zip(("x", "y", "z", "qx", "qy", "qz", "qw"), values, strict=True)]
    args = " ".join([*flags, f"--frame-id world --child-frame-id {name}_optical_frame"])
    return {"node": {"pkg": "tf2_ros", "exec": "static_transform_publisher", "name": f"{name}_pose", "args": args}}


def write_ros_calibration(folder: Path, rig: Rig, *, overwrite: bool) -> None:
    """Write NAME.yaml for each camera, and the transforms from `world` to each NAME_optical_frame that has a pose."""
    cameras = {namespace_of(camera.name).replace("/", "_"): camera for camera in rig}
    if len(cameras) < len(rig):
        raise CalibrationError(f"{folder}: some of {', '.join(rig.names)} would have one name in ROS; rename them")
    if unsized := [camera.name for camera in rig if isinstance(camera, Unsized)]:
        raise CalibrationError(
            f"{folder}: ROS needs the image size of {', '.join(unsized)}; write TOML first, and add `size` there"
        )
    documents = {folder / f"{name}.yaml": _camera_info(name, camera) for name, camera in cameras.items()}
    if publishers := [_publisher(name, camera) for name, camera in cameras.items() if Known.POSE in camera.known]:
        documents[folder / LAUNCH_FILE] = {"launch": publishers}
    for path in documents:
        claim_file(path, overwrite=overwrite)
    for path, document in documents.items():
        with replacing(path) as temporary:
            text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=1000)
            temporary.write_text(text, encoding="utf-8")
