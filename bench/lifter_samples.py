"""Samples for the lifter: motion capture, varied, seen by random cameras, with BlazePose's kind of error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.geometry.vectors import units
from markerless.networks.keypoints import INDEX, MIRRORED
from markerless.networks.lifter import BONES, LAGS_S, LENGTHS_M, POINTS, TRUNK, encode
from markerless.runtime import Array

RATE_HZ = 30.0


@dataclass(frozen=True)
class _Errors:
    """BlazePose's, from the rendered scenes, pose2sim-single and utrecht-seated; not from the OpenCap clips.

    Its z of a bone's direction d is  gain d_z + bias + by_y d_y + by_facing f_z + noise,  where the trunk faces f.
    Each row of `depth` holds those four and the noise's deviation. Each sample has its own share of each.
    """

    depth: tuple[tuple[float, ...], ...] = (
        *((0.6, 0.0, 0.0, 0.04, 0.22), (0.52, -0.03, 0.0, 0.16, 0.26)) * 2,
        *((0.7, 0.08, 0.0, -0.06, 0.15), (0.58, 0.41, -0.27, 0.02, 0.15)) * 2,
        (0.6, -0.12, -0.04, 0.12, 0.1),
        (0.94, 0.0, 0.0, 0.0, 0.11),
        (1.0, 0.0, 0.0, 0.0, 0.14),
    )
    arm_correlation: float = 0.6  # of the depths of an arm's two bones
    scatter_m: tuple[float, ...] = (0.016, 0.02, 0.018, 0.02, 0.014, 0.013, 0.02, 0.023) * 2 + (0.016,)
    above_m: tuple[float, ...] = (0.02, 0.015, 0.007, -0.005, 0.0, 0.018, 0.012, 0.015) * 2 + (0.01,)
    unsure_gain: float = 2.0  # on the scatter, at no confidence
    lasting: float = 0.85  # the part of an error's deviation that all moments share


@dataclass(frozen=True)
class _Variety:
    """Shares of the samples, and how much they vary. Chosen to cover what a robot or a tripod sees."""

    other_arms: float = 0.25
    one_other_arm: float = 0.15
    straightened: float = 0.12  # of each limb; the database's elbows are never straight
    bent_anyhow: float = 0.1  # of each limb
    crouched: float = 0.25  # the database has little sitting, squatting and stooping
    lying: float = 0.03
    new_track: float = 0.1  # with no past
    cut_off: float = 0.15  # by the picture's lower edge
    no_depths: float = 0.15
    no_feet: float = 0.1
    guessed_up: float = 0.4
    guessed_up_rad: float = 0.12
    sure_up_rad: float = 0.02
    length_sigma: float = 0.055
    direction_sigma: float = 0.04  # the skeleton's fit to its markers differs by subject
    distances_m: tuple[float, float] = (1.3, 9.0)


_E = _Errors()
_V = _Variety()
_FEET = [INDEX[f"{side}_{kind}"] for side in ("left", "right") for kind in ("heel", "toe")]


def _single(values: object) -> Array:
    """In single precision, as the network is trained."""
    return np.asarray(values, np.float32)


def _segments() -> Array:
    """The bones, the nose from the shoulders, heels and toes from the ankles, and the middle of the trunk."""
    points = np.eye(POINTS)
    feet = points[_FEET] - points[[INDEX["left_ankle"]] * 2 + [INDEX["right_ankle"]] * 2]
    return np.vstack([BONES, points[INDEX["nose"]] - points[TRUNK[:2]].mean(0), feet, points[TRUNK].mean(0)])


_SEGMENTS = _segments()[:-1].astype(np.float32)
_JOINTS = np.linalg.inv(_segments())[:, :-1].astype(np.float32)
_ARMS = slice(0, 4)
_SPINE, _SHOULDERS, _HIPS, _HEAD = range(8, 12)


def _trunk_axes(segments: Array) -> Array:
    """(..., 3, 3) forward, left and up of the chest."""
    up = units(segments[..., _SPINE, :])
    forward = units(np.cross(segments[..., _SHOULDERS, :], up))
    return np.stack([forward, np.cross(up, forward), up], -2)


def _turned(vectors: Array, angles: Array, axes: tuple[int, int]) -> Array:
    """Vectors turned from one axis toward another."""
    result = vectors.copy()
    a, b = vectors[..., axes[0]], vectors[..., axes[1]]
    cosine, sine = np.cos(angles), np.sin(angles)
    result[..., axes[0]] = cosine * a - sine * b
    result[..., axes[1]] = sine * a + cosine * b
    return result


class Sampler:
    """Draws from clips of (frames, 17, 3) joints at `RATE_HZ`. Arrays are (samples, moments, ...)."""

    def __init__(self, clips: Sequence[Array], seed: int) -> None:
        clips = [*clips, *(clip[:, MIRRORED[:POINTS]] * (1, -1, 1) for clip in clips)]
        self._random = np.random.default_rng(seed)
        self._segments = _SEGMENTS @ np.concatenate(clips).astype(np.float32)
        lengths = np.linalg.norm(self._segments[:, :_HEAD], axis=2)
        counts = np.array([len(clip) for clip in clips])
        self._ends = np.repeat(np.cumsum(counts), counts) - 1
        self._starts = self._ends + 1 - np.repeat(counts, counts)
        self._shares = np.cumsum(np.repeat(counts**-0.4, counts))  # a long clip repeats itself
        self._shares /= self._shares[-1]
        usual = np.repeat([np.median(each, 0) for each in np.split(lengths, np.cumsum(counts)[:-1])], counts, 0)
        self._segments[:, :_HEAD] *= (LENGTHS_M / usual)[..., None]
        self._axes = _trunk_axes(self._segments)
        self._arms = self._segments[:, _ARMS] @ self._axes.swapaxes(1, 2)

    def _normal(self, *shape: int) -> Array:
        return self._random.standard_normal(shape, np.float32)

    def _uniform(self, low: float, high: float, *shape: int) -> Array:
        return low + (high - low) * self._random.random(shape, np.float32)

    def _chance(self, share: float, *shape: int) -> Array:
        return self._random.random(shape, np.float32) < share

    def _lasting(self, count: int, *shape: int) -> Array:
        """Unit noise that changes slowly."""
        own = (1 - _E.lasting**2) ** 0.5
        return _E.lasting * self._normal(count, 1, *shape) + own * self._normal(count, len(LAGS_S), *shape)

    def _frames(self, count: int) -> Array:
        """At any speed from rest to brisk, and now and then backward."""
        now = np.searchsorted(self._shares, self._random.random((count, 1)))
        speeds = self._uniform(0.5, 1.4, count, 1) * self._random.choice([1, 0.2, -1], (count, 1), p=[0.8, 0.12, 0.08])
        frames = now - np.rint(speeds * RATE_HZ * np.array(LAGS_S)).astype(int)
        return np.clip(frames, self._starts[now], self._ends[now])

    def _bodies(self, count: int) -> Array:
        """Segments with z up, and with x the way that the hips face at present."""
        frames = self._frames(count)
        segments = self._segments[frames]
        for arms, share in ((_ARMS, _V.other_arms), (slice(0, 2), _V.one_other_arm), (slice(2, 4), _V.one_other_arm)):
            mixed = np.flatnonzero(self._chance(share, count))
            segments[mixed, :, arms] = self._arms[self._frames(len(mixed)), arms] @ self._axes[frames[mixed]]
        segments[:, :, :_SPINE] = self._varied_limbs(segments[:, :, :_SPINE].reshape(count, -1, 4, 2, 3))
        left = segments[:, :1, None, _HIPS]
        segments = _turned(segments, np.arctan2(left[..., 0], left[..., 1]), (0, 1))
        crouched = np.flatnonzero(self._chance(_V.crouched, count) & (units(segments[:, 0, _SPINE])[:, 2] > 0.9))
        segments[crouched] = self._crouched(segments[crouched])
        lying = np.flatnonzero(self._chance(_V.lying, count))
        spun = _turned(segments[lying], self._uniform(-np.pi, np.pi, len(lying), 1, 1), (0, 1))
        segments[lying] = _turned(spun, np.minimum(self._uniform(0.3, 2.5, len(lying), 1, 1), np.pi / 2), (0, 2))
        segments *= 1 + _V.length_sigma * self._normal(count, 1, len(_SEGMENTS), 1)
        segments[:, :, _HIPS] *= self._uniform(0.85, 1.25, count, 1, 1)
        sizes = np.linalg.norm(segments[:, :1], axis=3, keepdims=True)
        return segments + _V.direction_sigma * sizes * self._normal(count, 1, len(_SEGMENTS), 3)

    def _varied_limbs(self, limbs: Array) -> Array:
        count = len(limbs)
        directions = units(limbs)
        straight = self._chance(_V.straightened, count, 1, 4, 1, 1) * self._uniform(0.5, 1, count, 1, 4, 1, 1)
        directions += straight * (directions.mean(3, keepdims=True) - directions)
        freedom = self._chance(_V.bent_anyhow, count, 1, 4, 1, 1) * _single([0.35, 0.35, 0.15, 0.15])[:, None, None]
        directions += freedom * self._normal(count, 1, 4, 2, 3)
        return (units(directions) * np.linalg.norm(limbs, axis=4, keepdims=True)).reshape(count, -1, _SPINE, 3)

    def _crouched(self, segments: Array) -> Array:
        """Upright bodies on their way to a squat, a seat or a stoop. Angles swing a hanging bone forward."""
        count = len(segments)
        kind = self._random.choice(3, (count, 1), p=[0.4, 0.4, 0.2])
        pace = self._normal(count, 1) * self._chance(0.7, count, 1)
        progress = np.clip(self._uniform(0, 1.3, count, 1) - pace * _single(LAGS_S), 0, 1)

        def angle(*ranges: tuple[float, float]) -> Array:
            return progress * np.choose(kind, [self._uniform(*each, count, 1) for each in ranges])

        thigh = angle((1.0, 1.9), (1.25, 1.65), (0.0, 0.7))
        shank = angle((-0.75, -0.35), (-0.45, 0.4), (-0.25, 0.1))
        trunk = angle((-0.95, -0.2), (-0.6, 0.3), (-1.6, -0.5))
        arm = angle((-0.2, 1.2), (-0.1, 0.6), (-0.2, 0.5)) * self._chance(0.7, count, 1)
        forearm = arm + progress * self._uniform(0, 0.9, count, 1) * self._chance(0.5, count, 1)
        # The legs come nearly together first, and the knees then part as they rise.
        legs = segments[:, :, 4:8]
        straight = np.linalg.norm(legs, axis=3, keepdims=True) * _single([0, 0, -1])
        blend = legs + self._uniform(0.6, 1, count, 1, 1, 1) * (straight - legs)
        segments[:, :, 4:8] = units(blend) * -straight[..., 2:]
        segments[:, :, _HEAD + 1 :] = _single([[-0.06, 0, -0.05], [0.17, 0, -0.055]] * 2)
        angles = np.stack([arm, forearm] * 2 + [thigh, shank] * 2 + [trunk] * 3 + [0.7 * trunk] + [0 * trunk] * 4, 2)
        segments = _turned(segments, angles, (0, 2))
        outward = _single([0] * 4 + [1, 1, -1, -1] + [0] * 4 + [1, 1, -1, -1])
        return _turned(segments, self._uniform(-0.05, 0.5, count, 1, 1) * outward, (0, 1))

    def _confidences(self, joints: Array, hidden: Array) -> Array:
        """Low for limbs behind the trunk, and now and then for any."""
        count = len(joints)
        behind = np.clip(joints[..., 2] / 0.25, 0, 1) * np.exp(-((joints[..., 0] / 0.3) ** 2))
        exposure = _single([0, 1, 1, 0, 0.35, 0.25, 0.3, 0.25] * 2 + [0])
        limb = self._uniform(0, 1, count, 1, 5)[..., ([0, 1, 1, 0, 2, 2, 2, 2, 0, 3, 3, 0, 4, 4, 4, 4, 0])]
        doubt = 1.3 * behind * exposure * self._uniform(0, 1, count, 1, POINTS) + limb**12 * (exposure > 0)
        return np.clip(1 - doubt * (1 + 0.3 * self._normal(*doubt.shape)), 0.02, 1) * ~hidden

    def _depths(self, segments: Array, confidence: Array) -> Array:
        count = len(segments)
        directions = units(segments[:, :, :_HEAD])
        facing = _trunk_axes(segments)[..., 0, 2:]
        gain, bias, by_y, by_facing, sigma = _single(_E.depth).T
        gain = gain + 0.12 * self._normal(count, 1, 1) + 0.08 * self._normal(count, 1, len(BONES))
        offset = (bias + by_y * directions[..., 1] + by_facing * facing) * self._uniform(0.2, 1.6, count, 1, 1)
        noise = self._lasting(count, len(BONES))
        noise[..., 1:4:2] = (
            _E.arm_correlation * noise[..., 0:4:2] + (1 - _E.arm_correlation**2) ** 0.5 * noise[..., 1:4:2]
        )
        doubt = (1 - confidence) @ _single(BONES > 0).T * (np.arange(len(BONES)) < _SPINE).astype(np.float32)
        noise *= sigma * (0.9 + 0.6 * doubt) * np.exp(0.3 * self._normal(count, 1, 1))
        return np.clip(gain * directions[..., 2] + offset + noise, -1, 1)

    def draw(self, count: int) -> tuple[Array, Array]:
        """The network's inputs, and the (count, 11, 3) true directions of the bones."""
        segments = _turned(self._bodies(count), self._uniform(-np.pi, np.pi, count, 1, 1), (0, 1))
        wide = self._chance(0.25, count, 1, 1)
        pitch = np.where(wide, self._uniform(-0.5, 1.1, count, 1, 1), 0.12 + 0.17 * self._normal(count, 1, 1))  # down
        segments = _turned(segments[..., [1, 2, 0]] * _single([-1, -1, 1]), pitch, (1, 2))
        guessed = self._chance(_V.guessed_up, count, 1, 1)
        off = np.where(guessed | self._chance(0.05, count, 1, 1), _single(_V.guessed_up_rad), _V.sure_up_rad)
        segments = _turned(segments, 0.4 * off * self._normal(count, 1, 1), (0, 1))
        pitch = pitch + off * self._normal(count, 1, 1)

        joints = _JOINTS @ segments
        hidden = self._chance(_V.cut_off, count, 1, 1) & (joints[..., 1] > self._uniform(0.1, 1.0, count, 1, 1))
        hidden[..., _FEET] |= self._chance(_V.no_feet, count, 1, 1)
        hidden |= self._chance(0.005, count, 1, POINTS)
        confidence = self._confidences(joints, hidden)
        sigmas = _single(_E.scatter_m) * (0.9 + _E.unsure_gain * (1 - confidence))
        sigmas *= np.exp(0.25 * self._normal(count, 1, 1) + 0.45 * self._normal(count, 1, POINTS))
        seen = joints[..., :2] + sigmas[..., None] * self._lasting(count, POINTS, 2)
        seen[..., 1] -= _single(_E.above_m) * self._uniform(0, 1.6, count, 1, 1)
        distance = np.exp(self._uniform(*np.log(_V.distances_m).tolist(), count, 1, 1, 1))
        points = seen / np.maximum(distance + joints[..., 2:], 0.3)

        given = ~self._chance(_V.no_depths, count, 1, 1)
        view = np.concatenate([-np.sin(pitch), ~guessed, given], 2).repeat(len(LAGS_S), 1)
        moments = encode(points, confidence, self._depths(segments, confidence) * given, view)
        moments[:, 1:] -= moments[:, :1]
        moments[self._chance(_V.new_track, count), 1:] = 0
        return moments.reshape(count, -1), units(segments[:, 0, :_HEAD])
