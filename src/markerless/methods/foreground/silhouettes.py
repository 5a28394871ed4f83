"""The foreground of each frame, with its boundary and the edges inside it."""

import logging
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import cv2
import numpy as np

from markerless.methods.foreground.background import Background
from markerless.runtime import Array, cached_property, inlined, kernel
from markerless.tracking.settings import worker_threads
from markerless.vision.colors import sample
from markerless.vision.frames import Frame
from markerless.vision.matte import Matte

# All chosen by trial on the rendered scenes. They are constants because kernels read them.
_SMOOTHING = 3  # pixels each way along a boundary, for its normals
_MIN_CURVE = 18  # pixels; a shorter boundary is left out
_MIN_STEP = 8.0  # gray levels across a boundary, for it to be an edge of the image
_MIN_STEP_SHARE = 0.4  # of the background's own step in that place
_MIN_INNER_STEP = 30.0  # the change of color over two pixels across an inner edge
_INNER_PX = 2  # inner edges are so far or more from the boundary
_log = logging.getLogger(__name__)


class Edges(NamedTuple):
    """Points on edges, a pixel apart: (n, 2) places and (n, 2) unit normals."""

    pixels: Array
    normals: Array

    def some(self, which: Array | slice) -> "Edges":
        """Those with these indices or flags."""
        return Edges(np.ascontiguousarray(self.pixels[which]), np.ascontiguousarray(self.normals[which]))


class Silhouette:
    """One frame's foreground. `mask` is uint8, one where something is in front of the `empty` scene."""

    def __init__(self, frame: Frame, mask: Array, empty: Array) -> None:
        self.frame = frame
        self.mask = mask
        self._empty = empty

    @cached_property
    def boundary(self) -> Edges:
        """The mask's boundary as a smooth curve, with outward normals, moved onto the image's own edge.

        Where a person has the color of the room, the mask ends at an edge of the room. That is left out.
        """
        curves = cv2.findContours(self.mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
        traced = [_smoothed(curve[:, 0].astype(float)) for curve in curves if len(curve) > _MIN_CURVE]
        points = np.concatenate([np.zeros((0, 4)), *traced])
        return Edges(points[:, :2], points[:, 2:]).some(_snap_to_edges(points, self.frame.image, self._empty))

    def edges_near(self, lines: Edges, reaches: Array) -> Array:
        """For points of a contour, the nearest parallel edge inside the mask along each one's normal; NaN for none.

        `reaches` are in pixels. An edge is where the change of color along the normal peaks, as in Canny's detector.
        """
        return _edges_near(self.frame.image, self.mask, *lines, reaches)

    def at(self, pixels: Array) -> Array:
        """The mask at (..., 2) pixels; zero beyond the image."""
        return _values_at(self.mask, np.ascontiguousarray(pixels, float).reshape(-1, 2)).reshape(pixels.shape[:-1])


class Silhouettes:
    """Keeps a background for each camera, and separates each frame once.

    Args:
        pictures: The empty scene, by camera. A camera that has none takes its first frame for it.
    """

    def __init__(self, pictures: Mapping[str, Array]) -> None:
        self._pictures = pictures
        self._backgrounds: dict[str, Background] = {}
        self._latest: dict[str, tuple[Frame, Future[Silhouette]]] = {}
        self._threads = ThreadPoolExecutor(worker_threads(), "markerless-foreground")

    def start(self, frames: Iterable[Frame]) -> None:
        """Begin on frames that will be asked for, each on a thread. A camera's frames must come in their order."""
        for frame in frames:
            name = frame.camera.name
            if name in self._latest and self._latest[name][0] is frame:
                continue
            if name in self._latest:
                self._latest[name][1].result()  # the background learns from one frame at a time
            background = None if isinstance(frame, Matte) else self._background(frame)
            self._latest[name] = frame, self._threads.submit(_separated, frame, background)

    def of(self, frame: Frame) -> Silhouette:
        """A frame's foreground."""
        self.start([frame])
        return self._latest[frame.camera.name][1].result()

    def _background(self, frame: Frame) -> Background:
        name = frame.camera.name
        if name not in self._backgrounds or self._backgrounds[name].picture.shape != frame.image.shape:
            if name not in self._pictures:
                _log.warning(
                    "camera '%s' has no background, so its first frame is taken as the empty scene; "
                    "whoever is in it will be found once they have moved away from that place",
                    name,
                )
            picture = self._pictures.get(name, frame.image)
            self._backgrounds[name] = Background(cv2.resize(picture, frame.camera.size, interpolation=cv2.INTER_AREA))
        return self._backgrounds[name]


def _separated(frame: Frame, background: Background | None) -> Silhouette:
    if background:
        return Silhouette(frame, background.separate(frame.image, frame.time), background.picture)
    assert isinstance(frame, Matte)
    return Silhouette(frame, frame.mask, np.zeros_like(frame.image))


@inlined
def value_at(mask: Array, x: float, y: float) -> int:
    """A mask at the nearest pixel; zero beyond it."""
    inside = 0 <= x <= mask.shape[1] - 1 and 0 <= y <= mask.shape[0] - 1
    return mask[int(y + 0.5), int(x + 0.5)] if inside else 0


@kernel
def _values_at(mask: Array, pixels: Array) -> Array:
    values = np.empty(len(pixels), np.uint8)
    for i in range(len(pixels)):
        values[i] = value_at(mask, pixels[i, 0], pixels[i, 1])
    return values


@kernel
def _smoothed(curve: Array) -> Array:
    """(n, 4) places and outward normals of a closed curve of the mask's outermost pixels."""
    count = len(curve)
    points = np.zeros((len(curve), 4))
    for i in range(count):
        x = y = dx = dy = 0.0
        for k in range(-_SMOOTHING, _SMOOTHING + 1):
            at = (i + k + count) % count
            dx, dy = dx + k * curve[at, 0], dy + k * curve[at, 1]
            if abs(k) <= 1:
                x, y = x + curve[at, 0] / 3, y + curve[at, 1] / 3
        length = np.sqrt(dx * dx + dy * dy) + 1e-9
        points[i, 0], points[i, 1], points[i, 2], points[i, 3] = x, y, -dy / length, dx / length
    return points


@inlined
def _squared_step(image: Array, point: Array, start: float, end: float) -> float:
    """The squared change of color between two distances along a point's normal."""
    a = sample(image, point[0] + start * point[2], point[1] + start * point[3])
    b = sample(image, point[0] + end * point[2], point[1] + end * point[3])
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2


@kernel
def _snap_to_edges(points: Array, image: Array, empty: Array) -> Array:
    """Move points along their normals to where the image changes most, and flag those that are on its edges."""
    real = np.zeros(len(points), np.bool_)
    for i in range(len(points)):
        point = points[i]
        if 2 < point[0] < image.shape[1] - 3 and 2 < point[1] < image.shape[0] - 3:
            step = _squared_step(image, point, -2.0, 2.0)
            real[i] = step > _MIN_STEP**2 and step > _MIN_STEP_SHARE**2 * _squared_step(empty, point, -2.0, 2.0)
            total = 1e-6
            moment = 0.0
            for k in range(-2, 2):
                change = _squared_step(image, point, k + 0.0, k + 1.0)
                total = total + change
                moment = moment + (k + 0.5) * change
            point[0], point[1] = point[0] + point[2] * moment / total, point[1] + point[3] * moment / total
    return real


@inlined
def _step_across(image: Array, x: float, y: float, nx: float, ny: float) -> float:
    """The change of color over two pixels in a direction, averaged over two lines a pixel to either side."""
    a, b = sample(image, x + nx - ny, y + ny + nx), sample(image, x + nx + ny, y + ny - nx)
    c, d = sample(image, x - nx - ny, y - ny + nx), sample(image, x - nx + ny, y - ny - nx)
    red, green, blue = a[0] + b[0] - c[0] - d[0], a[1] + b[1] - c[1] - d[1], a[2] + b[2] - c[2] - d[2]
    return np.sqrt(red * red + green * green + blue * blue) / 2


@kernel
def _edges_near(image: Array, mask: Array, pixels: Array, normals: Array, reaches: Array) -> Array:
    found = np.full((len(pixels), 2), np.nan)
    for i in range(len(pixels)):
        x, y, nx, ny = pixels[i, 0], pixels[i, 1], normals[i, 0], normals[i, 1]
        margin = reaches[i] + 5
        if not (margin < x < image.shape[1] - margin and margin < y < image.shape[0] - margin):
            continue
        for k in range(2 * int(reaches[i]) + 1):
            along = (k + 1) // 2 * (1 if k % 2 else -1)  # outward from the point, to either side in turn
            u, v = x + along * nx, y + along * ny
            step = _step_across(image, u, v, nx, ny)
            if step < _MIN_INNER_STEP or step < _step_across(image, u, v, ny, -nx):
                continue
            before = _step_across(image, u - nx, v - ny, nx, ny)
            after = _step_across(image, u + nx, v + ny, nx, ny)
            dx, dy = _INNER_PX * nx, _INNER_PX * ny
            if step >= max(before, after) and value_at(mask, u + dx, v + dy) and value_at(mask, u - dx, v - dy):
                shift = (after - before) / (2 * (2 * step - before - after) + 1e-6)
                found[i, 0], found[i, 1] = u + shift * nx, v + shift * ny
                break
    return found
