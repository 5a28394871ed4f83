"""The parameters of the occupancy, which the tracker and the separation node share."""

from functools import partial

from markerless.analysis.occupancy import LONGEST_HORIZON_S
from markerless.ros.nodes import BaseNode


def declare_forecast(node: BaseNode, holder: object) -> None:
    """Declare `horizon` and `probability`, and keep the holder's attributes of those names equal to them."""
    set_horizon = partial(setattr, holder, "horizon")
    set_probability = partial(setattr, holder, "probability")
    set_horizon(
        node.parameter(
            "horizon", 0.3, "Seconds ahead that the occupancy covers.", (0, LONGEST_HORIZON_S), on_change=set_horizon
        )
    )
    set_probability(
        node.parameter(
            "probability", 0.95, "With which the occupancy holds a joint.", (0.5, 0.999), on_change=set_probability
        )
    )
