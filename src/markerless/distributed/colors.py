"""A person's color model at the tracker, when viewers see some or all of them."""

import numpy as np

from markerless.distributed.exchange import Report
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.color_model import REGIONS, ColorModel
from markerless.tracking.model_view import PART_COUNT, ModelView
from markerless.vision.colors import LEVELS

_HALF = LEVELS // 2
_LEAST_AGE = 0.5  # a region's own histogram counts once it has been learned so far; chosen by trial
SHAPE = int(REGIONS.max()) + 1, _HALF**3
"""That of `SharedColorModel.summary`."""


class SharedColorModel(ColorModel):
    """For a viewer's camera, it uses what the viewer reports and reads no image.

    Attributes:
        reported: The latest summary from each viewer's camera.
    """

    def __init__(self, key: int) -> None:
        super().__init__()
        self._key = key
        self.reported: dict[str, Array] = {}

    def learn(self, model_view: ModelView, keypoints: Keypoints | None) -> None:
        """Learn from the view's image, if it is in this process."""
        if not isinstance(model_view.exposure, Report):
            super().learn(model_view, keypoints)

    def emptiness(self, model_view: ModelView) -> Array:
        """As `ColorModel.emptiness`."""
        if not isinstance(model_view.exposure, Report):
            return super().emptiness(model_view)
        person = model_view.exposure.findings.get(self._key)
        return person.emptiness if person else np.zeros(PART_COUNT)

    def summary(self) -> Array:
        """For each body region, a histogram over all cameras with half the levels; zeros if none has seen it."""
        own = self.inside.reshape(-1, _HALF, 2, _HALF, 2, _HALF, 2).sum((2, 4, 6)).reshape(SHAPE)
        total = sum(self.reported.values(), own * (self._ages > _LEAST_AGE)[:, None])
        return total / np.maximum(total.sum(1, keepdims=True), 1e-6)

    def likeness(self, other: ColorModel) -> float:
        """As `ColorModel.likeness`, with what viewers reported."""
        theirs = other._as_color_model() if isinstance(other, SharedColorModel) else other
        return self._as_color_model().likeness(theirs)

    def _as_color_model(self) -> ColorModel:
        model = ColorModel()
        summary = self.summary()
        cube = model.inside.reshape(-1, LEVELS, LEVELS, LEVELS)
        cube[:, ::2, ::2, ::2] = summary.reshape(-1, _HALF, _HALF, _HALF)
        model._ages = summary.sum(1)
        return model
