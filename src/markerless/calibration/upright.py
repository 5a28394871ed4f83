"""Recognizing a wrong convention in one camera's pose, where no other camera can contradict it.

People mostly stand upright. A pose is doubted if it does not have the camera level above the floor of a world with z
up, while another convention would. The direction in which the camera sees people stand then decides.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markerless.calibration import layout, world
from markerless.calibration.tracklets import Tracklet
from markerless.geometry.camera import Camera, Known

_MOST_LEAN_DEG = 35.0  # of a body's axis as the network sees it, which is poor in depth; chosen by trial


class Finding(NamedTuple):
    """What to tell the user, and whether the people in view prove it."""

    text: str
    certain: bool


def _level_readings(camera: Camera) -> list[tuple[layout.Convention, Camera]]:
    readings = ((one, layout.posed(camera, one.convert(camera.camera_from_world))) for one in layout.CONVENTIONS)
    return [(one, other) for one, other in readings if layout.is_level(other) and layout.at_camera_height(other)]


def is_doubtful(camera: Camera) -> bool:
    """Whether a camera is not level, and would be under another convention."""
    return Known.POSE in camera.known and not layout.is_level(camera) and bool(_level_readings(camera))


def wrong_convention(camera: Camera, tracklets: Sequence[Tracklet], *, from_pose_file: bool = False) -> Finding | None:
    """The convention that a camera's pose seems to follow, by the people whom it saw; None if it seems right."""
    if not is_doubtful(camera):
        return None
    seen = [np.where(tracklet.weights[..., None] > 0, tracklet.points, np.nan) for tracklet in tracklets]
    axis = world.body_axis(np.concatenate(seen)) if seen else np.zeros(3)
    in_camera = axis if axis.any() else np.array([0.0, -1.0, 0.0])
    least = np.cos(np.radians(_MOST_LEAN_DEG))
    up = in_camera @ camera.rotation
    convention, other = max(_level_readings(camera), key=lambda reading: in_camera @ reading[1].rotation[:, 2])
    if axis.any() and (up[2] > least or in_camera @ other.rotation[:, 2] < least):
        return None
    name, remedy, _ = convention
    if from_pose_file:  # whose format runs the other way than a calibration's
        name = name.replace("camera-to-world, where world-to-camera", "world-to-camera, where camera-to-world")
        remedy = "give the optical frame (z forward, y down) in the world"
    cause = f"the pose of camera '{camera.name}' is likely {name}; {remedy}"
    if not axis.any():
        return Finding(f"unless the camera is meant to be far from level, {cause}", certain=False)
    if abs(up[1]) > least:
        return Finding(f"people stand along the world's y axis; if its z is meant to be up, {cause}", certain=False)
    return Finding(f"people would stand {np.degrees(np.arccos(up[2])):.0f} degrees from upright: {cause}", certain=True)
