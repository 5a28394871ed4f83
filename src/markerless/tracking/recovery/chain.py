"""A beam search for the directions of two bones in a row, root first."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial."""

    directions: int = 320  # that are tried for each bone, about 11 degrees apart
    beam_width: int = 6  # directions of the first bone that are continued
    distinct_cosine: float = 0.95  # those differ by at least 18 degrees
    most_folded_cosine: float = -0.85  # an elbow or a knee flexes by no more than 148 degrees


_P = _Parameters()

Score = Callable[[int, Array, Array], Array]
"""Given which bone it is and (n, 3) starts and ends, how good each placement is."""


def _sphere(count: int) -> Array:
    """Directions spread evenly, as a Fibonacci lattice."""
    z = 1 - (2 * np.arange(count) + 1) / count
    turns = np.arange(count) * np.pi * (3 - 5**0.5)
    return np.column_stack([np.sqrt(1 - z * z) * np.cos(turns), np.sqrt(1 - z * z) * np.sin(turns), z])


_DIRECTIONS = _sphere(_P.directions)


def best_chains(root: Array, lengths: Array, score: Score) -> Array:
    """(n, 2, 3): the middle and end of a few good placements that differ in their first bone, the best first."""
    middles = root + lengths[0] * _DIRECTIONS
    first_scores = score(0, np.tile(root, (len(middles), 1)), middles)
    beam = []
    remaining = first_scores.copy()
    for _ in range(_P.beam_width):
        beam.append(int(remaining.argmax()))
        remaining[_DIRECTIONS @ _DIRECTIONS[beam[-1]] > _P.distinct_cosine] = -np.inf
    ends = middles[beam, None] + lengths[1] * _DIRECTIONS
    starts = np.repeat(middles[beam], len(_DIRECTIONS), axis=0)
    second_scores = score(1, starts, ends.reshape(-1, 3)).reshape(_P.beam_width, -1)
    second_scores[_DIRECTIONS[beam] @ _DIRECTIONS.T < _P.most_folded_cosine] = -np.inf
    chains = np.stack([middles[beam], ends[np.arange(_P.beam_width), second_scores.argmax(1)]], axis=1)
    return chains[np.argsort(-first_scores[beam] - second_scores.max(1))]
