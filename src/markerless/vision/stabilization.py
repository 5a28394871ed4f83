"""A camera's rotation and zoom, from the motion of its background.

After Cheng and Moura, "Capture and Representation of Human Walking in Live Video Sequences", section IV.
A homography (their eight-parameter projective model), fitted by RANSAC, separates the background from what
moves in it. A camera that only rotates and zooms gives exactly such a motion, H = K' R K^-1, so R and the
new focal length follow from the inliers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from markerless.geometry.alignment import nearest_rotation
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import rigid
from markerless.runtime import Array
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class StabilizerParameters:
    """Chosen by trial. Pixels are those of the reduced image."""

    working_pixels: int = 480 * 360  # the image is reduced to about this area, by a whole factor
    stride_rounding: float = 0.2  # added to that factor before it is rounded
    corners: int = 80  # sought in each key frame
    min_corners: int = 12
    corner_quality: float = 0.01  # of the best corner's response
    corner_block: int = 5  # px
    flow_window: int = 13  # px
    pyramid_levels: int = 3
    max_error_ratio: float = 3.0  # a corner is lost if its photometric error exceeds this many medians ...
    error_margin: float = 4.0  # ... by this many gray levels
    inlier_distance: float = 1.0  # px, RANSAC's threshold
    min_inlier_fraction: float = 0.3
    still_distance: float = 0.4  # px; the camera is at rest while ...
    still_fraction: float = 0.35  # ... this fraction of the corners has moved less than that
    key_shift: float = 0.1  # of the longer side; a larger median shift starts a new key frame
    key_fraction: float = 0.6  # so does a smaller fraction of surviving corners
    zoom_iterations: int = 3
    zoom_dead_band: float = 0.004  # relative; noise, added up over key frames, would pass for a slow zoom
    parallax_fraction: float = 0.25  # a frame with a larger fraction of outliers shows parallax
    parallax_frames: int = 8  # the camera travels once such frames lead the others by this count


_PARAMETERS = StabilizerParameters()


class Stabilizer:
    """Tracks one camera. Corners are tracked from a key frame, so that a camera at rest does not drift.

    Attributes:
        camera: Its estimate in the last frame. It stays the same object until the camera moves.
        travels: Whether the background has shown parallax, which only a translation gives.
    """

    def __init__(self, camera: Camera) -> None:
        self.camera = self._key_camera = camera
        self.travels = False
        reduction = (camera.size[0] * camera.size[1] / _PARAMETERS.working_pixels) ** 0.5
        self._stride = max(round(reduction + _PARAMETERS.stride_rounding), 1)
        self._key: Array | None = None  # the key frame, gray and reduced
        self._corners = np.zeros((0, 2), np.float32)  # in the key frame
        self._last = self._corners  # the same corners in the last frame
        self._step = self._corners  # their last motion
        self._initial_count = 0
        self._parallax = 0

    def move_world(self, old_from_new: Array) -> None:
        """Give poses in another world frame from now on."""
        self.camera, self._key_camera = (
            replace(camera, camera_from_world=camera.camera_from_world @ old_from_new)
            for camera in (self.camera, self._key_camera)
        )

    def _gray(self, image: Array) -> Array:
        gray = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
        stride = self._stride
        height, width = gray.shape[0] // stride, gray.shape[1] // stride
        return cv2.resize(gray[: height * stride, : width * stride], (width, height), interpolation=cv2.INTER_AREA)

    def _to_full_size(self, points: Array) -> Array:
        return points.astype(float) * self._stride + (self._stride - 1) / 2

    def _new_key_frame(self, gray: Array, people: Sequence[Array]) -> None:
        free = np.full(gray.shape, 255, np.uint8)
        for left, top, right, bottom in (np.maximum(box / self._stride, 0).astype(int) for box in people):
            free[top : bottom + 1, left : right + 1] = 0
        spacing = (gray.size / _PARAMETERS.corners) ** 0.5 / 2
        corners = cv2.goodFeaturesToTrack(
            gray,
            _PARAMETERS.corners,
            _PARAMETERS.corner_quality,
            spacing,
            mask=free,
            blockSize=_PARAMETERS.corner_block,
        )
        self._corners = self._last = np.array(() if corners is None else corners, np.float32).reshape(-1, 2)
        self._step = np.zeros_like(self._corners) + (np.median(self._step, axis=0) if len(self._step) else 0)
        self._key = gray
        self._key_camera = self.camera
        self._initial_count = len(self._corners)

    def _track_corners(self, gray: Array, people: Sequence[Array]) -> None:
        """Move the corners to this frame, and drop those that are lost or on somebody."""
        guesses = (self._last + self._step).astype(np.float32)
        window = _PARAMETERS.flow_window, _PARAMETERS.flow_window
        options = {"winSize": window, "maxLevel": _PARAMETERS.pyramid_levels, "flags": cv2.OPTFLOW_USE_INITIAL_FLOW}
        seen, found, errors = cv2.calcOpticalFlowPyrLK(self._key, gray, self._corners, guesses, **options)  # type: ignore[call-overload]
        errors = np.nan_to_num(errors.ravel())
        max_error = _PARAMETERS.max_error_ratio * np.median(errors) + _PARAMETERS.error_margin
        pixels = self._to_full_size(seen)
        kept = (found.ravel() > 0) & (errors < max_error) & self.camera.contains(pixels)
        for box in people:
            kept &= ~((pixels >= box[:2]) & (pixels <= box[2:])).all(1)
        self._corners = self._corners[kept]
        self._step = (seen - self._last)[kept]
        self._last = seen[kept]

    def update(self, frame: Frame, people: Sequence[Array] = ()) -> Camera:
        """The camera of the next frame. `people` are boxes to leave out: left, top, right, bottom."""
        gray = self._gray(frame.image)
        if len(self._corners) >= _PARAMETERS.min_corners:
            self._track_corners(gray, people)
        shifts = np.linalg.norm(self._last - self._corners, axis=1)
        tracked = len(shifts) >= _PARAMETERS.min_corners
        # What stands still is the background, even where most of the picture is somebody who moves.
        if tracked and (
            self.camera is not self._key_camera
            or np.quantile(shifts, _PARAMETERS.still_fraction) > _PARAMETERS.still_distance
        ):
            tracked = self._solve()
        if (
            not tracked
            or len(shifts) < _PARAMETERS.key_fraction * self._initial_count
            or np.median(shifts) > _PARAMETERS.key_shift * max(gray.shape)
        ):
            self._new_key_frame(gray, people)
        return self.camera

    def _solve(self) -> bool:
        """Update the camera, and tell whether the corners agree on a motion."""
        key = self._key_camera
        rays = (key.rays(self._to_full_size(points)) @ key.rotation.T for points in (self._corners, self._last))
        before, after = (ray[:, :2] / ray[:, 2:] for ray in rays)  # normalized image coordinates
        pixel = self._stride / key.focal
        _, flags = cv2.findHomography(before / pixel, after / pixel, cv2.RANSAC, _PARAMETERS.inlier_distance)
        if flags is None or flags.sum() < max(_PARAMETERS.min_corners, _PARAMETERS.min_inlier_fraction * len(flags)):
            return False
        inliers = flags.ravel() > 0
        self._parallax = max(self._parallax + (1 if 1 - inliers.mean() > _PARAMETERS.parallax_fraction else -1), 0)
        self.travels |= self._parallax >= _PARAMETERS.parallax_frames
        new_from_key, zoom = _rotation_and_zoom(before[inliers], after[inliers])
        rotation = new_from_key @ key.rotation
        matrix = key.matrix.copy()
        matrix[:2, :2] *= zoom
        self.camera = replace(key, matrix=matrix, camera_from_world=rigid(rotation, -rotation @ key.position))
        return True


def _directions(points: Array) -> Array:
    rays = np.column_stack([points, np.ones(len(points))])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def _rotation_and_zoom(before: Array, after: Array) -> tuple[Array, float]:
    """The rotation, and the factor on the focal length, between two sets of normalized image points.

    It alternates between Kabsch's rotation of the rays and the ratio of the points' spreads.
    """
    rays = _directions(before)

    def rotation_at(zoom: float) -> Array:
        return nearest_rotation(_directions(after / zoom).T @ rays)

    zoom = 1.0
    for _ in range(_PARAMETERS.zoom_iterations):
        rotated = rays @ rotation_at(zoom).T
        zoom = float(np.sqrt(after.var(0).sum() / (rotated[:, :2] / rotated[:, 2:]).var(0).sum()))
    zoom -= min(max(zoom - 1, -_PARAMETERS.zoom_dead_band), _PARAMETERS.zoom_dead_band)
    return rotation_at(zoom), zoom
