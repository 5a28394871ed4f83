"""The views of a head from which its shape is made: the best frame from each direction."""

import math
from dataclasses import dataclass, field

import numpy as np

from markerless.geometry.rotations import unit
from markerless.head import generic
from markerless.head.surface import crop_about_head, cropped
from markerless.head.track import Track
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
        merit: More for many features and a slow head.
    """

    frame: Frame
    bounds: Array
    landmarks: Array | None
    merit: float

    @property
    def direction(self) -> Array:
        """From the head to the camera."""
        return unit(self.frame.camera.position - generic.CENTER)

    def shows(self, pixels: Array) -> Array:
        """Which pixels of the crop lie in the image."""
        return np.asarray(((pixels > self.bounds[0]) & (pixels < self.bounds[1])).all(-1))


@dataclass(eq=False)
class Gallery:
    """One track's views. Their number is bounded, however long it is followed."""

    track: Track
    frames: int = 0
    _views: dict[tuple[int, int], View] = field(default_factory=dict)
    _nose: Array | None = None

    def add(self, frame: Frame) -> None:
        """Keep the frame that the track just took in, if it is the best from its direction."""
        camera, self.frames = self.track.camera(), self.frames + 1
        crop, nose = crop_about_head(camera, _SIDE_M), camera.project(generic.LANDMARKS["nose"])[0]
        if crop is None:
            return
        moved, self._nose = 0.0 if self._nose is None else float(np.linalg.norm(nose - self._nose)), nose
        merit = (1 + min(len(self.track.matches), 30)) / (1 + moved / crop.side * 100)
        x, y, z = unit(camera.position - generic.CENTER)
        key = round(math.atan2(y, x) / _BIN), round(math.asin(z) / _BIN)
        if key not in self._views or merit > 1.1 * self._views[key].merit:
            scale, origin = _CELLS / crop.side, np.append(crop.image_from_crop(_CELLS)[:, 2], 0)
            bounds = (np.array([(1, 1), np.subtract(camera.size, 2)]) - origin[:2]) * scale
            landmarks = None if self.track.landmarks is None else (self.track.landmarks - origin) * scale
            own = Frame(cropped(camera, crop, _CELLS), crop.cut(frame.image, _CELLS), frame.time)
            self._views[key] = View(own, bounds, landmarks, merit)

    def views(self, most: int) -> list[View]:
        """The most frontal view, and then those that differ most from the ones before."""
        left = sorted(self._views.values(), key=lambda view: -view.direction[0])
        chosen, left = left[:1], left[1:]
        while left and len(chosen) < most:
            apart = [min(np.linalg.norm(view.direction - other.direction) for other in chosen) for view in left]
            chosen.append(left.pop(int(np.argmax(apart * np.array([view.merit for view in left]) ** 0.25))))
        return chosen
