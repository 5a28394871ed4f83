"""The contour cue: each part's occluding contour, found between its colors and those around it."""

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.estimation.measurements import ImagePoints
from markerless.geometry import lens
from markerless.runtime import Array, kernel
from markerless.tracking.color_model import REGIONS, ColorModel
from markerless.tracking.cues.protocols import Stage
from markerless.tracking.model_view import ModelView
from markerless.vision import colors

# How far real flesh and cloth stray from a superquadric, in meters.
_ROUGHNESS = {"pelvis": 0.012, "abdomen": 0.012, "chest": 0.012, "neck": 0.012, "hand": 0.012, "foot": 0.01}
MODEL_SIGMA_M = np.array([_ROUGHNESS.get(part.name.split("_")[-1], 0.006) for part in sites.PARTS])
# Chosen by trial on the rendered scenes. They are constants, since a kernel cannot read a dataclass.
_FINEST_M = 0.005  # the least step between samples across a contour
_LEAST_CONTRAST = 0.25  # of an edge that counts, from -1 to 1
_SHARE = 0.3  # about three neighbors share one error of the model


class Contours:
    """One person's contours in one camera. It needs no picture of the empty scene."""

    stage = Stage.LOCAL

    def __init__(self, color_model: ColorModel) -> None:
        self._color_model = color_model

    def measure(self, model_view: ModelView, posed_body: PosedBody, parts: Array, sigmas: Array) -> ImagePoints | None:
        """Find the contours of the flagged parts, each of which may be off by its sigma in meters."""
        outline, camera, color_model = model_view.outline, model_view.camera, self._color_model
        chosen, pixels = outline.vertices + sites.FIRST_VERTEX, outline.pixels
        if posed_body is not outline.posed_body:
            pixels = np.ascontiguousarray(
                lens.project(camera.packed, posed_body.points(chosen, outline.offsets))[:, :2]
            )
        model = MODEL_SIGMA_M * model_view.scale
        expected = np.hypot(sigmas * model_view.scale, 1.5 * model) * parts * color_model.knows(model_view)
        lines = pixels, outline.normals, outline.parts
        histograms = REGIONS, color_model.inside, color_model.around[camera.name].outside
        finest = max(_FINEST_M * model_view.scale, 0.9)
        edges = colors.find_edges(model_view.frame.image, *lines, outline.behind, *histograms, expected, finest)
        kept, seen, whitening, shares, slack = _clear_edges(edges, *lines, model, expected)
        if not len(kept):
            return None
        return ImagePoints(camera, model_view.time, chosen[kept], outline.offsets[kept], seen, whitening, shares, slack)

    def remember(self, model_view: ModelView) -> None:
        """Nothing: the color model holds all that this cue learns."""


@kernel
def _clear_edges(
    edges: Array, pixels: Array, normals: Array, parts: Array, model: Array, expected: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """The indices of the edges that have contrast, and their pixels, whitening, weights and gate variances."""
    kept, count = np.empty(len(edges), np.int64), 0
    seen, whitening, shares, slack = (
        np.empty((len(edges), 2)),
        np.zeros((len(edges), 2, 2)),
        np.empty(len(edges)),
        np.empty(len(edges)),
    )
    for i in range(len(edges)):
        if edges[i, 2] > _LEAST_CONTRAST:
            variance = edges[i, 1] + model[parts[i]] ** 2
            for axis in range(2):
                seen[count, axis] = pixels[i, axis] + edges[i, 0] * normals[i, axis]
                whitening[count, 0, axis] = normals[i, axis] / np.sqrt(variance)
            kept[count], shares[count], slack[count] = i, _SHARE * edges[i, 2], expected[parts[i]] ** 2 / variance
            count += 1
    return kept[:count], seen[:count], whitening[:count], shares[:count], slack[:count]
