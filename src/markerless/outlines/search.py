"""The maximum a posteriori outline within a search region, by dynamic programming.

After Gavrila 1996, sections 4.3 and 4.4. The energy is the negative log posterior (equation 4.12). With p_i the
position of knot i, and a_i and b_i its arriving and leaving tangents, it is a sum of local terms:

    E = sum over segments of S_i(p_i, b_i, p_i+1, a_i+1) + sum over knots of (P_i(p_i) + K_i(a_i, b_i))

    S = length (1 - support) + |chord / expected chord - 1|^2 / 2 strain^2 + sum |tangent's change|^2 / 2 tangent^2
    P = |p - expected p|^2 / 2 position^2
    K = min((change of the angle between a and b)^2 / 2 kink^2, corner)

The sigmas are those of `OutlinePrior`. The terms for chords and kinks are not in the thesis: they bridge gaps
smoothly, and still let corners form. Each variable takes a few discrete values, and the minimum follows from the
recursion (equation 4.14, with K added):

    arrive_i+1(p', a) = min over p, b of leave_i(p, b) + S_i(p, b, p', a)
    leave_i(p, b)     = P_i(p) + min over a of arrive_i(p, a) + K_i(a, b)
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.outlines.evidence import ImageTerms, support
from markerless.outlines.hermite import Hermite, midpoint_weights
from markerless.runtime import Array, kernel

_MIN_CHORD_CELLS = 0.5  # a shorter chord has no reliable direction
_FORBIDDEN = 1e6  # the energy of such a chord


def steps(step: float, each_way: int = 1) -> tuple[float, ...]:
    """Zero, and `each_way` steps to either side of it, nearest first."""
    return tuple(step * k for k in sorted(range(-each_way, each_way + 1), key=abs))


@dataclass(frozen=True)
class SearchRegion:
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
class OutlinePrior:
    """A Gaussian prior about the expected outline, as sigmas. One unit of energy is a cell of outline with no edge.

    Attributes:
        position: Of a knot, in cells.
        strain: Of a chord, as a fraction of its length.
        tangent: Of a tangent against its chord, in radians and in the logarithm of its length.
        kink: Of the angle between a knot's two tangents, in radians.
        corner: The greatest energy of a change in that angle: the cost of a new corner.
    """

    position: float
    strain: float
    tangent: float
    kink: float
    corner: float


def deform(
    start: Hermite, expected: Hermite, evidence: ImageTerms, region: SearchRegion, prior: OutlinePrior
) -> tuple[Hermite, float]:
    """Of all outlines in the region about `start`, the one of least energy, and that energy."""
    count = len(start.knots)
    segments = len(start.leaving)
    shifts = np.add.outer(region.across, -1j * np.array(region.along)).ravel()
    factors = np.exp(np.add.outer(1j * np.array(region.turns), region.stretches)).ravel()
    positions = start.knots[:, None] + start.normals[:, None] * shifts
    # Tangents are in lengths of their chord, so that they grow and shrink with it.
    lengths = np.maximum(np.abs(start.chords), 1e-6)
    leaving, arriving = (np.outer(tangents / lengths, factors) for tangents in (start.leaving, start.arriving))

    segment_costs = _image_costs(
        evidence.fields, evidence.offset, positions, leaving, arriving, midpoint_weights(region.samples)
    )
    segment_costs *= np.abs(expected.chords)[:, None, None, None, None]
    chords = np.roll(positions, -1, 0)[:segments, None, :] - positions[:segments, :, None]
    reference = expected.chords[:, None, None]
    segment_costs += (np.abs(chords / reference - 1) ** 2 / (2 * prior.strain**2))[:, :, None, :, None]
    chord_turns = np.angle(chords / reference)
    leaving_costs = _tangent_costs(leaving, expected.leaving / np.abs(expected.chords), chord_turns, prior)
    segment_costs += leaving_costs.transpose(0, 1, 3, 2)[..., None]
    segment_costs += _tangent_costs(arriving, expected.arriving / np.abs(expected.chords), chord_turns, prior)[
        :, :, None
    ]
    segment_costs[np.broadcast_to((np.abs(chords) < _MIN_CHORD_CELLS)[:, :, None, :, None], segment_costs.shape)] += (
        _FORBIDDEN
    )

    kinks = np.zeros((count, len(factors), len(factors)))
    expected_kinks = expected.leaving / np.roll(expected.arriving, 1)
    changes = np.angle(leaving[:, None, :] / np.roll(arriving, 1, 0)[:, :, None] / expected_kinks[:, None, None])
    inner = slice(0 if start.closed else 1, segments)
    kinks[inner] = np.minimum(changes**2 / (2 * prior.kink**2), prior.corner)[inner]
    position_costs = np.abs(positions - expected.knots[:, None]) ** 2 / (2 * prior.position**2)

    energy, (position, before, after) = cheapest_path(segment_costs, position_costs, kinks)
    knots = positions[np.arange(count), position]
    each = np.arange(segments)
    lengths = np.abs(np.roll(knots, -1) - knots)[:segments]
    tangents = leaving[each, after[:segments]], arriving[each, np.roll(before, -1)[:segments]]
    return Hermite(knots, lengths * tangents[0], lengths * tangents[1]), energy


def _tangent_costs(tangents: Array, reference: Array, chord_turns: Array, prior: OutlinePrior) -> Array:
    """The energy of each tangent's change against its chord: by segment, first position, last position and tangent."""
    changes = np.log(tangents / reference[:, None])[:, None, None]
    return (changes.real**2 + (changes.imag - chord_turns[..., None]) ** 2) / (2 * prior.tangent**2)


@kernel
def _image_costs(
    fields: Array, offset: float, positions: Array, leaving: Array, arriving: Array, weights: Array
) -> Array:
    """1 - support, by segment, first position, leaving tangent, last position and arriving tangent."""
    segments, tangents = leaving.shape
    candidates = positions.shape[1]
    count = weights.shape[1]
    segment_costs = np.empty((segments, candidates, tangents, candidates, tangents))
    points = np.empty(count, np.complex128)
    normals = np.empty(count, np.complex128)
    for i, p, s, q, t in np.ndindex(segment_costs.shape):
        start = positions[i, p]
        chord = positions[(i + 1) % len(positions), q] - start
        length = math.sqrt(chord.real**2 + chord.imag**2)
        first = length * leaving[i, s]
        last = length * arriving[i, t]
        for k in range(count):
            a = weights[0, k, 1]
            b = weights[0, k, 2]
            c = weights[0, k, 3]
            x, y = a * chord.real + b * first.real + c * last.real, a * chord.imag + b * first.imag + c * last.imag
            points[k] = complex(start.real + x, start.imag + y)
            a = weights[1, k, 1]
            b = weights[1, k, 2]
            c = weights[1, k, 3]
            x, y = a * chord.real + b * first.real + c * last.real, a * chord.imag + b * first.imag + c * last.imag
            scale = 1 / math.sqrt(x * x + y * y + 1e-18)
            normals[k] = complex(-y * scale, x * scale)
        segment_costs[i, p, s, q, t] = 1 - support(fields, offset, points, normals)
    return segment_costs


@kernel
def cheapest_path(segments: Array, position_costs: Array, kinks: Array) -> tuple[float, Array]:
    """Minimize E along a chain of knots, or around a loop if there are as many segments as knots.

    A state is a position and a tangent. A loop is solved once for each state of its first knot, so it is exact too.

    Args:
        segments: S, by segment, first position, leaving tangent, last position and arriving tangent.
        position_costs: P, by knot and position.
        kinks: K, by knot, arriving tangent and leaving tangent.

    Returns:
        The least energy, and (3, knots) indices of the positions, arriving tangents and leaving tangents.
    """
    count = len(segments)
    candidates = segments.shape[1]
    tangents = segments.shape[2]
    closed = count == len(position_costs)
    states = candidates * tangents
    table = segments.reshape(count, states, states)
    leave = np.empty((count + 1, states))
    arrive = np.empty((count + 1, states))
    least = np.inf
    choices = np.zeros((3, len(position_costs)), np.int64)
    for first in range(states if closed else 1):
        for state in range(states):
            leave[0, state] = np.inf if closed and state != first else position_costs[0, state // tangents]
        for i in range(1, count + 1):
            arrive[i] = np.inf
            for state in range(states):
                so_far = leave[i - 1, state]
                for to in range(states if so_far < np.inf else 0):
                    arrive[i, to] = min(arrive[i, to], so_far + table[i - 1, state, to])
            knot = i % len(position_costs)
            for state in range(states):
                position = state // tangents
                best = np.inf
                for t in range(tangents):
                    best = min(best, arrive[i, position * tangents + t] + kinks[knot, t, state % tangents])
                leave[i, state] = best + (position_costs[knot, position] if knot else 0.0)
        state = first if closed else int(np.argmin(leave[count]))
        if leave[count, state] < least:
            least = leave[count, state]
            # Trace the best path back.
            for i in range(count, 0, -1):
                knot = i % len(position_costs)
                position = state // tangents
                ways = arrive[i, position * tangents : (position + 1) * tangents] + kinks[knot, :, state % tangents]
                t = int(np.argmin(ways))
                choices[0, knot] = position
                choices[1, knot] = t
                choices[2, knot] = state % tangents
                state = int(np.argmin(leave[i - 1] + table[i - 1, :, position * tangents + t]))
            choices[0, 0] = state // tangents
            choices[2, 0] = state % tangents
    return least, choices
