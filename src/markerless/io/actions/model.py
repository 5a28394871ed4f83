"""Models of actions, as JSON. docs/actions.md describes the format."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from markerless.analysis.actions.features import LIMBS
from markerless.analysis.actions.model import METHODS, ActionModel, LabelLimits, StateChain
from markerless.analysis.actions.outputs import DiagonalGaussians, Emissions, SymbolTable, WeightedL1
from markerless.errors import ResultError
from markerless.io.files.limits import LARGEST_DOCUMENT, MOST_VALUES
from markerless.io.files.text import read_versioned, write_whole
from markerless.runtime import Array

FORMAT_VERSION = 1
_KIND = "actions"
_OUTPUTS: dict[str, type[Emissions]] = {
    "deviations": WeightedL1,
    "gaussians": DiagonalGaussians,
    "symbols": SymbolTable,
}
_LIMITS = "allowance", "usual", "threshold"
# Bounds against damaged files, far beyond what `learn` writes.
_MAX_CHAIN_TICKS = 10_000
_MAX_VALUE = 1e12
_MIN_HMM_DWELL = 1.01  # ticks: at one, the probability of staying in a state has no logarithm
_USABLE_VALUES = 0.99  # of the reader's limit, which leaves room for its own count to differ


def write_model(path: Path, model: ActionModel) -> None:
    """Write a model, whole or not at all."""
    document = {
        "format_version": FORMAT_VERSION,
        "kind": _KIND,
        "method": model.method,
        "limb": model.limb,
        "labels": {label: asdict(limits) for label, limits in model.limits.items()},
        "chains": [{"label": chain.label, "dwells": chain.dwells.round(4).tolist()} for chain in model.chains],
        "outputs": next(name for name, kind in _OUTPUTS.items() if type(model.outputs) is kind),
        **{name: values.round(4).tolist() for name, values in asdict(model.outputs).items()},
    }
    entries = (f' "{key}": {json.dumps(value, separators=(",", ":"))}' for key, value in document.items())
    text = "{\n" + ",\n".join(entries) + "\n}\n"
    if len(text) > LARGEST_DOCUMENT or text.count(",") + text.count("[") > _USABLE_VALUES * MOST_VALUES:
        raise ResultError(f"{path}: the model would be too large to read; teach fewer or shorter actions in one model")
    write_whole(path, text)


def _check(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _numbers(values: Any, name: str, minimum: float = -_MAX_VALUE) -> Array:
    numbers = np.array(values, float)
    _check(numbers.size and ((minimum <= numbers) & (numbers < _MAX_VALUE)).all(), f"'{name}' is out of range")
    return numbers


def _model(document: dict[str, Any]) -> ActionModel:
    for name, known in (("method", METHODS), ("limb", LIMBS), ("outputs", _OUTPUTS)):
        _check(document[name] in known, f"'{name}' is not one of {', '.join(known)}")
    limits = {
        label: LabelLimits(
            **{name: _numbers(entry[name], name, 0).item() for name in _LIMITS}, held=bool(entry["held"])
        )
        for label, entry in document["labels"].items()
    }
    _check(all(one.usual < one.threshold for one in limits.values()), "a threshold is not above 'usual'")
    minimum = _MIN_HMM_DWELL if document["method"] == "hmm" else 1
    chains = [
        StateChain(entry["label"], _numbers(entry["dwells"], "dwells", minimum).ravel()) for entry in document["chains"]
    ]
    _check(chains and {chain.label for chain in chains} == limits.keys(), "its chains and labels do not match")
    _check(all(chain.dwells.sum() < _MAX_CHAIN_TICKS for chain in chains), "'dwells' is out of range")
    kind = _OUTPUTS[document["outputs"]]
    arrays = {
        f.name: _numbers(document[f.name], f.name, -_MAX_VALUE if f.name == "centers" else 0) for f in fields(kind)
    }
    states = sum(len(chain.dwells) for chain in chains)
    features = len(LIMBS[document["limb"]])
    centers = len(arrays["centers"]) if kind is SymbolTable else states
    shapes = {"centers": (centers, features), "weights": (states, features), "offsets": (states,)}
    for name, values in arrays.items():
        _check(values.shape == shapes.get(name, (states, centers)), f"'{name}' has the wrong size")
    return ActionModel(document["method"], document["limb"], chains, kind(**arrays), limits)


def read_model(path: Path) -> ActionModel:
    """The model in a file."""
    document = read_versioned(path, FORMAT_VERSION)
    if document.get("kind") != _KIND:
        raise ResultError(f"{path}: this is not a model of actions; name a file that `markerless learn` wrote")
    try:
        return _model(document)
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as fault:
        cause = f"it lacks {fault}" if isinstance(fault, KeyError) else fault
        raise ResultError(f"{path}: this model is damaged ({cause}); make it again with `markerless learn`") from None
