"""The space that a body takes up now, and may take up within a horizon, as a union of capsules.

A joint at x with velocity v, on a pelvis with velocity u, is expected after a time t at

    x(t) = x + u t + (v - u) T (1 - exp(-t / T)):

the body goes on, while a limb's swing decays, as the mean velocity of an Ornstein-Uhlenbeck process does.
The error of that prediction has the squared scale

    sigma(t)^2 = tr(C_x) + t^2 (a tr(C_u) + b |v - u| + c mean(|v|^2)) + q t^3,

where C_x and C_u are the covariances of the joint and of the pelvis's velocity, and the mean is over all joints.
The last term is that of a white-noise acceleration: people start, stop and turn. A distance to the body is changed
by the error along one direction, which is taken for a Student's t of the scale sigma / sqrt(3). So with probability p
that error is within the margin

    m(t) = sigma(t) / sqrt(3) * t_nu^-1((1 + p) / 2).

Each end of a capsule moves with its nearest joints, and is widened by their margin. The form of sigma is empirical:
its constants give the least volume that holds 95% of the true joints after 0.3 s in each of three scenes.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from markerless.body import sites
from markerless.body.limbs import JOINT
from markerless.errors import SettingsError
from markerless.estimation.estimate import Body, posed_body_of
from markerless.geometry.vectors import units
from markerless.runtime import Array

LONGEST_HORIZON_S = 2.0
_PROBABILITIES = 0.5, 0.999  # the scenes are too short to check a higher one
_SLICE_S = 0.1  # of the horizon, for each set of capsules: a walker moves by about a thigh's width in it
_UNKNOWN_SIGMA = 0.3  # m or m/s: about the worst that one camera gives on the rendered scenes


@dataclass(frozen=True)
class MotionModel:
    """The constants of the module's equations, fitted by bench/fit_occupancy.py to walk-turn, boxing and dance."""

    limb_decay_s: float = 0.17  # T
    velocity_weight: float = 0.25  # a; the fit gives 0.02, and this leaves room for tracks that are less sure
    swing_weight: float = 0.1  # b, in m/s
    activity_weight: float = 0.16  # c
    acceleration_density: float = 0.25  # q, in m^2/s^3; added after the fit, to bring the other scenes near 95% at 1 s
    degrees_of_freedom: float = 4.0  # nu, for a heavy tail; by likelihood on the same scenes, rounded


MOTION = MotionModel()


def _carriers(part: str) -> tuple[list[str], list[str]]:
    """The joints that carry the start and the end of one of `sites.PARTS`."""
    hips = ["left_hip", "right_hip"]
    shoulders = ["left_shoulder", "right_shoulder"]
    central = {
        "pelvis": (hips, hips),
        "abdomen": (hips, hips + shoulders),
        "chest": (hips + shoulders, shoulders),
        "neck": (shoulders, ["nose"]),
        "head": (["nose"], ["nose"]),
    }
    if part in central:
        return central[part]
    side, kind = part.split("_", 1)
    start, end = {
        "upper_arm": ("elbow", "shoulder"),
        "forearm": ("wrist", "elbow"),
        "hand": ("wrist", "wrist"),
        "thigh": ("knee", "hip"),
        "shank": ("ankle", "knee"),
        "foot": ("heel", "toe"),
    }[kind]
    return [f"{side}_{start}"], [f"{side}_{end}"]


_PARTS = tuple(part.name for part in sites.PARTS)
# (parts, 2, joints): what belongs to a capsule's end is this mean of what belongs to the joints.
_ENDS_FROM_JOINTS = np.array(
    [[np.eye(len(JOINT))[[JOINT[name] for name in names]].mean(0) for names in _carriers(part)] for part in _PARTS]
)


def nearest_on_segments(points: Array, ends: Array) -> tuple[Array, Array]:
    """The places on segments (..., 2, 3) that are nearest to points (..., 3), and how far along they are, 0 to 1."""
    start = ends[..., 0, :]
    axis = ends[..., 1, :] - start
    along = np.clip(((points - start) * axis).sum(-1) / np.maximum((axis * axis).sum(-1), 1e-18), 0, 1)
    return start + along[..., None] * axis, along


@dataclass(frozen=True, eq=False)
class Capsules:
    """Line segments, each with all the points within a radius of it. Meters, in the body's frame of reference.

    Attributes:
        parts: The part of the body that each stands for, such as `left_forearm`.
        ends: (n, 2, 3). The two may coincide, which makes a sphere.
        radii: (n,).
    """

    parts: tuple[str, ...]
    ends: Array
    radii: Array

    def __len__(self) -> int:
        return len(self.radii)

    def distances(self, points: Array) -> Array:
        """(..., n): from points (..., 3) to each capsule's surface; negative inside it."""
        points = np.asarray(points, float)[..., None, :]
        return np.linalg.norm(points - nearest_on_segments(points, self.ends)[0], axis=-1) - self.radii

    def surface(self, spacing: float = 0.05) -> Array:
        """(m, 3) points on the outside of the union, about `spacing` meters apart."""
        if not 0.005 <= spacing < math.inf:
            raise SettingsError(f"the spacing of points must be at least 0.005 m, not {spacing}")
        points = np.concatenate([_spiral(*capsule, spacing) for capsule in zip(self.ends, self.radii, strict=True)])
        return points[self.distances(points).min(1) > -1e-9]


def _spiral(ends: Array, radius: float, spacing: float) -> Array:
    """A Fibonacci lattice on a capsule. Equal steps along the axis cut equal areas, on the caps too (Archimedes)."""
    length = float(np.linalg.norm(ends[1] - ends[0]))
    axis = (ends[1] - ends[0]) / length if length > 1e-9 else np.array([0.0, 0.0, 1.0])
    first = units(np.cross(axis, np.eye(3)[np.argmin(np.abs(axis))]))
    count = math.ceil(math.tau * radius * (length + 2 * radius) / spacing**2) + 1
    heights = np.linspace(-radius, length + radius, count)
    widths = np.sqrt(np.maximum(radius**2 - (heights - np.clip(heights, 0, length)) ** 2, 0))
    angles = np.arange(count) * math.pi * (3 - math.sqrt(5))
    local = np.column_stack([widths * np.cos(angles), widths * np.sin(angles), heights])
    return ends[0] + local @ np.array([first, np.cross(axis, first), axis])


def capsules_of(body: Body) -> Capsules:
    """For each part of a body, the thinnest and then shortest capsule on the part's axis that encloses its surface."""
    vertices = posed_body_of(body).vertices.reshape(len(_PARTS), sites.PART_VERTICES, 3)
    origins = vertices[:, : sites.SPOKES].mean(1, keepdims=True)
    axes = units(vertices[:, -sites.SPOKES :].mean(1, keepdims=True) - origins)
    heights = ((vertices - origins) * axes).sum(-1)
    widths = np.linalg.norm(vertices - origins - heights[..., None] * axes, axis=-1)
    radii = widths.max(1)
    reach = np.sqrt(np.maximum(radii[:, None] ** 2 - widths**2, 0))  # how far a vertex may lie beyond the segment
    low = (heights + reach).min(1)
    high = (heights - reach).max(1)
    middle = (low + high) / 2
    span = np.column_stack([np.minimum(low, middle), np.maximum(high, middle)])
    return Capsules(_PARTS, origins + span[..., None] * axes, radii)


def check_forecast(horizon: float, probability: float) -> None:
    """Raise a `SettingsError` unless an occupancy can be made for these."""
    if not 0 <= horizon <= LONGEST_HORIZON_S:
        raise SettingsError(f"the horizon must be from 0 to {LONGEST_HORIZON_S:g} seconds, not {horizon}")
    least, most = _PROBABILITIES
    if not least <= probability <= most:
        raise SettingsError(f"the probability must be from {least} to {most}, not {probability}")


def _joint_forecast(body: Body, times: Array, model: MotionModel) -> tuple[Array, Array]:
    """x(t) - x, (times, joints, 3), and sigma(t), (times, joints), at seconds after the body's time."""
    velocities = np.array([*body.velocities.values()])
    pelvis = body.twist[:3]
    swings = velocities - pelvis
    t = np.asarray(times, float)[:, None, None]
    shifts = pelvis * t - swings * model.limb_decay_s * np.expm1(-t / model.limb_decay_s)
    growth = (
        model.velocity_weight * _variance(body.twist_covariance[:3, :3])
        + model.swing_weight * np.linalg.norm(swings, axis=1)
        + model.activity_weight * (velocities**2).sum(1).mean()
    )
    now = np.array([_variance(body.covariance(name)) for name in sites.JOINTS])
    return shifts, np.sqrt(now + t[:, 0] ** 2 * growth + model.acceleration_density * t[:, 0] ** 3)


def _variance(covariance: Array) -> float:
    """The trace. ROS marks an unknown covariance by -1, which must not narrow anything."""
    trace = float(covariance.trace())
    return trace if covariance[0, 0] >= 0 and 0 <= trace < math.inf else _UNKNOWN_SIGMA**2


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Where a body may be from `time` to `time + horizon`: the union of its capsules.

    Attributes:
        body: The body's id.
        time: When it begins, on the body's clock.
        horizon: Seconds.
        probability: With which any one joint is inside at any one time. It is not that of the whole body at once.
        capsules: Those of the first slice of the horizon, then those of the second, and so on.
        spans: (n, 2) from and until when each capsule holds, in seconds after `time`.
        velocities: (n, 2, 3) the body's present velocity at each capsule's ends.
        drift: (3,) the pelvis's present velocity.
    """

    body: int
    time: float
    horizon: float
    probability: float
    capsules: Capsules
    spans: Array
    velocities: Array
    drift: Array


def occupancy_of(
    body: Body, horizon: float = 0.3, probability: float = 0.95, *, delay: float = 0.0, model: MotionModel = MOTION
) -> Occupancy:
    """A body's capsules, swept along the predicted motion and widened by its margin.

    Args:
        body: From a tracker, a result or a message.
        horizon: Seconds to look ahead. With 0 the capsules are only widened by the error of tracking.
        probability: See `Occupancy`.
        delay: Seconds from the body's time to the occupancy's, such as the age of the images.
        model: The constants of the prediction.
    """
    check_forecast(horizon, probability)
    if not 0 <= delay < math.inf:
        raise SettingsError(f"the delay must be 0 seconds or more, not {delay}")
    slices = max(math.ceil(horizon / _SLICE_S - 1e-6), 1)
    times = np.linspace(0, horizon, slices + 1)
    now = capsules_of(body)
    shifts, sigmas = _joint_forecast(body, delay + times, model)
    ends = now.ends + _ENDS_FROM_JOINTS @ shifts[:, None]
    factor = stdtrit(model.degrees_of_freedom, (1 + probability) / 2) / math.sqrt(3)
    margins = factor * np.einsum("pej,tj->tpe", _ENDS_FROM_JOINTS, sigmas)
    centers, widths = _enclosing_balls(ends[:-1], margins[:-1], ends[1:], margins[1:])
    capsules = Capsules(_PARTS * slices, centers.reshape(-1, 2, 3), (now.radii + widths.max(-1)).ravel())
    spans = np.repeat(np.column_stack([times[:-1], times[1:]]), len(_PARTS), axis=0)
    velocities = np.tile(_ENDS_FROM_JOINTS @ np.array([*body.velocities.values()]), (slices, 1, 1))
    return Occupancy(body.id, body.time + delay, horizon, probability, capsules, spans, velocities, body.twist[:3])


def _enclosing_balls(first: Array, first_radii: Array, second: Array, second_radii: Array) -> tuple[Array, Array]:
    """The centers and radii of the smallest balls that hold two balls each."""
    gaps = np.linalg.norm(second - first, axis=-1)
    radii = np.maximum((gaps + first_radii + second_radii) / 2, np.maximum(first_radii, second_radii))
    return first + np.minimum(radii - first_radii, gaps)[..., None] * units(second - first), radii
