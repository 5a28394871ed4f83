"""People drawn into a picture, with Gouraud shading, a texture and supersampled edges."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.rendering import mesh
from markerless.rendering.layer import Layer
from markerless.runtime import Array, inlined, kernel
from markerless.vision.colors import sample

_SUPERSAMPLING = 2  # cells for each pixel, along each axis


@dataclass(frozen=True, eq=False)
class ShadedBody:
    """A body to draw: `mesh.vertices`, the light's gain at each, and an RGB texture of 2x2 or more."""

    vertices: Array
    light: Array
    texture: Array


@inlined
def barycentric(points: Array, a: int, b: int, c: int, x: float, y: float) -> tuple[float, float, float]:
    """The barycentric coordinates of (x, y) in the triangle whose corners are the rows a, b and c of `points`."""
    wa = (points[c, 0] - x) * (points[b, 1] - y) - (points[c, 1] - y) * (points[b, 0] - x)
    wb = (points[a, 0] - x) * (points[c, 1] - y) - (points[a, 1] - y) * (points[c, 0] - x)
    wc = (points[b, 0] - x) * (points[a, 1] - y) - (points[b, 1] - y) * (points[a, 0] - x)
    scale = 1 / (wa + wb + wc)
    return wa * scale, wb * scale, wc * scale


@kernel
def _shade(
    cells: Array, drawn: Array, window: Array, first: int, pixels: Array, light: Array, texture: Array, tables: tuple
) -> None:
    """Fill the RGBA `cells` that show one body, whose triangles' labels begin at `first`."""
    triangles, uv = tables
    for i in range(drawn.shape[0]):
        for j in range(drawn.shape[1]):
            t = drawn[i, j] - first
            if 0 <= t < len(triangles):
                a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
                wa, wb, wc = barycentric(pixels, a, b, c, window[0] + j * window[2], window[1] + i * window[2])
                u = wa * uv[a, 0] + wb * uv[b, 0] + wc * uv[c, 0]
                v = wa * uv[a, 1] + wb * uv[b, 1] + wc * uv[c, 1]
                color = sample(texture, u * texture.shape[1] - 0.5, v * texture.shape[0] - 0.5)
                gain = wa * light[a] + wb * light[b] + wc * light[c]
                for channel in range(3):
                    cells[i, j, channel] = min(gain * color[channel] + 0.5, 255.0)
                cells[i, j, 3] = 255


@kernel
def _composite(image: Array, top: int, left: int, colors: Array) -> None:
    """Composite RGBA colors with premultiplied alpha over part of an image."""
    for i in range(colors.shape[0]):
        for j in range(colors.shape[1]):
            if colors[i, j, 3]:
                transparency = 1 - colors[i, j, 3] / 255
                for c in range(3):
                    image[top + i, left + j, c] = min(
                        colors[i, j, c] + transparency * image[top + i, left + j, c] + 0.5, 255.0
                    )


def draw_people(image: Array, camera: Camera, people: Sequence[ShadedBody]) -> Layer:
    """Draw people over a camera's picture, and return their depth and label buffers."""
    layer = Layer(camera, [person.vertices for person in people], mesh.TRIANGLES, _SUPERSAMPLING)
    if layer.drawn.size:
        cells = np.zeros((*layer.drawn.shape, 4), np.uint8)
        tables = mesh.TRIANGLES, mesh.UV
        for index, (person, pixels) in enumerate(zip(people, layer.pixels, strict=True)):
            first = index * len(mesh.TRIANGLES)
            _shade(cells, layer.drawn, layer.window, first, pixels, person.light, person.texture, tables)
        colors = cv2.resize(cells, None, fx=1 / _SUPERSAMPLING, fy=1 / _SUPERSAMPLING, interpolation=cv2.INTER_AREA)
        _composite(image, layer.box[0].start, layer.box[1].start, colors)
    return layer
