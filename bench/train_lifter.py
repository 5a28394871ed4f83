"""Trains the lifter, `markerless.networks.lifter`, on a folder of BVH files from the CMU database.

The loss is the absolute error of each bone's direction, weighted by its length. The outputs for the error to expect
maximize a Laplace likelihood. The optimizer is that of Vyas et al., "SOAP: Improving and Stabilizing Shampoo using
Adam", with which a few minutes of one core are enough.
"""

import argparse
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from bvh_motion import read_joints
from lifter_samples import RATE_HZ, Sampler

from markerless.networks.lifter import BONES, LENGTHS_M, WEIGHTS, activations
from markerless.runtime import Array

LEFT_OUT = {"02_06", "05_13", "12_01", "26_01", "35_01", "60_05", "61_05", "86_01"}
"""The clips that the rendered scenes are made from ..."""
LEFT_OUT |= {"02_01", "05_01", "06_01", "07_01", "07_04", "08_01", "10_04", "16_15", "16_21", "29_01", "32_01", "49_01"}
"""... and the walks that the robot's scenes may be."""


@dataclass(frozen=True)
class _Parameters:
    """Usual values, for a network that is trained in minutes."""

    width: int = 192
    residual_layers: int = 3
    batch: int = 768
    batches_per_draw: int = 4
    rate: float = 3e-3
    warm_up_steps: int = 30
    momentum: float = 0.93
    memory: float = 0.98  # of the second moments
    weight_decay: float = 0.02
    rebase_every: int = 40  # steps
    depth_weight: float = 2.0  # beside the two directions across the view
    error_weight: float = 0.05
    smooth_below: float = 0.05  # the absolute error is rounded within this


_P = _Parameters()


class _Soap:
    """Adam for one matrix, in the eigenbases of its gradient's two covariances."""

    def __init__(self, layer: Array) -> None:
        self._layer = layer
        self._mean = np.zeros_like(layer)
        self._square = np.zeros_like(layer)
        self._covariances = [np.zeros((size, size), np.float32) for size in layer.shape]
        self._bases = [np.eye(size, dtype=np.float32) for size in layer.shape]

    def step(self, gradient: Array, step: int, rate: float) -> None:
        if step % 4 == 0:
            for covariance, rows in zip(self._covariances, (gradient, gradient.T), strict=True):
                covariance += 0.1 * (rows @ rows.T - covariance)
        if step % _P.rebase_every == 0 or step in (8, 20):
            bases = [np.linalg.eigh(covariance)[1] for covariance in self._covariances]
            left, right = (new.T @ old for new, old in zip(bases, self._bases, strict=True))
            self._mean = left @ self._mean @ right.T
            self._square = left**2 @ self._square @ right.T**2
            self._bases = bases
        left, right = self._bases
        turned = left.T @ gradient @ right
        self._mean += (1 - _P.momentum) * (turned - self._mean)
        self._square += max(1 - _P.memory, 1 / (step + 1)) * (turned**2 - self._square)
        self._layer *= 1 - rate * _P.weight_decay
        self._layer -= rate * (left @ (self._mean / (np.sqrt(self._square) + 1e-9)) @ right.T)


def gradients(layers: Sequence[Array], inputs: Array, true: Array) -> tuple[list[Array], float]:
    """The loss's gradient for each layer, and the mean error of the bones' depths in meters."""
    values = activations(layers, inputs)
    directions, log_errors = values[-1].reshape(len(inputs), 2, -1, 3).swapaxes(0, 1)
    errors = directions - true
    weights = np.outer(LENGTHS_M, (1, 1, _P.depth_weight)).astype(np.float32)
    by_direction = weights * np.clip(errors / _P.smooth_below, -1, 1)
    by_error = _P.error_weight * np.maximum(1 - np.abs(errors) * np.exp(-log_errors), -10)
    back = np.stack([by_direction, by_error], 1).reshape(len(inputs), -1) / len(inputs)
    found = []
    for index in reversed(range(len(layers))):
        adds = 0 < index < len(layers) - 1
        local = back if index == len(layers) - 1 else back * (values[index + 1] > (values[index] if adds else 0))
        found.append(np.vstack([values[index].T @ local, local.sum(0)]))
        if index:
            back = local @ layers[index][:-1].T + (back if adds else 0)
    return found[::-1], float((np.abs(errors[..., 2]) * LENGTHS_M).mean())


def train(clips: Sequence[Array], steps: int, width: int = _P.width) -> list[Array]:
    """The layers."""
    sampler = Sampler(clips, seed=0)
    random = np.random.default_rng(0)
    sizes = [sampler.draw(64)[0].shape[1], *[width] * (_P.residual_layers + 1), 6 * len(BONES)]
    layers = [
        random.normal(0, 0.7 / rows**0.5, (rows + 1, columns)).astype(np.float32)
        for rows, columns in itertools.pairwise(sizes)
    ]
    layers[-1] *= 0.05
    layers[-1][-1, 3 * len(BONES) :] = -1.5
    optimizers = [_Soap(layer) for layer in layers]
    errors = []
    for step in range(steps):
        part = step % _P.batches_per_draw
        if not part:
            inputs, true = (
                np.split(each, _P.batches_per_draw) for each in sampler.draw(_P.batch * _P.batches_per_draw)
            )
        found, error = gradients(layers, inputs[part], true[part])
        rate = _P.rate * min((step + 1) / _P.warm_up_steps, 1.0, 1.4 * (1 - step / steps))
        for optimizer, gradient in zip(optimizers, found, strict=True):
            optimizer.step(gradient, step, rate)
        errors.append(error)
        if (step + 1) % 100 == 0:
            print(f"step {step + 1}: a bone's depth is off by {1000 * np.mean(errors[-100:]):.1f} mm", flush=True)
    return layers


def main() -> None:
    """Read the clips, train, and write the weights."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="BVH files with MotionBuilder's joint names, at any depth")
    parser.add_argument("--steps", type=int, default=2000)
    parser.add_argument("-o", "--output", type=Path, default=WEIGHTS)
    options = parser.parse_args()
    paths = [path for path in sorted(options.folder.rglob("*.bvh")) if path.stem not in LEFT_OUT]
    if not paths:
        parser.error(f"{options.folder} holds no BVH file but those that the scenes use")
    clips = [read_joints(path, RATE_HZ) for path in paths]
    print(f"{len(clips)} clips, {sum(map(len, clips)) / RATE_HZ / 60:.0f} minutes")
    np.savez(options.output, *(layer.astype(np.float16) for layer in train(clips, options.steps)))


if __name__ == "__main__":
    main()
