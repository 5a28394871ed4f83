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
from markerless.rendering.overlay import LEFT, color_of
from markerless.rendering.shading import Person, draw_people
from markerless.rendering.takes import Capture, Take, breaks
from markerless.rendering.viewpoints import ray_grid
from markerless.runtime import Array, kernel

_SKY, _FLOOR, _LINE = (24.0, 28.0, 36.0), (84.0, 91.0, 104.0), (136.0, 145.0, 160.0)
_GRID_M, _LINE_M, _FADE_M = 0.5, 0.012, 7.0
_SUN = np.array([0.25, 0.15, 1.0])
_TRAILS = {
    JOINT[f"{s}_{end}"]: c for s, c in (("left", LEFT), ("right", (255, 255, 255))) for end in ("wrist", "ankle")
}


@kernel
def _floor(rays: Array, rotation: Array, eye: Array, focal: float, middle: Array) -> Array:
    """The picture of a camera whose `eye` is given from the floor. Lines are filtered over each pixel's footprint."""
    image = np.empty(rays.shape, np.uint8)
    for i in range(rays.shape[0]):
        for j in range(rays.shape[1]):
            dx = rays[i, j, 0] * rotation[0, 0] + rays[i, j, 1] * rotation[1, 0] + rotation[2, 0]
            dy = rays[i, j, 0] * rotation[0, 1] + rays[i, j, 1] * rotation[1, 1] + rotation[2, 1]
            dz = rays[i, j, 0] * rotation[0, 2] + rays[i, j, 1] * rotation[1, 2] + rotation[2, 2]
            light, line = 0.0, 0.0
            if dz * eye[2] < -1e-6:
                depth = -eye[2] / dz
                x, y = eye[0] + depth * dx, eye[1] + depth * dy
                light = max(1 - ((x - middle[0]) ** 2 + (y - middle[1]) ** 2) / _FADE_M**2, 0.0) ** 2
                for place, slope in ((x, dx / dz), (y, dy / dz)):
                    footprint = depth / focal * math.sqrt(1 + slope * slope)
                    off = abs(place - _GRID_M * np.rint(place / _GRID_M))
                    line = max(line, min(0.5 + (_LINE_M / 2 - off) / footprint, 1.0, _LINE_M / footprint))
            for c in range(3):
                image[i, j, c] = _SKY[c] + light * (_FLOOR[c] + line * (_LINE[c] - _FLOOR[c]) - _SKY[c]) + 0.5
    return image


def _cast_shadows(image: Array, camera: Camera, people: list[Person], floor: float) -> None:
    flattened = [person.vertices - np.outer(person.vertices[:, 2] - floor, _SUN) for person in people]
    blur = max(min(camera.size) // 100, 1)
    layer = Layer(camera, flattened, mesh.TRIANGLES, margin=2 * blur)
    if layer.drawn.size:
        light = cv2.blur(np.where(layer.drawn < 0, np.float32(1), np.float32(0.78)), (2 * blur + 1,) * 2)
        image[layer.box] = image[layer.box] * light[..., None]


def _draw_trails(image: Array, camera: Camera, layer: Layer, take: Take, span: tuple[float, float]) -> None:
    first, last = np.searchsorted(take.times, np.add(span, 1e-6))
    if last - first < 2:
        return
    widths = min(camera.size) / 200 * (take.times[first:last] - span[0]) / (span[1] - span[0])
    joined = ~breaks(take.frames[first:last], take.times[first:last])
    for joint, color in _TRAILS.items():
        pixels = lens.project(camera.packed, np.ascontiguousarray(take.joints[first:last, joint]))
        shown = (np.abs(pixels) < 1e5).all(1) & ~layer.hides(pixels, 0.06)
        ends = (16 * np.where(shown[:, None], pixels[:, :2], 0)).astype(int).tolist()
        for i in np.flatnonzero(shown[:-1] & shown[1:] & joined):
            cv2.line(image, ends[i], ends[i + 1], color, max(round(widths[i]), 1), cv2.LINE_AA, 4)


class Stage:
    """Draws a capture from any camera.

    Args:
        capture: The people.
        textures: By id. Somebody without one is drawn in one color.
        trail_s: How far back trails go; zero for none.
    """

    def __init__(self, capture: Capture, textures: Mapping[int, Array], trail_s: float = 0.0) -> None:
        self._capture, self._textures, self._trail_s, self._floor = capture, textures, trail_s, capture.floor

    def _person(self, person: int, posed_body: PosedBody, camera: Camera, *, relit: bool) -> Person:
        vertices, texture = mesh.vertices(posed_body), self._textures.get(person)
        if texture is not None and not relit:
            return Person(vertices, np.ones(len(vertices)), texture)
        lit = (mesh.normals(posed_body) @ (unit(np.array([-0.45, -0.6, -0.8])) @ camera.rotation) + 1) / 2
        if texture is not None:  # which holds the room's light already
            return Person(vertices, 0.75 + 0.4 * lit, texture)
        return Person(vertices, 0.22 + 0.8 * lit**2, np.full((2, 2, 3), color_of(person), np.uint8))

    def draw(self, camera: Camera, time: float, background: Array | None = None) -> Array:
        """The picture at a time, on the floor or over an RGB background of the camera's size."""
        posed_bodies = self._capture.posed_bodies(time)
        people = [
            self._person(person, posed_body, camera, relit=background is None)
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
        """How far away the action is, even while nobody is there."""
        take = max(self._capture.takes, key=len)
        return math.dist(camera.position, take.poses[min(int(np.searchsorted(take.times, time)), len(take) - 1), :3])
