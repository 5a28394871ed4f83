"""Reference patterns for dynamic time warping, after Gavrila, "Vision-Based 3-D Tracking of Humans in Action", 3.6.

A label's examples are clustered by their DTW distance, and each cluster gives a pattern. Unlike in the thesis, that is
the mean of the cluster's warped examples, and not one of them. For each tick and feature of a pattern,

    tolerance = (1 - w) + w deviation / pooled deviation,    weight = 1 / tolerance

where w grows with the cluster's size, and the pooled deviation is the feature's mean over all patterns.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from markerless.analysis.actions.features import Clip
from markerless.analysis.actions.model import StateChain
from markerless.analysis.actions.outputs import WeightedL1, distances
from markerless.analysis.actions.warping import warp, warped_cost
from markerless.runtime import Array


@dataclass(frozen=True)
class _DtwParameters:
    """Chosen on UTD-MHAD's odd subjects and on simulated people."""

    iterations: int = 3  # of warping and averaging
    cluster_distance: float = 1.0  # as a multiple of the examples' distance from keeping still
    min_still_distance: float = 3.0  # a floor on that distance, in the features' L1 norm
    min_deviation: float = 0.01  # added to each feature's
    prior_examples: int = 4  # w = (n - 1) / (n - 1 + prior_examples), for a cluster of n
    max_own_weight: float = 0.4  # a cap on w
    offset_scale: float = 0.75  # of a Laplace distribution's log normalizer


_PARAMS = _DtwParameters()


def _clusters(clips: Sequence[Clip]) -> list[list[Array]]:
    """Clusters of a label's examples. They are split if they differ more from each other than from keeping still."""
    if len(clips) == 1:
        return [[clips[0].features]]
    from_still = [min(distances(clip.features, still).mean() for still in clip.still_features[::2]) for clip in clips]
    still_distances = np.maximum(from_still, _PARAMS.min_still_distance)
    pairwise = [warped_cost(distances(a.features, b.features)) for a, b in itertools.combinations(clips, 2)]
    numbers = fcluster(linkage(pairwise, "average"), _PARAMS.cluster_distance * np.median(still_distances), "distance")
    return [[clip.features for clip, own in zip(clips, numbers, strict=True) if own == n] for n in np.unique(numbers)]


def _reference(cluster: Sequence[Array]) -> tuple[Array, Array]:
    """The mean of a cluster's examples when warped to it, and their mean absolute deviation from it."""
    reference = sorted(cluster, key=len)[len(cluster) // 2]
    for _ in range(_PARAMS.iterations):
        warped = np.array([warp(features, distances(features, reference)) for features in cluster])
        reference = warped.mean(0)
    return reference, np.abs(warped - reference).mean(0) * np.sqrt(len(cluster) / max(len(cluster) - 1, 1))


def fit(examples: Mapping[str, Sequence[Clip]]) -> tuple[list[StateChain], WeightedL1]:
    """A pattern for each cluster of each label. A feature weighs less where the cluster varies more than most do."""
    clusters = [(label, cluster) for label, clips in examples.items() for cluster in _clusters(clips)]
    references = [_reference(cluster) for _, cluster in clusters]
    centers, deviations = (np.concatenate(column) for column in zip(*references, strict=True))
    freedoms = np.repeat([len(cluster) - 1 for _, cluster in clusters], [len(reference) for reference, _ in references])
    pooled = freedoms @ deviations / max(freedoms.sum(), 1) + _PARAMS.min_deviation
    own_weight = np.minimum(freedoms / (freedoms + _PARAMS.prior_examples), _PARAMS.max_own_weight)[:, None]
    tolerances = 1 - own_weight + own_weight * (deviations + _PARAMS.min_deviation) / pooled
    offsets = _PARAMS.offset_scale * np.log(tolerances) @ pooled
    chains = [
        StateChain(label, np.ones(len(ticks))) for (label, _), (ticks, _) in zip(clusters, references, strict=True)
    ]
    return chains, WeightedL1(centers, 1 / tolerances, offsets - offsets.min())
