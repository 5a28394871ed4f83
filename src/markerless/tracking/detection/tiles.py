"""Where the detector looks next: a pyramid of overlapping tiles, each gathering interest until it is looked at."""

import math
from dataclasses import dataclass

import numpy as np

from markerless.geometry.camera import Camera, Known
from markerless.networks.keypoints import Crop
from markerless.runtime import Array
from markerless.tracking.detection.change import ChangeDetector


@dataclass(frozen=True)
class _Parameters:
    """BlazePose's detector finds people who are from a third to three quarters of a tile tall.

    The geometry follows from that. The rates were chosen by trial on the two streets and the robot's scenes.
    """

    level_ratio: float = 1.93
    most_levels: int = 4
    least_side_px: float = 150.0  # smaller people have too few pixels for keypoints
    stride: float = 0.75  # in sides
    person_height: float = 0.5  # in sides
    person_area: float = 0.06  # in squared sides
    # The floor allows a tile if a person of that size in its middle has their hips this near to their usual height.
    stature_m: float = 1.7
    hip_height_m: float = 0.9
    hip_tolerance_m: float = 1.7
    # Shares of the routine looks, against one for a plain tile of the finest level.
    coarser_gain: float = 2.0  # for each level
    edge_gain: float = 2.0
    unlikely_gain: float = 0.15  # where the floor does not allow people, and for the picture turned another way
    entrance_gain: float = 2.0  # for each person who was found there
    most_entrance_gain: float = 4.0
    # Looks a second that a tile is worth for a person's area of unexplained change, of which a little is ignored.
    change_hz: float = 6.0
    ignored_change: float = 0.1
    # Each look that finds nobody lowers that, so that a screen or a tree costs little. It recovers in time.
    habituation: float = 0.75
    recovery_s: float = 4.0
    travel_m: float = 3.0  # a camera that has travelled so far sees all anew


_P = _Parameters()


def _grid(size: Array, side: float) -> Array:
    """The centers of the tiles that cover an image."""
    counts = np.ceil(np.maximum(size - side, 0) / (_P.stride * side) - 1e-6).astype(int) + 1
    xs, ys = (np.linspace(side / 2, n - side / 2, k) if k > 1 else [n / 2] for n, k in zip(size, counts, strict=True))
    return np.stack(np.meshgrid(xs, ys), -1).reshape(-1, 2) - 0.5


class TilePyramid:
    """The tiles of one camera, the coarsest first. The last three are the whole image turned by quarters."""

    def __init__(self, camera: Camera) -> None:
        size = np.array(camera.size)
        sides = [size.max() / _P.level_ratio**level for level in range(_P.most_levels)]
        grids = [_grid(size, side) for side in sides if side >= min(_P.least_side_px, size.max())]
        self._levels = np.concatenate([*(np.full(len(grid), level) for level, grid in enumerate(grids)), [0, 0, 0]])
        self._centers = np.concatenate([*grids, *[grids[0]] * 3])
        self._sides = np.array(sides)[self._levels]
        self._turns = np.concatenate([np.zeros(len(self._sides) - 3, int), [1, 3, 2]])
        half = self._sides[:, None] / 2
        self._boxes = np.hstack([self._centers - half, self._centers + half])
        at_edge = (self._boxes[:, 0] < 0) | (self._boxes[:, 2] > size[0] - 1)
        self._weights = _P.coarser_gain ** -self._levels.astype(float) * np.where(at_edge, _P.edge_gain, 1.0)
        self._entrances = np.ones(len(self._sides))
        self._attention = np.ones(len(self._sides))
        self._waiting = np.zeros(len(self._sides))  # routine interest
        self._changed = np.zeros(len(self._sides))  # interest from change; one is worth a look
        self._unswept = self._allowed(camera)

    def _allowed(self, camera: Camera) -> Array:
        """Flags of the tiles in which somebody on the floor z = 0 has the size that the detector finds."""
        level = Known.POSE in camera.known and -camera.rotation[1, 2] > 0.5 and camera.position[2] > 0
        if not level:
            return np.ones(len(self._sides), bool)
        distances = camera.focal * _P.stature_m / (_P.person_height * self._sides)
        heights = camera.position[2] + distances * camera.rays(self._centers)[:, 2]
        return ~(np.abs(heights - _P.hip_height_m) > _P.hip_tolerance_m) | (self._levels == 0)

    @property
    def sweeping(self) -> bool:
        """Whether the first look at every allowed tile is still under way."""
        return bool(self._unswept.any())

    def accrue(self, camera: Camera, change: ChangeDetector) -> None:
        """Add the interest of the time that a change spans."""
        upright = self._turns == 0
        likely = np.where(self._allowed(camera) & upright, 1.0, _P.unlikely_gain)
        self._waiting += change.elapsed * self._weights * self._entrances * likely
        self._attention += (1 - self._attention) * -math.expm1(-change.elapsed / _P.recovery_s)
        people = change.areas(self._boxes) / (_P.person_area * self._sides**2)
        changed = _P.change_hz * change.elapsed * np.clip(people - _P.ignored_change, 0, 1) * self._attention
        self._changed += likely * (changed + change.travelled / _P.travel_m)

    def sweep(self, count: int, *, turned: bool) -> list[int]:
        """The next tiles of the first sweep. Unless `turned`, it leaves out the picture turned other ways."""
        self._unswept &= turned | (self._turns == 0)
        return self._taken(np.flatnonzero(self._unswept)[:count])

    def most_changed(self, count: int) -> list[int]:
        """Up to so many of the tiles whose change is worth a look."""
        order = np.argsort(-self._changed, kind="stable")[:count]
        return self._taken(order[self._changed[order] >= 1])

    def longest_waiting(self, count: int) -> list[int]:
        """So many tiles for a routine look."""
        return self._taken(np.argsort(-self._waiting, kind="stable")[:count])

    def _taken(self, tiles: Array) -> list[int]:
        self._attention[tiles] *= np.where(self._changed[tiles] >= 1, _P.habituation, 1.0)
        self._waiting[tiles] = self._changed[tiles] = 0
        self._unswept[tiles] = False
        return tiles.tolist()

    def region(self, tile: int, up_angle: float) -> Crop:
        """A tile as the detector takes it. `up_angle` is that of a crop in which people stand upright."""
        return Crop(self._centers[tile], float(self._sides[tile]), up_angle + self._turns[tile] * math.pi / 2)

    def found(self, crop: Crop) -> None:
        """Note a newcomer: people tend to come where others came, and at that size."""
        inside = ((self._boxes[:, :2] <= crop.center) & (crop.center <= self._boxes[:, 2:])).all(1)
        near = inside & (np.abs(np.log(crop.side / self._sides / _P.person_height)) < math.log(_P.level_ratio))
        self._entrances[near] = np.minimum(self._entrances[near] * _P.entrance_gain, _P.most_entrance_gain)
        self._attention[near] = 1.0
