"""One person's joints in time, turned so that z is up: what gait, postures and actions are read from."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from markerless.analysis.evaluation import LIMB_JOINTS
from markerless.estimation.estimate import Body
from markerless.geometry.vectors import units
from markerless.runtime import Array

JOINTS = (*LIMB_JOINTS, "left_heel", "right_heel", "left_toe", "right_toe")
# Each is the left joint's index and the right one's.
SHOULDERS, ELBOWS, WRISTS, HIPS, KNEES, ANKLES = ([index, index + 6] for index in range(6))
HEELS = [12, 13]
TOES = [14, 15]
SIDES = ("left", "right")
Z = np.array([0.0, 0.0, 1.0])
LONGEST_GAP_S = 0.5
"""A gap up to this long is interpolated linearly. After a longer one, all starts afresh. Chosen by trial."""
TIME_TOLERANCE_S = 1e-3
"""For times that were rounded in a file."""
# Legs are unseen if both ankles' sigmas exceed this, and this multiple of the shoulders'. Chosen by trial.
_UNSEEN_SIGMA_M = 0.2
_UNSEEN_SIGMA_RATIO = 1.5
_HIP_WEIGHT = 2  # in the heading, against the shoulders, which are about twice as far apart


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A person's usable frames, in order of time.

    Attributes:
        person: Their id, as the source writes it.
        frames: (n,) the source's frame numbers.
        times: (n,) seconds, strictly increasing.
        joints: (n, 16, 3) positions of `JOINTS`. Heels and toes are NaN where the source has none.
        legs_seen: (n,) False where the legs are only the tracker's guess.
    """

    person: str
    frames: Array
    times: Array
    joints: Array
    legs_seen: Array

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, which: slice | Array) -> "Trajectory":
        return Trajectory(self.person, self.frames[which], self.times[which], self.joints[which], self.legs_seen[which])

    def between(self, start: float, end: float) -> "Trajectory":
        """The frames of a time span, with both ends."""
        return self[(self.times >= start - 1e-6) & (self.times <= end + 1e-6)]

    def pieces(self) -> list["Trajectory"]:
        """The parts between the gaps that are too long to interpolate."""
        cuts = [0, *(np.flatnonzero(np.diff(self.times) > LONGEST_GAP_S + TIME_TOLERANCE_S) + 1), len(self)]
        return [self[start:end] for start, end in itertools.pairwise(cuts)]


def interpolate(at: Array, times: Array, values: Array) -> Array:
    """Linear interpolation along the first axis, constant beyond the ends. `np.interp` takes one column only."""
    index = np.interp(at, times, np.arange(len(times)))
    before = index.astype(int)
    fraction = (index - before).reshape(-1, *[1] * (values.ndim - 1))
    return (1 - fraction) * values[before] + fraction * values[np.minimum(before + 1, len(times) - 1)]


def trunks(joints: Array) -> Array:
    """From midway between the hips to midway between the shoulders."""
    return (joints[..., 0, :] + joints[..., 6, :] - joints[..., 3, :] - joints[..., 9, :]) / 2


def limb_lengths(joints: Array) -> Array:
    """(..., 4, 2): the upper and lower bone of the left arm, left leg, right arm and right leg."""
    return np.linalg.norm(np.diff(joints[..., :12, :].reshape(*joints.shape[:-2], 4, 3, 3), axis=-2), axis=-1)


def usable(joints: Array) -> Array:
    """Which frames hold a body. Other tools mark a lost joint or frame by zeros or NaN."""
    limbs = joints[..., :12, :]
    with np.errstate(all="ignore"):
        whole = (np.abs(limbs) < 1e9).all((-1, -2)) & limbs.any(-1).all(-1)
        return np.asarray(whole & (limb_lengths(joints) > 1e-9).all((-1, -2)) & trunks(joints).any(-1))


def headings(joints: Array) -> Array:
    """(n, 3) level unit vectors: where the person faces, or would face on getting upright."""
    left = units(joints[:, 0] - joints[:, 6] + _HIP_WEIGHT * (joints[:, 3] - joints[:, 9]))
    trunk = units(trunks(joints))
    # Lying on one's side, the left axis is not level, and the chest's direction takes over.
    ahead = np.zeros_like(left)
    ahead[:, 0] = left[:, 1] + np.abs(left[:, 2]) * (left[:, 1] * trunk[:, 2] - left[:, 2] * trunk[:, 1])
    ahead[:, 1] = -left[:, 0] + np.abs(left[:, 2]) * (left[:, 2] * trunk[:, 0] - left[:, 0] * trunk[:, 2])
    return units(ahead)


def turned_ahead(joints: Array) -> Array:
    """Each frame's joints, turned about the vertical so that the person's heading is x."""
    ahead = headings(joints)
    cosine = ahead[:, None, 0]
    sine = ahead[:, None, 1]
    x = joints[..., 0]
    y = joints[..., 1]
    return np.stack([cosine * x + sine * y, cosine * y - sine * x, joints[..., 2]], -1)


def upright_from_world(up: Sequence[float] | Array) -> Array:
    """A rotation that turns `up` into z."""
    z = units(np.asarray(up, float))
    # Any axis that is not nearly parallel to up gives an x.
    x = units(np.cross((0, 1, 0), z) if abs(z[1]) < 0.9 else np.cross(z, Z))
    return np.array([x, np.cross(z, x), z])


def is_level(frame: str) -> bool:
    """Whether a ROS frame's name is one of those that REP-105 gives to frames with z up."""
    words = set(frame.lower().strip("/").replace("/", "_").split("_"))
    return "optical" not in words and bool(words & {"", "world", "map", "odom", "base"})


def up_in_frame(name: str, summed_trunks: Array) -> Array:
    """The axis that is up in a ROS frame: by its name where that is conventional, else along people's trunks."""
    if "optical" in name.lower():
        return np.array([0.0, -1.0, 0.0])
    if is_level(name) or not summed_trunks.any():
        return Z
    return np.sign(summed_trunks) * np.eye(3)[np.argmax(np.abs(summed_trunks))]


def joints_of(body: Body) -> Array:
    """(16, 4): the position and sigma of a tracked body's `JOINTS`."""
    return np.array([[*body.joints[name], body.sigma(name)] for name in JOINTS])


def _legs_seen(sigmas: Array) -> Array:
    """One camera makes every joint uncertain in depth, so the ankles' sigmas are compared with the shoulders'."""
    return ~(sigmas[:, ANKLES].min(1) > np.maximum(_UNSEEN_SIGMA_M, _UNSEEN_SIGMA_RATIO * sigmas[:, SHOULDERS].mean(1)))


def main_person(people: Sequence[Trajectory]) -> Trajectory:
    """Of those who are there for at least half as long as anybody, the one whose hands and feet move most."""

    def motion(one: Trajectory) -> float:
        ends = one.joints[:, WRISTS + ANKLES] - one.joints[:, HIPS].mean(1, keepdims=True)
        return float(ends.var(0).sum())

    return max((one for one in people if 2 * len(one) >= max(map(len, people))), key=motion)


def gather(poses: Iterable[tuple[str, int, float, Array]], up: Sequence[float] | Array = Z) -> list[Trajectory]:
    """Each person's trajectory, from (person, frame, time, joints) in any order. Unusable poses are left out.

    The joints are as `joints_of` gives them, with NaN for a sigma that is not known.
    """
    people: dict[str, list[tuple[int, float, Array]]] = {}
    for person, frame, time, joints in poses:
        people.setdefault(person, []).append((frame, time, joints))
    found = []
    for person, rows in people.items():
        frames, times, values = map(np.array, zip(*rows, strict=True))
        whole = Trajectory(person, frames, times, values[..., :3], _legs_seen(values[..., 3]))
        kept = whole[usable(whole.joints)]
        kept = kept[np.unique(kept.times, return_index=True)[1]]
        points = np.where((kept.joints == 0).all(-1, keepdims=True) | np.isinf(kept.joints), np.nan, kept.joints)
        if len(kept):
            found.append(replace(kept, joints=points @ upright_from_world(up).T))
    return found
