"""How far a robot's links are from where people may be, how fast that gap closes, and when it would be closed.

This is no certified safety function: see docs/occupancy.md.

A link is a sphere of radius r at p with velocity w. For a capsule of radius R whose axis is nearest at q, where the
body has the velocity v,

    distance = |p - q| - R - r,    closing speed = (v - w) . (p - q) / |p - q|.

The time to contact is the least t at which the sphere, at p + w t, touches a capsule that holds at t. Beyond the
horizon, the last capsules move on with the pelvis's velocity and grow no further.
"""

import enum
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from markerless.analysis.occupancy import Occupancy, check_forecast, nearest_on_segments, occupancy_of
from markerless.errors import SettingsError
from markerless.estimation.estimate import Body
from markerless.geometry.vectors import units
from markerless.runtime import Array

_CLOCK_SKEW_S = 0.05  # a stamp may be so far in the future, as from another machine; chosen as about one frame


def _nowhere() -> Array:
    return np.full(3, np.nan)


class Status(enum.IntEnum):
    """What a `Separation` rests on. Zero is stale, so that a value that was never set does not mean a clear space."""

    STALE = 0
    NOBODY = 1
    TRACKING = 2


@dataclass(frozen=True, eq=False)
class Link:
    """A sphere about a part of a robot, in the bodies' frame and on their clock. Meters and seconds."""

    name: str
    position: Array
    velocity: Array
    radius: float
    time: float

    def __post_init__(self) -> None:
        if not 0 <= self.radius < math.inf:
            raise SettingsError(f"the radius of link '{self.name}' must be 0 meters or more, not {self.radius}")
        for name in ("position", "velocity"):
            vector = np.array(getattr(self, name), float)
            if vector.shape != (3,):
                raise SettingsError(f"the {name} of link '{self.name}' must be three numbers, not {vector.shape}")
            object.__setattr__(self, name, vector)

    @classmethod
    def unknown(cls, name: str) -> "Link":
        """A link whose place is not known. It makes a measurement stale."""
        return cls(name, _nowhere(), _nowhere(), 0.0, math.nan)


@dataclass(frozen=True, eq=False)
class Separation:
    """The nearest pair of a link and a body. While stale, it reads as contact.

    Attributes:
        status: With `NOBODY` the input is fresh and nobody is tracked, which does not prove that nobody is there.
        distance: Meters from the link's surface to the occupancy; 0 where they overlap.
        closing_speed: Meters a second, positive while the two approach. NaN while stale.
        time_to_contact: Seconds, the least of all pairs; infinite if none would touch.
        reason: Why it is stale.
        link: The nearest link's name.
        body: The nearest body's id.
        part: The nearest part of that body.
        link_point: The nearest point of the link.
        body_point: The nearest point of the occupancy. Where they overlap, both are one point in the overlap.
    """

    status: Status
    distance: float
    closing_speed: float
    time_to_contact: float
    reason: str = ""
    link: str = ""
    body: int | None = None
    part: str = ""
    link_point: Array = field(default_factory=_nowhere)
    body_point: Array = field(default_factory=_nowhere)


def _stale(reason: str) -> Separation:
    return Separation(Status.STALE, 0.0, math.nan, 0.0, reason)


def separation(links: Sequence[Link], occupancies: Sequence[Occupancy]) -> Separation:
    """The separation of links and occupancies of one instant. `SeparationMonitor` also minds their age."""
    if not links:
        return _stale("no link of the robot is given")
    for link in links:
        if not np.isfinite([link.position, link.velocity]).all():
            return _stale(f"the place of link '{link.name}' is not known")
    for one in occupancies:
        if not all(np.isfinite(values).all() for values in (one.capsules.ends, one.capsules.radii, one.velocities)):
            return _stale(f"body {one.body} holds a value that is not a number")
    if not occupancies:
        return Separation(Status.NOBODY, math.inf, 0.0, math.inf)
    pairs = [_separation_from(links, one) for one in occupancies]
    nearest = min(pairs, key=lambda pair: pair.distance)
    soonest = min(pair.time_to_contact for pair in pairs)
    return replace(nearest, distance=max(nearest.distance, 0.0), time_to_contact=soonest)


def _separation_from(links: Sequence[Link], occupancy: Occupancy) -> Separation:
    """With a distance that is negative in an overlap. Arrays are (links, capsules, ...)."""
    capsules = occupancy.capsules
    positions = np.array([[link.position] for link in links])
    velocities = np.array([[link.velocity] for link in links])
    reaches = np.array([[link.radius] for link in links]) + capsules.radii
    on_axes, along = nearest_on_segments(positions, capsules.ends)
    gaps = np.linalg.norm(positions - on_axes, axis=-1) - reaches
    row, column = divmod(int(np.argmin(gaps)), len(capsules))
    link = links[row]
    gap = float(gaps[row, column])
    outward = units(link.position - on_axes[row, column])
    body_velocity = np.array([1 - along[row, column], along[row, column]]) @ occupancy.velocities[column]
    link_point = link.position - max(link.radius + min(gap, 0.0), 0.0) * outward
    return Separation(
        Status.TRACKING,
        gap,
        float((body_velocity - link.velocity) @ outward),
        _time_to_contact(positions, velocities, reaches, occupancy),
        link=link.name,
        body=occupancy.body,
        part=capsules.parts[column],
        link_point=link_point,
        body_point=link_point - max(gap, 0.0) * outward,
    )


def _time_to_contact(positions: Array, velocities: Array, reaches: Array, occupancy: Occupancy) -> float:
    ends = occupancy.capsules.ends
    starts, stops = occupancy.spans.T
    within = starts + _first_touch(positions + starts[:, None] * velocities, velocities, ends, reaches)
    if (within <= stops).any():
        return float(within[within <= stops].min())
    last = stops == stops.max()
    then = positions + occupancy.horizon * velocities
    beyond = _first_touch(then, velocities - occupancy.drift, ends[last], reaches[:, last])
    return occupancy.horizon + float(beyond.min())


def _first_touch(points: Array, velocities: Array, ends: Array, reaches: Array) -> Array:
    """When moving points first come within reach of segments: by way of an end's ball, or of the cylinder between."""
    start = ends[:, 0]
    axis = units(ends[:, 1] - start)
    length = np.linalg.norm(ends[:, 1] - start, axis=-1)
    height = ((points - start) * axis).sum(-1)
    climb = (velocities * axis).sum(-1)
    side = _entry(points - start - height[..., None] * axis, velocities - climb[..., None] * axis, reaches)
    height_then = height + climb * np.where(np.isfinite(side), side, 0.0)
    side = np.where((height_then >= 0) & (height_then <= length), side, np.inf)
    return np.minimum.reduce([side, *(_entry(points - ends[:, end], velocities, reaches) for end in (0, 1))])


def _entry(offsets: Array, velocities: Array, radii: Array) -> Array:
    """The least t >= 0 with |offset + velocity t| <= radius, or infinity."""
    approach = -(offsets * velocities).sum(-1)
    outside = (offsets * offsets).sum(-1) - radii**2
    discriminant = approach**2 - (velocities * velocities).sum(-1) * outside
    hits = (approach > 0) & (discriminant >= 0)
    divisor = np.where(hits, approach + np.sqrt(np.abs(discriminant)), 1.0)
    return np.where(outside <= 0, 0.0, np.where(hits, outside / divisor, np.inf))


class SeparationMonitor:
    """Keeps the latest bodies, and measures links against them whenever asked, so that silence is noticed.

    Args:
        horizon: Seconds to look ahead from the time of asking. The bodies' age is predicted over as well.
        probability: That of the occupancy.
        max_age: Seconds after which bodies, or a link's place, are stale.
    """

    def __init__(self, horizon: float = 0.3, probability: float = 0.95, max_age: float = 0.5) -> None:
        check_forecast(horizon, probability)
        if not 0 < max_age < math.inf:
            raise SettingsError(f"max_age must be more than 0 seconds, not {max_age}")
        self.horizon = horizon
        self.probability = probability
        self.max_age = max_age
        self._bodies: list[Body] = []
        self._time: float | None = None

    def update(self, bodies: Iterable[Body], time: float) -> None:
        """Take everybody who is tracked in the images of that time, also when that is nobody."""
        self._bodies = list(bodies)
        self._time = time

    def reset(self) -> None:
        """Be stale until the next update."""
        self._bodies = []
        self._time = None

    def measure(self, links: Sequence[Link], now: float) -> Separation:
        """The separation at `now`, to which both links and bodies are predicted."""
        if self._time is None:
            return _stale("no bodies have been received")
        stamps = [("the list of bodies", self._time), *((f"the place of link '{k.name}'", k.time) for k in links)]
        for name, stamp in stamps:
            age = now - stamp
            if math.isnan(age):
                return _stale(f"{name} is not known")
            if age < -_CLOCK_SKEW_S:
                return _stale(f"{name} is stamped {-age:.2f} s in the future; the clocks differ")
            if not age <= self.max_age:
                return _stale(f"{name} is {age:.2f} s old, and max_age is {self.max_age:g} s")
        delay = max(now - self._time, 0.0)
        return separation(
            [replace(link, position=link.position + (now - link.time) * link.velocity, time=now) for link in links],
            [occupancy_of(body, self.horizon, self.probability, delay=delay) for body in self._bodies],
        )
