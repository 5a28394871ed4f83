"""How a body appears to one camera: where its surface projects, and what hides it."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.estimation.belief import Belief
from markerless.geometry import lens, raster
from markerless.geometry.camera import Camera
from markerless.networks.keypoints import MIRRORED, Keypoints
from markerless.runtime import Array, cached_property, inlined, kernel
from markerless.tracking.drawing import drawing_of
from markerless.tracking.outline import Outline, trace
from markerless.tracking.sensed import NOISE, depth_of
from markerless.vision.frames import Exposure, Frame

PART_COUNT = len(sites.PARTS)
OTHER_PERSON = PART_COUNT
"""The label of a cell in which another person is seen."""

HIDDEN_M = 0.16
"""The `ModelView.cover` from which a landmark counts as hidden: more than half the depth of a trunk."""


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes."""

    # A sensed surface is another one than the body's if it is farther from it than this, and so many deviations.
    other_surface_m: float = 0.17
    other_surface_sigmas: float = 2.0
    least_confidence: float = 0.3  # of a keypoint that the network sees
    keypoints_last_s: float = 0.7


_P = _Parameters()
_JOINT_COUNT = len(sites.JOINTS)


class ModelView:
    """One posed body in one frame, among `others`, and `without` some of its parts.

    If the frame has depth, whatever that shows in front of the body hides it too, and counts as the room.

    Attributes:
        scale: Pixels for each meter, at the body's distance.
        vertices: (n, 3) pixel x, pixel y and depth of the surface's vertices.
        window: The place of `depth` and `labels` in the image, as `raster.rasterize` takes it.
        depth: The nearest surface in each cell of a coarse grid about the body.
        labels: Whose it is: a part's index, `OTHER_PERSON`, or -1 for nobody's.
        own_depth: As `depth`, of the drawn bodies alone.
        own_labels: As `labels`, of the drawn bodies alone.
        areas: The count of cells with each label but -1.
        visibility: For each part, Kakadiaris and Metaxas's visibility index: its visible area
            over the area that it would have if nothing hid it.
        free_space: For each part, the share of its visible area through which the depth camera sees.
        sensed: For each part, the share of its area at which the depth camera finds its surface.
        in_view: Whether any of the body is in the image.
    """

    def __init__(
        self, exposure: Exposure, posed_body: PosedBody, others: Sequence[PosedBody] = (), without: Sequence[int] = ()
    ) -> None:
        camera = exposure.camera
        self.exposure = exposure
        self.posed_body = posed_body
        self.others = others
        drawing = drawing_of(exposure, posed_body)
        self.vertices = drawing.vertices
        self.scale = drawing.scale
        self.window = drawing.window
        self.in_view = drawing.in_view
        self.depth, self.labels, areas = drawing.without(without) if without else drawing.whole
        if near := [each for other in others if drawing.overlaps(each := drawing_of(exposure, other))]:
            self.depth = self.depth.copy()
            self.labels = self.labels.copy()
            for each in near:
                each.enter(self.window, self.depth, self.labels, OTHER_PERSON)
        self.own_depth = self.depth
        self.own_labels = self.labels
        free = found = np.zeros(PART_COUNT)
        if sensed := depth_of(exposure):
            self.depth = self.depth.copy()
            self.labels = self.labels.copy()
            margin = _P.other_surface_m + _P.other_surface_sigmas * float(NOISE.at(drawing.distance))
            free, found = _occlude(sensed.meters, camera.size, margin, self.window, self.depth, self.labels, PART_COUNT)
        self.areas = _count(self.labels, PART_COUNT + 1)
        self.visibility = self.areas[:-1] / np.maximum(areas, 1)
        self.free_space = free / np.maximum(self.areas[:-1], 1)
        self.sensed = found / np.maximum(areas, 1)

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

    def carried_to(
        self, exposure: Exposure, posed_body: PosedBody, others: Sequence[PosedBody] | None = None
    ) -> "ModelView":
        """The view of a body that has hardly moved since this one, without drawing it again.

        What is visible, and which points of the surface are on the contour, stay as they are here.
        """
        later = copy.copy(self)
        later.exposure = exposure
        later.posed_body = posed_body
        later.others = self.others if others is None else others
        later.outline = self.outline
        later.vertices = drawing_of(exposure, posed_body).vertices
        for name in ("landmarks", "facing", "cover", "own_cover", "obstructed", "depth_residuals"):
            vars(later).pop(name, None)
        return later

    @property
    def box(self) -> Array:
        """The left, top, right and bottom of the body in the image, with a margin."""
        corner, cell = self.window[:2], self.window[2]
        return np.concatenate([corner, corner + cell * np.array(self.labels.shape[::-1])])

    @cached_property
    def landmarks(self) -> Array:
        """(n, 3) pixel x, pixel y and depth of the body's landmarks."""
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
        return _cover(self.landmarks, self.camera.size, self.window, self.depth)

    @cached_property
    def own_cover(self) -> Array:
        """As `cover`, by the drawn bodies alone."""
        return _cover(self.landmarks, self.camera.size, self.window, self.own_depth)

    @cached_property
    def obstructed(self) -> Array:
        """Flags of the landmarks that are out of the image, or hidden by something that is not this body."""
        owners = _labels_at(self.landmarks, self.window, self.labels)
        return np.isinf(self.cover) | ((self.cover > HIDDEN_M) & ((owners < 0) | (owners == OTHER_PERSON)))

    @cached_property
    def depth_residuals(self) -> Array | None:
        """In each cell of `own_labels` that has a part, the sensed depth less the drawn one; else NaN."""
        if (sensed := depth_of(self.exposure)) is None:
            return None
        return _residuals(sensed.meters, self.camera.size, self.window, self.own_depth, self.own_labels, PART_COUNT)


def draw_views(
    exposures: Sequence[Exposure], belief: Belief, others: Sequence[Belief], without: Sequence[int] = ()
) -> list[ModelView]:
    """The person in each of the cameras that shows some of them."""
    views = (
        ModelView(each, belief.posed_body_at(each.time), [other.posed_body_at(each.time) for other in others], without)
        for each in exposures
    )
    return [view for view in views if view.in_view]


def visible_joints(views: Sequence[ModelView], keypoints: Mapping[str, Keypoints] | None = None) -> Array:
    """For each joint, whether it is in some view and not hidden there. `keypoints` are the latest, by camera."""
    visible = np.zeros(_JOINT_COUNT, bool)
    for view in views:
        visible |= (view.cover[:_JOINT_COUNT] < HIDDEN_M) & ~_missed(view, keypoints)
    return visible


def obstructed_joints(views: Sequence[ModelView], keypoints: Mapping[str, Keypoints] | None = None) -> Array:
    """For each joint, whether in all views it is out of the image or behind something else than the body."""
    obstructed = np.full(_JOINT_COUNT, bool(views))
    for view in views:
        # The network also misses a joint that is behind the body itself, but then not the one on the other side.
        missed = _missed(view, keypoints)
        obstructed &= view.obstructed[:_JOINT_COUNT] | (missed & missed[MIRRORED[:_JOINT_COUNT]])
    return obstructed


def _missed(view: ModelView, keypoints: Mapping[str, Keypoints] | None) -> Array:
    """The joints that the network lately did not see. Without depth, nothing else tells of furniture."""
    latest = (keypoints or {}).get(view.camera.name)
    if latest is None or view.time - latest.frame.time > _P.keypoints_last_s or view.sensed.any():
        return np.zeros(_JOINT_COUNT, bool)
    return ((latest.confidence < _P.least_confidence) & latest.given)[:_JOINT_COUNT]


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
def _cover(points: Array, size: tuple[int, int], window: Array, depth: Array) -> Array:
    cover = np.full(len(points), np.inf)
    for i in range(len(points)):
        if 0 <= points[i, 0] <= size[0] - 1 and 0 <= points[i, 1] <= size[1] - 1:
            row, column = raster.cell_at(window, depth.shape, points[i, 0], points[i, 1])
            cover[i] = max(points[i, 2] - depth[row, column], 0.0)
    return cover


@kernel
def _labels_at(points: Array, window: Array, labels: Array) -> Array:
    found = np.full(len(points), -1)
    for i in range(len(points)):
        if not np.isnan(points[i, 0]):
            found[i] = labels[raster.cell_at(window, labels.shape, points[i, 0], points[i, 1])]
    return found


@inlined
def _sensed_in(meters: Array, size: tuple[int, int], window: Array, row: int, column: int) -> float:
    x = (window[0] + column * window[2] + 0.5) * meters.shape[1] / size[0]
    y = (window[1] + row * window[2] + 0.5) * meters.shape[0] / size[1]
    return meters[min(int(y), meters.shape[0] - 1), min(int(x), meters.shape[1] - 1)]


@kernel
def _occlude(
    meters: Array, size: tuple[int, int], margin: float, window: Array, depth: Array, labels: Array, parts: int
) -> tuple[Array, Array]:
    """Enter what is sensed in front of the body into the buffers, and count each part's cells: free, and found."""
    free = np.zeros(parts)
    found = np.zeros(parts)
    nearest = depth.min()
    for row in range(depth.shape[0]):
        for column in range(depth.shape[1]):
            sensed = _sensed_in(meters, size, window, row, column)
            label = labels[row, column]
            if sensed == 0 or label >= parts:
                continue
            # Beside the body, an obstacle matters too: its edge is not the body's contour.
            drawn = depth[row, column] if label >= 0 else nearest
            if sensed < drawn - margin:
                depth[row, column] = sensed
                labels[row, column] = -1
            elif label >= 0:
                free[label] += sensed > drawn + margin
                found[label] += sensed <= drawn + margin
    return free, found


@kernel
def _residuals(meters: Array, size: tuple[int, int], window: Array, depth: Array, labels: Array, parts: int) -> Array:
    residuals = np.full(depth.shape, np.nan)
    for row in range(depth.shape[0]):
        for column in range(depth.shape[1]):
            sensed = _sensed_in(meters, size, window, row, column)
            if sensed > 0 and 0 <= labels[row, column] < parts:
                residuals[row, column] = sensed - depth[row, column]
    return residuals
