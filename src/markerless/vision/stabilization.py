"""A camera's turning and zoom, from the motion of its background.

After Cheng and Moura, "Capture and Representation of Human Walking in Live Video Sequences", section IV.
The eight-parameter projective model tells the background from what moves in it. A camera that
stays in one place gives exactly such a motion, so its rotation and zoom follow from the same points.
"""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.geometry.rotations import rigid
from markerless.runtime import Array
from markerless.vision.frames import Frame

_WORKING_PIXELS = 480 * 360
_CORNERS, _LEAST_CORNERS = 80, 12
# In pixels of the working size: a point's error, and the least motion that is not noise.
_ERROR, _STILL = 1.0, 0.4
_KEY_SHIFT, _KEY_SHARE = 0.1, 0.6
_ZOOM_NOISE = 0.004
_PARALLAX_SHARE, _TRAVEL_FRAMES = 0.25, 8


class Stabilizer:
    """Follows one camera. Points are followed from a key frame, so that a camera at rest does not drift.

    Attributes:
        camera: As it stood in the last frame. It stays the same object until it moves.
        travels: Whether the background has shown parallax, which only a change of place gives.
    """

    def __init__(self, camera: Camera) -> None:
        self.camera = self._key_camera = camera
        self.travels = False
        self._stride = max(round((camera.size[0] * camera.size[1] / _WORKING_PIXELS) ** 0.5 + 0.2), 1)
        self._key: Array | None = None
        self._corners = self._last = self._step = np.zeros((0, 2), np.float32)
        self._found = self._parallax = 0

    def move_world(self, old_from_new: Array) -> None:
        """Give poses in another world from now on."""
        self.camera, self._key_camera = (
            replace(camera, camera_from_world=camera.camera_from_world @ old_from_new)
            for camera in (self.camera, self._key_camera)
        )

    def _gray(self, image: Array) -> Array:
        gray, stride = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), self._stride
        height, width = gray.shape[0] // stride, gray.shape[1] // stride
        return cv2.resize(gray[: height * stride, : width * stride], (width, height), interpolation=cv2.INTER_AREA)

    def _full(self, points: Array) -> Array:
        return points.astype(float) * self._stride + (self._stride - 1) / 2

    def _start_from(self, gray: Array, people: Sequence[Array]) -> None:
        free = np.full(gray.shape, 255, np.uint8)
        for left, top, right, bottom in (np.maximum(box / self._stride, 0).astype(int) for box in people):
            free[top : bottom + 1, left : right + 1] = 0
        spacing = (gray.size / _CORNERS) ** 0.5 / 2
        corners = cv2.goodFeaturesToTrack(gray, _CORNERS, 0.01, spacing, mask=free, blockSize=5)
        self._corners = self._last = np.array(() if corners is None else corners, np.float32).reshape(-1, 2)
        self._step = np.zeros_like(self._corners) + (np.median(self._step, axis=0) if len(self._step) else 0)
        self._key, self._key_camera, self._found = gray, self.camera, len(self._corners)

    def _follow(self, gray: Array, people: Sequence[Array]) -> None:
        """Move the corners to this frame, and drop those that are lost or on somebody."""
        guesses = (self._last + self._step).astype(np.float32)
        options = {"winSize": (13, 13), "maxLevel": 3, "flags": cv2.OPTFLOW_USE_INITIAL_FLOW}
        seen, found, errors = cv2.calcOpticalFlowPyrLK(self._key, gray, self._corners, guesses, **options)  # type: ignore[call-overload]
        errors, pixels = np.nan_to_num(errors.ravel()), self._full(seen)
        kept = (found.ravel() > 0) & (errors < 3 * np.median(errors) + 4) & self.camera.contains(pixels)
        for box in people:
            kept &= ~((pixels >= box[:2]) & (pixels <= box[2:])).all(1)
        self._corners, self._step, self._last = self._corners[kept], (seen - self._last)[kept], seen[kept]

    def update(self, frame: Frame, people: Sequence[Array] = ()) -> Camera:
        """The camera of the next frame. `people` are boxes to leave out: left, top, right, bottom."""
        gray = self._gray(frame.image)
        if len(self._corners) >= _LEAST_CORNERS:
            self._follow(gray, people)
        shifts = np.linalg.norm(self._last - self._corners, axis=1)
        enough = len(shifts) >= _LEAST_CORNERS
        # What stands still is the background, even where most of the picture is somebody who moves.
        if enough and (self.camera is not self._key_camera or np.quantile(shifts, 0.35) > _STILL):
            enough = self._solve()
        if not enough or len(shifts) < _KEY_SHARE * self._found or np.median(shifts) > _KEY_SHIFT * max(gray.shape):
            self._start_from(gray, people)
        return self.camera

    def _solve(self) -> bool:
        """Update the camera, and tell whether the corners agree on a motion."""
        key = self._key_camera
        before, after = (key.rays(self._full(points)) @ key.rotation.T for points in (self._corners, self._last))
        before, after, unit = before[:, :2] / before[:, 2:], after[:, :2] / after[:, 2:], self._stride / key.focal
        _, flags = cv2.findHomography(before / unit, after / unit, cv2.RANSAC, _ERROR)
        if flags is None or flags.sum() < max(_LEAST_CORNERS, 0.3 * len(flags)):
            return False
        inliers = flags.ravel() > 0
        self._parallax = max(self._parallax + (1 if 1 - inliers.mean() > _PARALLAX_SHARE else -1), 0)
        self.travels |= self._parallax >= _TRAVEL_FRAMES
        turn, zoom = _turn_and_zoom(before[inliers], after[inliers])
        rotation, matrix = turn @ key.rotation, key.matrix.copy()
        matrix[:2, :2] *= zoom
        self.camera = replace(key, matrix=matrix, camera_from_world=rigid(rotation, -rotation @ key.position))
        return True


def _directions(points: Array) -> Array:
    rays = np.column_stack([points, np.ones(len(points))])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def _turn_and_zoom(before: Array, after: Array) -> tuple[Array, float]:
    """The rotation, and the factor on the focal length, that take points at unit depth to where they were seen."""
    rays, zoom = _directions(before), 1.0
    for last in (False, False, False, True):
        if last:  # noise, added up over key frames, would pass for a slow zoom
            zoom -= min(max(zoom - 1, -_ZOOM_NOISE), _ZOOM_NOISE)
        left, _, right = np.linalg.svd(_directions(after / zoom).T @ rays)
        turn = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
        if not last:
            turned = rays @ turn.T
            zoom = float(np.sqrt(after.var(0).sum() / (turned[:, :2] / turned[:, 2:]).var(0).sum()))
    return turn, zoom
