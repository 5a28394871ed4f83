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
"""The people's RGB colors, in turn."""
SIDE_COLORS = {"left": (255, 70, 70), "right": (255, 255, 255)}
SUBPIXEL_BITS = 4
"""OpenCV draws at fixed-point coordinates, with this many bits after the point."""
MAX_PIXEL = 1e5
"""A line with a larger coordinate is not drawn: in fixed point it could overflow."""

# The style, chosen by trial.
_OPACITY = 0.55  # of a part that the camera was chosen for
_FAINT_OPACITY = 0.18  # of the other parts
_AMBIENT = 0.35  # the brightness of a surface that is seen edge-on
_DIFFUSE = 0.65  # what one that faces the camera adds
_PIXELS_PER_LINE_WIDTH = 900  # bones get a pixel thicker for every so many of the picture's longer side
_ID_OFFSET = 16, -24  # px from the nose
_NAME_CORNER = 8, 22  # px
_SCREEN_ASPECT = 1.7  # width over height that a mosaic aims for
_EMPTY_TILE_COST = 0.5  # against the logarithm of the aspect's error


_CHAINS = ("shoulder", "elbow", "wrist"), ("hip", "knee", "ankle", "heel", "toe", "ankle"), ("shoulder", "hip")
_LINES = [
    *(([JOINT[f"{side}_{name}"] for name in chain], color) for side, color in SIDE_COLORS.items() for chain in _CHAINS),
    *(([JOINT[f"left_{name}"], JOINT[f"right_{name}"]], SIDE_COLORS["right"]) for name in ("shoulder", "hip")),
]


def color_of(person: int) -> Array:
    """The RGB color that a person has in every picture."""
    return PALETTE[person % len(PALETTE)]


def surface(camera: Camera, posed_bodies: list[PosedBody]) -> Array:
    """For each pixel, the body's index times the count of triangles, plus the triangle's; or -1."""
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
def _tint(image: Array, top: int, left: int, drawn: Array, facing: Array, styles: Array, tables: tuple) -> None:
    """Blend shaded bodies into the image.

    `facing` has the cosine between the normal and the optical axis for each person and vertex.
    `styles` has a color and an opacity for each person and part.
    """
    triangles, parts = tables
    for i in range(drawn.shape[0]):
        for j in range(drawn.shape[1]):
            if drawn[i, j] >= 0:
                person, t = divmod(np.uint32(drawn[i, j]), np.uint32(len(triangles)))
                a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
                cosines = facing[person, a] + facing[person, b] + facing[person, c]
                opacity = styles[person, parts[t], 3]
                gain = opacity * (_AMBIENT + _DIFFUSE * abs(cosines) / 3)
                for channel in range(3):
                    behind = image[top + i, left + j, channel]
                    image[top + i, left + j, channel] = (1 - opacity) * behind + gain * styles[
                        person, parts[t], channel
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
    camera = frame.camera.resized(size)
    image = cv2.resize(frame.image, size, interpolation=cv2.INTER_LINEAR)
    if posed_bodies:
        styles = np.empty((len(posed_bodies), len(sites.PARTS), 4))
        for style, person in zip(styles, posed_bodies, strict=True):
            style[:, :3] = color_of(person)
            style[:, 3] = np.where((chosen or {}).get(person, True), _OPACITY, _FAINT_OPACITY)
        layer = Layer(camera, [posed_body.vertices for posed_body in posed_bodies.values()], sites.TRIANGLES)
        facing = np.array([posed_body.normals @ camera.rotation[2] for posed_body in posed_bodies.values()])
        tables = sites.TRIANGLES, sites.TRIANGLE_PARTS
        _tint(image, layer.box[0].start, layer.box[1].start, layer.drawn, facing, styles, tables)
    thickness = 1 + max(size) // _PIXELS_PER_LINE_WIDTH
    for person, posed_body in posed_bodies.items():
        pixels = camera.project(posed_body.joints)
        for chain, color in _LINES:
            if (np.abs(pixels[chain]) < MAX_PIXEL).all():
                points = (2**SUBPIXEL_BITS * pixels[chain]).astype(np.int32)
                cv2.polylines(image, [points], False, color, thickness, cv2.LINE_AA, SUBPIXEL_BITS)
        if camera.contains(nose := pixels[JOINT["nose"]]):
            _label(image, str(person), (int(nose[0]) + _ID_OFFSET[0], int(nose[1]) + _ID_OFFSET[1]))
    _label(image, camera.name, _NAME_CORNER)
    return image


def _label(image: Array, text: str, corner: tuple[int, int]) -> None:
    """White text with a black shadow."""
    for shift, color in ((1, (0, 0, 0)), (0, (255, 255, 255))):
        origin = corner[0] + shift, corner[1] + shift
        cv2.putText(image, text, origin, cv2.FONT_HERSHEY_SIMPLEX, 0.6, color, 1, cv2.LINE_AA)


class Mosaic:
    """All cameras side by side. One that lacks a frame keeps its last picture.

    Attributes:
        size: The picture's width and height, both even.
    """

    def __init__(self, rig: Rig, widest: int = 1920) -> None:
        width, height = (max(camera.size[axis] for camera in rig) for axis in (0, 1))

        def cost(columns: int) -> float:
            aspect = columns * width / (math.ceil(len(rig) / columns) * height)
            return abs(math.log(aspect / _SCREEN_ASPECT)) + _EMPTY_TILE_COST * (-len(rig) % columns)

        self._columns = min(range(1, len(rig) + 1), key=cost)
        scale = min(1.0, widest / (self._columns * width), widest / 2 / height)
        self._tile = max(int(scale * width) // 2 * 2, 2), max(int(scale * height) // 2 * 2, 2)
        self._tile_index = {name: index for index, name in enumerate(rig.names)}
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
            row, column = divmod(self._tile_index[frame.camera.name], self._columns)
            picture = draw(frame, posed_bodies, (width, height), (chosen or {}).get(frame.camera.name))
            self._canvas[row * self._tile[1] :, column * self._tile[0] :][:height, :width] = picture
        return self._canvas.copy()
