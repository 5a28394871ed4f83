"""Best-first search on a grid, after Gavrila, "Vision-based 3-D Tracking of Humans in Action", section 3.4."""

import heapq
from collections.abc import Callable, Sequence

State = tuple[int, ...]


def best_first(cost: Callable[[State], float], ranges: Sequence[tuple[int, int]], budget: int) -> State:
    """The state of least cost that is found from the origin, by always expanding the best one so far.

    A state's neighbors differ from it by one along one axis. Since the second best is taken up when
    the best has no neighbors left, the search escapes shallow local minima.

    Args:
        cost: Of a state. It is evaluated once for each, and never for one beyond the ranges.
        ranges: For each axis the least and the most steps, which include zero.
        budget: The most states to evaluate.
    """
    origin = (0,) * len(ranges)
    best = cost(origin), origin
    frontier = [best]
    visited = {origin}
    while frontier:
        state = heapq.heappop(frontier)[1]
        for axis, (least, most) in enumerate(ranges):
            for value in (state[axis] - 1, state[axis] + 1):
                neighbor = (*state[:axis], value, *state[axis + 1 :])
                if least <= value <= most and neighbor not in visited:
                    if len(visited) >= budget:
                        return best[1]
                    visited.add(neighbor)
                    entry = cost(neighbor), neighbor
                    heapq.heappush(frontier, entry)
                    if entry[0] < best[0]:
                        best = entry
    return best[1]
