"""The background mosaic of a camera that turns and zooms: what it sees in each direction with nobody there."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.geometry.rotations import unit
from markerless.runtime import Array, kernel
from markerless.vision.frames import Frame

_MOST_PIXELS = 6_000_000
_GRID = 8  # maps are smooth, so they are worked out at every so many pixels


@dataclass(frozen=True, eq=False)
class Panorama:
    """A picture over longitude and latitude.

    Attributes:
        image: RGB.
        seen: Where some frame showed the background.
        axes: The rotation from the world to a camera that looks at longitude and latitude zero.
        origin: The longitude and latitude of the first pixel.
        scale: Pixels for each radian.
    """

    image: Array
    seen: Array
    axes: Array
    origin: Array
    scale: float

    def view(self, camera: Camera) -> tuple[Array, Array]:
        """The background as a camera sees it, and where it is known."""
        pixels = (_angles(camera.rays(_grid(camera.size)), self.axes) - self.origin) * self.scale
        where = _dense(pixels, camera.size)
        image = cv2.remap(self.image, where, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
        return image, cv2.remap(self.seen.view(np.uint8), where, None, cv2.INTER_NEAREST) > 0  # type: ignore[call-overload]


def panorama_of(frames: Sequence[Frame], people: Sequence[Array] | None = None) -> Panorama:
    """The median of some tens of frames whose cameras share one place, without each one's mask of `people`."""
    cameras = [frame.camera for frame in frames]
    down = unit(np.mean([camera.rotation[1] for camera in cameras], axis=0))
    right = unit(np.cross(down, cameras[len(cameras) // 2].rotation[2]))
    axes = np.array([right, down, np.cross(right, down)])
    reaches = [_angles(camera.rays(_grid(camera.size)), axes) for camera in cameras]
    lows, highs = np.array([np.nanmin(r, 0) for r in reaches]), np.array([np.nanmax(r, 0) for r in reaches])
    origin, span = lows.min(0), highs.max(0) - lows.min(0)
    scale = min(float(np.median([camera.focal for camera in cameras])), (_MOST_PIXELS / span.prod()) ** 0.5)
    width, height = (span * scale).astype(int) + 1
    layers = np.zeros((len(frames), height, width, 4), np.uint8)  # pages that stay zero take no memory
    for index, (frame, low, high) in enumerate(zip(frames, lows, highs, strict=True)):
        (left, top), (right_edge, bottom) = ((corner - origin) * scale for corner in (low, high))
        window = layers[index, int(top) : int(bottom) + 1, int(left) : int(right_edge) + 1]
        size = window.shape[1], window.shape[0]
        longitude, latitude = (origin + (_grid(size) + np.array([int(left), int(top)])) / scale).T
        rays = np.column_stack([np.sin(longitude), np.tan(latitude), np.cos(longitude)]) @ axes
        where = _dense(np.nan_to_num(frame.camera.project(frame.camera.position + rays), nan=-1e4), size)
        clear = np.full(frame.image.shape[:2], 255, np.uint8) if people is None else np.where(people[index], 0, 255)
        window[:] = cv2.remap(np.dstack([frame.image, clear.astype(np.uint8)]), where, None, cv2.INTER_LINEAR)  # type: ignore[call-overload]
    image, seen = _median(layers)
    return Panorama(image, seen, axes, origin, scale)


def _angles(rays: Array, axes: Array) -> Array:
    x, y, z = axes @ rays.T
    return np.column_stack([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))])


def _cells(size: tuple[int, int]) -> tuple[int, int]:
    return -(-size[0] // _GRID) + 2, -(-size[1] // _GRID) + 2


def _grid(size: tuple[int, int]) -> Array:
    """The centers of coarse cells that cover an image, with a border of one."""
    x, y = ((np.arange(count) - 0.5) * _GRID - 0.5 for count in _cells(size))
    return np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)


def _dense(values: Array, size: tuple[int, int]) -> Array:
    """Values on `_grid`, for every pixel."""
    coarse = values.astype(np.float32).reshape(*_cells(size)[::-1], 2)
    fine = cv2.resize(coarse, None, fx=_GRID, fy=_GRID, interpolation=cv2.INTER_LINEAR)
    return np.ascontiguousarray(fine[_GRID : _GRID + size[1], _GRID : _GRID + size[0]])


@kernel
def _median(layers: Array) -> tuple[Array, Array]:
    count, height, width, _ = layers.shape
    image, seen = np.zeros((height, width, 3), np.uint8), np.zeros((height, width), np.bool_)
    values = np.empty((3, count), np.uint8)
    for y in range(height):
        for x in range(width):
            found = 0
            for layer in range(count):
                if layers[layer, y, x, 3] == 255:
                    for channel in range(3):
                        value, place = layers[layer, y, x, channel], found
                        while place and values[channel, place - 1] > value:
                            values[channel, place] = values[channel, place - 1]
                            place -= 1
                        values[channel, place] = value
                    found += 1
            if found:
                seen[y, x] = True
                for channel in range(3):
                    image[y, x, channel] = values[channel, found // 2]
    return image, seen
