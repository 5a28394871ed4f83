"""A left-to-right hidden Markov model for each label, trained by hmmlearn.

With symbols they are those of Huang and Chung, "A Real-Time Model-Based Human Motion Tracking and
Analysis for Human Computer Interface Systems", section 5.
"""

import logging
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2

from markerless.analysis.actions.features import Clip
from markerless.analysis.actions.model import Chain
from markerless.analysis.actions.outputs import Gaussians, Symbols, distances
from markerless.runtime import Array

_SYMBOLS, _SYMBOL_STATES = 64, 5
_GAUSSIAN_STATES = 10
_ROUNDS = 6
_LEAST_DWELL = 1.05
_SPREAD = 0.3  # the standard deviation that a feature is expected to have within a state
_PRIOR_SHARE = 3.0
_LEAST_PRIOR_TICKS = 10.0
_SPILL = 0.1  # of a symbol's probability, to the symbols near it


def _evenly(sequences: Sequence[Array], most: int) -> list[Array]:
    """The ticks of each state, if every sequence is cut into equal parts."""
    states = max(min(most, min(map(len, sequences)), int(np.median([*map(len, sequences)])) // 2), 1)
    return [np.concatenate(parts) for parts in zip(*(np.array_split(one, states) for one in sequences), strict=True)]


def _train(label: str, model: Any, sequences: Sequence[Array]) -> Chain:
    """Run Baum-Welch on a model whose outputs are set."""
    states, lengths = model.n_components, [*map(len, sequences)]
    leave = min(states / np.mean(lengths), 0.5)
    model.startprob_ = np.eye(states)[0]
    model.transmat_ = (1 - leave) * np.eye(states) + leave * np.eye(states, k=1)
    model.transmat_[-1, -1] = 1
    model.transmat_prior = 1 + model.transmat_
    # It warns of little data, and of a likelihood that falls. The priors answer the first and cause the second.
    logging.getLogger("hmmlearn.base").setLevel(logging.ERROR)
    model.fit(np.concatenate(sequences), lengths)
    dwells = model.predict_proba(np.concatenate(sequences), lengths).sum(0) / len(sequences)
    return Chain(label, np.maximum(dwells, _LEAST_DWELL))


def fit_gaussians(examples: Mapping[str, Sequence[Clip]]) -> tuple[list[Chain], Gaussians]:
    """Models with continuous outputs. A prior on the variances lets them learn from few examples."""
    from hmmlearn.hmm import GaussianHMM

    chains, means, variances = [], [], []
    for label, clips in examples.items():
        sequences = [clip.features for clip in clips]
        parts = _evenly(sequences, _GAUSSIAN_STATES)
        ticks = max(_PRIOR_SHARE * np.mean([*map(len, parts)]), _LEAST_PRIOR_TICKS)
        first_means = np.array([part.mean(0) for part in parts])
        priors = {"covars_prior": ticks * _SPREAD**2, "covars_weight": ticks + 1}
        priors |= {"means_prior": first_means, "means_weight": 0.01}
        model = GaussianHMM(len(parts), "diag", n_iter=_ROUNDS, params="tmc", init_params="", **priors)
        model.means_, model.covars_ = first_means, np.array([part.var(0) + _SPREAD**2 for part in parts]) / 2
        chains.append(_train(label, model, sequences))
        means.append(model.means_)
        variances.append(np.diagonal(model.covars_, axis1=1, axis2=2))
    offsets = np.log(np.concatenate(variances)).sum(1) / 2
    return chains, Gaussians(np.concatenate(means), 0.5 / np.concatenate(variances), offsets - offsets.min())


def _codebook(examples: Mapping[str, Sequence[Clip]]) -> Array:
    """k-means, started by halving the widest cluster along its main axis: chance has no part in it."""
    ticks = np.concatenate([clip.features for clips in examples.values() for clip in clips])
    clusters = [ticks]
    while len(clusters) < _SYMBOLS and max(widths := [one.var(0).sum() * len(one) for one in clusters]) > 1e-6:
        widest = clusters.pop(int(np.argmax(widths)))
        centered = widest - widest.mean(0)
        beyond = centered @ np.linalg.eigh(centered.T @ centered)[1][:, -1] > 0
        clusters += [widest[beyond], widest[~beyond]]
    first = np.array([one.mean(0) for one in clusters])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an empty cluster, which keeps its center
        return kmeans2(ticks, first, 20, minit="matrix")[0]


def fit_symbols(examples: Mapping[str, Sequence[Clip]]) -> tuple[list[Chain], Symbols]:
    """Models of five states over 64 symbols, which k-means finds."""
    from hmmlearn.hmm import CategoricalHMM

    centers, chains, tables = _codebook(examples), [], []
    gaps = distances(centers, centers, squared=True)
    spill = np.exp(-gaps / (np.median(np.sort(gaps)[:, :3].max(1)) + 1e-9)) + 1e-4
    spill = (1 - _SPILL) * np.eye(len(centers)) + _SPILL * spill / spill.sum(1, keepdims=True)
    for label, clips in examples.items():
        sequences = [distances(clip.features, centers, squared=True).argmin(1)[:, None] for clip in clips]
        parts = _evenly(sequences, _SYMBOL_STATES)
        first = np.array([np.bincount(part.ravel(), minlength=len(centers)) / len(part) for part in parts]) @ spill
        model = CategoricalHMM(
            len(parts),
            emissionprob_prior=1 + first,
            n_features=len(centers),
            n_iter=_ROUNDS,
            params="te",
            init_params="",
        )
        model.emissionprob_ = first
        chains.append(_train(label, model, sequences))
        tables.append(-np.log(model.emissionprob_ @ spill))
    return chains, Symbols(centers, np.concatenate(tables))
