"""What each camera gave to a fit, for the result and the overlay."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.estimation.measurements import ImagePoints
from markerless.tracking.fit import Fit
from markerless.tracking.model_view import ModelView


class Usage(NamedTuple):
    """One person in one camera.

    Attributes:
        parts: The names of the parts that it was chosen for.
        network: Whether the network was asked about this frame.
        residual: The root mean square reprojection error in pixels; NaN if nothing was measured.
        depth_residual: The median distance along the view from their visible surface to the sensed one, in meters.
    """

    camera: str
    parts: list[str]
    network: bool
    residual: float
    depth_residual: float = np.nan


def usage_of(fit: Fit, requested_at: Mapping[str, float]) -> list[Usage]:
    """What each view gave to a finished fit. `requested_at` tells when the network last ran in each."""
    points = [each for each in fit.final if isinstance(each, ImagePoints)]
    usage = []
    for view in fit.views:
        name = view.camera.name
        own = [each for each in points if each.camera.name == name and each.time == view.time]
        parts = [part.name for part, flag in zip(sites.PARTS, fit.parts[name], strict=True) if flag]
        residual = _residual(own, fit.belief.posed_body_at(view.time))
        usage.append(Usage(name, parts, requested_at.get(name) == view.time, residual, _depth_residual(view)))
    return usage


def _depth_residual(view: ModelView) -> float:
    if (residuals := view.depth_residuals) is None:
        return np.nan
    visible = residuals[(view.labels >= 0) & np.isfinite(residuals)]
    return float(np.median(np.abs(visible))) if len(visible) else np.nan


def _residual(found: Iterable[ImagePoints], posed_body: PosedBody) -> float:
    """A point that was measured in one direction counts in that direction only."""
    squares = 0.0
    count = 0
    for each in found:
        errors = each.pixels - each.camera.project(posed_body.points(each.sites, each.offsets))
        along = np.einsum("nij,nj->ni", each.whitening, errors) ** 2 / np.maximum((each.whitening**2).sum(2), 1e-12)
        counted = along[(each.weights > 0) & np.isfinite(errors[:, 0])]
        squares += counted.sum()
        count += len(counted)
    return float(np.sqrt(squares / count)) if count else np.nan
