"""Features of a pose and its motion that ignore where a person is, their heading, their size and the frame rate.

They are directions of bones, seen from a frame that turns with the person about the vertical, and
how fast those change. Stored models depend on them: a change here needs a new format version.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from markerless.analysis.trajectory import (
    HIPS,
    LONGEST_GAP_S,
    Trajectory,
    interpolate,
    limb_lengths,
    trunks,
    turned_ahead,
)
from markerless.geometry.vectors import units
from markerless.runtime import Array

RATE = 15.0
"""Features are made at this many ticks a second, whatever the frame rate."""
_AVERAGED = np.arange(5) / 4 / RATE  # seconds: a tick's pose is the mean of five samples since the tick before
_TICK_TOLERANCE = 1e-2  # of a tick, for rounded times
_LAG = 2  # ticks over which a velocity is taken

# The numbers of columns. Their order is: left arm, right arm, left leg, right leg, the hands' distance, and the trunk.
_ARM = 16
_LEG = 10
_TRUNK = 9
_EDGES = np.cumsum([0, _ARM, _ARM, _LEG, _LEG, 1, _TRUNK])
_PARTS = [np.arange(first, last) for first, last in itertools.pairwise(_EDGES)]
LIMBS = {
    "body": np.concatenate(_PARTS),
    "arms": np.concatenate([_PARTS[0], _PARTS[1], _PARTS[4]]),
    "left_arm": _PARTS[0],
    "right_arm": _PARTS[1],
    "legs": np.concatenate(_PARTS[2:4]),
    "left_leg": _PARTS[2],
    "right_leg": _PARTS[3],
}
"""The columns that each choice of limb keeps."""

# The columns that are directions of bones or of the trunk.
_DIRECTIONS = np.isin(np.arange(_EDGES[-1]), [part[k] for part in _PARTS[:4] for k in range(6)] + [*_PARTS[5][:5]])


@dataclass(frozen=True)
class _ActionFeatureParameters:
    """Chosen on UTD-MHAD's odd subjects and on simulated people. Speeds are in limb lengths a second."""

    velocity_softening: float = 0.3  # below this speed, a compressed velocity is about linear
    speed_softening: float = 0.1
    # Weights, against the direction of an arm's bone.
    hand_position_weight: float = 2.0
    hand_velocity_weight: float = 2.0
    hand_axis_speed_weight: float = 1.5
    speed_weight: float = 2.0
    leg_bone_weight: float = 0.5
    # Trimming a clip. Its *noise* is a low percentile of its speeds.
    smoothing_ticks: int = 3
    noise_percentile: float = 10.0
    moving_speed: float = 0.2  # a clip moves if it exceeds this speed plus `moving_noises` times the noise
    moving_noises: float = 4.0
    moving_range: float = 0.3  # or if a direction changes by this much, as in a clip that never rests
    active_speed: float = 0.4  # a tick is part of the action above this speed plus `active_noises` times the noise
    active_noises: float = 2.0
    active_fraction: float = 0.2  # or above this fraction of the way from the noise to the peak
    margin_ticks: int = 2  # kept before and after
    held_ticks: int = 15  # kept of a pose that does not move


_PARAMS = _ActionFeatureParameters()


def _compressed(velocities: Array) -> Array:
    """Velocities scaled to about the root of their speed, so that direction counts for more than speed."""
    return velocities / np.sqrt(np.linalg.norm(velocities, axis=-1, keepdims=True) + _PARAMS.velocity_softening)


def _describe(poses: Array) -> tuple[Array, Array]:
    """The features of all poses but the first `_LAG`, and for each column the speed of its body part."""
    local = turned_ahead(poses)
    count = len(poses) - _LAG
    bones = units(np.diff(local.reshape(-1, 4, 3, 3), axis=2))
    lengths = limb_lengths(poses[_LAG:]).sum(-1) + 1e-12
    ends = bones.mean(2)
    trunk = units(trunks(local))
    velocities, trunk_velocity, vertical_velocity = (
        (values[_LAG:] - values[:-_LAG]) * RATE / _LAG for values in (ends, trunk, poses[:, HIPS, 2].mean(1))
    )
    vertical_velocity = (vertical_velocity / lengths[:, 1::2].mean(1))[:, None]
    local = local[_LAG:]
    bones = bones[_LAG:].reshape(count, 4, 6)
    ends = ends[_LAG:]
    trunk = trunk[_LAG:]
    speeds = np.linalg.norm(velocities, axis=-1, keepdims=True)
    compressed = _compressed(velocities)
    root_speeds = _PARAMS.speed_weight * np.sqrt(speeds + _PARAMS.speed_softening)
    hands = (
        _PARAMS.hand_position_weight * ends,
        _PARAMS.hand_velocity_weight * compressed,
        _PARAMS.hand_axis_speed_weight * np.abs(compressed),
    )
    arms = np.concatenate([bones, *hands, root_speeds], -1)[:, ::2]
    legs = np.concatenate([_PARAMS.leg_bone_weight * bones, compressed, root_speeds], -1)[:, 1::2]
    hand_distance = np.linalg.norm(local[:, 2] - local[:, 8], axis=1) / lengths[:, ::2].mean(1)
    shoulders = units(local[:, 0] - local[:, 6])[:, ::2]
    columns = arms.reshape(count, -1), legs.reshape(count, -1), hand_distance, trunk, shoulders
    trunk_speed = np.maximum(np.abs(vertical_velocity[:, 0]), np.linalg.norm(trunk_velocity, axis=1))
    by_part = np.column_stack([speeds[:, [0, 2, 1, 3], 0], np.zeros(count), trunk_speed])
    features = np.column_stack([*columns, _compressed(trunk_velocity), _compressed(vertical_velocity)])
    return features, np.repeat(by_part, np.diff(_EDGES), axis=1)


class FeatureStream:
    """Turns one person's frames into ticks of features as they come. How they are batched makes no difference."""

    def __init__(self, limb: str) -> None:
        self._columns = LIMBS[limb]
        self._times = np.zeros(0)
        self._joints = np.zeros((0, 12, 3))
        self._poses = np.zeros((0, 12, 3))
        self._origin = 0.0
        self._ticks = 0

    def push(self, times: Array, joints: Array) -> tuple[Array, Array, Array]:
        """The times, features and greatest speed of the ticks that these frames complete."""
        if not self._ticks:
            self._origin = float(times[0])
        times = np.concatenate([self._times, times])
        joints = np.concatenate([self._joints, joints[:, :12]])
        needed = max(int(np.searchsorted(times, times[-1] - _AVERAGED[-1])) - 1, 0)
        self._times = times[needed:]
        self._joints = joints[needed:]
        at = self._origin + np.arange(self._ticks, int((times[-1] - self._origin) * RATE + _TICK_TOLERANCE) + 1) / RATE
        self._ticks += len(at)
        if not len(at):
            return at, np.zeros((0, len(self._columns))), at
        poses = interpolate((at[:, None] - _AVERAGED).ravel(), times, joints).reshape(len(at), -1, 12, 3).mean(1)
        poses = np.concatenate([self._poses if len(self._poses) else poses[[0] * _LAG], poses])
        self._poses = poses[-_LAG:]
        features, speeds = _describe(poses)
        return at, np.ascontiguousarray(features[:, self._columns]), speeds[:, self._columns].max(1)


def still_pose_features(pose: Array, limb: str) -> Array:
    """(1, features): the features of somebody who keeps still in a pose."""
    return FeatureStream(limb).push(np.zeros(1), pose[None])[1]


class Clip:
    """A trajectory that holds one action, without the waiting before and after it.

    Attributes:
        features: (ticks, features).
        moves: False for a pose that is only held.
        still_features: The features of keeping still in its first, middle and last pose.
        start: The time at which the action starts.
        end: The time at which it ends.
        seconds: How long it lasts, with long gaps closed up.
    """

    def __init__(self, source: Trajectory, limb: str) -> None:
        times = np.cumsum(np.minimum(np.diff(source.times, prepend=source.times[0]), LONGEST_GAP_S))
        at, features, speeds = FeatureStream(limb).push(times, source.joints)
        speeds = uniform_filter1d(speeds, _PARAMS.smoothing_ticks)
        noise = np.percentile(speeds[min(_LAG, len(speeds) - 1) :], _PARAMS.noise_percentile)
        directions = uniform_filter1d(features[:, _DIRECTIONS[LIMBS[limb]]], _PARAMS.smoothing_ticks, axis=0)
        fast = speeds.max() > _PARAMS.moving_speed + _PARAMS.moving_noises * noise
        self.moves = bool(fast or np.ptp(directions, axis=0).max() > _PARAMS.moving_range)
        if self.moves:
            absolute = _PARAMS.active_speed + _PARAMS.active_noises * noise
            relative = noise + _PARAMS.active_fraction * (speeds.max() - noise)
            active = np.flatnonzero(speeds >= min(absolute, relative))
            first = active[0] - _PARAMS.margin_ticks
            last = active[-1] + _PARAMS.margin_ticks
        else:
            first = (len(at) - _PARAMS.held_ticks) // 2
            last = (len(at) + _PARAMS.held_ticks) // 2
        kept = slice(max(first, 0), last + 1)
        self.features = features[kept]
        ends = np.linspace(at[kept][0], at[kept][-1], 3)
        self.seconds = float(ends[-1] - ends[0])
        self.still_features = [still_pose_features(pose, limb) for pose in interpolate(ends, times, source.joints)]
        self.start, _, self.end = np.interp(ends, times, source.times).tolist()
