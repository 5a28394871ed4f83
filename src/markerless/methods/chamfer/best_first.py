"""Best-first search on a grid, after Gavrila, "Vision-based 3-D Tracking of Humans in Action", section 3.4."""

import heapq
import math
from collections.abc import Callable, Sequence

import numpy as np

from markerless.runtime import Array

State = tuple[int, ...]


def best_first(
    costs: Callable[[Array], Array], ranges: Sequence[tuple[int, int]], budget: int, patience: float = math.inf
) -> State:
    """The state of least cost that is found from the origin, by always expanding the best one so far.

    A state's neighbors differ from it by one along one axis. Since the second best is taken up when
    the best has no neighbors left, the search escapes shallow local minima.

    Args:
        costs: Of (n, axes) states. Each is evaluated once, and never one beyond the ranges.
        ranges: For each axis the least and the most steps, which include zero.
        budget: The most states to evaluate.
        patience: The search also ends after so many expansions in a row that find nothing better.
    """
    origin = (0,) * len(ranges)
    best = float(costs(np.array([origin]))[0]), origin
    frontier = [best]
    visited = {origin}
    fruitless = 0
    while frontier and len(visited) < budget and fruitless < patience:
        state = heapq.heappop(frontier)[1]
        neighbors = [
            (*state[:axis], value, *state[axis + 1 :])
            for axis, (least, most) in enumerate(ranges)
            for value in (state[axis] - 1, state[axis] + 1)
            if least <= value <= most
        ]
        new = [neighbor for neighbor in neighbors if neighbor not in visited][: budget - len(visited)]
        visited.update(new)
        fruitless += 1
        for entry in zip(costs(np.array(new)).tolist() if new else (), new, strict=True):
            heapq.heappush(frontier, entry)
            if entry[0] < best[0]:
                best = entry
                fruitless = 0
    return best[1]
