"""A whole result as arrays, which can be sampled at any time. Here z is always up."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from markerless.body import dimensions
from markerless.body.kinematics import PosedBody, advance, step_between
from markerless.body.limbs import JOINT
from markerless.body.skeleton import SIDES
from markerless.runtime import Array


@dataclass(frozen=True)
class TakeParameters:
    """Chosen by trial."""

    gap: float = 0.5  # s; samples that are farther apart than this ...
    gap_steps: float = 3.0  # ... and than this many median steps have a gap between them
    same_time: float = 0.05  # of a period: video files round their times to milliseconds
    hold: float = 0.499  # of a period, for which a sample beside a gap holds; under half, so that a tie is absent
    floor_percentile: float = 30.0  # of the lowest heel or toe over time, which leaves out jumps
    sole_depth: float = 0.02  # m from the heel's and toe's joints down to the sole
    floor_snap: float = 0.04  # m; a floor this near to zero is at zero


_PARAMETERS = TakeParameters()
_SOLES = [JOINT[f"{side}_{end}"] for side, _ in SIDES for end in ("heel", "toe")]


def breaks(frames: Array, times: Array) -> Array:
    """For each sample but the last, whether the person is lost between it and the next."""
    return (np.diff(frames) > 1) | (np.diff(times) > max(_PARAMETERS.gap, _PARAMETERS.gap_steps * median_step(times)))


def median_step(times: Array) -> float:
    """The median time between samples; a video's usual one if there are too few to tell."""
    return float(np.median(np.diff(times))) if len(times) > 1 else 1 / 30


def locate(frames: Array, times: Array, at: Array, period: float) -> tuple[Array, Array, Array, Array]:
    """Where some times fall among a person's samples. A sample next to a gap holds for half a period.

    Returns:
        The indices in `at` at which the person is there; and for those, the sample before, the sample
        after, and the fraction of the way between them.
    """
    position = np.interp(at, times, np.arange(len(times)))
    before = position.astype(int)
    nearest = position.round().astype(int)
    distance = np.abs(at - times[nearest]) / period
    between = (at > times[0]) & ~np.append(breaks(frames, times), True)[before] & (distance > _PARAMETERS.same_time)
    present = np.flatnonzero(between | (distance < _PARAMETERS.hold))
    first = np.where(between, before, nearest)
    return present, first[present], (first + between)[present], ((position - before) * between)[present]


def blend(values: Array, before: Array, after: Array, fraction: Array) -> Array:
    """Values, interpolated linearly between the samples that `locate` gave."""
    return values[before] + fraction.reshape(-1, *[1] * (values.ndim - 1)) * (values[after] - values[before])


@dataclass(frozen=True, eq=False)
class Take:
    """One person's samples, in order of time. A jump in `frames` is a gap.

    Attributes:
        person: Their id.
        frames: (n,) numbers of frame sets.
        times: (n,) seconds, strictly increasing.
        poses: (n, pose size).
        shapes: (n, dimensions). Without smoothing, a shape changes while it is being estimated.
        sigmas: (n, joints) the expected error of each joint, in meters.
    """

    person: int
    frames: Array
    times: Array
    poses: Array
    shapes: Array
    sigmas: Array

    def __len__(self) -> int:
        return len(self.times)

    def posed_body(self, index: int) -> PosedBody:
        """The body of one sample."""
        return PosedBody(self.poses[index], self.shapes[index])

    @cached_property
    def joints(self) -> Array:
        """(n, joints, 3)."""
        return np.array([self.posed_body(index).joints for index in range(len(self))])

    @cached_property
    def median_shape(self) -> Array:
        """One shape for the whole take."""
        return np.median(self.shapes, axis=0)

    @cached_property
    def floor(self) -> float:
        """The height of the ground under them."""
        lowest = self.joints[:, _SOLES, 2].min(1)
        return float(np.percentile(lowest, _PARAMETERS.floor_percentile)) - _PARAMETERS.sole_depth

    def with_shape(self, shape: Array) -> "Take":
        """The same poses, with one shape throughout."""
        return replace(self, shapes=np.tile(shape, (len(self), 1)))

    def subsampled(self, samples: slice) -> "Take":
        """Some of the samples."""
        arrays = self.frames, self.times, self.poses, self.shapes, self.sigmas
        return Take(self.person, *(values[samples] for values in arrays))

    def at(self, times: Array, period: float) -> "Take":
        """The person at those of the times when they are there. Its `frames` are indices in `times`."""
        present, *span = locate(self.frames, self.times, times, period)
        poses = np.empty((len(present), self.poses.shape[1]))
        for pose, before, after, fraction in zip(poses, *span, strict=True):
            pose[:] = advance(self.poses[before], fraction * step_between(self.poses[before], self.poses[after]))
        return Take(self.person, present, times[present], poses, blend(self.shapes, *span), blend(self.sigmas, *span))

    def moved(self, rotation: Array, shift: Array | float = 0.0) -> "Take":
        """The take, rotated about the origin by a matrix and then translated."""
        poses = self.poses.copy()
        poses[:, :3] = poses[:, :3] @ rotation.T + shift
        poses[:, 3:6] = (Rotation.from_matrix(rotation) * Rotation.from_rotvec(poses[:, 3:6])).as_rotvec()
        return replace(self, poses=poses)

    def moving_like(self, other: "Take") -> "Take":
        """Another's motion, retargeted to this person.

        The path is scaled by the ratio of their legs, centered on this person's own, and starts with their heading.
        """
        legs = [dimensions.INDEX[name] for name in ("thigh", "shank", "ankle_height")]
        poses = other.poses.copy()
        poses[:, :3] -= *poses[:, :2].mean(0), other.floor
        poses[:, :3] *= self.median_shape[legs].sum() / other.median_shape[legs].sum()
        lefts = [Rotation.from_rotvec(take.poses[0, 3:6]).apply((0, 1, 0)) for take in (self, other)]
        yaw = np.arctan2(lefts[0][1], lefts[0][0]) - np.arctan2(lefts[1][1], lefts[1][0])
        middle = np.append(self.poses[:, :2].mean(0), self.floor)
        retargeted = replace(other, person=self.person, poses=poses).with_shape(self.median_shape)
        return retargeted.moved(Rotation.from_euler("z", yaw).as_matrix(), middle)


@dataclass(frozen=True, eq=False)
class Capture:
    """Everybody in a result.

    Attributes:
        takes: In order of id.
        fps: Frame sets a second.
        duration: The time of the last frame set.
        upright_from_world: The rotation that brought the result's own world frame to this one, with z up.
    """

    takes: Sequence[Take]
    fps: float
    duration: float
    upright_from_world: Array = field(default_factory=lambda: np.eye(3))

    @property
    def floor(self) -> float:
        """The height of the ground. One that is near zero is taken to be the calibration's own."""
        height = max(self.takes, key=len).floor if self.takes else 0.0
        return 0.0 if abs(height) < _PARAMETERS.floor_snap else height

    def clock(self, fps: float | None = None) -> Array:
        """Evenly spaced times from zero to the end."""
        return np.arange(round(self.duration * (fps or self.fps)) + 1) / (fps or self.fps)

    def sampled(self, times: Array) -> list[Take]:
        """`Take.at` of everybody who is there at any of the times."""
        return [sampled for take in self.takes if len(sampled := take.at(times, 1 / self.fps))]

    def posed_bodies(self, time: float) -> dict[int, PosedBody]:
        """Those who are there at a time, by id."""
        found = {}
        for take in self.takes:
            index = int(np.searchsorted(take.times, time))
            near = take.subsampled(slice(max(index - 3, 0), index + 3))  # enough for a median step
            if len(now := near.at(np.array([time]), 1 / self.fps)):
                found[take.person] = now.posed_body(0)
        return found
