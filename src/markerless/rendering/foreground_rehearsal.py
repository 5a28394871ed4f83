"""Running the kernels of the methods that read the foreground once, on a tiny simulated scene."""

import math

import numpy as np

from markerless.body import skeleton
from markerless.body.limbs import LIMBS
from markerless.geometry.camera import Rig
from markerless.rendering.simulation import Actor, Motion, Scene, camera_at
from markerless.runtime import Array
from markerless.tracking.engine import Engine
from markerless.tracking.method import Given, Method
from markerless.tracking.settings import Settings

_ALL = Method("axis", ("silhouette", "edges"), "best-first"), Method("t-pose", (), "tritree")


def t_posed(heading: float = 0.0, turning: float = 0.0, arms: float = 1.0) -> Motion:
    """A T-pose at the origin. After half a second, the arms go to a share of their height, and the person turns."""
    pose = np.zeros(skeleton.POSE_SIZE)
    pose[2], pose[5] = 0.9, heading
    for side, _ in skeleton.SIDES:
        angles = {"shoulder_elevation": math.pi / 2, "shoulder_forward": -math.pi / 4, "hip_abduction": 0.08}
        for name, angle in angles.items():
            pose[skeleton.COORDINATE[f"{side}_{name}"]] = angle

    def pose_at(time: float) -> Array:
        now = pose.copy()
        now[5] = math.remainder(heading + turning * max(time - 0.5, 0.0), math.tau)
        for limb in LIMBS[:2]:
            now[limb.coordinates] *= np.interp(time, (0.5, 1.5), (1.0, arms))
        return now

    return pose_at


def empty_views(rig: Rig) -> dict[str, Array]:
    """The simulated room with nobody in it."""
    return {camera.name: Scene(rig, []).frame(camera, 0.0).image for camera in rig}


def rehearse_foreground(method: Method | None = None) -> None:
    """Compile the kernels of one such method or of all, or load them from the cache."""
    rig = Rig([camera_at("front", (4, 0, 1), (160, 160)), camera_at("side", (0, 4, 1), (160, 160))])
    scene, given = Scene(rig, [Actor(t_posed())]), Given(rig.names, None, empty_views(rig))
    for each in [method] if method and not method.uses_network else _ALL:
        engine = Engine(each, Settings(), None, given)
        for frames in scene.frame_sets(2 / 30):
            engine.update(frames)
        for track in engine.tracks:
            track.report()
