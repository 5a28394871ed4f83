"""Cues that read the foreground, after Kakadiaris and Metaxas, "Model-Based Estimation of 3D Human Motion"."""

from collections.abc import Callable

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.estimation.measurements import ImagePoints
from markerless.methods.foreground import matching
from markerless.methods.foreground.silhouettes import Silhouette
from markerless.runtime import Array
from markerless.tracking.cues.contours import MODEL_SIGMA_M
from markerless.tracking.cues.protocols import Stage
from markerless.tracking.model_view import PART_COUNT, ModelView
from markerless.vision.frames import Frame

_PIXEL_SIGMA = 0.7
_HAND_M, _FINGERTIP_M, _SHOULDER_M, _SEAM_M = 0.015, 0.03, 0.012, 0.03
_GATE, _LEAST_GATE_M = 3.0, 0.05
_SHARE, _INNER_SHARE = 0.15, 0.15
_INNER_GATE_M = 0.02


def _roughness() -> Array:
    """For each vertex, how far a person's outline may be from it, in meters.

    The notch where two parts meet is the model's alone, and a hand may be open or a fist.
    """
    sigmas = np.repeat(MODEL_SIGMA_M[:, None], sites.RINGS, axis=1)  # a limb's rings count from its far end
    for side in ("left", "right"):
        arm, forearm, hands, thigh, shank = (
            sites.PART[f"{side}_{part}"] for part in ("upper_arm", "forearm", "hand", "thigh", "shank")
        )
        sigmas[hands], sigmas[hands, :3], sigmas[arm, -3:] = _HAND_M, _FINGERTIP_M, _SHOULDER_M
        sigmas[[forearm, shank], :2] = sigmas[[hands, thigh], -2:] = _SEAM_M
    return np.repeat(sigmas.ravel(), sites.SPOKES)


_ROUGHNESS_M = _roughness()


def _nodes(model_view: ModelView, posed_body: PosedBody) -> Array:
    """The pixels of a sight's contour, on a figure that may be newer."""
    outline = model_view.outline
    if posed_body is outline.posed_body:
        return outline.pixels
    points = posed_body.points(outline.vertices + sites.FIRST_VERTEX, outline.offsets)
    return np.ascontiguousarray(model_view.camera.project(points))


def _measurements(model_view: ModelView, nodes: Array, seen: Array, sigmas: Array, share: float) -> ImagePoints | None:
    """That each of these nodes of the contour is level with a pixel, along its normal."""
    if not len(nodes):
        return None
    outline, parts = model_view.outline, model_view.outline.parts[nodes]
    spread = np.hypot(_ROUGHNESS_M[outline.vertices[nodes]] * model_view.scale, _PIXEL_SIGMA)
    whitening = np.zeros((len(nodes), 2, 2))
    whitening[:, 0] = outline.normals[nodes] / spread[:, None]
    places = outline.vertices[nodes] + sites.FIRST_VERTEX, outline.offsets[nodes]
    weights = np.full(len(nodes), share), (sigmas[parts] * model_view.scale / spread) ** 2
    return ImagePoints(model_view.camera, model_view.time, *places, seen, whitening, *weights)


class Boundary:
    """Each point of the silhouette's boundary pulls the nearest point of the figure's contour that has its normal."""

    stage = Stage.LOCAL

    def __init__(self, silhouette_of: Callable[[Frame], Silhouette]) -> None:
        self._silhouette_of = silhouette_of

    def measure(self, model_view: ModelView, posed_body: PosedBody, parts: Array, sigmas: Array) -> ImagePoints | None:
        """Match the boundary to the flagged parts, each of which may be off by its sigma in meters."""
        silhouette, outline, pixels = (
            self._silhouette_of(model_view.frame),
            model_view.outline,
            _nodes(model_view, posed_body),
        )
        edges = matching.near(silhouette.boundary, model_view)
        table = matching.distances(*edges, pixels, outline.normals, matching.PIECE_M * model_view.scale, True)
        if not table.size:
            return None
        points, nodes = np.arange(len(table)), table.argmin(1)
        # A part that is in thin air may be nobody's nearest. It looks for a boundary itself.
        astray = np.setdiff1d(np.flatnonzero(silhouette.at(pixels) == 0), nodes)
        points, nodes = np.append(points, table[:, astray].argmin(0)), np.append(nodes, astray)
        gates = np.where(parts, _GATE * sigmas + _LEAST_GATE_M, 0.0) * model_view.scale
        kept = np.flatnonzero(table[points, nodes] < gates[outline.parts[nodes]])
        kept = kept[np.argsort(nodes[kept], kind="stable")]
        return _measurements(model_view, nodes[kept], edges.pixels[points[kept]], sigmas, _SHARE)

    def remember(self, model_view: ModelView) -> None:
        """Nothing: the background remembers for it."""


class InnerEdges(Boundary):
    """Where a part lies before another, its contour takes the nearest edge of the foreground that runs along it."""

    def measure(self, model_view: ModelView, posed_body: PosedBody, parts: Array, sigmas: Array) -> ImagePoints | None:
        """Match the inner contours of the flagged parts."""
        outline = model_view.outline
        nodes = np.flatnonzero((outline.behind >= 0) & (outline.behind <= PART_COUNT) & parts[outline.parts])
        edges, lines = (
            self._silhouette_of(model_view.frame).inner,
            (_nodes(model_view, posed_body)[nodes], outline.normals[nodes]),
        )
        table = matching.distances(*edges, *lines, matching.PIECE_M * model_view.scale / 2, False)
        if not table.size:
            return None
        kept = table.min(0) < (sigmas[outline.parts[nodes]] + _INNER_GATE_M) * model_view.scale
        return _measurements(model_view, nodes[kept], edges.pixels[table.argmin(0)[kept]], sigmas, _INNER_SHARE)
