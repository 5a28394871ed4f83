"""The overlapped tritree search of Huang and Chung, section 3.5."""

import math
from collections.abc import Callable


def tritree(
    score: Callable[[float], float], width: float, stop: float, limits: tuple[float, float] = (-math.inf, math.inf)
) -> float:
    """The value near zero that scores best.

    A region's ends and middle are scored. The winner's half of the region, which is the left, the
    middle or the right one, is searched in turn, and at most two of its three scores are new. So
    there are at most 1 + 2 log2(width / stop) in all. A parabola through the winner and its
    neighbors then places the result between the steps.

    Args:
        score: Of a value; more is better. It is evaluated once for each.
        width: Of the first region, which lies about zero as far as the limits let it.
        stop: The width of region at which to stop, and so the finest step.
        limits: The least and most value.
    """
    width = min(width, limits[1] - limits[0])
    if width <= 0:
        return limits[0]
    origin = min(max(-width / 2, limits[0]), limits[1] - width)
    span = steps = 2 ** max(math.ceil(math.log2(width / stop) - 1e-9), 1)
    left = 0
    scores = dict[int, float]()
    while span > 1:
        middle = left + span // 2
        places = middle, left, left + span  # the middle wins a tie
        scores |= {place: score(origin + width * place / steps) for place in places if place not in scores}
        winner = max(places, key=scores.__getitem__)
        left = left + (winner - left) // 2
        span = span // 2
    shift = 0.0
    if winner - 1 in scores and winner + 1 in scores:
        before = scores[winner - 1]
        top = scores[winner]
        after = scores[winner + 1]
        shift = (after - before) / (2 * max(2 * top - before - after, 1e-12))
    return origin + width * (winner + shift) / steps
