"""Features of a pose and its motion that ignore where a person is, their heading, their size and the frame rate.

They are directions of bones, seen from a frame that turns with the person about the vertical, and
how fast those change. Stored models depend on them: a change here needs a new format version.
"""

import itertools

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
_AVERAGED = np.arange(5) / 4 / RATE  # how long before a tick its pose is sampled
_LAG = 2  # ticks over which a velocity is taken

# The columns: left arm, right arm, left leg, right leg, the hands' distance, and the trunk.
_ARM, _LEG, _TRUNK = 16, 10, 9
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

_BUSY, _BUSY_SHARE, _STILL = 0.4, 0.2, 0.2  # speeds, in limbs a second
_DIRECTIONS = np.isin(np.arange(_EDGES[-1]), [part[k] for part in _PARTS[:4] for k in range(6)] + [*_PARTS[5][:5]])
_SWEPT = 0.3  # how far one of those must change in a clip that never rests
_MARGIN, _HELD = 2, 15  # ticks


def _compressed(velocities: Array) -> Array:
    """About the root of the speed, so that a way of moving counts for more than its vigor."""
    return velocities / np.sqrt(np.linalg.norm(velocities, axis=-1, keepdims=True) + 0.3)


def _describe(poses: Array) -> tuple[Array, Array]:
    """The features of all poses but the first `_LAG`, and the speed of the part that each column tells of."""
    own, count = turned_ahead(poses), len(poses) - _LAG
    bones, lengths = units(np.diff(own.reshape(-1, 4, 3, 3), axis=2)), limb_lengths(poses[_LAG:]).sum(-1) + 1e-12
    ends, trunk = bones.mean(2), units(trunks(own))
    moving, leaning, rising = (
        (values[_LAG:] - values[:-_LAG]) * RATE / _LAG for values in (ends, trunk, poses[:, HIPS, 2].mean(1))
    )
    rising = (rising / lengths[:, 1::2].mean(1))[:, None]
    own, bones, ends, trunk = own[_LAG:], bones[_LAG:].reshape(count, 4, 6), ends[_LAG:], trunk[_LAG:]
    speeds, pace = np.linalg.norm(moving, axis=-1, keepdims=True), _compressed(moving)
    vigor = 2 * np.sqrt(speeds + 0.1)
    arms = np.concatenate([bones, 2 * ends, 2 * pace, 1.5 * np.abs(pace), vigor], -1)[:, ::2]
    legs = np.concatenate([bones / 2, pace, vigor], -1)[:, 1::2]
    apart = np.linalg.norm(own[:, 2] - own[:, 8], axis=1) / lengths[:, ::2].mean(1)
    shoulders = units(own[:, 0] - own[:, 6])[:, ::2]
    columns = arms.reshape(count, -1), legs.reshape(count, -1), apart, trunk, shoulders
    bodily = np.maximum(np.abs(rising[:, 0]), np.linalg.norm(leaning, axis=1))
    by_part = np.column_stack([speeds[:, [0, 2, 1, 3], 0], np.zeros(count), bodily])
    features = np.column_stack([*columns, _compressed(leaning), _compressed(rising)])
    return features, np.repeat(by_part, np.diff(_EDGES), axis=1)


class FeatureStream:
    """Turns one person's frames into ticks of features as they come. How they are batched makes no difference."""

    def __init__(self, limb: str) -> None:
        self._columns = LIMBS[limb]
        self._times, self._joints, self._poses = np.zeros(0), np.zeros((0, 12, 3)), np.zeros((0, 12, 3))
        self._origin, self._ticks = 0.0, 0

    def push(self, times: Array, joints: Array) -> tuple[Array, Array, Array]:
        """The times, features and greatest speed of the ticks that these frames complete."""
        if not self._ticks:
            self._origin = float(times[0])
        times, joints = np.concatenate([self._times, times]), np.concatenate([self._joints, joints[:, :12]])
        needed = max(int(np.searchsorted(times, times[-1] - _AVERAGED[-1])) - 1, 0)
        self._times, self._joints = times[needed:], joints[needed:]
        at = self._origin + np.arange(self._ticks, int((times[-1] - self._origin) * RATE + 1e-2) + 1) / RATE
        self._ticks += len(at)
        if not len(at):
            return at, np.zeros((0, len(self._columns))), at
        poses = interpolate((at[:, None] - _AVERAGED).ravel(), times, joints).reshape(len(at), -1, 12, 3).mean(1)
        poses = np.concatenate([self._poses if len(self._poses) else poses[[0] * _LAG], poses])
        self._poses = poses[-_LAG:]
        features, speeds = _describe(poses)
        return at, np.ascontiguousarray(features[:, self._columns]), speeds[:, self._columns].max(1)


def held(pose: Array, limb: str) -> Array:
    """(1, features): those of somebody who keeps still in a pose."""
    return FeatureStream(limb).push(np.zeros(1), pose[None])[1]


class Clip:
    """A trajectory that holds one action, without the waiting before and after it.

    Attributes:
        features: (ticks, features).
        moves: False for a pose that is only held.
        rests: The features of keeping still in its first, middle and last pose.
        start: The time at which the action starts.
        end: And ends.
        seconds: How long it lasts, with long gaps closed up.
    """

    def __init__(self, source: Trajectory, limb: str) -> None:
        times = np.cumsum(np.minimum(np.diff(source.times, prepend=source.times[0]), LONGEST_GAP_S))
        at, features, speeds = FeatureStream(limb).push(times, source.joints)
        speeds = uniform_filter1d(speeds, 3)
        calm = np.percentile(speeds[min(_LAG, len(speeds) - 1) :], 10)
        swept = np.ptp(uniform_filter1d(features[:, _DIRECTIONS[LIMBS[limb]]], 3, axis=0), axis=0).max()
        self.moves = bool(swept > _SWEPT or speeds.max() > _STILL + 4 * calm)
        if self.moves:
            busy = np.flatnonzero(speeds >= min(_BUSY + 2 * calm, calm + _BUSY_SHARE * (speeds.max() - calm)))
            first, last = busy[0] - _MARGIN, busy[-1] + _MARGIN
        else:
            first, last = (len(at) - _HELD) // 2, (len(at) + _HELD) // 2
        kept = slice(max(first, 0), last + 1)
        self.features, ends = features[kept], np.linspace(at[kept][0], at[kept][-1], 3)
        self.seconds = float(ends[-1] - ends[0])
        self.rests = [held(pose, limb) for pose in interpolate(ends, times, source.joints)]
        self.start, _, self.end = np.interp(ends, times, source.times).tolist()
