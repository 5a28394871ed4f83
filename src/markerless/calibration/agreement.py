"""Which cameras disagree with the others about where a person is."""

from dataclasses import dataclass, field

import numpy as np

from markerless.calibration.views import MultiViewKeypoints, median
from markerless.runtime import Array

DISAGREES_M = 0.04
_LEAST_POINTS = 8
_CLEAR = 0.7
_MOST_SUSPECTS = 4


def displacements(views: MultiViewKeypoints, points: Array) -> Array:
    """For each camera, the usual distance by which it sees the whole person off some points; NaN if it has too few.

    The median over the body comes first, which leaves little of the network's scatter and all of a camera's fault.
    """
    misses = views.misses(points)
    enough = np.isfinite(misses[..., 0]).sum(2) >= _LEAST_POINTS
    return median(np.where(enough, np.linalg.norm(median(misses, 2), axis=2), np.nan), 1)


def discords(views: MultiViewKeypoints) -> Array:
    """The cameras' displacements from the points that all give together, made up for what those absorb."""
    count = 2 * len(views.cameras)
    return displacements(views, views.points) * np.sqrt(count / (count - 3))


@dataclass(frozen=True)
class Verdict:
    """Who is wrong.

    Attributes:
        wrong: The cameras that the others outvote, with the meters by which each sees the person off.
        discord: The worst among the rest, in meters. If that is high too, the fault cannot be pinned on a camera.
    """

    wrong: dict[str, float] = field(default_factory=dict)
    discord: float = 0.0

    @property
    def settled(self) -> bool:
        """Whether the rest agree."""
        return not self.discord > DISAGREES_M


def _worst(views: MultiViewKeypoints) -> float:
    return float(np.nan_to_num(discords(views)).max())


def judge(views: MultiViewKeypoints) -> Verdict:
    """Leave out cameras, fewer than half of them, for as long as that clearly helps more than leaving out another."""
    count = len(views.cameras)
    kept, worst = list(range(count)), _worst(views)
    whole = Verdict({}, worst)
    while worst > DISAGREES_M and 2 * (len(kept) - 1) > count:
        suspects = np.argsort(-np.nan_to_num(discords(views.only(kept))))[:_MOST_SUSPECTS]
        rests = [[index for index in kept if index != kept[suspect]] for suspect in suspects]
        scores = [float(np.linalg.norm(np.nan_to_num(discords(views.only(rest))))) for rest in rests]
        best, second = np.argsort(scores)[:2]
        if len(kept) <= _MOST_SUSPECTS and scores[best] > _CLEAR * scores[second]:
            return whole
        kept = rests[best]
        worst = _worst(views.only(kept))
    if worst > DISAGREES_M:
        return whole
    off = displacements(views, views.only(kept).points)
    return Verdict({c.name: float(off[i]) for i, c in enumerate(views.cameras) if i not in kept}, worst)
