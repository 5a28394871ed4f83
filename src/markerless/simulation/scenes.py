"""Simulated scenes: cameras about moving bodies, with images, keypoints and the truth.

The numbers of the motions and the room only have to look plausible. Angles are in radians, and lengths in meters.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np

from markerless.body import dimensions, sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import LIMBS
from markerless.geometry.camera import Camera, Rig
from markerless.geometry.rotations import rigid, unit
from markerless.networks.keypoints import INDEX, MIRRORED, NAMES, Crop, crop_around
from markerless.networks.protocols import Detection, Landmarks
from markerless.rendering.overlay import paint, surface
from markerless.runtime import Array
from markerless.tracking.association import MARKS
from markerless.vision.frames import Frame, FrameSet


@dataclass(frozen=True)
class _Parameters:
    """How the simulated network behaves. Chosen to be plausible for a real one."""

    least_in_view: float = 0.6  # the share of a person's keypoints that must be in the image
    least_detected: float = 0.1  # a person's height, as a share of the region that the detector is given
    most_off_center: float = 0.3  # a person's hips from a crop's center, as a share of its side
    confidence: float = 0.95  # of a keypoint in the image
    mask_px: int = 256


_P = _Parameters()

Motion = Callable[[float], Array | None]
"""A pose for each time, or None while the person is away."""


def camera_at(name: str, position: Sequence[float], size: tuple[int, int] = (480, 360), roll: float = 0.0) -> Camera:
    """A camera with a little distortion, that looks at a point at the height of the hips above the origin."""
    forward = unit(np.subtract((0, 0, 0.9), position))
    right = unit(np.cross(forward, (0, 0, 1)))
    right = math.cos(roll) * right + math.sin(roll) * np.cross(forward, right)
    rotation = np.array([right, np.cross(forward, right), forward])
    focal = 1.4 * min(size)
    matrix = np.array([[focal, 0, size[0] / 2], [0, focal, size[1] / 2], [0, 0, 1]])
    return Camera(name, size, matrix, np.array([-0.1, 0.02, 0, 0]), rigid(rotation, -rotation @ np.array(position)))


def ring(count: int, size: tuple[int, int] = (480, 360)) -> Rig:
    """Cameras four meters from the origin, no two of them opposite."""
    angles = np.arange(count) * min(math.tau / (count + 0.5), 1.5) + 0.3
    return Rig(
        camera_at(f"cam{i + 1:02}", (4 * math.cos(a), 4 * math.sin(a), 1.3 + i % 3 / 3), size)
        for i, a in enumerate(angles)
    )


def walking(center: tuple[float, float] = (0, 0), radius: float = 0.6, pace: float = 1.0, scale: float = 1.0) -> Motion:
    """Walking in a circle with swinging arms. At a pace of zero the person stands still."""

    def pose_at(time: float) -> Array:
        turn = 0.9 * pace * time
        phase = 5.0 * pace * time
        pose = np.zeros(skeleton.POSE_SIZE)
        pose[:3] = center[0] + radius * math.sin(turn), center[1] - radius * math.cos(turn), 0.89 * scale
        pose[5] = math.remainder(turn, math.tau)
        for side, s in skeleton.SIDES:
            swing = s * math.sin(phase)
            angles = {"hip_flexion": 0.1 + 0.35 * swing, "knee_flexion": 0.45 + 0.35 * s * math.cos(phase + 0.4)}
            angles |= {"shoulder_elevation": 0.35 - 0.3 * swing, "shoulder_forward": -0.2 - 0.3 * swing}
            angles |= {"elbow_flexion": 0.7 - 0.3 * swing, "hip_abduction": 0.06}
            for name, angle in angles.items():
                pose[skeleton.COORDINATE[f"{side}_{name}"]] = angle
        return pose

    return pose_at


def t_posed(heading: float = 0.0, turning: float = 0.0, arms: float = 1.0) -> Motion:
    """A T-pose at the origin. After half a second, the arms go to a share of their height, and the person turns."""
    pose = np.zeros(skeleton.POSE_SIZE)
    pose[2] = 0.9
    pose[5] = heading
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


@dataclass(frozen=True, eq=False)
class Actor:
    """A person's motion, shape and the seed of their clothes."""

    motion: Motion
    shape: Array = field(default_factory=lambda: dimensions.TYPICAL)
    clothes: int = 0

    def colors(self) -> Array:
        """Each triangle's color: one for each kind of part, with a pattern."""
        random = np.random.default_rng(self.clothes)
        kinds = np.unique([part.name.split("_")[-1] for part in sites.PARTS], return_inverse=True)[1]
        vivid = np.array([random.permutation([30, random.uniform(30, 220), 220]) for _ in sites.PARTS])
        return vivid[kinds][sites.TRIANGLE_PARTS] * random.uniform(0.7, 1.1, (len(sites.TRIANGLES), 1))


class Scene:
    """Actors before a rig, in a mottled gray room."""

    def __init__(self, rig: Rig, actors: Sequence[Actor]) -> None:
        self.rig = rig
        self.actors = actors
        self._colors = [actor.colors() for actor in actors]
        blotches = np.random.default_rng(0).integers(90, 170, (len(rig), 18, 24, 3), np.uint8)
        self._rooms = {camera.name: cv2.resize(room, camera.size) for camera, room in zip(rig, blotches, strict=True)}

    def truth(self, time: float) -> dict[int, PosedBody]:
        """The actors who are present, by index."""
        poses = ((index, actor, actor.motion(time)) for index, actor in enumerate(self.actors))
        return {index: PosedBody(pose, actor.shape) for index, actor, pose in poses if pose is not None}

    def frame(self, camera: Camera, time: float) -> Frame:
        """What a camera sees."""
        image = self._rooms[camera.name].copy()
        posed_bodies = self.truth(time)
        if posed_bodies:
            paint(
                image,
                surface(camera, list(posed_bodies.values())),
                np.concatenate([self._colors[i] for i in posed_bodies]),
                1.0,
            )
        return Frame(camera, cv2.GaussianBlur(image, (3, 3), 0.7), time)

    def frame_sets(self, seconds: float, fps: float = 30.0) -> Iterator[FrameSet]:
        """All cameras, triggered together."""
        for index in range(round(seconds * fps)):
            yield FrameSet(index / fps, [self.frame(camera, index / fps) for camera in self.rig])


def empty_views(rig: Rig) -> dict[str, Array]:
    """The simulated room with nobody in it."""
    return {camera.name: Scene(rig, []).frame(camera, 0.0).image for camera in rig}


class SimulatedNetwork:
    """The network's interface, answered from a scene's truth with noise. Of an image it sees only if it is black.

    Args:
        scene: The truth.
        noise: The standard deviation of a keypoint along each axis, in meters.
        swaps: Tells, for a frame, whether left and right are to be confused in it.
    """

    points = NAMES
    extras = ("metric", "mask")

    def __init__(self, scene: Scene, noise: float = 0.02, swaps: Callable[[Frame], bool] = lambda _: False) -> None:
        self._scene = scene
        self._noise = noise
        self._swaps = swaps

    def _people(self, frame: Frame) -> list[tuple[PosedBody, Crop]]:
        people = []
        for posed_body in self._scene.truth(frame.time).values() if frame.image.any() else ():
            pixels = frame.camera.project(posed_body.landmarks[MARKS])
            if frame.camera.contains(pixels).mean() > _P.least_in_view and (crop := crop_around(pixels, 1.0)):
                people.append((posed_body, crop))
        return people

    def detect(self, frame: Frame, region: Crop) -> list[Detection]:
        """Each actor who is mostly in view, has their hips within the region, and is large enough for it."""
        region_from_image = cv2.invertAffineTransform(region.image_from_crop(1))
        found = []
        for posed_body, crop in self._people(frame):
            inside = np.abs(region_from_image @ (*crop.center, 1.0)).max() <= 0.5
            pixels = frame.camera.project(posed_body.landmarks[MARKS])
            tall = (np.nanmax(pixels, axis=0) - np.nanmin(pixels, axis=0)).max()  # along either axis: cameras may roll
            if inside and tall >= _P.least_detected * region.side:
                found.append(Detection.in_crop(crop, 1.0))
        return found

    def locate(self, frame: Frame, crop: Crop, *, mask: bool = False) -> Landmarks:
        """The keypoints of the actor nearest to the crop's center, if there is one in it."""
        camera = frame.camera
        count = len(NAMES)
        near = [
            pair
            for pair in self._people(frame)
            if math.dist(pair[1].center, crop.center) < _P.most_off_center * crop.side
        ]
        if not near:
            return Landmarks(np.zeros((count, 2)), np.zeros(count), 0.0, np.zeros((count, 3)), next_crop=crop)
        posed_body, own_crop = min(near, key=lambda pair: math.dist(pair[1].center, crop.center))
        random = np.random.default_rng([round(abs(frame.time) * 1e4), *camera.name.encode()])
        points = posed_body.landmarks[MARKS] + random.normal(0, self._noise, (count, 3))
        points = points[MIRRORED] if self._swaps(frame) else points
        pixels = np.nan_to_num(camera.project(points), nan=-1.0)
        metric = (points - points[[INDEX["left_hip"], INDEX["right_hip"]]].mean(0)) @ camera.rotation.T
        silhouette = crop.cut((surface(camera, [posed_body]) >= 0).astype(np.float32), _P.mask_px) if mask else None
        return Landmarks(pixels, _P.confidence * camera.contains(pixels), 1.0, metric, silhouette, own_crop)
