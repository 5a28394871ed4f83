"""How a body appears to one camera: where its surface projects, and what hides it."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.estimation.belief import Belief
from markerless.geometry import lens, raster
from markerless.geometry.camera import Camera
from markerless.runtime import Array, kernel
from markerless.tracking.outline import Outline, trace
from markerless.vision.frames import Exposure, Frame

PART_COUNT = len(sites.PARTS)
OTHER_PERSON = PART_COUNT
"""The label of a cell in which another person is seen."""

HIDDEN_M = 0.16
"""The `ModelView.cover` from which a landmark counts as hidden: more than half the depth of a trunk."""

_CELL_M = 0.014
_MARGIN_M = 0.14
_MOST_CELLS = 240
_STRANGERS = np.full_like(sites.TRIANGLE_PARTS, OTHER_PERSON)


class ModelView:
    """One figure in one frame, among `others`, and `without` some of its parts.

    Attributes:
        scale: Pixels for each meter, at the figure's distance.
        vertices: (n, 3) pixel x, pixel y and depth of the surface's vertices.
        window: The place of `depth` and `labels` in the image, as `raster.rasterize` takes it.
        depth: The nearest surface in each cell of a coarse grid about the figure.
        labels: Whose it is: a part's index, `OTHER_PERSON`, or -1 for nobody's.
        visibility: For each part, Kakadiaris and Metaxas's visibility index: its visible area
            over the area that it would have if nothing hid it.
        in_view: Whether any of the figure is in the image.
    """

    def __init__(
        self, exposure: Exposure, posed_body: PosedBody, others: Sequence[PosedBody] = (), without: Sequence[int] = ()
    ) -> None:
        camera = exposure.camera
        self.exposure = exposure
        self.posed_body = posed_body
        self.others = others
        self.vertices = lens.project(camera.packed, posed_body.vertices)
        self.scale = camera.focal / max(math.dist(camera.position, posed_body.pose[:3]), 0.3)
        left, top, right, bottom = _bounds(self.vertices, _MARGIN_M * self.scale, *camera.size)
        self.in_view = right > left and bottom > top
        cell = max(_CELL_M * self.scale, (right - left) / _MOST_CELLS, (bottom - top) / _MOST_CELLS)
        self.window = np.array([left, top, cell])
        self.depth, self.labels = raster.blank(int((bottom - top) / cell) + 1, int((right - left) / cell) + 1)
        areas = np.zeros(PART_COUNT + 1)
        if self.in_view:
            buffers = self.window, self.depth, self.labels, areas
            drawn = self.vertices
            if without:
                drawn = drawn.copy()
                drawn.reshape(PART_COUNT, -1)[without] = np.nan
            raster.rasterize(drawn, sites.TRIANGLES, sites.TRIANGLE_PARTS, *buffers)
            for other in others:
                raster.rasterize(lens.project(camera.packed, other.vertices), sites.TRIANGLES, _STRANGERS, *buffers)
        self.areas = _count(self.labels, PART_COUNT + 1)
        self.visibility = self.areas[:-1] / np.maximum(areas[:-1], 1)

    @property
    def camera(self) -> Camera:
        """The camera as it stood."""
        return self.exposure.camera

    @property
    def time(self) -> float:
        """When the image was taken."""
        return self.exposure.time

    @property
    def frame(self) -> Frame:
        """The image, for code that runs where the pixels are."""
        assert isinstance(self.exposure, Frame)
        return self.exposure

    def carried_to(self, exposure: Exposure, posed_body: PosedBody) -> "ModelView":
        """The sight of a figure that has hardly moved since this one, without drawing it again.

        What is visible, and which points of the surface are on the contour, stay as they are here.
        """
        later = copy.copy(self)
        later.exposure = exposure
        later.posed_body = posed_body
        later.outline = self.outline
        later.vertices = lens.project(exposure.camera.packed, posed_body.vertices)
        for name in ("landmarks", "facing", "cover"):
            vars(later).pop(name, None)
        return later

    @property
    def box(self) -> Array:
        """The left, top, right and bottom of the figure in the image, with a margin."""
        corner, cell = self.window[:2], self.window[2]
        return np.concatenate([corner, corner + cell * np.array(self.labels.shape[::-1])])

    @cached_property
    def landmarks(self) -> Array:
        """(n, 3) pixel x, pixel y and depth of the figure's landmarks."""
        return lens.project(self.camera.packed, self.posed_body.landmarks)

    @cached_property
    def facing(self) -> Array:
        """For each vertex, the cosine between its normal and the way to the camera."""
        return _facing(self.posed_body.vertices, self.posed_body.normals, self.camera.position)

    @cached_property
    def outline(self) -> Outline:
        """The visible part of the occluding contour."""
        buffers = self.window, self.depth, self.labels
        return trace(self.posed_body, self.camera, self.scale, self.facing, self.vertices, buffers)

    @cached_property
    def cover(self) -> Array:
        """For each landmark, how far behind the nearest surface it lies; infinite out of the image."""
        cover = _cover(self.landmarks, self.window, self.depth)
        return np.where(self.camera.contains(self.landmarks[:, :2]), cover, np.inf)


def draw_views(
    exposures: Sequence[Exposure], belief: Belief, others: Sequence[Belief], without: Sequence[int] = ()
) -> list[ModelView]:
    """The person in each of the cameras that shows some of them."""
    views = (
        ModelView(each, belief.posed_body_at(each.time), [other.posed_body_at(each.time) for other in others], without)
        for each in exposures
    )
    return [view for view in views if view.in_view]


def visible_joints(views: Sequence[ModelView]) -> Array:
    """For each joint, whether it is in some view and not hidden there."""
    visible = np.zeros(len(sites.JOINTS), bool)
    for view in views:
        visible |= view.cover[: len(visible)] < HIDDEN_M
    return visible


@kernel
def _bounds(vertices: Array, margin: float, width: int, height: int) -> tuple[float, float, float, float]:
    left, top, right, bottom = np.inf, np.inf, -np.inf, -np.inf
    for i in range(len(vertices)):
        x, y = vertices[i, 0], vertices[i, 1]
        if 0 <= x <= width - 1 and 0 <= y <= height - 1:
            left, top, right, bottom = min(left, x), min(top, y), max(right, x), max(bottom, y)
    if left > right:
        return 0.0, 0.0, 0.0, 0.0
    right, bottom = min(right + margin, width - 1.0), min(bottom + margin, height - 1.0)
    return max(left - margin, 0.0), max(top - margin, 0.0), right, bottom


@kernel
def _count(labels: Array, count: int) -> Array:
    areas = np.zeros(count)
    for label in labels.ravel():
        if label >= 0:
            areas[label] += 1
    return areas


@kernel
def _facing(points: Array, normals: Array, eye: Array) -> Array:
    facing = np.empty(len(points))
    for i in range(len(points)):
        x, y, z = eye[0] - points[i, 0], eye[1] - points[i, 1], eye[2] - points[i, 2]
        facing[i] = (x * normals[i, 0] + y * normals[i, 1] + z * normals[i, 2]) / math.sqrt(x * x + y * y + z * z)
    return facing


@kernel
def _cover(points: Array, window: Array, depth: Array) -> Array:
    cover = np.full(len(points), np.inf)
    for i in range(len(points)):
        if not np.isnan(points[i, 0]):
            row, column = raster.cell_at(window, depth.shape, points[i, 0], points[i, 1])
            cover[i] = max(points[i, 2] - depth[row, column], 0.0)
    return cover
