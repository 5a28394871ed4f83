"""Cues that match the model's occluding contour to edges of the foreground.

After Kakadiaris and Metaxas, "Model-Based Estimation of 3D Human Motion", section 3, "Matching and Measurement Phase".
A node X of the contour, with the normal n in the image, that is matched to the edge point z gives the residual

    r = n . (z - project(X)) / sigma,    sigma^2 = (model error in pixels)^2 + (edge noise)^2.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.estimation.measurements import ImagePoints
from markerless.methods.foreground import matching
from markerless.methods.foreground.silhouettes import Edges, Silhouette
from markerless.runtime import Array
from markerless.tracking.cues.contours import MODEL_SIGMA_M
from markerless.tracking.cues.protocols import Stage
from markerless.tracking.model_view import PART_COUNT, ModelView
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial on the rendered scenes."""

    edge_sigma_px: float = 0.7
    hand_sigma_m: float = 0.015  # this and the next three are model errors
    fingertip_sigma_m: float = 0.03
    shoulder_sigma_m: float = 0.012
    seam_sigma_m: float = 0.03  # where two parts of a limb meet
    gate_sigmas: float = 3.0  # a boundary point matches within so many of its part's sigmas, plus `gate_m`
    gate_m: float = 0.05
    inner_gate_m: float = 0.02  # an inner edge matches within one sigma plus this
    weight: float = 0.15  # of each match; below one, since neighbors' errors are correlated


_PARAMS = _Parameters()


def _model_sigmas() -> Array:
    """For each vertex, how far a person's outline may be from it, in meters.

    The notch where two parts meet is the model's alone, and a hand may be open or a fist.
    """
    sigmas = np.repeat(MODEL_SIGMA_M[:, None], sites.RINGS, axis=1)  # a limb's rings count from its far end
    for side in ("left", "right"):
        arm, forearm, hands, thigh, shank = (
            sites.PART[f"{side}_{part}"] for part in ("upper_arm", "forearm", "hand", "thigh", "shank")
        )
        sigmas[hands] = _PARAMS.hand_sigma_m
        sigmas[hands, :3] = _PARAMS.fingertip_sigma_m
        sigmas[arm, -3:] = _PARAMS.shoulder_sigma_m
        sigmas[[forearm, shank], :2] = sigmas[[hands, thigh], -2:] = _PARAMS.seam_sigma_m
    return np.repeat(sigmas.ravel(), sites.SPOKES)


_VERTEX_SIGMAS_M = _model_sigmas()


def _nodes(model_view: ModelView, posed_body: PosedBody) -> Array:
    """The pixels of a model view's contour nodes, on a posed body that may be newer than the view."""
    outline = model_view.outline
    if posed_body is outline.posed_body:
        return outline.pixels
    points = posed_body.points(outline.vertices + sites.FIRST_VERTEX, outline.offsets)
    return np.ascontiguousarray(model_view.camera.project(points))


def _measurements(model_view: ModelView, nodes: Array, seen: Array, sigmas: Array) -> ImagePoints | None:
    """The evidence that these nodes lie at the pixels `seen`, measured along their normals only."""
    if not len(nodes):
        return None
    outline = model_view.outline
    parts = model_view.outline.parts[nodes]
    spread = np.hypot(_VERTEX_SIGMAS_M[outline.vertices[nodes]] * model_view.scale, _PARAMS.edge_sigma_px)
    whitening = np.zeros((len(nodes), 2, 2))
    whitening[:, 0] = outline.normals[nodes] / spread[:, None]
    places = outline.vertices[nodes] + sites.FIRST_VERTEX, outline.offsets[nodes]
    weights = np.full(len(nodes), _PARAMS.weight), (sigmas[parts] * model_view.scale / spread) ** 2
    return ImagePoints(model_view.camera, model_view.time, *places, seen, whitening, *weights)


class Boundary:
    """The cue `silhouette`: each point of the boundary is matched to the nearest contour node of a like normal."""

    stage = Stage.LOCAL

    def __init__(self, silhouette_of: Callable[[Frame], Silhouette]) -> None:
        self._silhouette_of = silhouette_of

    def measure(self, model_view: ModelView, posed_body: PosedBody, parts: Array, sigmas: Array) -> ImagePoints | None:
        """Match the boundary to the flagged parts, each of which may be off by its sigma in meters."""
        silhouette = self._silhouette_of(model_view.frame)
        outline = model_view.outline
        pixels = _nodes(model_view, posed_body)
        edges = matching.near(silhouette.boundary, model_view)
        if not len(pixels) or not len(edges.pixels):
            return None
        lines = Edges(pixels, outline.normals)
        piece = matching.PIECE_M * model_view.scale
        (to_node,), (nodes,), to_edge, edge = matching.nearest(edges, lines, 0 * outline.parts, 1, piece)
        # A node off the silhouette may be no point's nearest. It is matched to its own nearest point.
        unmatched = silhouette.at(pixels) == 0
        unmatched[nodes] = False
        points = np.concatenate([np.arange(len(nodes)), edge[unmatched]])
        nodes = np.concatenate([nodes, np.flatnonzero(unmatched)])
        gates = parts * (_PARAMS.gate_sigmas * sigmas + _PARAMS.gate_m) * model_view.scale
        kept = np.flatnonzero(np.concatenate([to_node, to_edge[unmatched]]) < gates[outline.parts[nodes]])
        kept = kept[np.argsort(nodes[kept], kind="stable")]
        return _measurements(model_view, nodes[kept], edges.pixels[points[kept]], sigmas)

    def remember(self, model_view: ModelView) -> None:
        """This cue keeps nothing between frames."""


class InnerEdges(Boundary):
    """The cue `edges`: where a part occludes another, its nodes are matched to the nearest parallel edge."""

    def measure(self, model_view: ModelView, posed_body: PosedBody, parts: Array, sigmas: Array) -> ImagePoints | None:
        """Match the inner contours of the flagged parts."""
        outline = model_view.outline
        nodes = np.flatnonzero((outline.behind >= 0) & (outline.behind <= PART_COUNT) & parts[outline.parts])
        lines = Edges(_nodes(model_view, posed_body), outline.normals).some(nodes)
        reaches = (sigmas[outline.parts[nodes]] + _PARAMS.inner_gate_m) * model_view.scale
        found = self._silhouette_of(model_view.frame).edges_near(lines, reaches)
        kept = np.isfinite(found[:, 0])
        return _measurements(model_view, nodes[kept], found[kept], sigmas)
