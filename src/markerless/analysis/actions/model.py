"""A learned model, of either method: chains of states for each label, and how near an action must come to them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markerless.analysis.actions.features import Clip
from markerless.analysis.actions.outputs import Emissions
from markerless.analysis.actions.warping import forward_cost, warped_cost
from markerless.analysis.events import Event
from markerless.analysis.trajectory import LONGEST_GAP_S
from markerless.runtime import Array

METHODS = ("dtw", "hmm")
NONE = "none"
"""The answer for what is like none of the labels. Examples under this label are learned, and never spotted."""
ACCEPTED = 0.5
"""The score at a label's threshold."""
_USUAL_ODDS = 9  # a label's usual cost scores 0.9
_MAX_EXPONENT = 30  # against overflow
_SCORE_RANGE = 1e-3, 0.999  # that has a finite cost


@dataclass(frozen=True, eq=False)
class StateChain:
    """One way to do an action: states in order, and the ticks that each usually lasts."""

    label: str
    dwells: Array


@dataclass(frozen=True)
class LabelLimits:
    """How near an action must come to a label.

    Somebody new is far from every state, because their proportions and style differ. So the limits apply to the
    *excess* cost, a likelihood ratio against the best of all states:

        excess(t, j) = d(t, j) - min(min over k of d(t, k), allowance)

    Attributes:
        allowance: The most that is subtracted, which rejects what is unlike all examples.
        usual: The median over the label's examples of their mean excess. It scores 0.9.
        threshold: The mean excess that scores 0.5.
        held: Whether the label is a pose that is held, for any time.
    """

    allowance: float
    usual: float
    threshold: float
    held: bool

    def score(self, cost: float) -> float:
        """A logistic function of the mean excess: from 1 for a perfect match toward 0."""
        return 1 / (1 + _USUAL_ODDS ** min((cost - self.threshold) / (self.threshold - self.usual), _MAX_EXPONENT))

    def cost(self, score: float) -> float:
        """The inverse of `score`."""
        score = min(max(score, _SCORE_RANGE[0]), _SCORE_RANGE[1])
        return self.threshold + (self.threshold - self.usual) * math.log(1 / score - 1, _USUAL_ODDS)


def excess_costs(costs: Array, allowances: Array | float) -> Array:
    """The excess of (ticks, states) costs, as `LabelLimits` defines it."""
    return costs - np.minimum(costs.min(1, keepdims=True), allowances)


@dataclass(frozen=True, eq=False)
class ActionModel:
    """The labels' chains and limits. `outputs` holds the states of all chains, in their order."""

    method: str
    limb: str
    chains: list[StateChain]
    outputs: Emissions
    limits: dict[str, LabelLimits]

    @cached_property
    def _states(self) -> list[Array]:
        counts = [len(chain.dwells) for chain in self.chains]
        return np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])

    @cached_property
    def rows(self) -> list[Array]:
        """Each chain unrolled in time: its state at each tick of a usual performance."""
        return [
            np.repeat(states, np.maximum(np.diff(np.cumsum([0, *chain.dwells]).round()), 1).astype(int))
            for chain, states in zip(self.chains, self._states, strict=True)
        ]

    @cached_property
    def _allowances(self) -> Array:
        return np.concatenate([np.full(len(chain.dwells), self.limits[chain.label].allowance) for chain in self.chains])

    def excess(self, costs: Array) -> Array:
        """`excess_costs`, with the allowance of each state's label."""
        return excess_costs(costs, self._allowances)

    def warped(self, label: str, costs: Array) -> float:
        """The DTW distance of (ticks, states) costs to the label's nearest chain. A single tick stands for all."""
        own = [costs[:, rows] for chain, rows in zip(self.chains, self.rows, strict=True) if chain.label == label]
        return min(warped_cost(one) if len(one) > 1 else float(one.mean()) for one in own)

    def _likeliest(self, costs: Array) -> str:
        by_chain = [
            forward_cost(np.ascontiguousarray(costs[:, states]), chain.dwells)
            if self.method == "hmm"
            else warped_cost(costs[:, states])
            for chain, states in zip(self.chains, self._states, strict=True)
        ]
        return self.chains[int(np.argmin(by_chain))].label

    def continues(self, earlier: Event | None, event: Event) -> bool:
        """Whether an event is only more of a held pose."""
        if not earlier or earlier.label != event.label:
            return False
        return self.limits[event.label].held and event.start - earlier.end < LONGEST_GAP_S

    def classify(self, clip: Clip, least_score: float = 0.0) -> Event:
        """A clip's best label, or `NONE` if that scores less than `least_score`."""
        costs = self.outputs.costs(clip.features)
        label = self._likeliest(costs)
        score = self.limits[label].score(self.warped(label, self.excess(costs)))
        return Event(label if score >= least_score else NONE, clip.start, clip.end, score)
