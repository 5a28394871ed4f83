"""The motion model: a velocity that decays, driven by white noise whose strength adapts.

Over a step dt, for each coordinate of the pose,

    v' = exp(-dt / tau) v + w        var(w) = (c a)^2 dt
    q' = q + v' dt + u               var(u) = var(w) wander^2

where a is the coordinate's agility and c its process noise scale. It is the model of Singer,
"Estimating Optimal Tracking Filter Performance for Manned Maneuvering Targets", one derivative lower.
"""

from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions, skeleton
from markerless.body.limbs import LIMBS
from markerless.body.skeleton import POSE_SIZE
from markerless.estimation.belief import POSE, SHAPE, SIZE, VELOCITY, Belief
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes walk-turn, boxing, dance and bend-sit."""

    root_agility: float = 0.8  # m/s in a root second; the hinges' are in `skeleton.HINGES`
    turn_agility: float = 2.5  # rad/s in a root second
    root_decay_s: float = 1.0  # tau. A body keeps going, and a limb does not
    turn_decay_s: float = 0.5
    hinge_decay_s: float = 0.25
    wander_s: float = 0.02  # a little of each kick moves the pose without showing in the velocity
    least_scale: float = 0.9  # c at rest
    most_scale: float = 4.0
    surprise_gain: float = 2.0  # on the squared correction of the velocity, in units of its usual variance
    speed_gain: float = 1.0  # on the speed, in units of the agility
    scale_decay_s: float = 0.15
    size_sigma: float = 0.1  # the prior of the whole size, for its drift: a first look may be so far off


_P = _Parameters()
AGILITY = np.array([_P.root_agility] * 3 + [_P.turn_agility] * 3 + [hinge.agility for hinge in skeleton.HINGES])
_DECAY_S = np.array([_P.root_decay_s] * 3 + [_P.turn_decay_s] * 3 + [_P.hinge_decay_s] * len(skeleton.HINGES))
_SIZE_DIRECTION = np.outer(dimensions.TYPICAL, dimensions.TYPICAL)


def _group_means() -> Array:
    """The matrix that averages over the root's position, over the rest of the trunk, and over each limb."""
    groups = np.array([0] * 3 + [1] * (POSE_SIZE - 3))
    for index, limb in enumerate(LIMBS):
        groups[limb.coordinates] = 2 + index
    same = groups[:, None] == groups
    return same / same.sum(1, keepdims=True)


_GROUP_MEANS = _group_means()


def decay(step: float) -> Array:
    """exp(-dt / tau), for each coordinate of the pose."""
    return np.exp(-step / _DECAY_S)


def transition(matrix: Array, step: float) -> Array:
    """F times `matrix`, where F is the model's Jacobian for a step of so many seconds."""
    moved = matrix.copy()
    moved[VELOCITY] *= decay(step)[:, None]
    moved[POSE] += step * moved[VELOCITY]
    return moved


def add_process_noise(covariance: Array, step: float, scale: Array, shape_drift: float) -> None:
    """Add Q. In a second, each dimension of the shape gains the share `shape_drift` of its prior's variance."""
    kick = (scale * AGILITY) ** 2 * step
    poses, speeds, sizes = (np.arange(SIZE)[block] for block in (POSE, VELOCITY, SHAPE))
    covariance[speeds, speeds] += kick
    covariance[poses, speeds] += kick * step
    covariance[speeds, poses] += kick * step
    covariance[poses, poses] += kick * (step**2 + _P.wander_s**2)
    covariance[sizes, sizes] += shape_drift * step * dimensions.SPREAD**2
    if shape_drift:
        covariance[SHAPE, SHAPE] += shape_drift * step * _P.size_sigma**2 * _SIZE_DIRECTION


def adapt_process_noise(scale: Array, predicted: Belief, corrected: Belief, step: float) -> Array:
    """The scale c for the next step. It rises at once with speed and with the last correction, and decays slowly."""
    speeds = np.abs(corrected.mean[VELOCITY])
    corrections = corrected.mean[VELOCITY] - predicted.mean[VELOCITY]
    surprise = _P.surprise_gain * corrections**2 / (AGILITY**2 * max(step, 1e-3))
    wanted = _P.least_scale**2 + surprise + (_P.speed_gain * speeds / AGILITY) ** 2
    wanted = (wanted + _GROUP_MEANS @ wanted) / 2
    kept = np.exp(-step / _P.scale_decay_s)
    return np.minimum(np.sqrt(np.maximum(wanted, kept * scale**2 + (1 - kept) * wanted)), _P.most_scale)
