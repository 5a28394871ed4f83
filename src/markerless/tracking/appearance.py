"""What a person looks like, well enough to know them again after an absence."""

import numpy as np

from markerless.body import sites
from markerless.runtime import Array
from markerless.tracking.sight import Sight

_REGION_OF = {"head": 0, "chest": 1, "abdomen": 1, "forearm": 2, "thigh": 3, "shank": 4}
_REGIONS = np.array([_REGION_OF.get(part.name.split("_")[-1], -1) for part in sites.PARTS] + [-1, -1])
_WEIGHTS = np.array([1.0, 2.0, 1.0, 1.5, 1.0])
_LEVELS = 6
_FORGETTING = 0.9


class Appearance:
    """Coarse color histograms of head, trunk, forearms, thighs and shanks, over all cameras."""

    def __init__(self) -> None:
        self._counts = np.zeros((len(_WEIGHTS), _LEVELS**3))

    def learn(self, sight: Sight) -> None:
        """Add the colors that the figure covers."""
        regions = _REGIONS[sight.labels[::2, ::2]]
        rows, columns = np.nonzero(regions >= 0)
        left, top, cell = sight.window
        pixels = sight.frame.image[(top + 2 * cell * rows).astype(int), (left + 2 * cell * columns).astype(int)]
        bins = (np.sqrt(pixels / 256) * _LEVELS).astype(int) @ [_LEVELS**2, _LEVELS, 1]
        counts = np.bincount(regions[rows, columns] * _LEVELS**3 + bins, minlength=self._counts.size)
        self._counts = _FORGETTING * self._counts + counts.reshape(self._counts.shape)

    def _roots(self) -> Array:
        return np.sqrt(self._counts / np.maximum(self._counts.sum(1, keepdims=True), 1e-9))

    def likeness(self, other: "Appearance") -> float:
        """From zero to one: the Bhattacharyya coefficients' geometric mean, over regions that both have seen."""
        weights = _WEIGHTS * (self._counts.any(1) & other._counts.any(1))
        overlaps = np.maximum((self._roots() * other._roots()).sum(1), 0.05)
        return float(np.exp(weights @ np.log(overlaps) / weights.sum())) if weights.any() else 0.0
