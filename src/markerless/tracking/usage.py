"""What each camera gave to a fit, for the result and the overlay."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody
from markerless.estimation.measurements import ImagePoints


class Usage(NamedTuple):
    """One person in one camera.

    Attributes:
        parts: The names of the parts that it was chosen for.
        network: Whether the network was asked about this frame.
        residual: The root mean square distance in pixels between what was measured and the fit; NaN if nothing was.
    """

    camera: str
    parts: list[str]
    network: bool
    residual: float


def part_names(flags: Iterable[bool]) -> list[str]:
    """The names of the flagged parts."""
    return [part.name for part, flag in zip(sites.PARTS, flags, strict=True) if flag]


def residual(found: Iterable[ImagePoints], posed_body: PosedBody) -> float:
    """`Usage.residual`. A point that was measured in one direction counts in that direction only."""
    squares, count = 0.0, 0
    for each in found:
        misses = each.pixels - each.camera.project(posed_body.points(each.sites, each.offsets))
        whitened = np.einsum("nij,nj->ni", each.whitening, misses) ** 2 / np.maximum((each.whitening**2).sum(2), 1e-12)
        counted = whitened[(each.shares > 0) & np.isfinite(misses[:, 0])]
        squares, count = squares + counted.sum(), count + len(counted)
    return float(np.sqrt(squares / count)) if count else np.nan
