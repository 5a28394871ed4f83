"""The dynamic programs that align ticks with states. Each takes d(i, j), the cost of tick i under state j.

Dynamic time warping follows Gavrila, "Vision-Based 3-D Tracking of Humans in Action", 1996, section 3.6. The penalty s
on steps that stretch time is not in the thesis.
"""

import math

import numpy as np

from markerless.runtime import Array, kernel

STRETCH_PENALTY = 0.5
"""s: the extra cost of a step that stretches time, as a fraction of its own. Chosen on UTD-MHAD's odd subjects."""
NO_PATH = 1e30
"""Stands for an infinite cost, and stays finite in sums and differences."""


@kernel
def _cumulative_costs(costs: Array) -> Array:
    """S(i, j) = min(S(i-1, j-1) + 2 d(i, j), min(S(i-1, j), S(i, j-1)) + (1 + s) d(i, j)), from S(0, 0) = 0."""
    totals = np.full((costs.shape[0] + 1, costs.shape[1] + 1), NO_PATH)
    totals[0, 0] = 0.0
    for i in range(costs.shape[0]):
        for j in range(costs.shape[1]):
            stretched = min(totals[i, j + 1], totals[i + 1, j]) + (1 + STRETCH_PENALTY) * costs[i, j]
            totals[i + 1, j + 1] = min(totals[i, j] + 2 * costs[i, j], stretched)
    return totals


def warped_cost(costs: Array) -> float:
    """The DTW distance S(N, M) / (N + M): the mean cost along the best path through N ticks and M states."""
    return float(_cumulative_costs(np.ascontiguousarray(costs))[-1, -1]) / sum(costs.shape)


def warp(features: Array, costs: Array) -> Array:
    """For each state, the mean of the features that the best path aligns with it."""
    totals = _cumulative_costs(costs)
    i, j = costs.shape
    pairs = []
    while i and j:
        pairs.append((i - 1, j - 1))
        extra = (STRETCH_PENALTY - 1) * costs[i - 1, j - 1]  # of a stretching step over a diagonal one
        steps = (totals[i - 1, j - 1], 1, 1), (totals[i - 1, j] + extra, 1, 0), (totals[i, j - 1] + extra, 0, 1)
        _, back, down = min(steps)
        i = i - back
        j = j - down
    ticks, states = np.array(pairs).T
    sums = np.zeros((costs.shape[1], features.shape[1]))
    np.add.at(sums, states, features[ticks])
    return sums / np.bincount(states)[:, None]


@kernel
def forward_cost(costs: Array, dwells: Array) -> float:
    """-log P(ticks | model) of a left-to-right HMM, by the forward algorithm in logarithms.

    With b_j(t) = exp(-d(t, j)), and a_j = 1 / dwells[j] the probability of leaving state j (zero for the last),

        alpha_t(j) = ((1 - a_j) alpha_t-1(j) + a_j-1 alpha_t-1(j - 1)) b_j(t)

    The path starts in the first state, and must end in the last, or in the furthest that so few ticks can reach.
    hmmlearn's `score` lets it end anywhere.
    """
    ticks, states = costs.shape
    log_alpha = np.full(states, -NO_PATH)
    log_alpha[0] = -costs[0, 0]
    for tick in range(1, ticks):
        for state in range(states - 1, -1, -1):
            stay = log_alpha[state] + (math.log(1 - 1 / dwells[state]) if state < states - 1 else 0.0)
            enter = log_alpha[state - 1] - math.log(dwells[state - 1]) if state else -NO_PATH
            log_alpha[state] = max(stay, enter) + math.log1p(math.exp(-abs(stay - enter))) - costs[tick, state]
    return -log_alpha[min(states, ticks) - 1]


@kernel
def advance_paths(costs: Array, row_indices: Array, limits: Array, tick: int, sums: Array, starts: Array) -> None:
    """Take one tick of a stream into every pattern's paths, which may have started at any tick.

    This is equation 3.21 of the thesis, whose slopes run from a half to two, with the pattern's limit L subtracted
    for each unit of a path's length. With w = (3 + s) / 2,

        S(i, j) = min(S(i-1, j-1) + 2 d(i, j) - 2 L,
                      S(i-2, j-1) + w (d(i-1, j) + d(i, j)) - 3 L,
                      S(i-1, j-2) + w (d(i, j-1) + d(i, j)) - 3 L)

    and S is zero before a pattern's first row. So S < 0 exactly if some path has a mean cost below L, and one pass
    replaces the thesis's search of a window at every tick.

    Args:
        costs: (2, rows): d of this tick and the one before. The patterns' rows follow each other.
        row_indices: Each row's index j in its pattern.
        limits: Each row's L.
        tick: The number i of this tick.
        sums: (3, rows): S of the last three ticks, as a ring buffer. Updated in place.
        starts: (3, rows): the tick at which each of those paths started. Updated in place.
    """
    now = tick % 3
    before = (tick + 2) % 3
    earlier = (tick + 1) % 3
    weight = 1.5 + STRETCH_PENALTY / 2
    for row in range(len(row_indices)):
        cost = costs[0, row]
        limit = limits[row]
        best = 2 * (cost - limit)
        start = tick
        if row_indices[row] > 0:
            best = best + sums[before, row - 1]
            start = starts[before, row - 1]
            slow = sums[earlier, row - 1] + weight * (cost + costs[1, row]) - 3 * limit
            if slow < best:
                best = slow
                start = starts[earlier, row - 1]
            fast = (
                weight * (cost + costs[0, row - 1])
                - 3 * limit
                + (sums[before, row - 2] if row_indices[row] > 1 else 0.0)
            )
            if fast < best:
                best = fast
                start = starts[before, row - 2] if row_indices[row] > 1 else tick
        sums[now, row] = best
        starts[now, row] = start
