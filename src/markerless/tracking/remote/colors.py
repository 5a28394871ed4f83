"""A person's colors at the tracker, when viewers see some or all of them."""

import numpy as np

from markerless.runtime import Array
from markerless.tracking.palette import REGIONS, Palette
from markerless.tracking.remote.exchange import Report
from markerless.tracking.sight import PART_COUNT, Sight
from markerless.vision.colors import LEVELS
from markerless.vision.keypoints import Keypoints

_HALF = LEVELS // 2
SHAPE = int(REGIONS.max()) + 1, _HALF**3
"""That of `SharedPalette.summary`."""


class SharedPalette(Palette):
    """For a viewer's camera, it repeats what the viewer says and reads no image.

    Attributes:
        told: The latest summary from each viewer's camera.
    """

    def __init__(self, key: int) -> None:
        super().__init__()
        self._key = key
        self.told: dict[str, Array] = {}

    def learn(self, sight: Sight, keypoints: Keypoints | None) -> None:
        """Take a lesson, if there is an image."""
        if not isinstance(sight.frame, Report):
            super().learn(sight, keypoints)

    def emptiness(self, sight: Sight) -> Array:
        """As `Palette.emptiness`."""
        if not isinstance(sight.frame, Report):
            return super().emptiness(sight)
        findings = sight.frame.findings.get(self._key)
        return findings.emptiness if findings else np.zeros(PART_COUNT)

    def summary(self) -> Array:
        """For each kind of part, a coarse histogram over all cameras; zeros for one that none has seen."""
        own = self.inside.reshape(-1, _HALF, 2, _HALF, 2, _HALF, 2).sum((2, 4, 6)).reshape(SHAPE)
        total = sum(self.told.values(), own * (self._ages > 0.5)[:, None])
        return total / np.maximum(total.sum(1, keepdims=True), 1e-6)

    def likeness(self, other: Palette) -> float:
        """As `Palette.likeness`, with what viewers told."""
        return Palette.likeness(self._plain(), other._plain() if isinstance(other, SharedPalette) else other)

    def _plain(self) -> Palette:
        plain, summary = Palette(), self.summary()
        cube = plain.inside.reshape(-1, LEVELS, LEVELS, LEVELS)
        cube[:, ::2, ::2, ::2], plain._ages = summary.reshape(-1, _HALF, _HALF, _HALF), summary.sum(1)
        return plain
