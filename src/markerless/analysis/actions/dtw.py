"""Reference patterns for dynamic time warping, after Gavrila, "Vision-based 3-D Tracking of Humans in Action", 3.6."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from markerless.analysis.actions.features import Clip
from markerless.analysis.actions.model import Chain
from markerless.analysis.actions.outputs import Deviations, distances
from markerless.analysis.actions.warping import warp, warped_cost
from markerless.runtime import Array

_ROUNDS = 3
_APART = 1.0
_LEAST_DEVIATION = 0.01
_MOST_TRUST = 0.4  # in a group's own deviations, against those of all labels
_CHARGE = 0.75  # of what a Laplace distribution would charge for tolerance
_LEAST_EXTENT = 3.0


def _groups(clips: Sequence[Clip]) -> list[list[Array]]:
    """The ways in which an action is done. Examples part if they differ more from each other than from resting."""
    if len(clips) == 1:
        return [[clips[0].features]]
    extents = [max(min(distances(c.features, rest).mean() for rest in c.rests[::2]), _LEAST_EXTENT) for c in clips]
    gaps = [warped_cost(distances(a.features, b.features)) for a, b in itertools.combinations(clips, 2)]
    numbers = fcluster(linkage(gaps, "average"), _APART * np.median(extents), "distance")
    return [[clip.features for clip, own in zip(clips, numbers, strict=True) if own == n] for n in np.unique(numbers)]


def _reference(group: Sequence[Array]) -> tuple[Array, Array]:
    """The mean of a group's patterns when warped to it, and their mean deviation from it."""
    reference = sorted(group, key=len)[len(group) // 2]
    for _ in range(_ROUNDS):
        warped = np.array([warp(features, distances(features, reference)) for features in group])
        reference = warped.mean(0)
    return reference, np.abs(warped - reference).mean(0) * np.sqrt(len(group) / max(len(group) - 1, 1))


def fit(examples: Mapping[str, Sequence[Clip]]) -> tuple[list[Chain], Deviations]:
    """A pattern for each group of each label. A feature weighs less where the group varies more than is usual."""
    groups = [(label, group) for label, clips in examples.items() for group in _groups(clips)]
    references = [_reference(group) for _, group in groups]
    centers, deviations = (np.concatenate(column) for column in zip(*references, strict=True))
    spare = np.repeat([len(group) - 1 for _, group in groups], [len(reference) for reference, _ in references])
    usual = spare @ deviations / max(spare.sum(), 1) + _LEAST_DEVIATION
    trust = np.minimum(spare / (spare + 4), _MOST_TRUST)[:, None]
    tolerances = 1 - trust + trust * (deviations + _LEAST_DEVIATION) / usual
    offsets = _CHARGE * np.log(tolerances) @ usual
    chains = [Chain(label, np.ones(len(ticks))) for (label, _), (ticks, _) in zip(groups, references, strict=True)]
    return chains, Deviations(centers, 1 / tolerances, offsets - offsets.min())
