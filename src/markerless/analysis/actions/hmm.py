"""A left-to-right hidden Markov model for each label, trained by hmmlearn's Baum-Welch.

After Huang and Chung, "A Real-Time Model-Based Human Motion Tracking and Analysis for Human Computer Interface
Systems", section 5: a sequence O gets the label i whose model has the greatest log P(O | lambda_i), with

    P(O | lambda) = sum over state paths q of the product over t of a(q_t-1, q_t) b(q_t, O_t)

A state either stays or goes on to the next, so its transitions a are stored as its mean duration, or *dwell*.
The emissions b are the paper's discrete symbols, or diagonal Gaussians. `warping.forward_cost` evaluates the sum.
"""

import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2

from markerless.analysis.actions.features import Clip
from markerless.analysis.actions.model import StateChain
from markerless.analysis.actions.outputs import DiagonalGaussians, SymbolTable, distances
from markerless.runtime import Array


@dataclass(frozen=True)
class _HmmParameters:
    """The first two are the paper's. The rest were chosen on UTD-MHAD's odd subjects and on simulated people."""

    symbols: int = 64
    symbol_states: int = 5
    gaussian_states: int = 10
    iterations: int = 6  # of Baum-Welch
    max_first_transition: float = 0.5  # the probability of leaving a state, before training
    min_dwell_ticks: float = 1.05
    prior_sigma: float = 0.3  # of a feature within a state
    prior_weight: float = 3.0  # of that prior, as a multiple of a state's ticks in the examples
    min_prior_ticks: float = 10.0
    mean_prior_ticks: float = 0.01  # keeps a state that gets no ticks at its first mean
    kmeans_iterations: int = 20
    smoothing: float = 0.1  # the fraction of a symbol's probability that goes to similar symbols
    smoothing_neighbor: int = 2  # the distance to this nearest other symbol gives the kernel's width
    smoothing_floor: float = 1e-4  # added to the kernel, so that no symbol is impossible


_PARAMS = _HmmParameters()


def _uniform_segments(sequences: Sequence[Array], max_states: int) -> list[Array]:
    """The ticks of each state, if every sequence is cut into equal parts."""
    states = max(min(max_states, min(map(len, sequences)), int(np.median([*map(len, sequences)])) // 2), 1)
    return [np.concatenate(parts) for parts in zip(*(np.array_split(one, states) for one in sequences), strict=True)]


def _train(label: str, model: Any, sequences: Sequence[Array]) -> StateChain:
    """Run Baum-Welch on a model whose emissions are initialized."""
    states = model.n_components
    lengths = [*map(len, sequences)]
    leave = min(states / np.mean(lengths), _PARAMS.max_first_transition)
    model.startprob_ = np.eye(states)[0]
    model.transmat_ = (1 - leave) * np.eye(states) + leave * np.eye(states, k=1)
    model.transmat_[-1, -1] = 1
    model.transmat_prior = 1 + model.transmat_
    # hmmlearn warns of too little data, which the priors make up for, and of a falling likelihood, which they cause.
    logging.getLogger("hmmlearn.base").setLevel(logging.ERROR)
    model.fit(np.concatenate(sequences), lengths)
    dwells = model.predict_proba(np.concatenate(sequences), lengths).sum(0) / len(sequences)
    return StateChain(label, np.maximum(dwells, _PARAMS.min_dwell_ticks))


def fit_gaussians(examples: Mapping[str, Sequence[Clip]]) -> tuple[list[StateChain], DiagonalGaussians]:
    """Models with continuous outputs. A prior on the variances lets them learn from few examples."""
    from hmmlearn.hmm import GaussianHMM

    chains = []
    means = []
    variances = []
    for label, clips in examples.items():
        sequences = [clip.features for clip in clips]
        parts = _uniform_segments(sequences, _PARAMS.gaussian_states)
        ticks = max(_PARAMS.prior_weight * np.mean([*map(len, parts)]), _PARAMS.min_prior_ticks)
        first_means = np.array([part.mean(0) for part in parts])
        priors = {"covars_prior": ticks * _PARAMS.prior_sigma**2, "covars_weight": ticks + 1}
        priors |= {"means_prior": first_means, "means_weight": _PARAMS.mean_prior_ticks}
        model = GaussianHMM(len(parts), "diag", n_iter=_PARAMS.iterations, params="tmc", init_params="", **priors)
        model.means_ = first_means
        model.covars_ = np.array([part.var(0) + _PARAMS.prior_sigma**2 for part in parts]) / 2
        chains.append(_train(label, model, sequences))
        means.append(model.means_)
        variances.append(np.diagonal(model.covars_, axis1=1, axis2=2))
    offsets = np.log(np.concatenate(variances)).sum(1) / 2
    return chains, DiagonalGaussians(np.concatenate(means), 0.5 / np.concatenate(variances), offsets - offsets.min())


def _codebook(examples: Mapping[str, Sequence[Clip]]) -> Array:
    """k-means, made deterministic by starting from repeated splits of the widest cluster along its principal axis."""
    ticks = np.concatenate([clip.features for clips in examples.values() for clip in clips])
    clusters = [ticks]
    while len(clusters) < _PARAMS.symbols and max(widths := [one.var(0).sum() * len(one) for one in clusters]) > 1e-6:
        widest = clusters.pop(int(np.argmax(widths)))
        centered = widest - widest.mean(0)
        beyond = centered @ np.linalg.eigh(centered.T @ centered)[1][:, -1] > 0
        clusters += [widest[beyond], widest[~beyond]]
    first = np.array([one.mean(0) for one in clusters])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an empty cluster, which keeps its center
        return kmeans2(ticks, first, _PARAMS.kmeans_iterations, minit="matrix")[0]


def fit_symbols(examples: Mapping[str, Sequence[Clip]]) -> tuple[list[StateChain], SymbolTable]:
    """Models of five states over 64 symbols, which k-means finds."""
    from hmmlearn.hmm import CategoricalHMM

    centers = _codebook(examples)
    chains = []
    tables = []
    squares = distances(centers, centers, squared=True)
    width = np.median(np.sort(squares)[:, : _PARAMS.smoothing_neighbor + 1].max(1)) + 1e-9
    smoother = np.exp(-squares / width) + _PARAMS.smoothing_floor
    smoother = (1 - _PARAMS.smoothing) * np.eye(len(centers)) + _PARAMS.smoothing * smoother / smoother.sum(
        1, keepdims=True
    )
    for label, clips in examples.items():
        sequences = [distances(clip.features, centers, squared=True).argmin(1)[:, None] for clip in clips]
        parts = _uniform_segments(sequences, _PARAMS.symbol_states)
        first = np.array([np.bincount(part.ravel(), minlength=len(centers)) / len(part) for part in parts]) @ smoother
        model = CategoricalHMM(
            len(parts),
            emissionprob_prior=1 + first,
            n_features=len(centers),
            n_iter=_PARAMS.iterations,
            params="te",
            init_params="",
        )
        model.emissionprob_ = first
        chains.append(_train(label, model, sequences))
        tables.append(-np.log(model.emissionprob_ @ smoother))
    return chains, SymbolTable(centers, np.concatenate(tables))
