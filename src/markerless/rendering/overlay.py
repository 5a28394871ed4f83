"""The model drawn over the cameras' views."""

import math
from collections.abc import Mapping

import cv2
import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import JOINT
from markerless.geometry.camera import Camera, Rig
from markerless.rendering.layer import Layer
from markerless.runtime import Array, kernel
from markerless.vision.frames import Frame, FrameSet

PALETTE = np.array([(60, 200, 255), (255, 190, 40), (130, 240, 90), (240, 110, 240), (255, 110, 90), (170, 160, 255)])
LEFT = (255, 70, 70)
_CHOSEN, _UNCHOSEN = 0.55, 0.18
_CHAINS = ("shoulder", "elbow", "wrist"), ("hip", "knee", "ankle", "heel", "toe", "ankle"), ("shoulder", "hip")
_LINES = [
    *(([JOINT[f"left_{name}"] for name in chain], LEFT) for chain in _CHAINS),
    *(([JOINT[f"right_{name}"] for name in chain], (255, 255, 255)) for chain in _CHAINS),
    *(([JOINT[f"left_{name}"], JOINT[f"right_{name}"]], (255, 255, 255)) for name in ("shoulder", "hip")),
]


def color_of(person: int) -> Array:
    """The RGB color that a person has in every picture."""
    return PALETTE[person % len(PALETTE)]


def surface(camera: Camera, posed_bodies: list[PosedBody]) -> Array:
    """For each pixel, the figure's index times the count of triangles, plus the triangle's; or -1."""
    layer = Layer(camera, [posed_body.vertices for posed_body in posed_bodies], sites.TRIANGLES)
    drawn = np.full(camera.size[::-1], -1, np.int32)
    drawn[layer.box] = layer.drawn
    return drawn


@kernel
def paint(image: Array, drawn: Array, colors: Array, opacity: float) -> None:
    """Blend the color of each pixel's label into the image."""
    for i in range(image.shape[0]):
        for j in range(image.shape[1]):
            if drawn[i, j] >= 0:
                for c in range(3):
                    image[i, j, c] = (1 - opacity) * image[i, j, c] + opacity * colors[drawn[i, j], c]


@kernel
def _tint(image: Array, top: int, left: int, drawn: Array, facing: Array, looks: Array, tables: tuple) -> None:
    """`facing` is for each person and vertex; `looks` has a color and an opacity for each person and part."""
    triangles, parts = tables
    for i in range(drawn.shape[0]):
        for j in range(drawn.shape[1]):
            if drawn[i, j] >= 0:
                person, t = divmod(np.uint32(drawn[i, j]), np.uint32(len(triangles)))
                toward = (
                    facing[person, triangles[t, 0]] + facing[person, triangles[t, 1]] + facing[person, triangles[t, 2]]
                )
                opacity = looks[person, parts[t], 3]
                gain = opacity * (0.35 + 0.65 * abs(toward) / 3)
                for c in range(3):
                    image[top + i, left + j, c] = (1 - opacity) * image[top + i, left + j, c] + gain * looks[
                        person, parts[t], c
                    ]


def draw(
    frame: Frame,
    posed_bodies: Mapping[int, PosedBody],
    size: tuple[int, int],
    chosen: Mapping[int, Array] | None = None,
) -> Array:
    """The frame at another size, with each person's surface, bones and id. Left limbs are red.

    `chosen` tells, by id, which of `sites.PARTS` this camera was chosen for. The others are drawn fainter.
    """
    camera, image = frame.camera.resized(size), cv2.resize(frame.image, size, interpolation=cv2.INTER_LINEAR)
    if posed_bodies:
        looks = np.empty((len(posed_bodies), len(sites.PARTS), 4))
        for look, person in zip(looks, posed_bodies, strict=True):
            look[:, :3], look[:, 3] = color_of(person), np.where((chosen or {}).get(person, True), _CHOSEN, _UNCHOSEN)
        layer = Layer(camera, [posed_body.vertices for posed_body in posed_bodies.values()], sites.TRIANGLES)
        facing = np.array([posed_body.normals @ camera.rotation[2] for posed_body in posed_bodies.values()])
        tables = sites.TRIANGLES, sites.TRIANGLE_PARTS
        _tint(image, layer.box[0].start, layer.box[1].start, layer.drawn, facing, looks, tables)
    for person, posed_body in posed_bodies.items():
        pixels = camera.project(posed_body.joints)
        for chain, color in _LINES:
            if (np.abs(pixels[chain]) < 1e5).all():
                cv2.polylines(
                    image, [(16 * pixels[chain]).astype(np.int32)], False, color, 1 + max(size) // 900, cv2.LINE_AA, 4
                )
        if camera.contains(nose := pixels[JOINT["nose"]]):
            _label(image, str(person), (int(nose[0]) + 16, int(nose[1]) - 24))
    _label(image, camera.name, (8, 22))
    return image


def _label(image: Array, text: str, corner: tuple[int, int]) -> None:
    for shift, color in ((1, (0, 0, 0)), (0, (255, 255, 255))):
        cv2.putText(
            image, text, (corner[0] + shift, corner[1] + shift), cv2.FONT_HERSHEY_SIMPLEX, 0.6, color, 1, cv2.LINE_AA
        )


class Mosaic:
    """All cameras side by side. One that lacks a frame keeps its last picture.

    Attributes:
        size: The picture's width and height, both even.
    """

    def __init__(self, rig: Rig, widest: int = 1920) -> None:
        width, height = (max(camera.size[axis] for camera in rig) for axis in (0, 1))
        # The number of columns that comes nearest to a screen's shape, with few empty tiles.
        self._columns = min(
            range(1, len(rig) + 1),
            key=lambda n: abs(math.log(n * width / (math.ceil(len(rig) / n) * height) / 1.7)) + 0.5 * (-len(rig) % n),
        )
        scale = min(1.0, widest / (self._columns * width), widest / 2 / height)
        self._tile = max(int(scale * width) // 2 * 2, 2), max(int(scale * height) // 2 * 2, 2)
        self._places = {name: index for index, name in enumerate(rig.names)}
        self.size = self._columns * self._tile[0], math.ceil(len(rig) / self._columns) * self._tile[1]
        self._canvas = np.zeros((self.size[1], self.size[0], 3), np.uint8)

    def draw(
        self,
        frames: FrameSet,
        posed_bodies: Mapping[int, PosedBody],
        chosen: Mapping[str, Mapping[int, Array]] | None = None,
    ) -> Array:
        """The picture of a frame set. `chosen` is as for `draw`, by camera."""
        for frame in frames:
            scale = min(tile / own for tile, own in zip(self._tile, frame.camera.size, strict=True))
            width, height = (max(round(scale * own), 1) for own in frame.camera.size)
            row, column = divmod(self._places[frame.camera.name], self._columns)
            self._canvas[row * self._tile[1] :, column * self._tile[0] :][:height, :width] = draw(
                frame, posed_bodies, (width, height), (chosen or {}).get(frame.camera.name)
            )
        return self._canvas.copy()
