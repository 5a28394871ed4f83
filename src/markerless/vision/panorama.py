"""The background mosaic of a camera that rotates and zooms, in the equirectangular projection."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.geometry.rotations import unit
from markerless.runtime import Array, kernel
from markerless.vision.frames import Frame

# Both chosen by trial.
_MAX_PIXELS = 6_000_000  # bounds the memory
_GRID = 8  # px between the nodes at which a warp is computed; it is smooth, so the rest is interpolated
_OUTSIDE = -1e4  # a pixel coordinate that no image contains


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
        warp = _dense(pixels, camera.size)
        image = _remap(self.image, warp, cv2.INTER_LINEAR, cv2.BORDER_REPLICATE)
        return image, _remap(self.seen.view(np.uint8), warp, cv2.INTER_NEAREST) > 0


def panorama_of(frames: Sequence[Frame], people: Sequence[Array] | None = None) -> Panorama:
    """The median of some tens of frames whose cameras share one center. `people` are masks of pixels to leave out."""
    cameras = [frame.camera for frame in frames]
    down = unit(np.mean([camera.rotation[1] for camera in cameras], axis=0))
    right = unit(np.cross(down, cameras[len(cameras) // 2].rotation[2]))
    axes = np.array([right, down, np.cross(right, down)])
    angles = [_angles(camera.rays(_grid(camera.size)), axes) for camera in cameras]
    lows = np.array([np.nanmin(one, 0) for one in angles])
    highs = np.array([np.nanmax(one, 0) for one in angles])
    origin = lows.min(0)
    span = highs.max(0) - origin
    scale = min(float(np.median([camera.focal for camera in cameras])), (_MAX_PIXELS / span.prod()) ** 0.5)
    width, height = (span * scale).astype(int) + 1
    layers = np.zeros((len(frames), height, width, 4), np.uint8)  # pages that stay zero take no memory
    for index, (frame, low, high) in enumerate(zip(frames, lows, highs, strict=True)):
        (left, top), (right_edge, bottom) = ((corner - origin) * scale for corner in (low, high))
        window = layers[index, int(top) : int(bottom) + 1, int(left) : int(right_edge) + 1]
        size = window.shape[1], window.shape[0]
        longitude, latitude = (origin + (_grid(size) + np.array([int(left), int(top)])) / scale).T
        rays = np.column_stack([np.sin(longitude), np.tan(latitude), np.cos(longitude)]) @ axes
        warp = _dense(np.nan_to_num(frame.camera.project(frame.camera.position + rays), nan=_OUTSIDE), size)
        alpha = np.full(frame.image.shape[:2], 255, np.uint8) if people is None else np.where(people[index], 0, 255)
        window[:] = _remap(np.dstack([frame.image, alpha.astype(np.uint8)]), warp, cv2.INTER_LINEAR)
    image, seen = median_of_layers(layers)
    return Panorama(image, seen, axes, origin, scale)


def _remap(image: Array, warp: Array, interpolation: int, border: int = cv2.BORDER_CONSTANT) -> Array:
    return cv2.remap(image, warp, None, interpolation, borderMode=border)  # type: ignore[call-overload]


def _angles(rays: Array, axes: Array) -> Array:
    """(n, 2): the longitude and latitude of rays."""
    x, y, z = axes @ rays.T
    return np.column_stack([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))])


def _cells(size: tuple[int, int]) -> tuple[int, int]:
    return -(-size[0] // _GRID) + 2, -(-size[1] // _GRID) + 2


def _grid(size: tuple[int, int]) -> Array:
    """The centers of coarse cells that cover an image, with a border of one."""
    x, y = ((np.arange(count) - 0.5) * _GRID - 0.5 for count in _cells(size))
    return np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)


def _dense(values: Array, size: tuple[int, int]) -> Array:
    """Values on `_grid`, interpolated to every pixel."""
    coarse = values.astype(np.float32).reshape(*_cells(size)[::-1], 2)
    fine = cv2.resize(coarse, None, fx=_GRID, fy=_GRID, interpolation=cv2.INTER_LINEAR)
    return np.ascontiguousarray(fine[_GRID : _GRID + size[1], _GRID : _GRID + size[0]])


@kernel
def median_of_layers(layers: Array) -> tuple[Array, Array]:
    """The median of each pixel's opaque RGBA layers, and where there is one. NumPy's would copy them all as floats."""
    count, height, width, _ = layers.shape
    image = np.zeros((height, width, 3), np.uint8)
    seen = np.zeros((height, width), np.bool_)
    values = np.empty((3, count), np.uint8)
    for y in range(height):
        for x in range(width):
            found = 0
            for layer in range(count):
                if layers[layer, y, x, 3] == 255:
                    for channel in range(3):
                        value = layers[layer, y, x, channel]
                        place = found  # an insertion sort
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
