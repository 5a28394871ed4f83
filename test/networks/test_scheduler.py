"""Who gets the network's time."""

import pytest

from markerless.networks.scheduler import InferenceScheduler


def test_with_time_enough_everybody_gets_their_demand():
    scheduler = InferenceScheduler(2.0)
    rates = scheduler.rates([10.0, 1.0, 7.0])
    assert rates == pytest.approx([20.0, 4.0, 14.0])
    assert sum(scheduler.grant(1 / 32, rates) for _ in range(32)) == 38


def test_when_time_is_short_the_nearest_come_first_and_nobody_starves():
    scheduler = InferenceScheduler(1.0)
    scheduler.pace = 0.5
    assert scheduler.rates([30.0, 30.0, 30.0]) == pytest.approx([30.0, 11.0, 4.0])
