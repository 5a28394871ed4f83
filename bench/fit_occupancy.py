"""Fits the constants of `markerless.analysis.occupancy.MotionModel`, and prints them. Give it the data folder."""

import importlib
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from markerless.analysis.occupancy import MOTION, MotionModel, occupancy_of
from markerless.runtime import Array

_TOPIC = importlib.import_module("topics.occupancy")
_FREE = ("limb_decay_s", "velocity_weight", "swing_weight", "activity_weight")
_EVERY = 5  # frames
_SOFTNESS_M = 0.01  # makes the share of joints that are held a smooth function
_PENALTY_M3 = 100.0  # for the share by which a scene falls short of 95%


def _model(logarithms: Array) -> MotionModel:
    return replace(MOTION, acceleration_density=0.0, **dict(zip(_FREE, np.exp(logarithms).tolist(), strict=True)))


def fit(data: Path) -> MotionModel:
    """The model of the least mean volume whose occupancy for 0.3 s at 95% holds 95% of the joints in each scene."""
    scenes = [_TOPIC.cases(data / scene, 0.3)[::_EVERY] for scene in _TOPIC.FITTED]

    def cost(logarithms: Array) -> float:
        total = 0.0
        for scene in scenes:
            unions = [occupancy_of(case.body, 0.3, 0.95, model=_model(logarithms)).capsules for case in scene]
            outside = np.array([union.distances(case.later).min(1) for union, case in zip(unions, scene, strict=True)])
            shortfall = max(0.95 - expit(-outside / _SOFTNESS_M).mean(), 0.0)
            total += float(np.mean([_TOPIC.volume(union) for union in unions])) + _PENALTY_M3 * shortfall
        return total

    start = np.log([getattr(MOTION, name) for name in _FREE])
    simplex = np.vstack([start, start + 0.7 * np.eye(len(start))])
    return _model(minimize(cost, start, method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": 120}).x)


if __name__ == "__main__":
    print(fit(Path(sys.argv[1])))
