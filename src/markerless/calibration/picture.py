"""A picture of a rig: from above and from the side, and each camera's view with the others' epipolar lines."""

import math
from collections.abc import Collection, Mapping, Sequence

import cv2
import numpy as np

from markerless.calibration.layout import focus
from markerless.calibration.views import MultiViewKeypoints
from markerless.geometry.camera import Camera
from markerless.networks.keypoints import INDEX
from markerless.runtime import Array

_PANEL = (640, 520)  # pixels of each of the two views of the rig
_TILE_ROW = 4  # cameras' tiles in a row
_FILLED = 0.74  # the share of a panel that the rig takes
_LEAST_GRID_PX = 20
_FRUSTUM_PX = 55
_LONGEST_NAME = 32
_SUBPIXEL_BITS = 4

# RGB
_INK = (40, 40, 40)
_AXIS = (150, 150, 150)
_GRID = (228, 228, 228)
_GOOD = (30, 100, 190)
_BAD = (215, 40, 40)
_PERSON = (20, 150, 90)
_MARKED = {"nose": (255, 220, 0), "left_wrist": (0, 230, 230), "right_ankle": (255, 80, 255)}


def _draw_text(image: Array, text: str, at: Sequence[float] | Array, color: tuple[int, int, int] = _INK) -> None:
    text = text.encode("ascii", "replace").decode()[-_LONGEST_NAME:]
    width = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.5, 1)[0][0]
    corner = int(np.clip(at[0], 2, max(image.shape[1] - width - 2, 2))), int(at[1])
    cv2.putText(image, text, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.5, color, 1, cv2.LINE_AA)


def _draw_line(image: Array, pixels: Array, color: tuple[int, int, int], width: int = 1) -> None:
    if len(pixels := pixels[(np.abs(pixels) < 1e5).all(1)]) > 1:
        cv2.polylines(
            image, [(2**_SUBPIXEL_BITS * pixels).astype(np.int32)], False, color, width, cv2.LINE_AA, _SUBPIXEL_BITS
        )


def _orthographic(cameras: Sequence[Camera], points: Array, axes: Array, title: str, wrong: Collection[str]) -> Array:
    """The rig and some points, projected onto two (2, 3) axes, on a grid through the origin."""
    image = np.full((_PANEL[1], _PANEL[0], 3), 255, np.uint8)
    shown = np.vstack([[camera.position for camera in cameras], points]) @ axes.T
    middle = (shown.min(0) + shown.max(0)) / 2
    span = np.maximum(np.ptp(shown, axis=0), 1.0)
    scale = _FILLED * float(min(_PANEL / span))

    def pixels(world: Array) -> Array:
        return (world @ axes.T - middle) * (scale, -scale) + np.divide(_PANEL, 2)

    step = 10.0 ** math.ceil(math.log10(_LEAST_GRID_PX / scale))
    origin = pixels(np.zeros(3))
    for axis, size in enumerate(_PANEL):
        for at in np.arange(origin[axis] % (step * scale), size, step * scale):
            color = _AXIS if abs(at - origin[axis]) < 1 else _GRID
            _draw_line(image, np.roll([[at, 0], [at, max(_PANEL)]], axis, axis=1), color)
    for x, y in pixels(points):
        cv2.circle(image, (round(x), round(y)), 1, _PERSON, -1)
    for camera in cameras:
        corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) * np.subtract(camera.size, 1)
        far = pixels(camera.position + camera.rays(corners) * _FRUSTUM_PX / scale)
        eye = pixels(camera.position)
        color = _BAD if camera.name in wrong else _GOOD
        for stroke in (far, *(np.array([eye, corner]) for corner in far[:4])):
            _draw_line(image, stroke, color)
        _draw_text(image, camera.name, eye + np.array([-22, -12 if far[:, 1].mean() > eye[1] else 22]), color)
    _draw_text(image, f"{title}; grid {step:g} m", (10, 22))
    return image


def _camera_tile(views: MultiViewKeypoints, own: int, moment: int, image: Array, wrong: Collection[str]) -> Array:
    """The person in one camera: circles on its marked keypoints, and the other cameras' epipolar lines for them."""
    camera = views.cameras[own]
    side = 2 * _PANEL[0] // _TILE_ROW
    found = views.tracklets[own].pixels[moment]
    half_side = 0.65 * max(float(np.ptp(found, axis=0).max()), 20.0)
    zoom = side / (2 * half_side)
    corner = (found.min(0) + found.max(0)) / 2 - half_side
    tile = cv2.warpAffine(image, np.column_stack([zoom * np.eye(2), -zoom * corner]), (side, side))
    for name, color in _MARKED.items():
        for other in np.flatnonzero(views.weights[:, moment, INDEX[name]]).tolist():
            if other == own:
                x, y = (found[INDEX[name]] - corner) * zoom
                cv2.circle(tile, (round(x), round(y)), 5, color, 1, cv2.LINE_AA)
                continue
            depths = math.dist(camera.position, views.cameras[other].position) * np.geomspace(0.05, 20, 200)
            along = views.cameras[other].position + depths[:, None] * views.rays[other, moment, INDEX[name]]
            _draw_line(tile, (camera.project(along) - corner) * zoom, color)
    tile[:24] = 255
    _draw_text(tile, camera.name, (6, 17), _BAD if camera.name in wrong else _GOOD)
    return tile


def best_moment(views: MultiViewKeypoints) -> int:
    """The time at which the most cameras see the person well."""
    return int(views.weights.sum((0, 2)).argmax())


def draw_rig(
    cameras: Sequence[Camera],
    up: Array,
    views: MultiViewKeypoints | None,
    images: Mapping[str, Array],
    wrong: Collection[str],
) -> Array:
    """An RGB picture. `up` is one of the world's axes, `images` are of `best_moment`, and the `wrong` are in red."""
    points = (
        views.points.reshape(-1, 3) if views else np.array([point for point in [focus(cameras)] if point is not None])
    )
    points = points.reshape(-1, 3)
    points = points[np.isfinite(points).all(1)]
    if len(points):  # outliers would shrink the picture
        distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
        points = points[distances <= 2 * np.quantile(distances, 0.9)]
    right = np.roll(np.abs(up), 1)
    plans = (("From above", np.cross(up, right)), ("From the side", up))
    rows = [np.hstack([_orthographic(cameras, points, np.array([right, top]), title, wrong) for title, top in plans])]
    if views:
        moment = best_moment(views)
        tiles = [
            _camera_tile(views, index, moment, images[camera.name], wrong)
            for index, camera in enumerate(views.cameras)
            if camera.name in images and views.weights[index, moment].any()
        ]
        tiles += [np.full_like(tiles[0], 255)] * (-len(tiles) % _TILE_ROW) if tiles else []
        rows += [np.hstack(tiles[start : start + _TILE_ROW]) for start in range(0, len(tiles), _TILE_ROW)]
    return np.vstack(rows)
