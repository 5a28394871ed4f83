"""Learning a model and its thresholds from examples, and checking it by cross-validation."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from markerless.analysis.actions import dtw, hmm
from markerless.analysis.actions.features import LIMBS, Clip, still_pose_features
from markerless.analysis.actions.model import ACCEPTED, ActionModel, LabelLimits, StateChain, excess_costs
from markerless.analysis.actions.outputs import Emissions
from markerless.runtime import Array

Examples = Mapping[str, Sequence[Clip]]
_FOLDS = 5  # of the cross-validation, at most
# The limb joints of an adult who stands with hanging arms, in meters.
_STANDING = np.array(
    [
        (0, s * y, z)
        for s in (1, -1)
        for y, z in ((0.18, 1.4), (0.21, 1.1), (0.22, 0.85), (0.1, 0.9), (0.1, 0.5), (0.1, 0.1))
    ]
)


@dataclass(frozen=True)
class _Learner:
    """A way to fit chains, and how its limits are set. All chosen on UTD-MHAD's odd subjects and simulated people.

    A label's *still cost* is the cost of keeping still under it. Its *spread* is the median cost of its examples'
    ticks under their best states.
    """

    method: str
    fit: Callable[[Examples], tuple[list[StateChain], Emissions]]
    margin: float  # in still costs, from the examples to the threshold; or halfway to stillness if that is less
    allowance_by_still: float  # in still costs
    allowance_by_spread: float  # in spreads; the greater allowance holds
    min_margin: float = 0.02  # in still costs
    min_still_cost: float = 1.0
    held_factor: float = 0.5  # on the still cost of a held pose, which is measured against standing
    noise: float = 0.11  # the cost of jitter for each feature: a floor on the allowance, however clean the examples
    noise_factor: float = 1.5  # on that cost, as a floor on the still cost in the margin


LEARNERS = {
    "dtw": _Learner("dtw", dtw.fit, margin=0.13, allowance_by_still=0.55, allowance_by_spread=2.4),
    "hmm": _Learner("hmm", hmm.fit_gaussians, margin=0.1, allowance_by_still=0.5, allowance_by_spread=3.0),
    "symbols": _Learner("hmm", hmm.fit_symbols, margin=0.2, allowance_by_still=0.5, allowance_by_spread=4.0),
}


def _negatives(model: ActionModel, clip: Clip) -> list[Array]:
    """The costs of what must not be taken for a clip: any of its poses held or, for a held pose, plain standing."""
    stills = clip.still_features if clip.moves else [still_pose_features(_STANDING, model.limb)]
    return [model.outputs.costs(still) for still in stills]


def _limits(model: ActionModel, label: str, clips: Sequence[Clip], learner: _Learner) -> LabelLimits:
    """A label's allowance, and then its threshold on the excess that this allowance gives."""
    positives = [model.outputs.costs(clip.features) for clip in clips]
    negatives = [_negatives(model, clip) for clip in clips]
    noise = learner.noise * len(LIMBS[model.limb])
    nearest = [min(model.warped(label, still) for still in stills[::2]) for stills in negatives]
    factors = [1.0 if clip.moves else learner.held_factor for clip in clips]
    still_cost = max(float(np.median(np.multiply(nearest, factors))), learner.min_still_cost)
    spread = float(np.median(np.concatenate([costs.min(1) for costs in positives])))

    allowance = max(learner.allowance_by_still * still_cost, learner.allowance_by_spread * spread, noise)
    # Where all states are alike, the allowance is all that rejects stillness.
    above_best = [model.warped(label, still) - still.min() for stills in negatives for still in stills]
    if np.median(above_best) < learner.margin * still_cost:
        allowance = min(allowance, max(learner.allowance_by_still * still_cost, spread))

    def mean_excess(costs: Array) -> float:
        return model.warped(label, excess_costs(costs, allowance))

    usual = float(np.median([*map(mean_excess, positives)]))
    still_excess = np.median([min(map(mean_excess, stills)) for stills in negatives])
    widest = learner.margin * max(still_cost, learner.noise_factor * noise)
    margin = np.clip((still_excess - usual) / 2, learner.min_margin * still_cost, widest)
    return LabelLimits(allowance, usual, usual + float(margin), held=2 * sum(clip.moves for clip in clips) < len(clips))


def learn(examples: Examples, learner: str, limb: str) -> ActionModel:
    """A model of clips that were made for `limb`, by one of `LEARNERS`."""
    chosen = LEARNERS[learner]
    model = ActionModel(chosen.method, limb, *chosen.fit(examples), {})
    return replace(model, limits={label: _limits(model, label, clips, chosen) for label, clips in examples.items()})


def cross_validate(examples: Examples, learner: str, limb: str) -> tuple[Counter[tuple[str, str]], int]:
    """How often each (true, best) pair of labels comes up on held-out examples, and how often a right one is refused.

    A fold is a run of each label's examples in their order, which keeps neighbors such as one person's
    takes together. A label's only example is never held out.
    """
    folds = min(_FOLDS, max(map(len, examples.values())))
    confusion: Counter[tuple[str, str]] = Counter()
    refused = 0
    for fold in range(folds if folds > 1 else 0):
        held_out = {
            label: [clip for i, clip in enumerate(clips) if i * folds // len(clips) == fold and len(clips) > 1]
            for label, clips in examples.items()
        }
        model = learn(
            {label: [c for c in clips if c not in held_out[label]] for label, clips in examples.items()}, learner, limb
        )
        for label, clips in held_out.items():
            for event in map(model.classify, clips):
                confusion[label, event.label] += 1
                refused += event.label == label and event.score < ACCEPTED
    return confusion, refused
