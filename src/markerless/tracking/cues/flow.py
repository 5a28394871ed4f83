"""The flow cue: the image motion of points on the surface, explained by the body's Jacobian.

It follows Cheng and Moura, "Capture and Representation of Human Walking in Live Video Sequences",
section VI-D, in three dimensions and with a filter in place of their least squares.
"""

import math

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.estimation.measurements import ImagePoints
from markerless.geometry.raster import cell_at
from markerless.runtime import Array, kernel
from markerless.tracking.color_model import ColorModel
from markerless.tracking.cues.protocols import Stage
from markerless.tracking.model_view import ModelView
from markerless.vision import patches

# Chosen by trial on the rendered scenes.
_SAMPLE_M = 0.006  # between the samples of a patch
_TRUNK = ("pelvis", "abdomen", "chest")
_SPACING_M = np.array([0.09 if part.name in _TRUNK else 0.06 for part in sites.PARTS])
_LONGEST_GAP_S = 0.25  # between frames, for a patch to be followed
_FLOOR_M = 0.001  # the least deviation of a displacement
_EMPTY = 0.25  # the `ColorModel.emptiness` from which a part is not followed
_SLIP = 0.08  # the deviation of a displacement, as a share of its length
_SHARE = 0.15  # patches of one part share most of their error


class Flow:
    """One person's image motion in one camera."""

    stage = Stage.MOTION

    def __init__(self, color_model: ColorModel) -> None:
        self._color_model = color_model
        self._last: ModelView | None = None

    def measure(self, model_view: ModelView, posed_body: PosedBody, parts: Array, sigmas: Array) -> ImagePoints | None:
        """Follow the flagged parts from the last frame; each guess may be off by its sigma in meters."""
        last = self._last
        if last is None or not 0 < model_view.time - last.time < _LONGEST_GAP_S:
            return None
        surfaces = last.vertices, last.facing, model_view.vertices, model_view.facing
        # A part that has slipped off the person would follow the room, and be held there.
        spacings = np.where(parts & (self._color_model.emptiness(last) < _EMPTY), _SPACING_M * last.scale, 0.0)
        vertices, warps = _pick(*surfaces, last.window, last.labels, spacings, sites.RINGS, sites.SPOKES)
        owners = vertices // sites.PART_VERTICES
        starts, guesses = last.vertices[vertices, :2], model_view.vertices[vertices, :2]
        expected, stride = sigmas[owners] * model_view.scale, max(round(_SAMPLE_M * last.scale), 1)
        images = last.frame.image, model_view.frame.image
        ends, precisions = patches.follow(
            *images, starts, guesses, warps, expected, stride, last.window, last.labels, owners
        )
        kept = precisions[:, 0] > 0
        if not kept.any():
            return None
        # Cloth slips and the model's surface is not the true one, the more so the farther it moves.
        blur = (_FLOOR_M * model_view.scale) ** 2 + _SLIP**2 * ((ends - starts)[kept] ** 2).sum(1)
        whitening = _whiten(precisions[kept], blur)
        return ImagePoints(
            model_view.camera,
            model_view.time,
            sites=vertices[kept] + sites.FIRST_VERTEX,
            offsets=np.zeros((len(blur), 3)),
            pixels=ends[kept],
            whitening=whitening,
            weights=np.full(len(blur), _SHARE),
            gate_variances=(whitening**2).sum((1, 2)) * expected[kept] ** 2,
            since=(last.posed_body, last.time),
        )

    def remember(self, model_view: ModelView) -> None:
        """Keep the frame and the fitted body, to start from in the next one."""
        self._last = model_view


@kernel
def _pick(
    before: Array,
    faced: Array,
    after: Array,
    faces: Array,
    window: Array,
    labels: Array,
    spacings: Array,
    rings: int,
    spokes: int,
) -> tuple[Array, Array]:
    """Vertices that face the camera in both frames, well apart, and the warp of the image about each."""
    chosen, warps, count = np.empty(len(before), np.int64), np.empty((len(before), 2, 2)), 0
    for part in range(len(spacings)):
        first = count
        for least in (0.85, 0.5) if spacings[part] else (2.0, 2.0):
            for index in range(spokes, (rings - 1) * spokes):
                v = part * rings * spokes + index
                if min(faced[v], faces[v]) < least or np.isnan(before[v, 0] + after[v, 0]):
                    continue
                free = labels[cell_at(window, labels.shape, before[v, 0], before[v, 1])] == part
                for other in chosen[first:count]:
                    apart = (before[other, 0] - before[v, 0]) ** 2 + (before[other, 1] - before[v, 1]) ** 2
                    free &= apart > spacings[part] ** 2
                if not free:
                    continue
                ahead, back = v - index % spokes + (index + 1) % spokes, v - index % spokes + (index - 1) % spokes
                ax, ay = before[ahead, 0] - before[back, 0], before[ahead, 1] - before[back, 1]
                bx, by = before[v + spokes, 0] - before[v - spokes, 0], before[v + spokes, 1] - before[v - spokes, 1]
                for row in range(2):
                    around, along = (
                        after[ahead, row] - after[back, row],
                        after[v + spokes, row] - after[v - spokes, row],
                    )
                    warps[count, row, 0] = (around * by - along * ay) / (ax * by - ay * bx)
                    warps[count, row, 1] = (along * ax - around * bx) / (ax * by - ay * bx)
                warp = warps[count]
                if warp[0, 0] * warp[1, 1] - warp[0, 1] * warp[1, 0] > 0.4 and np.abs(warp).max() < 1.45:
                    chosen[count] = v
                    count += 1
    return chosen[:count], warps[:count]


@kernel
def _whiten(precisions: Array, blur: Array) -> Array:
    """Square roots of the precisions, after the variance `blur` is added in every direction."""
    whitening = np.zeros((len(blur), 2, 2))
    for i in range(len(blur)):
        xx, xy, yy = precisions[i, 0], precisions[i, 1], precisions[i, 2]
        angle, gap = 0.5 * math.atan2(2 * xy, xx - yy), math.hypot((xx - yy) / 2, xy)
        for row in range(2):
            value = max((xx + yy) / 2 + (1 - 2 * row) * gap, 0.0)
            root = math.sqrt(value / (1 + value * blur[i]))
            whitening[i, row, 0] = root * math.cos(angle + row * math.pi / 2)
            whitening[i, row, 1] = root * math.sin(angle + row * math.pi / 2)
    return whitening
