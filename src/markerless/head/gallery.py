"""The keyframes from which a head's shape is made: the best frame from each viewing direction."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from markerless.geometry.rotations import unit
from markerless.head import generic
from markerless.head.filter import HeadPose
from markerless.head.plane import HeadCrop
from markerless.head.surface import crop_about_head, cropped
from markerless.head.track import HeadTrack
from markerless.networks.keypoints import Crop
from markerless.runtime import Array
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _GalleryParameters:
    """All chosen by trial. A frame's quality is (1 + matches) / (1 + motion_cost * its motion in crop sides)."""

    cells: int = 512  # on a keyframe's side
    side_m: float = 0.40  # that side at the head's distance
    bin_angle: float = math.radians(10)  # of azimuth and elevation
    max_matches: int = 30  # more add no quality
    motion_cost: float = 100.0
    min_improvement: float = 1.1  # the factor of quality that replaces a keyframe
    quality_exponent: float = 0.25  # against the distance between directions, when views are chosen


_PARAMS = _GalleryParameters()


@dataclass(frozen=True, eq=False)
class HeadView:
    """A crop of a frame.

    Attributes:
        frame: The crop, whose camera has the head's frame for its world.
        bounds: (2, 2), the corners of the whole image in the crop.
        landmarks: (468, 3) in the crop, if the network saw the face.
    """

    frame: Frame
    bounds: Array
    landmarks: Array | None

    @property
    def direction(self) -> Array:
        """From the head to the camera."""
        return unit(self.frame.camera.position - generic.CENTER)

    def shows(self, pixels: Array) -> Array:
        """Which pixels of the crop lie in the image."""
        return np.asarray(((pixels > self.bounds[0]) & (pixels < self.bounds[1])).all(-1))


class _HeadKeyframe(NamedTuple):
    view: HeadView
    quality: float
    crop: Crop
    head_crop: HeadCrop
    pose: HeadPose


@dataclass(eq=False)
class KeyframeGallery:
    """One track's keyframes. Their number is bounded, however long it lasts."""

    track: HeadTrack
    frames: int = 0
    _keyframes: dict[tuple[int, int], _HeadKeyframe] = field(default_factory=dict)
    _nose: Array | None = None

    def add(self, frame: Frame) -> None:
        """Keep the track's latest frame if it is the best from its direction: many features, and slow motion."""
        camera = self.track.camera()
        self.frames = self.frames + 1
        crop = crop_about_head(camera, _PARAMS.side_m)
        nose = camera.project(generic.LANDMARKS["nose"])[0]
        if crop is None:
            return
        speed = 0.0 if self._nose is None else float(np.linalg.norm(nose - self._nose))
        self._nose = nose
        matches = min(len(self.track.matches), _PARAMS.max_matches)
        quality = (1 + matches) / (1 + speed / crop.side * _PARAMS.motion_cost)
        x, y, z = unit(camera.position - generic.CENTER)
        key = round(math.atan2(y, x) / _PARAMS.bin_angle), round(math.asin(z) / _PARAMS.bin_angle)
        if key not in self._keyframes or quality > _PARAMS.min_improvement * self._keyframes[key].quality:
            scale = _PARAMS.cells / crop.side
            origin = np.append(crop.image_from_crop(_PARAMS.cells)[:, 2], 0)
            bounds = (np.array([(1, 1), np.subtract(camera.size, 2)]) - origin[:2]) * scale
            landmarks = None if self.track.landmarks is None else (self.track.landmarks - origin) * scale
            cropped_frame = Frame(
                cropped(camera, crop, _PARAMS.cells), crop.cut(frame.image, _PARAMS.cells), frame.time
            )
            self._keyframes[key] = _HeadKeyframe(
                HeadView(cropped_frame, bounds, landmarks), quality, crop, self.track.head_crop, self.track.filter.pose
            )

    def views(self, count: int) -> list[HeadView]:
        """Up to `count` views by farthest-point sampling of their directions, starting from the most frontal."""
        candidates = sorted(self._keyframes.values(), key=lambda keyframe: -keyframe.view.direction[0])
        directions = np.array([keyframe.view.direction for keyframe in candidates])
        qualities = np.array([keyframe.quality for keyframe in candidates])
        distances = np.full(len(candidates), np.inf)
        views = list[HeadView]()
        while len(views) < min(count, len(candidates)):
            index = int(np.argmax(distances * qualities**_PARAMS.quality_exponent))
            distances = np.minimum(distances, np.linalg.norm(directions - directions[index], axis=1))
            view, _, crop, head_crop, pose = candidates[index]
            camera = cropped(self.track.refit_camera(head_crop, pose), crop, _PARAMS.cells)
            views.append(replace(view, frame=replace(view.frame, camera=camera)))
        return views
