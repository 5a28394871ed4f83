"""What has changed in a camera's picture and is no tracked person: the cheapest sign that somebody may be there."""

from dataclasses import dataclass

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.runtime import Array
from markerless.tracking.detection.known import KnownPeople
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes and the two streets."""

    interval_s: float = 0.095  # between the two pictures; a walker moves half their width in it
    longest_interval_s: float = 1.0
    # The small picture's longer side is a quarter of the image's, within these limits in pixels.
    shrinking: float = 0.25
    side_limits: tuple[int, int] = (320, 640)
    least_difference: int = 16  # gray levels, well above a sensor's noise once it is blurred
    widening: float = 1.7  # of known people, for their hair, bags and the error of the fit
    # A region that could be somebody upright.
    least_height_px: int = 44
    least_aspect: float = 1.1
    least_fill: float = 0.15
    # A box moves if this share of it changed, which is so many times the share of the whole picture.
    moving_share: float = 0.06
    moving_contrast: float = 3.0


_P = _Parameters()
_JOINING = np.ones((7, 3), np.uint8)  # closes the gaps between a person's head, trunk and legs


@dataclass(frozen=True, eq=False)
class _Picture:
    gray: Array
    camera: Camera
    time: float
    known: KnownPeople


class ChangeDetector:
    """Differences of small gray pictures, with the camera's turning taken out. It needs no empty scene.

    Attributes:
        elapsed: The seconds that the last difference spans.
        travelled: The meters that the camera moved in them.
    """

    def __init__(self) -> None:
        self._last: _Picture | None = None
        self._mask = np.zeros((1, 1), np.uint8)
        self._sums: Array = np.zeros((2, 2), np.int32)
        self._scale = 1.0
        self.elapsed = 0.0
        self.travelled = 0.0

    def due(self, time: float) -> bool:
        """Whether it is time for an update."""
        return not self._last or time - self._last.time >= _P.interval_s

    def update(self, frame: Frame, known: KnownPeople) -> None:
        """Compare a frame with that of the last update."""
        longer = max(frame.camera.size)
        self._scale = min(float(np.clip(_P.shrinking * longer, *_P.side_limits)) / longer, 1.0)
        size = [max(round(self._scale * length), 1) for length in frame.camera.size]
        gray = cv2.blur(cv2.cvtColor(cv2.resize(frame.image, size), cv2.COLOR_RGB2GRAY), (3, 3))
        last, self._last = self._last, _Picture(gray, frame.camera, frame.time, known)
        self._mask = np.zeros_like(gray)
        self.elapsed = self.travelled = 0.0
        if last and frame.time - last.time < _P.longest_interval_s:
            self.elapsed = frame.time - last.time
            self.travelled = float(np.linalg.norm(frame.camera.position - last.camera.position))
            difference = cv2.absdiff(gray, self._turned(last, frame.camera))
            self._mask = (difference > _P.least_difference).view(np.uint8)
            for people in (known, last.known):
                people.erase(self._mask, self._scale, _P.widening)
        self._sums = cv2.integral(self._mask)

    def _turned(self, last: _Picture, camera: Camera) -> Array:
        """The last picture as the camera would see it now, by the homography K R inv(K) of far things."""
        if np.array_equal(last.camera.packed, camera.packed):
            return last.gray
        shrink = np.diag([self._scale, self._scale, 1.0])
        turn = camera.rotation @ last.camera.rotation.T
        homography = shrink @ camera.matrix @ turn @ np.linalg.inv(shrink @ last.camera.matrix)
        return cv2.warpPerspective(last.gray, homography, last.gray.shape[::-1], borderMode=cv2.BORDER_REPLICATE)

    def areas(self, boxes: Array) -> Array:
        """How many of the image's pixels changed in each of (n, 4) boxes."""
        limits = np.tile(self._mask.shape[::-1], 2)
        left, top, right, bottom = np.clip(np.rint(boxes * self._scale), 0, limits).astype(int).T
        sums = self._sums
        return (sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left]) / self._scale**2

    def moves(self, box: Array) -> bool:
        """Whether clearly more changes in a box than in the picture as a whole."""
        share = self.areas(box[None])[0] / max(float(np.prod(box[2:] - box[:2])), 1.0)
        return bool(share > max(_P.moving_share, _P.moving_contrast * self._sums[-1, -1] / self._mask.size))

    def boxes(self) -> Array:
        """(n, 4) boxes of the changed regions that have the shape of somebody upright, the largest first."""
        if not self._sums[-1, -1]:
            return np.zeros((0, 4))
        joined = cv2.morphologyEx(self._mask, cv2.MORPH_CLOSE, _JOINING)
        left, top, width, height, area = cv2.connectedComponentsWithStats(joined)[2][1:].T
        upright = (height >= _P.least_height_px * self._scale) & (height >= _P.least_aspect * width)
        kept = np.flatnonzero(upright & (area > _P.least_fill * width * height) & (width > 2))
        kept = kept[np.argsort(-area[kept], kind="stable")]
        return np.column_stack([left, top, left + width, top + height])[kept] / self._scale
