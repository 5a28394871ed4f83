"""The maximum a posteriori outline within a search region, by dynamic programming."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.outlines.evidence import ImageTerms, support
from markerless.outlines.hermite import Hermite, midpoint_weights
from markerless.runtime import Array, kernel


def steps(step: float, each_way: int = 1) -> tuple[float, ...]:
    """Zero, and so many steps to either side of it."""
    return tuple(step * k for k in sorted(range(-each_way, each_way + 1), key=abs))


@dataclass(frozen=True)
class Region:
    """The changes that are tried, in every combination.

    Attributes:
        across: A knot's shifts across the curve, in cells.
        along: Its shifts along the curve.
        turns: A tangent's turns, in radians.
        stretches: The logarithms of the factors on its length.
        samples: The points of each segment at which the image is read.
    """

    across: Sequence[float] = (0.0,)
    along: Sequence[float] = (0.0,)
    turns: Sequence[float] = (0.0,)
    stretches: Sequence[float] = (0.0,)
    samples: int = 12


@dataclass(frozen=True)
class Prior:
    """Standard deviations from the expected outline. Half a squared one costs as much as a cell without an edge.

    Attributes:
        position: Of a knot, in cells.
        strain: Of a chord, as a share of its length.
        tangent: Of a tangent against its chord, in radians and in the logarithm of its length.
        kink: Of the angle between a knot's two tangents.
        corner: The most that a change of that angle costs: the price of a new corner.
    """

    position: float
    strain: float
    tangent: float
    kink: float
    corner: float


def deform(
    start: Hermite, expected: Hermite, evidence: ImageTerms, region: Region, prior: Prior
) -> tuple[Hermite, float]:
    """Of all outlines in the region about `start`, the one of least energy, and that energy."""
    count, segments = len(start.knots), len(start.leaving)
    shifts = np.add.outer(region.across, -1j * np.array(region.along)).ravel()
    factors = np.exp(np.add.outer(1j * np.array(region.turns), region.stretches)).ravel()
    places = start.knots[:, None] + start.normals[:, None] * shifts
    # Tangents are in lengths of their chord, so that they grow and shrink with it.
    lengths = np.maximum(np.abs(start.chords), 1e-6)
    leaving, arriving = (np.outer(tangents / lengths, factors) for tangents in (start.leaving, start.arriving))

    misfits = _misfits(evidence.fields, evidence.offset, places, leaving, arriving, midpoint_weights(region.samples))
    misfits *= np.abs(expected.chords)[:, None, None, None, None]
    chords = np.roll(places, -1, 0)[:segments, None, :] - places[:segments, :, None]
    usual = expected.chords[:, None, None]
    misfits += (np.abs(chords / usual - 1) ** 2 / (2 * prior.strain**2))[:, :, None, :, None]
    turned = np.angle(chords / usual)
    bends = _bends(leaving, expected.leaving / np.abs(expected.chords), turned, prior)
    misfits += bends.transpose(0, 1, 3, 2)[..., None]
    misfits += _bends(arriving, expected.arriving / np.abs(expected.chords), turned, prior)[:, :, None]
    misfits[np.broadcast_to((np.abs(chords) < 0.5)[:, :, None, :, None], misfits.shape)] += 1e6

    kinks = np.zeros((count, len(factors), len(factors)))
    usual_kinks = expected.leaving / np.roll(expected.arriving, 1)
    changes = np.angle(leaving[:, None, :] / np.roll(arriving, 1, 0)[:, :, None] / usual_kinks[:, None, None])
    inner = slice(0 if start.closed else 1, segments)
    kinks[inner] = np.minimum(changes**2 / (2 * prior.kink**2), prior.corner)[inner]
    moves = np.abs(places - expected.knots[:, None]) ** 2 / (2 * prior.position**2)

    energy, (place, before, after) = cheapest_path(misfits, moves, kinks)
    knots, each = places[np.arange(count), place], np.arange(segments)
    lengths = np.abs(np.roll(knots, -1) - knots)[:segments]
    tangents = leaving[each, after[:segments]], arriving[each, np.roll(before, -1)[:segments]]
    return Hermite(knots, lengths * tangents[0], lengths * tangents[1]), energy


def _bends(tangents: Array, usual: Array, turned: Array, prior: Prior) -> Array:
    """The cost of each tangent's change, apart from its chord's turn: by segment, first place, last place, tangent."""
    changes = np.log(tangents / usual[:, None])[:, None, None]
    return (changes.real**2 + (changes.imag - turned[..., None]) ** 2) / (2 * prior.tangent**2)


@kernel
def _misfits(fields: Array, offset: float, places: Array, leaving: Array, arriving: Array, weights: Array) -> Array:
    """One less the support, by segment, first place, leaving tangent, last place and arriving tangent."""
    (segments, tangents), spots, count = leaving.shape, places.shape[1], weights.shape[1]
    misfits = np.empty((segments, spots, tangents, spots, tangents))
    points, normals = np.empty(count, np.complex128), np.empty(count, np.complex128)
    for i, p, s, q, t in np.ndindex(misfits.shape):
        start = places[i, p]
        chord = places[(i + 1) % len(places), q] - start
        length = math.sqrt(chord.real**2 + chord.imag**2)
        first, last = length * leaving[i, s], length * arriving[i, t]
        for k in range(count):
            a, b, c = weights[0, k, 1], weights[0, k, 2], weights[0, k, 3]
            x, y = a * chord.real + b * first.real + c * last.real, a * chord.imag + b * first.imag + c * last.imag
            points[k] = complex(start.real + x, start.imag + y)
            a, b, c = weights[1, k, 1], weights[1, k, 2], weights[1, k, 3]
            x, y = a * chord.real + b * first.real + c * last.real, a * chord.imag + b * first.imag + c * last.imag
            scale = 1 / math.sqrt(x * x + y * y + 1e-18)
            normals[k] = complex(-y * scale, x * scale)
        misfits[i, p, s, q, t] = 1 - support(fields, offset, points, normals)
    return misfits


@kernel
def cheapest_path(segments: Array, moves: Array, kinks: Array) -> tuple[float, Array]:
    """The least sum of costs along a chain of knots, or around a loop if there are as many segments as knots.

    A loop is solved once for each place and leaving tangent of its first knot, so its optimum is exact too.

    Args:
        segments: Costs by segment, first place, leaving tangent, last place and arriving tangent.
        moves: Costs by knot and place.
        kinks: Costs by knot, arriving tangent and leaving tangent.

    Returns:
        The sum, and (3, knots) choices: places, arriving tangents and leaving tangents.
    """
    count, spots, tangents = len(segments), segments.shape[1], segments.shape[2]
    closed, states = count == len(moves), spots * tangents
    table = segments.reshape(count, states, states)
    leave, arrive = np.empty((count + 1, states)), np.empty((count + 1, states))
    least, choices = np.inf, np.zeros((3, len(moves)), np.int64)
    for first in range(states if closed else 1):
        for state in range(states):
            leave[0, state] = np.inf if closed and state != first else moves[0, state // tangents]
        for i in range(1, count + 1):
            arrive[i] = np.inf
            for state in range(states):
                so_far = leave[i - 1, state]
                for to in range(states if so_far < np.inf else 0):
                    arrive[i, to] = min(arrive[i, to], so_far + table[i - 1, state, to])
            knot = i % len(moves)
            for state in range(states):
                place, best = state // tangents, np.inf
                for t in range(tangents):
                    best = min(best, arrive[i, place * tangents + t] + kinks[knot, t, state % tangents])
                leave[i, state] = best + (moves[knot, place] if knot else 0.0)
        state = first if closed else int(np.argmin(leave[count]))
        if leave[count, state] < least:
            least = leave[count, state]
            for i in range(count, 0, -1):
                knot, place = i % len(moves), state // tangents
                ways = arrive[i, place * tangents : (place + 1) * tangents] + kinks[knot, :, state % tangents]
                t = int(np.argmin(ways))
                choices[0, knot], choices[1, knot], choices[2, knot] = place, t, state % tangents
                state = int(np.argmin(leave[i - 1] + table[i - 1, :, place * tangents + t]))
            choices[0, 0], choices[2, 0] = state // tangents, state % tangents
    return least, choices
