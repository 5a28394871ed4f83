"""People on a stage: a floor with a grid, their shadows, and the trails of their hands and feet."""

import math
from collections.abc import Mapping

import cv2
import numpy as np

from markerless.body.kinematics import PosedBody
from markerless.body.limbs import JOINT
from markerless.geometry import lens
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import unit
from markerless.rendering import mesh
from markerless.rendering.layer import Layer
from markerless.rendering.overlay import MAX_PIXEL, SIDE_COLORS, SUBPIXEL_BITS, color_of
from markerless.rendering.shading import ShadedBody, draw_people
from markerless.rendering.takes import Capture, Take, breaks
from markerless.rendering.viewpoints import ray_grid
from markerless.runtime import Array, kernel

# The look, chosen by trial. Constants, since a kernel reads the floor's.
_SKY = 24.0, 28.0, 36.0  # RGB
_FLOOR = 84.0, 91.0, 104.0
_LINE = 136.0, 145.0, 160.0
_GRID_M = 0.5  # between the floor's lines
_LINE_M = 0.012  # their width
_FADE_M = 7.0  # the radius at which the floor has faded into the sky

_SUN = np.array([0.25, 0.15, 1.0])  # toward the light that casts shadows, in the world
_SHADOW_GAIN = 0.78
_PIXELS_PER_BLUR = 100  # a shadow's blur radius is the picture's shorter side over this
_LIGHT = unit(np.array([-0.45, -0.6, -0.8]))  # toward the light that shades bodies, in the camera's frame
# Ambient and diffuse gains. A texture holds the room's light already, so it gets less contrast.
_PLAIN_GAINS = 0.22, 0.8
_TEXTURED_GAINS = 0.75, 0.4

_TRAILS = {JOINT[f"{side}_{end}"]: color for side, color in SIDE_COLORS.items() for end in ("wrist", "ankle")}
_PIXELS_PER_TRAIL_WIDTH = 200  # a trail's newest end is the picture's shorter side over this wide
_TRAIL_DEPTH_TOLERANCE_M = 0.06  # a joint lies under the skin, and its trail should show all the same


@kernel
def _floor(rays: Array, rotation: Array, eye: Array, focal: float, middle: Array) -> Array:
    """Ray-cast the floor z = 0 from a camera at `eye`. Lines are box-filtered over each pixel's footprint."""
    image = np.empty(rays.shape, np.uint8)
    for i in range(rays.shape[0]):
        for j in range(rays.shape[1]):
            dx = rays[i, j, 0] * rotation[0, 0] + rays[i, j, 1] * rotation[1, 0] + rotation[2, 0]
            dy = rays[i, j, 0] * rotation[0, 1] + rays[i, j, 1] * rotation[1, 1] + rotation[2, 1]
            dz = rays[i, j, 0] * rotation[0, 2] + rays[i, j, 1] * rotation[1, 2] + rotation[2, 2]
            light = line = 0.0
            if dz * eye[2] < -1e-6:
                depth = -eye[2] / dz
                x, y = eye[0] + depth * dx, eye[1] + depth * dy
                light = max(1 - ((x - middle[0]) ** 2 + (y - middle[1]) ** 2) / _FADE_M**2, 0.0) ** 2
                for coordinate, slope in ((x, dx / dz), (y, dy / dz)):
                    footprint = depth / focal * math.sqrt(1 + slope * slope)
                    off = abs(coordinate - _GRID_M * np.rint(coordinate / _GRID_M))
                    line = max(line, min(0.5 + (_LINE_M / 2 - off) / footprint, 1.0, _LINE_M / footprint))
            for c in range(3):
                image[i, j, c] = _SKY[c] + light * (_FLOOR[c] + line * (_LINE[c] - _FLOOR[c]) - _SKY[c]) + 0.5
    return image


def _cast_shadows(image: Array, camera: Camera, people: list[ShadedBody], floor: float) -> None:
    """Darken the image where the bodies, projected along the sun's rays onto the floor, cover it."""
    flattened = [person.vertices - np.outer(person.vertices[:, 2] - floor, _SUN) for person in people]
    blur = max(min(camera.size) // _PIXELS_PER_BLUR, 1)
    layer = Layer(camera, flattened, mesh.TRIANGLES, margin=2 * blur)
    if layer.drawn.size:
        light = cv2.blur(np.where(layer.drawn < 0, np.float32(1), np.float32(_SHADOW_GAIN)), (2 * blur + 1,) * 2)
        image[layer.box] = image[layer.box] * light[..., None]


def _draw_trails(image: Array, camera: Camera, layer: Layer, take: Take, span: tuple[float, float]) -> None:
    first, last = np.searchsorted(take.times, np.add(span, 1e-6))
    if last - first < 2:
        return
    widths = min(camera.size) / _PIXELS_PER_TRAIL_WIDTH * (take.times[first:last] - span[0]) / (span[1] - span[0])
    joined = ~breaks(take.frames[first:last], take.times[first:last])
    for joint, color in _TRAILS.items():
        pixels = lens.project(camera.packed, np.ascontiguousarray(take.joints[first:last, joint]))
        shown = (np.abs(pixels) < MAX_PIXEL).all(1) & ~layer.hides(pixels, _TRAIL_DEPTH_TOLERANCE_M)
        ends = (2**SUBPIXEL_BITS * np.where(shown[:, None], pixels[:, :2], 0)).astype(int).tolist()
        for i in np.flatnonzero(shown[:-1] & shown[1:] & joined):
            cv2.line(image, ends[i], ends[i + 1], color, max(round(widths[i]), 1), cv2.LINE_AA, SUBPIXEL_BITS)


class CaptureRenderer:
    """Draws a capture from any camera.

    Args:
        capture: The people.
        textures: By id. Somebody without one is drawn in one color.
        trail_s: How far back trails go; zero for none.
    """

    def __init__(self, capture: Capture, textures: Mapping[int, Array], trail_s: float = 0.0) -> None:
        self._capture = capture
        self._textures = textures
        self._trail_s = trail_s
        self._floor = capture.floor

    def _shaded(self, person: int, posed_body: PosedBody, camera: Camera, *, relit: bool) -> ShadedBody:
        vertices = mesh.vertices(posed_body)
        texture = self._textures.get(person)
        if texture is not None and not relit:
            return ShadedBody(vertices, np.ones(len(vertices)), texture)
        lit = (mesh.normals(posed_body) @ (_LIGHT @ camera.rotation) + 1) / 2  # half-Lambert: 0 to 1
        ambient, diffuse = _PLAIN_GAINS if texture is None else _TEXTURED_GAINS
        if texture is not None:
            return ShadedBody(vertices, ambient + diffuse * lit, texture)
        return ShadedBody(vertices, ambient + diffuse * lit**2, np.full((2, 2, 3), color_of(person), np.uint8))

    def draw(self, camera: Camera, time: float, background: Array | None = None) -> Array:
        """The picture at a time, on the floor or over an RGB background of the camera's size."""
        posed_bodies = self._capture.posed_bodies(time)
        people = [
            self._shaded(person, posed_body, camera, relit=background is None)
            for person, posed_body in posed_bodies.items()
        ]
        if background is None:
            middle = camera.position + camera.rotation[2] * self._distance(camera, time)
            eye = camera.position - (0, 0, self._floor)
            image = _floor(ray_grid(camera), camera.rotation.copy(), eye, camera.focal, middle)
        else:
            image = background.copy()
        _cast_shadows(image, camera, people, self._floor)
        layer = draw_people(image, camera, people)
        for take in self._capture.takes if self._trail_s else ():
            _draw_trails(image, camera, layer, take, (time - self._trail_s, time))
        return image

    def _distance(self, camera: Camera, time: float) -> float:
        """The distance to the person who is tracked longest, at their next sample or their last."""
        take = max(self._capture.takes, key=len)
        return math.dist(camera.position, take.poses[min(int(np.searchsorted(take.times, time)), len(take) - 1), :3])
