"""Finding the cameras that disagree with the others about where a person is, by leaving out one at a time."""

from dataclasses import dataclass, field

import numpy as np

from markerless.calibration.views import MultiViewKeypoints, median
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial."""

    fewest_keypoints: int = 8  # that a camera must have of a person at one time
    most_suspects: int = 4  # cameras that are tried for leaving out in each round
    clear_gain: float = 0.7  # in a small rig, the best choice must leave at most this share of the second's score


_P = _Parameters()

DISAGREES_M = 0.04
"""A camera that sees a whole person farther than this from where the others do is wrong. Chosen by trial."""


def displacements(views: MultiViewKeypoints, points: Array) -> Array:
    """For each camera, the median meters by which it sees the whole person off some points; NaN if it has too few.

    The median residual vector over the body is taken before its length. That removes most of the network's scatter
    and keeps all of a camera's error, which shifts every keypoint alike.
    """
    residuals = views.residuals(points)
    enough = np.isfinite(residuals[..., 0]).sum(2) >= _P.fewest_keypoints
    return median(np.where(enough, np.linalg.norm(median(residuals, 2), axis=2), np.nan), 1)


def disagreements(views: MultiViewKeypoints) -> Array:
    """The cameras' displacements from the points that they triangulate together.

    With c cameras a point has 2c measurements and 3 unknowns, so the fit shrinks residuals by sqrt((2c - 3) / 2c).
    That is undone here, so that one threshold serves rigs of any size.
    """
    count = 2 * len(views.cameras)
    return displacements(views, views.points) * np.sqrt(count / (count - 3))


@dataclass(frozen=True)
class Verdict:
    """Which cameras are wrong.

    Attributes:
        wrong: The cameras that the others outvote, with the meters by which each sees the person off.
        disagreement: The worst among the rest, in meters. If that is high too, no single camera is to blame.
    """

    wrong: dict[str, float] = field(default_factory=dict)
    disagreement: float = 0.0

    @property
    def settled(self) -> bool:
        """Whether the rest agree."""
        return not self.disagreement > DISAGREES_M


def _worst(views: MultiViewKeypoints) -> float:
    return float(np.nan_to_num(disagreements(views)).max())


def judge(views: MultiViewKeypoints) -> Verdict:
    """Leave out cameras greedily, fewer than half of them, until the rest agree. If that fails, none is blamed."""
    count = len(views.cameras)
    kept = list(range(count))
    worst = _worst(views)
    none_blamed = Verdict({}, worst)
    while worst > DISAGREES_M and 2 * (len(kept) - 1) > count:
        suspects = np.argsort(-np.nan_to_num(disagreements(views.only(kept))))[: _P.most_suspects]
        rests = [[index for index in kept if index != kept[suspect]] for suspect in suspects]
        scores = [float(np.linalg.norm(np.nan_to_num(disagreements(views.only(rest))))) for rest in rests]
        best, second = np.argsort(scores)[:2]
        if len(kept) <= _P.most_suspects and scores[best] > _P.clear_gain * scores[second]:
            return none_blamed
        kept = rests[best]
        worst = _worst(views.only(kept))
    if worst > DISAGREES_M:
        return none_blamed
    off = displacements(views, views.only(kept).points)
    return Verdict({c.name: float(off[i]) for i, c in enumerate(views.cameras) if i not in kept}, worst)
