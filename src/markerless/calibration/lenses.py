"""A camera's lens from views of a board, and the pose of a target that a known lens sees."""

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

LEAST_VIEWS = 3  # of a plane, as Zhang's "A Flexible New Technique for Camera Calibration" needs
MOST_VIEWS = 40  # bounds the time
_LEAST_TILT = np.radians(12)  # between two of the board's poses; chosen by trial
_FOCALS = 0.25 * 1.35 ** np.arange(10)  # starting guesses in image diagonals, from a fisheye to a long lens

# Prior standard deviations, chosen by trial. They keep a few views from bending the image's corners wildly.
_MATRIX_SIGMAS = np.inf, 0.002, 0.02, 0.02  # log focal length, log aspect, principal point in focal lengths
_PLUMB_BOB_SIGMAS = 1.0, 0.3, 0.001, 0.001, 0.05  # k1 k2 p1 p2 k3
_FISHEYE_SIGMAS = 0.1, 0.03, 0.01, 0.003, 0  # k1 to k4


def lens_prior_sigmas(camera: Camera) -> Array:
    """How far any lens is expected to be from its first guess, in the order of `bundle.LENS`."""
    return np.array([*_MATRIX_SIGMAS, *(_FISHEYE_SIGMAS if camera.fisheye else _PLUMB_BOB_SIGMAS)])


def pose_of(camera: Camera, points: Array, pixels: Array) -> Array:
    """`camera_from_target` for four or more of its points, by SQPnP; the identity if that fails."""
    rays = camera.rays(pixels) @ camera.rotation.T
    normalized = np.ascontiguousarray(rays[:, :2] / rays[:, 2:])
    points = np.ascontiguousarray(points)
    try:
        found, rotation_vector, translation = cv2.solvePnP(
            points, normalized, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_SQPNP
        )
    except cv2.error:
        return np.eye(4)
    return rigid(matrix_from_vector(rotation_vector.ravel()), translation.ravel()) if found else np.eye(4)


def reprojection_errors(camera: Camera, world_from_target: Array, seen: Seen) -> Array:
    """For each of a detection's readings, the median reprojection error in pixels."""
    images = camera.project(transformed(world_from_target, seen.readings).reshape(-1, 3))
    distances = np.linalg.norm(images.reshape(len(seen.readings), -1, 2) - seen.pixels, axis=2)
    return np.median(np.nan_to_num(distances, nan=1e6), axis=1)


def observations(items: Iterable[tuple[int, int, Array, Seen]]) -> bundle.Observations:
    """The bundle's observations, from each detection's camera index, target index, reading and `Seen`."""
    columns = [
        (*(np.full(len(points), index) for index in indices), points, seen.pixels, np.full(len(points), 1 / seen.sigma))
        for *indices, points, seen in items
    ]
    return bundle.Observations(*(np.concatenate(column) for column in zip(*columns, strict=True)))


def _poses(camera: Camera, views: Sequence[Seen]) -> Array:
    return np.array([pose_of(camera, seen.readings[0], seen.pixels) for seen in views])


def fit_lens(name: str, size: tuple[int, int], views: Sequence[Seen], *, fisheye: bool) -> tuple[Camera, float]:
    """The lens, and its median reprojection error in pixels.

    OpenCV's `calibrateCamera` has neither priors nor a robust cost.
    """
    if len(views) < LEAST_VIEWS:
        raise CalibrationError(
            f"camera '{name}': the board was found in {len(views)} of its pictures, and its lens needs {LEAST_VIEWS}, "
            "better 15; check the board's size, which for --board counts inner corners, or give --calibration"
        )

    def guess(share: float) -> Camera:
        focal = share * float(np.hypot(*size))
        x, y = (np.array(size) - 1) / 2
        matrix = np.array([[focal, 0, x], [0, focal, y], [0, 0, 1]])
        return Camera(name, size, matrix, np.zeros(4 if fisheye else 5), fisheye=fisheye)

    def total_error(camera: Camera) -> float:
        return sum(
            reprojection_errors(camera, pose, seen)[0] for pose, seen in zip(_poses(camera, views), views, strict=True)
        )

    camera = min(map(guess, _FOCALS), key=total_error)
    prior_sigmas = np.zeros((1, bundle.PARAMETERS))
    seen = observations((0, index, view.readings[0], view) for index, view in enumerate(views))
    prior_sigmas[0, bundle.LENS] = lens_prior_sigmas(camera)
    # A plane's pose is ambiguous under a wrong lens. So fit the focal length and k1 first, then solve the poses again.
    first = prior_sigmas * np.isin(np.arange(bundle.PARAMETERS), bundle.LENS.start + np.array([0, 4]))
    for chosen in (first, prior_sigmas):
        fit = bundle.adjust([camera], chosen, _poses(camera, views), np.full(len(views), 6), seen)
        camera = fit.cameras[0]
    normals = fit.targets[:, :3, 2]
    if np.abs(normals @ normals.T).min() > np.cos(_LEAST_TILT):
        raise CalibrationError(
            f"camera '{name}': the board faces the same way in all its pictures, which leaves the focal length open; "
            "tilt it by some 30 degrees to each side"
        )
    return replace(camera, known=Known.LENS), float(np.median(fit.errors))
