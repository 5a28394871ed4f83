"""The model drawn over the cameras' views."""

import math
from collections.abc import Mapping

import cv2
import numpy as np

from markerless.body import sites
from markerless.body.kinematics import Figure
from markerless.body.limbs import JOINT
from markerless.geometry import lens, raster
from markerless.geometry.camera import Camera, Rig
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
_PIXEL_GRID = np.array([0.0, 0.0, 1.0])
_TRIANGLES = np.arange(len(sites.TRIANGLES), dtype=np.int32)


def color_of(person: int) -> Array:
    """The RGB color that a person has in every picture."""
    return PALETTE[person % len(PALETTE)]


def surface(camera: Camera, figures: list[Figure]) -> Array:
    """For each pixel, the figure's index times the count of triangles, plus the triangle's; or -1."""
    depth, drawn = raster.blank(camera.size[1], camera.size[0])
    areas = np.zeros(len(figures) * len(_TRIANGLES))
    for index, figure in enumerate(figures):
        labels = _TRIANGLES + np.int32(index * len(_TRIANGLES))
        raster.rasterize(
            lens.project(camera.packed, figure.vertices), sites.TRIANGLES, labels, _PIXEL_GRID, depth, drawn, areas
        )
    return drawn


def paint(image: Array, drawn: Array, colors: Array, opacity: float | Array) -> None:
    """Blend the color of each pixel's label into the image, with one opacity or one for each label."""
    _paint(image, drawn, colors, np.full(len(colors), opacity, float))


@kernel
def _paint(image: Array, drawn: Array, colors: Array, opacities: Array) -> None:
    for i in range(image.shape[0]):
        for j in range(image.shape[1]):
            label = drawn[i, j]
            if label >= 0:
                for c in range(3):
                    image[i, j, c] = (1 - opacities[label]) * image[i, j, c] + opacities[label] * colors[label, c]


def draw(
    frame: Frame, figures: Mapping[int, Figure], size: tuple[int, int], chosen: Mapping[int, Array] | None = None
) -> Array:
    """The frame at another size, with each person's surface, bones and id. Left limbs are red.

    `chosen` tells, by id, which of `sites.PARTS` this camera was chosen for. The others are drawn fainter.
    """
    camera, image = frame.camera.resized(size), cv2.resize(frame.image, size, interpolation=cv2.INTER_LINEAR)
    if figures:
        shades, opacities = [], []
        for person, figure in figures.items():
            light = np.abs((figure.normals @ camera.rotation[2])[sites.TRIANGLES] @ np.full(3, 1 / 3))
            shades.append(np.outer(0.35 + 0.65 * light, color_of(person)))
            used = (chosen or {}).get(person, np.ones(len(sites.PARTS), bool))
            opacities.append(np.where(used, _CHOSEN, _UNCHOSEN)[sites.TRIANGLE_PARTS])
        paint(image, surface(camera, list(figures.values())), np.concatenate(shades), np.concatenate(opacities))
    for person, figure in figures.items():
        pixels = camera.project(figure.joints)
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
        self, frames: FrameSet, figures: Mapping[int, Figure], chosen: Mapping[str, Mapping[int, Array]] | None = None
    ) -> Array:
        """The picture of a frame set. `chosen` is as for `draw`, by camera."""
        for frame in frames:
            scale = min(tile / own for tile, own in zip(self._tile, frame.camera.size, strict=True))
            width, height = (max(round(scale * own), 1) for own in frame.camera.size)
            row, column = divmod(self._places[frame.camera.name], self._columns)
            self._canvas[row * self._tile[1] :, column * self._tile[0] :][:height, :width] = draw(
                frame, figures, (width, height), (chosen or {}).get(frame.camera.name)
            )
        return self._canvas.copy()
