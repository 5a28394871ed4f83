"""Which cameras serve each part, after Kakadiaris and Metaxas, "Model-Based Estimation of 3D Human Motion"."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import sites
from markerless.estimation.belief import Belief
from markerless.geometry import lens
from markerless.runtime import Array
from markerless.tracking.model_view import PART_COUNT, ModelView
from markerless.tracking.outline import SPACING_M


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial."""

    least_visibility: float = 0.2  # the share of a part that a view must show
    least_motion_m: float = 0.005  # added in every direction
    lookahead_s: float = 1 / 30  # over which the motion is predicted: a usual frame


_P = _Parameters()


def observability(model_view: ModelView, belief: Belief) -> Array:
    """For each part, the area in square meters that its visible contour is about to sweep.

    A little motion in every direction is added to the predicted one. Without it all views of a
    part at rest would score zero; with it they rank by the length of contour that they show.
    """
    outline = model_view.outline
    ahead = belief.posed_body_at(model_view.time + _P.lookahead_s).vertices[outline.vertices]
    shifts = lens.project(model_view.camera.packed, ahead)[:, :2] - model_view.vertices[outline.vertices, :2]
    across = np.nan_to_num(np.abs((shifts * outline.normals).sum(1))) / model_view.scale
    return np.bincount(outline.parts, (across + _P.least_motion_m) * SPACING_M, minlength=len(sites.PARTS))


def choose_views(model_views: Sequence[ModelView], belief: Belief, most: int) -> Array:
    """(views, parts) flags: of the views in which a part is visible, the `most` most observable."""
    chosen = np.array([view.visibility >= _P.least_visibility for view in model_views]).reshape(-1, PART_COUNT)
    if len(model_views) > most:
        scores = np.array([observability(model_view, belief) for model_view in model_views]) * chosen
        chosen &= np.argsort(np.argsort(-scores, axis=0, kind="stable"), axis=0) < most
    return chosen
