"""Aligning ticks with states. Each kernel takes costs, which say nothing of the features behind them."""

import math

import numpy as np

from markerless.runtime import Array, kernel

STRAIN = 0.5
"""What a step that stretches time costs beyond its own cost, as a share of it."""
NO_PATH = 1e30


@kernel
def _totals(costs: Array) -> Array:
    totals = np.full((costs.shape[0] + 1, costs.shape[1] + 1), NO_PATH)
    totals[0, 0] = 0.0
    for i in range(costs.shape[0]):
        for j in range(costs.shape[1]):
            stretched = min(totals[i, j + 1], totals[i + 1, j]) + (1 + STRAIN) * costs[i, j]
            totals[i + 1, j + 1] = min(totals[i, j] + 2 * costs[i, j], stretched)
    return totals


def warped_cost(costs: Array) -> float:
    """The mean cost along the best path from the first tick and state to the last."""
    return float(_totals(np.ascontiguousarray(costs))[-1, -1]) / sum(costs.shape)


def warp(features: Array, costs: Array) -> Array:
    """For each state, the mean of the features that the best path gives it."""
    totals, (i, j), pairs = _totals(costs), costs.shape, []
    while i and j:
        pairs.append((i - 1, j - 1))
        strained = (STRAIN - 1) * costs[i - 1, j - 1]
        steps = (totals[i - 1, j - 1], 1, 1), (totals[i - 1, j] + strained, 1, 0), (totals[i, j - 1] + strained, 0, 1)
        _, back, down = min(steps)
        i, j = i - back, j - down
    ticks, states = np.array(pairs).T
    sums = np.zeros((costs.shape[1], features.shape[1]))
    np.add.at(sums, states, features[ticks])
    return sums / np.bincount(states)[:, None]


@kernel
def forward_cost(costs: Array, dwells: Array) -> float:
    """The negative log likelihood under a left-to-right Markov chain that stays `dwells` ticks in a state on average.

    It must reach its last state, or as far as there are ticks for.
    """
    ticks, states = costs.shape
    logs = np.full(states, -NO_PATH)
    logs[0] = -costs[0, 0]
    for tick in range(1, ticks):
        for state in range(states - 1, -1, -1):
            stay = logs[state] + (math.log(1 - 1 / dwells[state]) if state < states - 1 else 0.0)
            enter = logs[state - 1] - math.log(dwells[state - 1]) if state else -NO_PATH
            logs[state] = max(stay, enter) + math.log1p(math.exp(-abs(stay - enter))) - costs[tick, state]
    return -logs[min(states, ticks) - 1]


@kernel
def advance(costs: Array, places: Array, limits: Array, tick: int, sums: Array, starts: Array) -> None:
    """Take one tick of a stream into every pattern's paths, which may have started at any tick.

    The steps are Gavrila's, with slopes from a half to two. Paths compete by how far they lie below
    their pattern's limit in all, which tells exactly whether any has a mean below it.

    Args:
        costs: (2, rows): of this tick and the one before. The patterns' rows follow each other.
        places: Each row's index in its pattern.
        limits: Its pattern's threshold.
        tick: The number of this tick.
        sums: (3, rows), in turn for the last three ticks: cost less limit, summed along the best path to each row.
        starts: (3, rows): the tick at which that path started.
    """
    now, before, earlier = tick % 3, (tick + 2) % 3, (tick + 1) % 3
    slanted = 1.5 + STRAIN / 2
    for row in range(len(places)):
        cost, limit = costs[0, row], limits[row]
        best, start = 2 * (cost - limit), tick
        if places[row] > 0:
            best, start = best + sums[before, row - 1], starts[before, row - 1]
            slow = sums[earlier, row - 1] + slanted * (cost + costs[1, row]) - 3 * limit
            if slow < best:
                best, start = slow, starts[earlier, row - 1]
            fast = (
                slanted * (cost + costs[0, row - 1]) - 3 * limit + (sums[before, row - 2] if places[row] > 1 else 0.0)
            )
            if fast < best:
                best, start = fast, starts[before, row - 2] if places[row] > 1 else tick
        sums[now, row], starts[now, row] = best, start
