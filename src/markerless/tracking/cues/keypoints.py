"""The keypoint cue: the reprojection error of the body's landmarks against the network's keypoints.

    r = (keypoint - project(landmark)) / sigma        sigma = scatter (1 + k (1 - confidence))

The landmarks have learned offsets from the joint centers, as a network's "hip" is not the anatomical one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from markerless.estimation.evidence import ROBUST_SCALE
from markerless.estimation.measurements import ImagePoints
from markerless.runtime import Array
from markerless.tracking.association import KINDS, MARKS, NEAREST_JOINT
from markerless.tracking.cues.protocols import Observation, Query, Stage
from markerless.tracking.model_view import HIDDEN_M

# BlazePose's scatter along one image axis, in meters on the body; measured on the rendered scenes.
_SCATTER = {"hip": 0.028, "nose": 0.015, "ear": 0.025, "hand": 0.03, "heel": 0.028, "toe": 0.028}
_SCATTER_M = np.array([_SCATTER.get(kind, 0.022) for kind in KINDS])


@dataclass(frozen=True)
class KeypointCue:
    """The cue is its parameters, which were chosen by trial on the rendered scenes.

    Attributes:
        weights: By the number of views, from one. A view's error changes slowly, so the next crop repeats much
            of it. And the more views the other cues have, the less a pose needs the network and its bias.
        least_weight: The share of that which a keypoint keeps however low its confidence.
        full_confidence: The confidence from which it has all of it.
        unsure_gain: k.
        hidden_gain: The factor on the sigma of a point that the model says is hidden.
        obstructed_weight: The share of its weight that a point keeps which is behind another person or a thing.
    """

    weights: tuple[float, ...] = (0.5, 0.5, 0.4, 0.3)
    least_weight: float = 0.0
    full_confidence: float = 0.3
    unsure_gain: float = 1.5
    hidden_gain: float = 1.6
    obstructed_weight: float = 0.2
    robust_scale: float = ROBUST_SCALE
    stage = Stage.KEYPOINTS

    def measure(self, query: Query) -> Iterator[ImagePoints]:
        """The evidence of each observation."""
        return (self._points(observation, query.astray_m) for observation in query.observations)

    def _points(self, observation: Observation, astray_m: Array | None) -> ImagePoints:
        keypoints, view, joint_sigmas, view_count = observation
        hidden = view.cover[MARKS] > HIDDEN_M
        sigmas = (
            _SCATTER_M * (1 + self.unsure_gain * (1 - keypoints.confidence)) * np.where(hidden, self.hidden_gain, 1.0)
        )
        weight = self.weights[min(view_count, len(self.weights)) - 1]
        trust = np.clip(keypoints.confidence / self.full_confidence, self.least_weight, 1.0)
        trust[view.obstructed[MARKS] & np.isfinite(view.cover[MARKS])] *= self.obstructed_weight
        if astray_m is not None:
            # A residual that the recent crops have in common is no outlier, so Cauchy's weight is undone for it.
            trust *= 1 + (astray_m[NEAREST_JOINT] / sigmas) ** 2 / self.robust_scale
        return ImagePoints(
            view.camera,
            view.time,
            sites=MARKS,
            offsets=np.zeros((len(MARKS), 3)),
            pixels=keypoints.pixels,
            whitening=np.eye(2) / (sigmas * view.scale)[:, None, None],
            weights=weight * view.camera.contains(keypoints.pixels) * trust,
            gate_variances=(joint_sigmas[NEAREST_JOINT] / sigmas) ** 2,
            robust_scale=self.robust_scale,
        )
