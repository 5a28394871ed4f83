"""A person's colors at the tracker, when viewers see some or all of them."""

import numpy as np

from markerless.distributed.exchange import Report
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array
from markerless.tracking.color_model import REGIONS, ColorModel
from markerless.tracking.model_view import PART_COUNT, ModelView
from markerless.vision.colors import LEVELS

_HALF = LEVELS // 2
SHAPE = int(REGIONS.max()) + 1, _HALF**3
"""That of `SharedColorModel.summary`."""


class SharedColorModel(ColorModel):
    """For a viewer's camera, it repeats what the viewer says and reads no image.

    Attributes:
        told: The latest summary from each viewer's camera.
    """

    def __init__(self, key: int) -> None:
        super().__init__()
        self._key = key
        self.told: dict[str, Array] = {}

    def learn(self, model_view: ModelView, keypoints: Keypoints | None) -> None:
        """Take a lesson, if there is an image."""
        if not isinstance(model_view.exposure, Report):
            super().learn(model_view, keypoints)

    def emptiness(self, model_view: ModelView) -> Array:
        """As `ColorModel.emptiness`."""
        if not isinstance(model_view.exposure, Report):
            return super().emptiness(model_view)
        findings = model_view.exposure.findings.get(self._key)
        return findings.emptiness if findings else np.zeros(PART_COUNT)

    def summary(self) -> Array:
        """For each kind of part, a coarse histogram over all cameras; zeros for one that none has seen."""
        own = self.inside.reshape(-1, _HALF, 2, _HALF, 2, _HALF, 2).sum((2, 4, 6)).reshape(SHAPE)
        total = sum(self.told.values(), own * (self._ages > 0.5)[:, None])
        return total / np.maximum(total.sum(1, keepdims=True), 1e-6)

    def likeness(self, other: ColorModel) -> float:
        """As `ColorModel.likeness`, with what viewers told."""
        return ColorModel.likeness(self._plain(), other._plain() if isinstance(other, SharedColorModel) else other)

    def _plain(self) -> ColorModel:
        plain, summary = ColorModel(), self.summary()
        cube = plain.inside.reshape(-1, LEVELS, LEVELS, LEVELS)
        cube[:, ::2, ::2, ::2], plain._ages = summary.reshape(-1, _HALF, _HALF, _HALF), summary.sum(1)
        return plain
