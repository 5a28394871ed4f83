"""Which cameras serve each part, after Kakadiaris and Metaxas, "Model-Based Estimation of 3D Human Motion"."""

from collections.abc import Sequence

import numpy as np

from markerless.body import sites
from markerless.geometry import lens
from markerless.runtime import Array
from markerless.tracking.belief import Belief
from markerless.tracking.outline import SPACING_M
from markerless.tracking.sight import PART_COUNT, Sight

LEAST_VISIBILITY = 0.2
_LOOKAHEAD_S = 1 / 30
_TREMOR_M = 0.005


def observability(sight: Sight, belief: Belief) -> Array:
    """For each part, the area in square meters that its visible contour is about to sweep.

    A little motion in every direction is added to the predicted one. Without it all views of a
    part at rest would score zero; with it they rank by the length of contour that they show.
    """
    outline = sight.outline
    ahead = belief.figure_at(sight.frame.time + _LOOKAHEAD_S).vertices[outline.vertices]
    shifts = lens.project(sight.frame.camera.packed, ahead)[:, :2] - sight.vertices[outline.vertices, :2]
    across = np.nan_to_num(np.abs((shifts * outline.normals).sum(1))) / sight.scale
    return np.bincount(outline.parts, (across + _TREMOR_M) * SPACING_M, minlength=len(sites.PARTS))


def choose_views(sights: Sequence[Sight], belief: Belief, most: int) -> Array:
    """(views, parts) flags: of the views in which a part is visible, the `most` most observable."""
    chosen = np.array([sight.visibility >= LEAST_VISIBILITY for sight in sights]).reshape(-1, PART_COUNT)
    if len(sights) > most:
        scores = np.array([observability(sight, belief) for sight in sights]) * chosen
        chosen &= np.argsort(np.argsort(-scores, axis=0, kind="stable"), axis=0) < most
    return chosen
