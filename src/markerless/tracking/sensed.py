"""Reading a depth image: its noise, its value under pixels and keypoints, and its points in the world."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from markerless.body import dimensions, limbs, sites
from markerless.geometry import lens
from markerless.networks.keypoints import HIPS, INDEX, NAMES, SHOULDERS, Keypoints
from markerless.runtime import Array
from markerless.vision.frames import DepthImage, Exposure, Frame


@dataclass(frozen=True)
class SensorNoise:
    """The deviation of a depth z, sigma = floor + growth z^2.

    A triangulating sensor has a constant error in disparity, hence the square (Khoshelham and Elberink, "Accuracy
    and Resolution of Kinect Depth Data for Indoor Mapping Applications"). The growth is 1% of the range at 3 m.
    """

    floor_m: float = 0.003
    growth_per_m: float = 0.0033

    def at(self, depth: Array | float) -> Array:
        """In meters."""
        return np.asarray(self.floor_m + self.growth_per_m * np.square(depth))


NOISE = SensorNoise()


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the scenes of a robot's camera."""

    patch_m: float = 0.02  # the reach of the samples about a keypoint: within a wrist
    agreement_m: float = 0.2  # how well the network knows a point's depth from the hips
    least_support: float = 2.5  # of the votes for a distance: the head and a shoulder
    seen_confidence: float = 0.6
    longest_bone: float = 1.35  # in typical lengths
    foreign_m: float = 0.7


_P = _Parameters()
_KINDS = [name.split("_")[-1] for name in NAMES]
# Anatomy: how far each keypoint lies under the skin that faces a camera, for an adult who is seen from any side.
_UNDER_SKIN = {"shoulder": 0.06, "elbow": 0.04, "wrist": 0.025, "hip": 0.1, "knee": 0.055, "ankle": 0.04, "ear": 0.03}
UNDER_SKIN_M = np.array([_UNDER_SKIN.get(kind, 0.02) for kind in _KINDS])
# Furniture hides people from below, so the upper body has most of the say on their distance.
_VOTES = np.array([{"shoulder": 1.5, "nose": 1.0, "ear": 0.5, "elbow": 0.5}.get(kind, 0.25) for kind in _KINDS])
_CHEST = np.array([[0.6, 0.2, 0.15, 0.05], [0.2, 0.6, 0.05, 0.15], [0.3, 0.3, 0.2, 0.2]])  # from shoulders and hips
_CHEST_UNDER_SKIN_M = 0.11
_ARMS = np.isin(_KINDS, ("elbow", "wrist"))
_CHAIN = (
    ("shoulder", "elbow", "upper_arm"),
    ("elbow", "wrist", "forearm"),
    ("hip", "knee", "thigh"),
    ("knee", "ankle", "shank"),
    ("ankle", "heel", "heel"),
    ("ankle", "toe", "forefoot"),
)
_BONES = [(INDEX[f"{side}_{start}"], INDEX[f"{side}_{end}"]) for side in ("left", "right") for start, end, _ in _CHAIN]
_BONES_M = dimensions.TYPICAL[[dimensions.INDEX[length] for *_, length in 2 * _CHAIN]]
_POSE_ENTRIES = 12  # with which `Camera.packed` begins
_PATCH = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)], float)


def depth_of(exposure: Exposure) -> DepthImage | None:
    """The depth image, if there is one and it is in this process."""
    return exposure.depth if isinstance(exposure, Frame) else None


def depth_at(frame: Exposure, pixels: Array) -> Array:
    """The depth under (..., 2) pixels of the color image; NaN where it is unknown, and outside."""
    depth = depth_of(frame)
    assert depth is not None
    size = np.array(depth.meters.shape[::-1])
    places = np.floor((np.nan_to_num(pixels, nan=-1.0) + 0.5) * size / frame.camera.size).astype(int)
    inside = np.clip(places, 0, size - 1)
    found = depth.meters[inside[..., 1], inside[..., 0]]
    return np.where((found > 0) & (places == inside).all(-1), found, np.nan).astype(float)


def surface_under(frame: Exposure, pixels: Array, scale: float) -> Array:
    """The depth of the nearer surface in a small patch about each of (n, 2) pixels, at `scale` pixels a meter.

    It is the lower tercile, since beside a thin limb much of a patch is background, and its edge has flying pixels.
    """
    samples = np.sort(depth_at(frame, pixels[:, None] + _P.patch_m * scale * _PATCH))
    return samples[np.arange(len(samples)), np.isfinite(samples).sum(1) // 3]


def range_factor(keypoints: Keypoints, points: Array) -> float | None:
    """The factor about the camera that puts keypoints which were lifted to `points` at their sensed distance.

    Each keypoint, and the chest, votes for a factor. The best supported one wins, so that those which lie on
    something nearer, or beside the body, do not count. None if there is no depth, or too little of it.
    """
    frame = keypoints.frame
    if depth_of(frame) is None:
        return None
    camera = frame.camera
    trunk = [*SHOULDERS, *HIPS]
    depths = (points - camera.position) @ camera.rotation[2]
    depths = np.concatenate([depths, _CHEST @ depths[trunk]])
    pixels = np.concatenate([keypoints.pixels, _CHEST @ keypoints.pixels[trunk]])
    votes = np.concatenate([_VOTES * keypoints.confidence, np.ones(len(_CHEST))])
    under_skin = np.concatenate([UNDER_SKIN_M, np.full(len(_CHEST), _CHEST_UNDER_SKIN_M)])
    distance = float(depths[-1])
    if not distance > 0:
        return None
    factors = surface_under(frame, pixels, camera.focal / distance) / (depths - under_skin)
    known = factors > 0
    if not known.any():
        return None
    logs = np.log(factors[known])
    support = votes[known] * np.exp(-0.5 * ((logs[:, None] - logs) * distance / _P.agreement_m) ** 2)
    best = support[support.sum(1).argmax()]
    return float(np.exp(best @ logs / best.sum())) if best.sum() > _P.least_support else None


def with_sensed_limbs(keypoints: Keypoints, points: Array) -> Array:
    """Lifted keypoints, with the limbs' depths from the sensor in place of the network's guess, at the same scale.

    A joint takes the depth under it if the network sees it and its bone can reach there. Else it moves with the last.
    An arm's joint that lies on something much nearer is NaN, as the network often takes somebody else's arm.
    """
    if (factor := range_factor(keypoints, points)) is None:
        return points
    camera = keypoints.frame.camera
    rays = points - camera.position
    guessed = rays @ camera.rotation[2]
    rays /= guessed[:, None]
    scale = camera.focal / (factor * guessed[HIPS].mean())
    sensed = (surface_under(keypoints.frame, keypoints.pixels, scale) + UNDER_SKIN_M) / factor
    foreign = _ARMS & (factor * (guessed - sensed) > _P.foreign_m)
    sensed[keypoints.confidence < _P.seen_confidence] = np.nan
    reaches = _P.longest_bone * _BONES_M * limbs.size_of(points[: len(sites.JOINTS)])
    depths = guessed.copy()
    for (parent, joint), reach in zip(_BONES, reaches, strict=True):
        reached = math.dist(sensed[joint] * rays[joint], depths[parent] * rays[parent]) < reach
        depths[joint] = sensed[joint] if reached else guessed[joint] + depths[parent] - guessed[parent]
    return camera.position + np.where(foreign, np.nan, depths)[:, None] * rays


def point_grid(frame: Exposure, columns: int) -> tuple[Array, Array]:
    """A regular sample of the depth image: its (rows, columns, 3) points in the world, and their depths or zero."""
    depth = depth_of(frame)
    assert depth is not None
    camera = frame.camera
    places, rays = _grid(camera.packed[_POSE_ENTRIES:].tobytes(), camera.size, depth.meters.shape, columns)
    depths = depth.meters.ravel()[places].astype(float)
    return camera.position + (rays * depths[..., None]) @ camera.rotation, depths


@lru_cache(maxsize=32)
def _grid(intrinsics: bytes, size: tuple[int, int], shape: tuple[int, int], columns: int) -> tuple[Array, Array]:
    """The samples' flat indices in the depth image, and their points at depth one."""
    rows = max(round(columns * size[1] / size[0]), 1)
    xs = ((np.arange(columns) + 0.5) * shape[1] / columns).astype(int)
    ys = ((np.arange(rows) + 0.5) * shape[0] / rows).astype(int)
    pixels = (np.stack(np.meshgrid(xs, ys), -1) + 0.5) * size / shape[::-1] - 0.5
    packed = np.concatenate([np.zeros(_POSE_ENTRIES), np.frombuffer(intrinsics)])
    return ys[:, None] * shape[1] + xs, lens.unproject(packed, pixels.reshape(-1, 2)).reshape(rows, columns, 3)
