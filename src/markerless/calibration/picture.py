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

_PANEL, _TILE_ROW = (640, 520), 4
_INK, _GRID, _GOOD, _BAD, _PERSON = (40, 40, 40), (228, 228, 228), (30, 100, 190), (215, 40, 40), (20, 150, 90)
_MARKED = {"nose": (255, 220, 0), "left_wrist": (0, 230, 230), "right_ankle": (255, 80, 255)}


def _write(image: Array, text: str, at: Sequence[float] | Array, color: tuple[int, int, int] = _INK) -> None:
    text = text.encode("ascii", "replace").decode()[-32:]
    width = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.5, 1)[0][0]
    corner = int(np.clip(at[0], 2, max(image.shape[1] - width - 2, 2))), int(at[1])
    cv2.putText(image, text, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.5, color, 1, cv2.LINE_AA)


def _line(image: Array, pixels: Array, color: tuple[int, int, int], width: int = 1) -> None:
    if len(pixels := pixels[(np.abs(pixels) < 1e5).all(1)]) > 1:
        cv2.polylines(image, [(16 * pixels).astype(np.int32)], False, color, width, cv2.LINE_AA, 4)


def _plan(cameras: Sequence[Camera], points: Array, axes: Array, title: str, wrong: Collection[str]) -> Array:
    """A parallel projection along the third of some axes, on a grid through the origin."""
    image = np.full((_PANEL[1], _PANEL[0], 3), 255, np.uint8)
    shown = np.vstack([[camera.position for camera in cameras], points]) @ axes.T
    middle, span = (shown.min(0) + shown.max(0)) / 2, np.maximum(np.ptp(shown, axis=0), 1.0)
    scale = 0.74 * float(min(_PANEL / span))

    def pixels(world: Array) -> Array:
        return (world @ axes.T - middle) * (scale, -scale) + np.divide(_PANEL, 2)

    step, origin = 10.0 ** math.ceil(math.log10(20 / scale)), pixels(np.zeros(3))
    for axis, size in enumerate(_PANEL):
        for at in np.arange(origin[axis] % (step * scale), size, step * scale):
            color = (150, 150, 150) if abs(at - origin[axis]) < 1 else _GRID
            _line(image, np.roll([[at, 0], [at, max(_PANEL)]], axis, axis=1), color)
    for x, y in pixels(points):
        cv2.circle(image, (round(x), round(y)), 1, _PERSON, -1)
    for camera in cameras:
        corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) * np.subtract(camera.size, 1)
        far, eye = pixels(camera.position + camera.rays(corners) * 55 / scale), pixels(camera.position)
        color = _BAD if camera.name in wrong else _GOOD
        for stroke in (far, *(np.array([eye, corner]) for corner in far[:4])):
            _line(image, stroke, color)
        _write(image, camera.name, eye + np.array([-22, -12 if far[:, 1].mean() > eye[1] else 22]), color)
    _write(image, f"{title}; grid {step:g} m", (10, 22))
    return image


def _tile(views: MultiViewKeypoints, own: int, moment: int, image: Array, wrong: Collection[str]) -> Array:
    camera, side = views.cameras[own], 2 * _PANEL[0] // _TILE_ROW
    found = views.trails[own].pixels[moment]
    reach = 0.65 * max(float(np.ptp(found, axis=0).max()), 20.0)
    zoom, corner = side / (2 * reach), (found.min(0) + found.max(0)) / 2 - reach
    tile = cv2.warpAffine(image, np.column_stack([zoom * np.eye(2), -zoom * corner]), (side, side))
    for name, color in _MARKED.items():
        for other in np.flatnonzero(views.weights[:, moment, INDEX[name]]).tolist():
            if other == own:
                x, y = (found[INDEX[name]] - corner) * zoom
                cv2.circle(tile, (round(x), round(y)), 5, color, 1, cv2.LINE_AA)
                continue
            depths = math.dist(camera.position, views.cameras[other].position) * np.geomspace(0.05, 20, 200)
            along = views.cameras[other].position + depths[:, None] * views.rays[other, moment, INDEX[name]]
            _line(tile, (camera.project(along) - corner) * zoom, color)
    tile[:24] = 255
    _write(tile, camera.name, (6, 17), _BAD if camera.name in wrong else _GOOD)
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
    if len(points):
        gaps = np.linalg.norm(points - np.median(points, axis=0), axis=1)
        points = points[gaps <= 2 * np.quantile(gaps, 0.9)]
    right = np.roll(np.abs(up), 1)
    plans = (("From above", np.cross(up, right)), ("From the side", up))
    rows = [np.hstack([_plan(cameras, points, np.array([right, top]), title, wrong) for title, top in plans])]
    if views:
        moment = best_moment(views)
        tiles = [
            _tile(views, index, moment, images[camera.name], wrong)
            for index, camera in enumerate(views.cameras)
            if camera.name in images and views.weights[index, moment].any()
        ]
        tiles += [np.full_like(tiles[0], 255)] * (-len(tiles) % _TILE_ROW) if tiles else []
        rows += [np.hstack(tiles[start : start + _TILE_ROW]) for start in range(0, len(tiles), _TILE_ROW)]
    return np.vstack(rows)
