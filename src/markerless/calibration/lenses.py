"""A camera's lens from views of a board, and the pose of a thing that a known lens sees."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import cv2
import numpy as np

from markerless.calibration import bundle
from markerless.calibration.board import Seen
from markerless.calibration.layout import transformed
from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera, Known
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.runtime import Array

LEAST_VIEWS, MOST_VIEWS = 3, 40
_LEAST_TILT = np.radians(12)
_FOCALS = 0.25 * 1.35 ** np.arange(10)  # in image diagonals


def lens_spreads(camera: Camera) -> Array:
    """What is expected of any lens, for `bundle.LENS`. It keeps a few views from bending the image's corners wildly."""
    coefficients = (0.1, 0.03, 0.01, 0.003, 0) if camera.fisheye else (1.0, 0.3, 0.001, 0.001, 0.05)
    return np.array([np.inf, 0.002, 0.02, 0.02, *coefficients])


def pose_of(camera: Camera, points: Array, pixels: Array) -> Array:
    """`camera_from_thing` for four or more of its points; the identity if they do not tell."""
    rays = camera.rays(pixels) @ camera.rotation.T
    flat, points = np.ascontiguousarray(rays[:, :2] / rays[:, 2:]), np.ascontiguousarray(points)
    try:
        found, turn, shift = cv2.solvePnP(points, flat, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_SQPNP)
    except cv2.error:
        return np.eye(4)
    return rigid(matrix_from_vector(turn.ravel()), shift.ravel()) if found else np.eye(4)


def misses_of(camera: Camera, world_from_thing: Array, seen: Seen) -> Array:
    """For each reading, the median pixels between the points' images and where they were seen."""
    images = camera.project(transformed(world_from_thing, seen.readings).reshape(-1, 3))
    gaps = np.linalg.norm(images.reshape(len(seen.readings), -1, 2) - seen.pixels, axis=2)
    return np.median(np.nan_to_num(gaps, nan=1e6), axis=1)


def observations(items: Iterable[tuple[int, int, Array, Seen]]) -> bundle.Observations:
    """From each view's camera, thing, reading and pixels."""
    columns = [
        (*(np.full(len(points), index) for index in indices), points, seen.pixels, np.full(len(points), 1 / seen.sigma))
        for *indices, points, seen in items
    ]
    return bundle.Observations(*(np.concatenate(column) for column in zip(*columns, strict=True)))


def _poses(camera: Camera, views: Sequence[Seen]) -> Array:
    return np.array([pose_of(camera, seen.readings[0], seen.pixels) for seen in views])


def fit_lens(name: str, size: tuple[int, int], views: Sequence[Seen], *, fisheye: bool) -> tuple[Camera, float]:
    """The lens, and the median pixels by which it misses the corners."""
    if len(views) < LEAST_VIEWS:
        raise CalibrationError(
            f"camera '{name}': the board was found in {len(views)} of its pictures, and its lens needs {LEAST_VIEWS}, "
            "better 15; check the board's size, which for --board counts inner corners, or give --calibration"
        )

    def guess(share: float) -> Camera:
        focal, (x, y) = share * float(np.hypot(*size)), (np.array(size) - 1) / 2
        matrix = np.array([[focal, 0, x], [0, focal, y], [0, 0, 1]])
        return Camera(name, size, matrix, np.zeros(4 if fisheye else 5), fisheye=fisheye)

    def miss(camera: Camera) -> float:
        return sum(misses_of(camera, pose, seen)[0] for pose, seen in zip(_poses(camera, views), views, strict=True))

    camera, spreads = min(map(guess, _FOCALS), key=miss), np.zeros((1, bundle.PARAMETERS))
    seen = observations((0, index, view.readings[0], view) for index, view in enumerate(views))
    spreads[0, bundle.LENS] = lens_spreads(camera)
    # The focal length and the first coefficient go first. Poses that are found again with those are the right ones.
    first = spreads * np.isin(np.arange(bundle.PARAMETERS), bundle.LENS.start + np.array([0, 4]))
    for chosen in (first, spreads):
        fit = bundle.adjust([camera], chosen, _poses(camera, views), np.full(len(views), 6), seen)
        camera = fit.cameras[0]
    normals = fit.things[:, :3, 2]
    if np.abs(normals @ normals.T).min() > np.cos(_LEAST_TILT):
        raise CalibrationError(
            f"camera '{name}': the board faces the same way in all its pictures, which leaves the focal length open; "
            "tilt it by some 30 degrees to each side"
        )
    return replace(camera, known=Known.LENS), float(np.median(fit.misses))
