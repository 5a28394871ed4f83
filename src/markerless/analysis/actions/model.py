"""A learned model, of either method: chains of states for each label, and how near an action must come to them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markerless.analysis.actions.features import Clip
from markerless.analysis.actions.outputs import Outputs
from markerless.analysis.actions.warping import forward_cost, warped_cost
from markerless.analysis.events import Event
from markerless.analysis.trajectory import LONGEST_GAP_S
from markerless.runtime import Array

METHODS = ("dtw", "hmm")
NONE = "none"
"""The answer for what is like none of the labels. Examples under this label are learned, and never spotted."""
ACCEPTED = 0.5
"""The score at a label's threshold."""


@dataclass(frozen=True, eq=False)
class Chain:
    """One way to do an action: states in order, and the ticks that each usually lasts."""

    label: str
    dwells: Array


@dataclass(frozen=True)
class Limits:
    """How near an action must come to a label.

    Somebody new is far from every state, by their build and manner. So the limits apply to the
    *excess*: how much worse a chain explains a tick than the best of all states does, in any order.

    Attributes:
        allowance: The most that is forgiven in that way, which keeps out what is like nothing that was taught.
        usual: The mean excess of the label's examples. It scores 0.9.
        threshold: The mean excess that scores 0.5.
        held: Whether the label is a pose that is held, for any time.
    """

    allowance: float
    usual: float = 0.0
    threshold: float = 1.0
    held: bool = False

    def score(self, cost: float) -> float:
        """From 1 for a perfect match toward 0."""
        return 1 / (1 + 9 ** min((cost - self.threshold) / (self.threshold - self.usual), 30))

    def cost(self, score: float) -> float:
        """The cost that has a score."""
        return self.threshold + (self.threshold - self.usual) * math.log(1 / min(max(score, 1e-3), 0.999) - 1, 9)


@dataclass(frozen=True, eq=False)
class ActionModel:
    """The chains' states follow each other in `outputs`."""

    method: str
    limb: str
    chains: list[Chain]
    outputs: Outputs
    limits: dict[str, Limits]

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
        """Costs, less each tick's least one as far as the allowance goes."""
        return costs - np.minimum(costs.min(1, keepdims=True), self._allowances)

    def warped(self, label: str, costs: Array) -> float:
        """The mean of costs, warped to the label's nearest chain. A single tick stands for all."""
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
