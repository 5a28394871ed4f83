"""The views of a head from which its shape is made: the best frame from each direction."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from markerless.geometry.rotations import unit
from markerless.head import generic
from markerless.head.filter import Pose
from markerless.head.plane import Picture
from markerless.head.surface import crop_about_head, cropped
from markerless.head.track import HeadTrack
from markerless.networks.keypoints import Crop
from markerless.runtime import Array
from markerless.vision.frames import Frame

_CELLS, _SIDE_M = 512, 0.40
_BIN = math.radians(10)


@dataclass(frozen=True, eq=False)
class View:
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


class _Kept(NamedTuple):
    view: View
    merit: float
    crop: Crop
    picture: Picture
    pose: Pose


@dataclass(eq=False)
class Gallery:
    """One track's views. Their number is bounded, however long it is followed."""

    track: HeadTrack
    frames: int = 0
    _kept: dict[tuple[int, int], _Kept] = field(default_factory=dict)
    _nose: Array | None = None

    def add(self, frame: Frame) -> None:
        """Keep the frame that the track just took in, if it is its direction's best: many features, slow motion."""
        camera, self.frames = self.track.camera(), self.frames + 1
        crop, nose = crop_about_head(camera, _SIDE_M), camera.project(generic.LANDMARKS["nose"])[0]
        if crop is None:
            return
        moved, self._nose = 0.0 if self._nose is None else float(np.linalg.norm(nose - self._nose)), nose
        merit = (1 + min(len(self.track.matches), 30)) / (1 + moved / crop.side * 100)
        x, y, z = unit(camera.position - generic.CENTER)
        key = round(math.atan2(y, x) / _BIN), round(math.asin(z) / _BIN)
        if key not in self._kept or merit > 1.1 * self._kept[key].merit:
            scale, origin = _CELLS / crop.side, np.append(crop.image_from_crop(_CELLS)[:, 2], 0)
            bounds = (np.array([(1, 1), np.subtract(camera.size, 2)]) - origin[:2]) * scale
            landmarks = None if self.track.landmarks is None else (self.track.landmarks - origin) * scale
            own = Frame(cropped(camera, crop, _CELLS), crop.cut(frame.image, _CELLS), frame.time)
            self._kept[key] = _Kept(
                View(own, bounds, landmarks), merit, crop, self.track.picture, self.track.motion.pose
            )

    def views(self, most: int) -> list[View]:
        """The most frontal view, and then those that differ most from the ones before."""
        left = sorted(self._kept.values(), key=lambda kept: -kept.view.direction[0])
        directions, merits = np.array([kept.view.direction for kept in left]), np.array([kept.merit for kept in left])
        apart, views = np.full(len(left), np.inf), list[View]()
        while len(views) < min(most, len(left)):
            index = int(np.argmax(apart * merits**0.25))
            apart = np.minimum(apart, np.linalg.norm(directions - directions[index], axis=1))
            view, _, crop, picture, pose = left[index]
            camera = cropped(self.track.revisit(picture, pose), crop, _CELLS)
            views.append(replace(view, frame=replace(view.frame, camera=camera)))
        return views
