"""Cubic Hermite splines with two tangents at each knot, so that any knot can be a corner.

A segment from p0 to p1, with the tangents t0 and t1, is Q(s) = [s^3 s^2 s 1] M [p0 p1 t0 t1]^T for s from 0 to 1,
where M is the Hermite basis matrix (Gavrila 1996, equations 4.1 to 4.3). SciPy's `CubicHermiteSpline` has one tangent
to a knot, and so no corners.
"""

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


def weights_at(parameters: Array) -> Array:
    """(2, n, 4): the weights of (p0, p1, t0, t1) in Q and in its derivative, at n values of s."""
    basis = np.array([[2, -2, 1, 1], [-3, 3, -2, -1], [0, 0, 1, 0], [1, 0, 0, 0]], float)
    t = np.asarray(parameters, float)
    one = np.ones(len(parameters))
    return np.array([[t**3, t**2, t, one], [3 * t**2, 2 * t, one, 0 * one]]).transpose(0, 2, 1) @ basis


@cache
def midpoint_weights(count: int) -> Array:
    """`weights_at` the midpoints of `count` equal steps."""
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
        before = roundness * turns * share
        after = roundness * np.roll(turns * (1 - share), 1)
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

    def _geometry(self) -> Array:
        return np.array([self.starts, self.ends, self.leaving, self.arriving])

    def samples(self, count: int) -> tuple[Array, Array]:
        """Points and unit normals at the midpoints of `count` steps along each segment."""
        points, derivatives = midpoint_weights(count) @ self._geometry()
        return points.T.ravel(), 1j * direction(derivatives.T.ravel())

    def polyline(self, count: int) -> Array:
        """(n, 2) points, `count` to a segment, with every knot among them."""
        points = (weights_at(np.arange(count) / count)[0] @ self._geometry()).T.ravel()
        return to_pairs(points if self.closed else np.append(points, self.knots[-1]))

    def transformed(self, factor: complex, shift: complex) -> "Hermite":
        """The curve rotated and scaled by `factor`, and then translated by `shift`."""
        return Hermite(factor * self.knots + shift, factor * self.leaving, factor * self.arriving)

    def with_knots(self, knots: Array) -> "Hermite":
        """The curve through other knots, with each segment turned and scaled as its chord is."""
        factors = (np.roll(knots, -1) - knots)[: len(self.leaving)] / self.chords
        return Hermite(knots, factors * self.leaving, factors * self.arriving)

    def subdivided(self, longest: float) -> "Hermite":
        """The same curve, with knots added until no segment is much longer than `longest`."""
        knots = []
        leaving = []
        arriving = []
        for geometry in self._geometry().T:
            length = np.abs(midpoint_weights(8)[1] @ geometry).mean()
            parts = max(round(length / longest), 1)
            points, derivatives = weights_at(np.linspace(0, 1, parts + 1)) @ geometry
            knots += [*points[:-1]]
            leaving += [*derivatives[:-1] / parts]
            arriving += [*derivatives[1:] / parts]
        return Hermite(np.array(knots if self.closed else [*knots, self.knots[-1]]), *np.array([leaving, arriving]))
