"""One person's dimensions by name: the form in which a shape is reported, stored and read back."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions
from markerless.runtime import Array


@dataclass(frozen=True)
class Subject:
    """A person's lengths and girths, in meters, by name."""

    dimensions: Mapping[str, float]

    @classmethod
    def from_shape(cls, shape: Array) -> "Subject":
        """The subject of a shape vector."""
        return cls(dict(zip(dimensions.NAMES, shape.tolist(), strict=True)))

    @property
    def shape(self) -> Array:
        """The shape vector. A dimension that is not given is the typical one, scaled as the given lengths are."""
        lengths = [name for name in dimensions.LENGTHS if name in self.dimensions]
        typical_sum = sum(dimensions.LENGTHS[name][0] for name in lengths)
        scale = sum(self.dimensions[name] for name in lengths) / typical_sum if lengths else 1.0
        pairs = zip(dimensions.NAMES, dimensions.TYPICAL, strict=True)
        return np.array([self.dimensions.get(name, scale * typical) for name, typical in pairs])

    @property
    def height(self) -> float:
        """The standing height, shoes and hair included."""
        return dimensions.height(self.shape)
