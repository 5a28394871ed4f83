"""Learning a model and its thresholds from examples, and checking it by cross-validation."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from markerless.analysis.actions import dtw, hmm
from markerless.analysis.actions.features import LIMBS, Clip, held
from markerless.analysis.actions.model import ACCEPTED, ActionModel, Chain, Limits
from markerless.analysis.actions.outputs import Outputs
from markerless.runtime import Array

Examples = Mapping[str, Sequence[Clip]]
_FOLDS = 5
_STANDING = np.array(
    [
        (0, s * y, z)
        for s in (1, -1)
        for y, z in ((0.18, 1.4), (0.21, 1.1), (0.22, 0.85), (0.1, 0.9), (0.1, 0.5), (0.1, 0.1))
    ]
)
_NOISE = 0.11  # what jitter may cost for each feature, however clean the examples were
_HELD_SHARE = 0.5
_LEAST_EXTENT, _LEAST_MARGIN = 1.0, 0.02


@dataclass(frozen=True)
class _Learner:
    """A way to fit chains, with the proportions that suit its kind of cost.

    A label's *extent* is what keeping still costs under it. Its threshold lies `margin` extents above
    its examples, or halfway to stillness if that is less. Its allowance is `by_extent` extents,
    or `by_spread` times what the examples' own ticks cost.
    """

    method: str
    fit: Callable[[Examples], tuple[list[Chain], Outputs]]
    margin: float
    by_extent: float
    by_spread: float


LEARNERS = {
    "dtw": _Learner("dtw", dtw.fit, 0.13, 0.55, 2.4),
    "hmm": _Learner("hmm", hmm.fit_gaussians, 0.1, 0.5, 3.0),
    "symbols": _Learner("hmm", hmm.fit_symbols, 0.2, 0.5, 4.0),
}


def _rests(model: ActionModel, clip: Clip) -> list[Array]:
    """The costs of what must not be taken for a clip: any of its poses held or, for a held pose, plain standing."""
    return [model.outputs.costs(rest) for rest in (clip.rests if clip.moves else [held(_STANDING, model.limb)])]


def learn(examples: Examples, learner: str, limb: str) -> ActionModel:
    """A model of clips that were made for `limb`, by one of `LEARNERS`."""
    way = LEARNERS[learner]
    chains, outputs = way.fit(examples)
    model = ActionModel(way.method, limb, chains, outputs, {})
    own = {label: [model.outputs.costs(clip.features) for clip in clips] for label, clips in examples.items()}
    rests = {label: [_rests(model, clip) for clip in clips] for label, clips in examples.items()}
    extents, limits, noise = {}, {}, _NOISE * len(LIMBS[limb])
    for label, clips in examples.items():
        nearest = [min(model.warped(label, rest) for rest in some[::2]) for some in rests[label]]
        shares = [1.0 if clip.moves else _HELD_SHARE for clip in clips]
        extents[label] = max(float(np.median(np.multiply(nearest, shares))), _LEAST_EXTENT)
        spread = float(np.median(np.concatenate([costs.min(1) for costs in own[label]])))
        allowance = max(way.by_extent * extents[label], way.by_spread * spread, noise)
        # Where all states are alike, the allowance is all that keeps stillness out.
        stills = [rest for some in rests[label] for rest in some]
        if np.median([model.warped(label, rest) - rest.min() for rest in stills]) < way.margin * extents[label]:
            allowance = min(allowance, max(way.by_extent * extents[label], spread))
        limits[label] = Limits(allowance, held=2 * sum(clip.moves for clip in clips) < len(clips))
    model = replace(model, limits=limits)

    def settled(label: str) -> Limits:
        usual = float(np.median([model.warped(label, model.excess(costs)) for costs in own[label]]))
        still = np.median([min(model.warped(label, model.excess(rest)) for rest in some) for some in rests[label]])
        widest = way.margin * max(extents[label], 1.5 * noise)
        margin = np.clip((still - usual) / 2, _LEAST_MARGIN * extents[label], widest)
        return replace(limits[label], usual=usual, threshold=usual + float(margin))

    return replace(model, limits={label: settled(label) for label in examples})


def cross_validate(examples: Examples, learner: str, limb: str) -> tuple[Counter[tuple[str, str]], int]:
    """How often each (true, best) pair of labels comes up on held-out examples, and how often a right one is refused.

    A fold is a run of each label's examples in their order, which keeps neighbors such as one person's
    takes together. A label's only example is never held out.
    """
    folds = min(_FOLDS, max(map(len, examples.values())))
    confusion: Counter[tuple[str, str]] = Counter()
    refused = 0
    for fold in range(folds if folds > 1 else 0):
        out = {
            label: [clip for i, clip in enumerate(clips) if i * folds // len(clips) == fold and len(clips) > 1]
            for label, clips in examples.items()
        }
        model = learn(
            {label: [c for c in clips if c not in out[label]] for label, clips in examples.items()}, learner, limb
        )
        for label, clips in out.items():
            for event in map(model.classify, clips):
                confusion[label, event.label] += 1
                refused += event.label == label and event.score < ACCEPTED
    return confusion, refused
