"""Where the tracked people are in one image, so that the search leaves them out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import cv2
import numpy as np

from markerless.body import dimensions
from markerless.estimation.belief import Belief
from markerless.geometry.camera import Camera
from markerless.networks.keypoints import INDEX, MIRRORED, Crop, Keypoints
from markerless.runtime import Array
from markerless.tracking.association import MARKS
from markerless.tracking.model_view import ModelView
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes and the two streets."""

    same_person_m: float = 0.14  # the median distance between keypoints and landmarks
    same_posture_m: float = 0.06  # the same, after their common shift
    most_displaced_m: float = 1.0  # that shift, in a camera that was turned by 15 degrees and is 4 m away
    same_hips: float = 0.07  # between a detection's hips and a body's, in sides of the detection's crop
    bone_radius_m: float = 0.11  # anatomy: about a thigh's, with clothes
    covered_share: float = 0.8  # keypoints that lie on known bodies so much are a part of them, or too hidden to track


_P = _Parameters()
_CHAINS = ("hand", "wrist", "elbow", "shoulder", "hip", "knee", "ankle", "toe"), ("shoulder", "ear")
_BONES = np.array(
    [
        (INDEX[f"{side}_{start}"], INDEX[f"{side}_{end}"])
        for side in ("left", "right")
        for chain in _CHAINS
        for start, end in pairwise(chain)
    ]
    + [(INDEX["left_shoulder"], INDEX["right_hip"]), (INDEX["right_shoulder"], INDEX["left_hip"])]
)


def _pixels_per_meter(camera: Camera, belief: Belief) -> float:
    return (
        camera.focal
        / max(math.dist(camera.position, belief.mean[:3]), 0.1)
        * dimensions.scale_of(belief.posed_body.shape)
    )


def distance_to(keypoints: Keypoints, belief: Belief) -> float:
    """The median distance across the view between keypoints and a body, in meters on a body of typical size."""
    camera = keypoints.frame.camera
    landmarks = camera.project(belief.posed_body.landmarks[MARKS])
    used = camera.contains(keypoints.pixels)
    if not used.any():
        return math.inf
    gaps = np.linalg.norm([landmarks, landmarks[MIRRORED]] - keypoints.pixels, axis=2)[:, used]
    return float(np.median(np.nan_to_num(gaps, nan=1e9), axis=1).min()) / _pixels_per_meter(camera, belief)


def shows(keypoints: Keypoints, belief: Belief) -> bool:
    """Whether keypoints are those of a tracked person."""
    return distance_to(keypoints, belief) < _P.same_person_m


def has_posture(keypoints: Keypoints, expected: Array, distance: float) -> bool:
    """Whether keypoints are the expected pixels but for a shift, which is what turning a camera does to them."""
    residuals = np.array([keypoints.pixels, keypoints.pixels[MIRRORED]]) - expected
    residuals -= np.nanmedian(residuals, axis=1, keepdims=True)
    pixels = np.nanmedian(np.linalg.norm(residuals, axis=2), axis=1).min()
    return bool(pixels * distance / keypoints.frame.camera.focal < _P.same_posture_m)


def shows_displaced(keypoints: Keypoints, views: Sequence[ModelView]) -> bool:
    """Whether keypoints are, but for a shift, those of a person whom only other `views` measure.

    That is how a tracked person looks in a camera whose pose is wrong.
    """
    camera = keypoints.frame.camera
    if len(views) < 2 or any(view.camera.name == camera.name for view in views):
        return False
    body = views[0].posed_body
    landmarks = camera.project(body.landmarks[MARKS])
    if not np.isfinite(landmarks).all():
        return False
    distance = math.dist(camera.position, body.pose[:3])
    shift = np.linalg.norm(np.median(landmarks - keypoints.pixels, axis=0)) * distance / camera.focal
    return has_posture(keypoints, landmarks, distance) and bool(shift < _P.most_displaced_m)


class KnownPeople:
    """The tracked people in one camera, as thick bones. That is much cheaper than drawing them."""

    def __init__(self, camera: Camera, beliefs: Sequence[Belief]) -> None:
        self._beliefs = beliefs
        bones = np.reshape([camera.project(b.posed_body.landmarks[MARKS])[_BONES] for b in beliefs], (-1, 2, 2))
        radii = np.repeat([_P.bone_radius_m * _pixels_per_meter(camera, belief) for belief in beliefs], len(_BONES))
        in_front = np.isfinite(bones).all((1, 2))
        self._bones = bones[in_front]
        self._radii = radii[in_front]
        self._hips = camera.project(np.reshape([belief.mean[:3] for belief in beliefs], (-1, 3)))

    def __len__(self) -> int:
        return len(self._beliefs)

    def cover(self, pixels: Array) -> Array:
        """Which of (n, 2) pixels lie on somebody."""
        starts = self._bones[:, 0]
        along = self._bones[:, 1] - starts
        offsets = pixels[:, None] - starts
        shares = np.clip((offsets * along).sum(2) / ((along**2).sum(1) + 1e-9), 0, 1)
        return np.asarray((np.linalg.norm(offsets - shares[..., None] * along, axis=2) < self._radii).any(1))

    def expect(self, crop: Crop) -> bool:
        """Whether a detection has its hips where somebody has."""
        return bool((np.linalg.norm(self._hips - crop.center, axis=1) < _P.same_hips * crop.side).any())

    def explain(self, keypoints: Keypoints) -> bool:
        """Whether keypoints are somebody's, or lie nearly all on people."""
        inside = keypoints.pixels[keypoints.frame.camera.contains(keypoints.pixels)]
        if any(shows(keypoints, belief) for belief in self._beliefs):
            return True
        return not len(inside) or self.cover(inside).mean() > _P.covered_share

    def painted_out(self, frame: Frame, crop: Crop) -> Frame:
        """The frame with them in the median color of a crop, so that the network turns to somebody beside them."""
        image = frame.image.copy()
        self.erase(image, 1.0, 1.0, np.median(crop.cut(frame.image, 16), axis=(0, 1)).tolist())
        return replace(frame, image=image)

    def erase(self, mask: Array, scale: float, widening: float, color: Sequence[float] = (0,)) -> None:
        """Draw over them, so many times thicker, in a picture that is `scale` times the image's size."""
        ends = np.clip(self._bones * scale, -1e4, 1e4).astype(int).tolist()
        for (start, end), radius in zip(ends, self._radii, strict=True):
            cv2.line(mask, start, end, color, min(math.ceil(2 * widening * radius * scale) + 1, 1000))
