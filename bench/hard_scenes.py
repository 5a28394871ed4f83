"""Hard variants of the rendered scenes: loose dark clothes in a dark, cluttered room, with shadows, blur and noise.

The clothes are tubes about the true bones. They are wider than the limbs, hang and swing to one side of them, and have
folds that travel, so their outline is not the limb's and their image motion is not the skin's. They are painted over
the scene's own pictures, from far to near. The head, hands and shoes stay as they were, and so does the truth.
"""

import csv
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.geometry.vectors import units
from markerless.io.files.pictures import read_picture
from markerless.io.files.video_writer import write_video
from markerless.io.recordings.folder import FolderRecording
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """Chosen by eye, to look like a tracksuit in a dim hall. None was chosen by the tracker's errors."""

    slack_m: float = 0.028  # by which cloth hangs off a limb's axis
    drag_hz: float = 5.0  # cloth trails as if a speed of 1 m/s were an acceleration of so many m/s^2
    fold_m: float = 0.007
    top: tuple[int, int, int] = (44, 50, 68)
    trousers: tuple[int, int, int] = (40, 40, 46)
    room_gain: float = 0.5
    skin_gain: float = 0.75
    clutter: int = 70  # boxes in each picture, about as dark as the clothes
    lights: tuple[tuple[float, float], ...] = ((0.7, 0.3), (-0.4, 0.6))  # a shadow's reach for each meter of height
    shadow_gain: float = 0.6
    exposure_s: float = 1 / 60
    defocus_px: float = 0.7
    noise: float = 3.0  # gray levels


_P = _Parameters()
_RINGS = 6
_SPOKES = 12
_TURNS = np.linspace(0, 2 * np.pi, _SPOKES + 1)
_SUBPIXEL = 4  # bits
_LIMB_TUBES = (  # the joints, the span along the bone, and the radii at its ends in meters
    ("shoulder", "elbow", (-0.15, 1.1), (0.066, 0.064)),
    ("elbow", "wrist", (-0.1, 0.95), (0.064, 0.052)),
    ("hip", "knee", (-0.1, 1.08), (0.1, 0.088)),
    ("knee", "ankle", (-0.08, 0.95), (0.088, 0.072)),
)

Pose = dict[str, Array]
"""Each joint's position, velocity and acceleration, as (3, 3)."""


def _poses(path: Path, fps: float) -> dict[int, Pose]:
    """The true motion of a scene's one person, in the frames that have it."""
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    poses: dict[int, Pose] = {int(row["frame"]): {} for row in rows}
    for joint in {row["joint"] for row in rows}:
        track = np.array([[float(row[axis]) for axis in "xyz"] for row in rows if row["joint"] == joint])
        velocity = fps * np.gradient(cv2.blur(track, (1, 5)), axis=0)
        for pose, *state in zip(poses.values(), track, velocity, fps * np.gradient(velocity, axis=0), strict=True):
            pose[joint] = np.array(state)
    return poses


def _tube(start: Array, end: Array, span: Sequence[float], radii: Array, side: Array, phase: float) -> Array:
    """(rings, spokes + 1, 3) points of cloth about a bone. `radii` is (2 ends, along `side` and across it)."""
    levels = np.linspace(0, 1, _RINGS)[:, None]
    states = start + (span[0] + levels[..., None] * (span[1] - span[0])) * (end - start)
    axis = units(end[0] - start[0])
    first = units(side - (side @ axis) * axis)
    pull = ([0, 0, -9.8] - states[:, 2] - _P.drag_hz * states[:, 1]) / 9.8
    pull -= np.outer(pull @ axis, axis)
    centers = states[:, 0] + _P.slack_m * pull / np.maximum(np.linalg.norm(pull, axis=1, keepdims=True), 1)
    folds = _P.fold_m * np.sin(3 * _TURNS + 9 * levels + phase)
    widths = radii[0] + levels * (radii[1] - radii[0])
    along = (widths[:, :1] + folds) * np.cos(_TURNS)
    across = (widths[:, 1:] + folds) * np.sin(_TURNS)
    points = centers[:, None] + along[..., None] * first + across[..., None] * np.cross(axis, first)
    points[0] = (points[0] + centers[0]) / 2  # a rounded end, as at the shoulder
    return points


def _clothes(pose: Pose, time: float) -> list[tuple[Array, Sequence[int]]]:
    """Each tube with its color."""
    side = pose["left_shoulder"][0] - pose["right_shoulder"][0]
    hips, shoulders = ((pose[f"left_{kind}"] + pose[f"right_{kind}"]) / 2 for kind in ("hip", "shoulder"))
    size = float(np.linalg.norm(shoulders[0] - hips[0]) / 0.48) ** 0.5
    radii = size * np.array([[0.18, 0.135], [0.2, 0.14]])
    tubes: list[tuple[Array, Sequence[int]]] = [(_tube(shoulders, hips, (-0.16, 1.1), radii, side, 3 * time), _P.top)]
    for phase, limb in enumerate(("left", "right")):
        for root, tip, span, ends in _LIMB_TUBES:
            radii = size * np.outer(ends, [1, 1])
            tube = _tube(pose[f"{limb}_{root}"], pose[f"{limb}_{tip}"], span, radii, side + 0.01, 5 * time + phase)
            tubes.append((tube, _P.top if root in ("shoulder", "elbow") else _P.trousers))
    return tubes


def _bare(pose: Pose) -> list[tuple[Array, float]]:
    """The centers and radii of balls that hold the head, the hands and the shoes."""
    neck = (pose["left_shoulder"][0] + pose["right_shoulder"][0]) / 2
    up = units(neck - (pose["left_hip"][0] + pose["right_hip"][0]) / 2)
    balls = [((pose["nose"][0] + neck + 0.24 * up) / 2, 0.15), (neck + 0.08 * up, 0.08)]
    for side in ("left", "right"):
        elbow, wrist, heel, toe = (pose[f"{side}_{kind}"][0] for kind in ("elbow", "wrist", "heel", "toe"))
        balls += [(wrist + reach * units(wrist - elbow), 0.05) for reach in (0.04, 0.1)]
        balls += [(heel + share * (toe - heel), 0.07) for share in (0.15, 0.5, 0.85)]
    return balls


def _fixed(pixels: Array) -> Array:
    return np.rint(np.clip(np.nan_to_num(pixels), -1e4, 1e4) * 2**_SUBPIXEL).astype(np.int32)


def _room(background: Array, random: np.random.Generator) -> Array:
    room = cv2.convertScaleAbs(background, alpha=_P.room_gain)
    height, width, _ = room.shape
    for _ in range(_P.clutter):
        box = random.uniform(0, [width, 0.7 * height]), random.uniform([4, 15], [30, 90]), random.normal(0, 25)
        corners = cv2.boxPoints((tuple(box[0]), tuple(box[1]), box[2]))
        color = random.uniform(20, 75) + random.normal(0, 7, 3)
        cv2.fillConvexPoly(room, _fixed(corners), color.tolist(), cv2.LINE_AA, _SUBPIXEL)
    return room


def _shadowed(room: Array, camera: Camera, tubes: Sequence[Array]) -> Array:
    image = room.copy()
    for reach in _P.lights:
        shadow = np.zeros(room.shape[:2], np.uint8)
        for tube in tubes:
            points = tube.reshape(-1, 3)
            hull = cv2.convexHull(_fixed(camera.project(points + np.outer(points[:, 2], [*reach, -1]))))
            cv2.fillConvexPoly(shadow, hull, [255], cv2.LINE_8, _SUBPIXEL)
        cv2.copyTo(cv2.convertScaleAbs(image, alpha=_P.shadow_gain), shadow, image)
    return image


def _dressed(image: Array, background: Array, room: Array, camera: Camera, pose: Pose, time: float) -> Array:
    """One picture of the dressed person in the room."""
    clothes = _clothes(pose, time)
    result = _shadowed(room, camera, [tube for tube, _ in clothes])
    # The distance, the outline, and the color with 255 for cloth or 1 for what stays bare.
    shapes: list[tuple[Any, ...]] = []
    for tube, color in clothes:
        quads = np.stack([tube[:-1, :-1], tube[:-1, 1:], tube[1:, 1:], tube[1:, :-1]], axis=2).reshape(-1, 4, 3)
        normals = units(np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1]))
        sights = camera.position - quads.mean(1)
        shades = 0.65 + 0.45 * np.abs((normals * units(sights)).sum(1)) + 0.3 * normals[:, 2]
        outlines = _fixed(camera.project(quads.reshape(-1, 3))).reshape(-1, 4, 2)
        colors = np.column_stack([np.outer(shades, color), np.full(len(quads), 255)]).tolist()
        shapes += zip(np.linalg.norm(sights, axis=1), outlines, colors, strict=True)
    for center, radius in _bare(pose):
        distance = np.linalg.norm(camera.position - center)
        circle = radius * camera.focal / distance * np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])
        shapes.append((distance, _fixed(camera.project(center[None]) + circle), [0, 0, 0, 1]))

    # A ball shows the scene's picture only where that differs from the empty room. Elsewhere it hides no cloth.
    differs = cv2.cvtColor(cv2.absdiff(image, background), cv2.COLOR_RGB2GRAY) > 12
    layers = np.zeros((2, *image.shape[:2], 4), np.uint8)
    for _, outline, color in sorted(shapes, key=lambda shape: -shape[0]):
        for layer in layers[: 2 if color[3] > 1 else 1]:
            cv2.fillConvexPoly(layer, outline, color, cv2.LINE_8, _SUBPIXEL)
    cloth = cv2.blur(cv2.cvtColor(layers[1], cv2.COLOR_RGBA2RGB), (3, 3))
    cv2.copyTo(cloth, (layers[1, ..., 3] > 0).view(np.uint8), result)
    bare = differs & (layers[0, ..., 3] == 1)
    cv2.copyTo(cv2.convertScaleAbs(image, alpha=_P.skin_gain), bare.view(np.uint8), result)
    return result


def _exposed(image: Array, camera: Camera, pose: Pose) -> Array:
    """The picture with the surroundings of each limb's joints smeared along their motion."""
    for name, (position, velocity, _) in pose.items():
        start, end = camera.project(position + np.outer([-0.5, 0.5], _P.exposure_s * velocity))
        if name.endswith(("elbow", "wrist", "knee", "ankle")) and 2 < np.linalg.norm(end - start) < 30:
            line = np.zeros((31, 31), np.uint8)
            ends = np.rint(15 + np.outer([-0.5, 0.5], end - start)).astype(int)
            cv2.line(line, ends[0].tolist(), ends[1].tolist(), [1])
            reach = 0.17 * camera.focal / np.linalg.norm(camera.position - position)
            (left, top), (right, bottom) = np.maximum((start + end) / 2 + [[-reach], [reach]], 0).astype(int)
            if (patch := image[top:bottom, left:right]).size:
                patch[:] = cv2.filter2D(patch, -1, line / line.sum())
    return image


def hard_images(scene: Path, name: str, frames: range, seed: int = 0) -> Iterator[Array]:
    """Some frames of one camera of a scene with one person. The seed draws the clutter and the noise."""
    recording = FolderRecording(scene, None, [name], None, "world")
    camera = recording.rig[name]
    poses = _poses(scene / "truth.csv", recording.fps)
    background = read_picture(scene / "background" / f"{name}.png")
    random = np.random.default_rng([seed, *name.encode()])
    room = _room(background, random)
    noise = random.normal(0, _P.noise, (2 * len(room), *room.shape[1:])).round().astype(np.int8)
    for index, frame_set in enumerate(recording):
        if index in frames:
            image = room
            if pose := poses.get(index):
                image = _dressed(frame_set.frames[0].image, background, room, camera, pose, frame_set.time)
                image = _exposed(image, camera, pose)
            image = cv2.GaussianBlur(image, (5, 5), _P.defocus_px)
            row = random.integers(len(room))
            yield cv2.add(image, noise[row : row + len(room)], dtype=cv2.CV_8U)


def write_hard(scene: Path, folder: Path, cameras: Sequence[str], frames: range, seed: int = 0) -> None:
    """Write a recording of the hard variant, without truth or backgrounds."""
    folder.mkdir()
    shutil.copyfile(scene / "calibration.toml", folder / "calibration.toml")
    recording = FolderRecording(scene, None, cameras, None, "world")
    for camera in recording.rig:
        images = hard_images(scene, camera.name, frames, seed)
        write_video(folder / f"{camera.name}.mp4", images, camera.size, recording.fps / frames.step, 16, hasty=True)
