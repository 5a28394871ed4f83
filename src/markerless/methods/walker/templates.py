"""The cue `templates`: each part's texture from the last two anchor frames (Cheng and Moura, sections VI-B and VI-D).

An anchor frame is one of the widest stride, where the limbs hide each other least. It is registered by the filter's
final fit, which ties its pixels to the body's surface. Patches of a part are then turned as that part has turned in
the image, and sought in the present frame. Unlike flow from frame to frame, they do not drift.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import LIMBS
from markerless.estimation.measurements import ImagePoints
from markerless.runtime import Array
from markerless.tracking.color_model import ColorModel
from markerless.tracking.cues.protocols import Stage
from markerless.tracking.model_view import PART_COUNT, ModelView
from markerless.vision import patches


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on side-walk-pan."""

    min_stride_m: float = 0.25  # between the ankles in an anchor frame
    past_peak_m: float = 0.05  # the stride has peaked once it has narrowed by this
    min_facing: float = 0.8  # the cosine between a patch's normal and the way to the camera
    patches_per_part: int = 6
    sample_m: float = 0.008  # between a patch's samples
    max_emptiness: float = 0.25  # a part that shows more of the room is not registered
    newer_gain: float = 1.2  # on a part's visibility in the later template
    surface_sigma_m: float = 0.015  # cloth slips, and the registration errs
    weight: float = 0.15  # of each patch, since those of a part share their error


_PARAMS = _Parameters()
_ANKLES = [limb.joints[2] for limb in LIMBS[2:]]


def _stride(view: ModelView) -> float:
    """How far the left ankle is ahead of the right one."""
    left, right = view.posed_body.joints[_ANKLES]
    return float((left - right) @ view.posed_body.links[0, :, 0])


def _visible(view: ModelView) -> Array:
    """(parts, vertices) flags of those that face the camera, and that no other part hides."""
    cells = np.rint((np.nan_to_num(view.vertices[:, 1::-1]) - view.window[1::-1]) / view.window[2]).astype(int)
    labels = view.labels[tuple(np.clip(cells, 0, np.subtract(view.labels.shape, 1)).T)].reshape(PART_COUNT, -1)
    return (labels == np.arange(PART_COUNT)[:, None]) & (view.facing > _PARAMS.min_facing).reshape(PART_COUNT, -1)


def _warps(before: Array, after: Array) -> Array:
    """(parts, 2, 2): the rotation and scaling that best take each part's (n, 2) pixels from one image to another."""
    old, new = (np.nan_to_num(pixels @ (1, 1j)).reshape(PART_COUNT, -1) for pixels in (before, after))
    old = old - old.mean(1, keepdims=True)
    factors = (new * old.conj()).sum(1) / ((old * old.conj()).sum(1) + 1e-9)
    return np.stack([factors.real, -factors.imag, factors.imag, factors.real], axis=1).reshape(-1, 2, 2)


@dataclass(frozen=True, eq=False)
class _Template:
    """A registered anchor frame, and flags of the vertices whose texture it shows."""

    view: ModelView
    shown: Array


class Templates:
    """One walker's templates: those of the last anchor frame and of its complement, half a cycle before.

    Attributes:
        anchors: At most two, the later last.
    """

    stage = Stage.LOCAL

    def __init__(self, color_model: ColorModel) -> None:
        self._color_model = color_model
        self.anchors: deque[_Template] = deque(maxlen=2)
        self._widest: ModelView | None = None
        self._leading = 0.0

    def remember(self, view: ModelView) -> None:
        """See a frame's final fit. That of the widest stride in each step becomes a template."""
        stride = _stride(view)
        widest = self._widest
        if stride * self._leading <= 0 and abs(stride) > (abs(_stride(widest)) if widest else _PARAMS.min_stride_m):
            self._widest = view
        elif widest and abs(stride) < abs(_stride(widest)) - _PARAMS.past_peak_m:
            on_walker = self._color_model.emptiness(widest) < _PARAMS.max_emptiness
            self.anchors.append(_Template(widest, _visible(widest) & on_walker[:, None]))
            self._leading = _stride(widest)
            self._widest = None

    def measure(self, view: ModelView, posed_body: PosedBody, parts: Array, sigmas: Array) -> ImagePoints | None:
        """Find the flagged parts' patches, each from the template that shows more of its part."""
        if not self.anchors:
            return None
        pixels = view.camera.project(posed_body.vertices)
        visible = _visible(view) & parts[:, None] & np.isfinite(pixels[:, 0]).reshape(PART_COUNT, -1)
        usable = np.array([anchor.shown & visible for anchor in self.anchors])
        best = (usable.sum(2) * _PARAMS.newer_gain ** np.arange(len(usable))[:, None]).argmax(0)
        found = []
        for index, anchor in enumerate(self.anchors):
            flags = usable[index] & (best == index)[:, None]
            every = np.maximum(flags.sum(1, keepdims=True) // _PARAMS.patches_per_part, 1)
            vertices = np.flatnonzero(flags & (flags.cumsum(1) % every == 0))
            owners = vertices // sites.PART_VERTICES
            old = anchor.view
            ends, precisions = patches.follow(
                old.frame.image,
                view.frame.image,
                old.vertices[vertices, :2],
                pixels[vertices],
                _warps(old.vertices[:, :2], pixels)[owners],
                sigmas[owners] * view.scale,
                max(round(_PARAMS.sample_m * old.scale), 1),
                old.window,
                old.labels,
                owners,
            )
            kept = precisions[:, 0] > 0
            found.append((vertices[kept], ends[kept], precisions[kept]))
        vertices, ends, precisions = (np.concatenate(each) for each in zip(*found, strict=True))
        if not len(vertices):
            return None
        values, directions = np.linalg.eigh(precisions[:, [0, 1, 1, 2]].reshape(-1, 2, 2))
        values = np.maximum(values, 0)
        roots = np.sqrt(values / (1 + values * (_PARAMS.surface_sigma_m * view.scale) ** 2))
        whitening = np.ascontiguousarray(roots[:, :, None] * directions.transpose(0, 2, 1))
        gates = (whitening**2).sum((1, 2)) * (sigmas[vertices // sites.PART_VERTICES] * view.scale) ** 2
        places = vertices + sites.FIRST_VERTEX, np.zeros((len(vertices), 3))
        return ImagePoints(view.camera, view.time, *places, ends, whitening, np.full(len(ends), _PARAMS.weight), gates)
