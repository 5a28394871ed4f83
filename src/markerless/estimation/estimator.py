"""The filter of one person through time."""

import numpy as np

from markerless.body.skeleton import POSE_SIZE
from markerless.estimation import filter as kalman
from markerless.estimation import motion
from markerless.estimation.belief import Belief
from markerless.runtime import Array


class Estimator:
    """Holds the beliefs of the present step, which is also all that the smoother needs.

    Attributes:
        previous: The corrected belief of the last frame set.
        predicted: The prediction that the correction starts from.
        belief: The prediction until it is corrected, and then the correction.
        reinitialized: The coordinates of the pose that this prediction did not take from `previous`.
        process_noise_scale: For each coordinate of the pose, the factor on its agility in the next step.
    """

    def __init__(self, belief: Belief) -> None:
        self.previous = self.predicted = self.belief = belief
        self.reinitialized: list[slice] = []
        self.process_noise_scale = np.ones(POSE_SIZE)

    def predict(self, time: float, shape_drift: float) -> None:
        """Move on to a later time."""
        self.previous = self.belief
        self.belief = self.predicted = kalman.predict(self.belief, time, self.process_noise_scale, shape_drift)
        self.reinitialized = []

    def reinitialize(self, pose: Array, coordinates: slice) -> None:
        """Take some coordinates of the prediction from another pose, and forget what was known of them."""
        self.belief = self.predicted = kalman.reinitialized(self.belief, pose, coordinates)
        self.reinitialized.append(coordinates)

    def correct(self, belief: Belief, elapsed: float, most_process_noise_scale: float) -> None:
        """Take the result of an update, and adapt the process noise to it."""
        scale = motion.adapt_process_noise(self.process_noise_scale, self.predicted, belief, elapsed)
        self.process_noise_scale = np.minimum(scale, most_process_noise_scale)
        self.belief = belief
