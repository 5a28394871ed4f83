"""How many network runs there is time for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial, on live runs of walk-turn."""

    least_rate_hz: float = 4.0  # however low the effort, a person must be confirmed often enough to be kept
    least_pace: float = 0.2
    pace_gain: float = 0.15  # the exponent on the ratio of the time available to the time spent
    ratio_limits: tuple[float, float] = (0.5, 1.5)  # so that one stall does not throw the pace


_P = _Parameters()


class InferenceScheduler:
    """A token bucket: credit accrues with time and demand, and is spent in whole runs.

    Attributes:
        effort: The user's factor on every demand.
        pace: The share of that effort that there is time for. It is one offline.
    """

    def __init__(self, effort: float) -> None:
        self.effort = effort
        self.pace = 1.0
        self._credit = 0.0

    def adapt(self, spent: float, available: float) -> None:
        """Spend less after an update that took longer than the time available, and more after one that did not."""
        low, high = _P.ratio_limits
        ratio = min(max(available / spent, low), high)
        self.pace = min(max(self.pace * ratio**_P.pace_gain, _P.least_pace), 1.0)

    def rates(self, demands_hz: Sequence[float]) -> list[float]:
        """The runs a second for people who are each worth so many, the nearest person first.

        When time is short, everybody keeps the least rate, and what remains serves them in that order.
        """
        least = _P.least_rate_hz
        spare = sum(max(self.effort * self.pace * demand - least, 0.0) for demand in demands_hz)
        rates = []
        for demand in demands_hz:
            extra = min(max(self.effort * demand - least, 0.0), spare)
            spare -= extra
            rates.append(least + extra)
        return rates

    def grant(self, elapsed: float, rates_hz: Iterable[float]) -> int:
        """How many runs to start after a step of `elapsed` seconds, at these `rates`."""
        self._credit += elapsed * sum(rates_hz)
        count = int(self._credit)
        self._credit %= 1
        return count
