"""A beam search for the directions of two bones in a row, root first."""

from collections.abc import Callable

import numpy as np

from markerless.runtime import Array

Score = Callable[[int, Array, Array], Array]
"""Given which bone it is and (n, 3) starts and ends, how good each placing is."""

_BEAM = 6
_APART = 0.95  # the cosine between directions that count as two guesses
_MOST_FOLDED = -0.85


def _sphere(count: int) -> Array:
    """Directions spread evenly, on a golden spiral."""
    z = 1 - (2 * np.arange(count) + 1) / count
    turns = np.arange(count) * np.pi * (3 - 5**0.5)
    return np.column_stack([np.sqrt(1 - z * z) * np.cos(turns), np.sqrt(1 - z * z) * np.sin(turns), z])


_DIRECTIONS = _sphere(320)


def best_chains(root: Array, lengths: Array, score: Score) -> Array:
    """(n, 2, 3): the middle and end of a few good placings that differ in their first bone, the best first."""
    middles = root + lengths[0] * _DIRECTIONS
    firsts = score(0, np.tile(root, (len(middles), 1)), middles)
    beam, left = [], firsts.copy()
    for _ in range(_BEAM):
        beam.append(int(left.argmax()))
        left[_DIRECTIONS @ _DIRECTIONS[beam[-1]] > _APART] = -np.inf
    ends = middles[beam, None] + lengths[1] * _DIRECTIONS
    seconds = score(1, np.repeat(middles[beam], len(_DIRECTIONS), axis=0), ends.reshape(-1, 3)).reshape(_BEAM, -1)
    seconds[_DIRECTIONS[beam] @ _DIRECTIONS.T < _MOST_FOLDED] = -np.inf
    chains = np.stack([middles[beam], ends[np.arange(_BEAM), seconds.argmax(1)]], axis=1)
    return chains[np.argsort(-firsts[beam] - seconds.max(1))]
