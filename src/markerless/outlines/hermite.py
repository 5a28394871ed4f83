"""Piecewise cubic curves whose knots have a tangent on either side, so that any knot can be a corner."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from markerless.runtime import Array


def to_complex(points: Array) -> Array:
    """(n, 2) points as x + iy."""
    return np.asarray(points, float) @ np.array([1, 1j])


def to_pairs(points: Array) -> Array:
    """Complex points with x and y on a last axis."""
    return np.stack([points.real, points.imag], -1)


def direction(vectors: Array) -> Array:
    """Complex vectors scaled to length one; zero stays zero."""
    return vectors / np.maximum(np.abs(vectors), 1e-12)


def weights_at(shares: Array) -> Array:
    """(2, n, 4): a segment's points and derivatives, as weights of its two ends and its two tangents."""
    coefficients = np.array([[2, -2, 1, 1], [-3, 3, -2, -1], [0, 0, 1, 0], [1, 0, 0, 0]], float)
    t, one = np.asarray(shares, float), np.ones(len(shares))
    return np.array([[t**3, t**2, t, one], [3 * t**2, 2 * t, one, 0 * one]]).transpose(0, 2, 1) @ coefficients


@cache
def midpoint_weights(count: int) -> Array:
    """`weights_at` the middles of so many equal steps."""
    return weights_at((np.arange(count) + 0.5) / count)


@dataclass(frozen=True, eq=False)
class Hermite:
    """A curve through `knots`. Segment i runs from knot i to the next.

    Attributes:
        knots: (n,) complex.
        leaving: The tangent at the start of each segment.
        arriving: The tangent at its end.
    """

    knots: Array
    leaving: Array
    arriving: Array

    @classmethod
    def through(cls, points: Array, *, closed: bool, roundness: float = 1.0) -> "Hermite":
        """The curve through complex points: a polygon at a `roundness` of zero, and smooth at one."""
        chords = np.diff(np.append(points, points[0]) if closed else points)
        turns = np.angle(np.roll(chords, -1) / chords)
        turns[-1] *= closed
        # Of the turn at a knot, the longer chord takes the greater part, as on a circle.
        lengths = np.abs(chords)
        share = lengths / (lengths + np.roll(lengths, -1))
        before, after = roundness * turns * share, roundness * np.roll(turns * (1 - share), 1)
        return cls(points, chords * np.exp(-1j * after), chords * np.exp(1j * before))

    @property
    def closed(self) -> bool:
        """Whether a last segment leads back to the first knot."""
        return len(self.leaving) == len(self.knots)

    @property
    def starts(self) -> Array:
        """The first knot of each segment."""
        return self.knots[: len(self.leaving)]

    @property
    def ends(self) -> Array:
        """The last knot of each segment."""
        return np.roll(self.knots, -1)[: len(self.leaving)]

    @property
    def chords(self) -> Array:
        """From each segment's start to its end."""
        return self.ends - self.starts

    @property
    def normals(self) -> Array:
        """At each knot, the unit vector across the curve. It points into a loop that is drawn clockwise."""
        along = np.zeros(len(self.knots), complex)
        along[: len(self.leaving)] += direction(self.leaving)
        along[(np.arange(len(self.leaving)) + 1) % len(along)] += direction(self.arriving)
        return 1j * direction(along)

    def _parameters(self) -> Array:
        return np.array([self.starts, self.ends, self.leaving, self.arriving])

    def samples(self, count: int) -> tuple[Array, Array]:
        """Points and unit normals, at the middles of so many steps along each segment."""
        points, derivatives = midpoint_weights(count) @ self._parameters()
        return points.T.ravel(), 1j * direction(derivatives.T.ravel())

    def polyline(self, count: int) -> Array:
        """(n, 2) points, so many to a segment, with every knot among them."""
        points = (weights_at(np.arange(count) / count)[0] @ self._parameters()).T.ravel()
        return to_pairs(points if self.closed else np.append(points, self.knots[-1]))

    def moved(self, factor: complex, shift: complex) -> "Hermite":
        """The curve turned and scaled by `factor`, and then shifted."""
        return Hermite(factor * self.knots + shift, factor * self.leaving, factor * self.arriving)

    def with_knots(self, knots: Array) -> "Hermite":
        """The curve through other knots, with each segment turned and scaled as its chord is."""
        factors = (np.roll(knots, -1) - knots)[: len(self.leaving)] / self.chords
        return Hermite(knots, factors * self.leaving, factors * self.arriving)

    def divided(self, longest: float) -> "Hermite":
        """The same curve, with knots added until no segment is much longer than `longest`."""
        knots, leaving, arriving = [], [], []
        for parameters in self._parameters().T:
            length = np.abs(midpoint_weights(8)[1] @ parameters).mean()
            parts = max(round(length / longest), 1)
            points, derivatives = weights_at(np.linspace(0, 1, parts + 1)) @ parameters
            knots += [*points[:-1]]
            leaving += [*derivatives[:-1] / parts]
            arriving += [*derivatives[1:] / parts]
        return Hermite(np.array(knots if self.closed else [*knots, self.knots[-1]]), *np.array([leaving, arriving]))
