"""People as each camera sees them on its own, with no use of the cameras' poses."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from markerless.networks.keypoints import LEAST_PRESENCE, Crop, Keypoints
from markerless.networks.pool import InferencePool
from markerless.runtime import Array
from markerless.tracking.detection.multiview import lifted
from markerless.vision.frames import Frame, FrameSet

_MOST_PEOPLE = 3
_SEARCH_EVERY_S = 1.0
_LEAST_CONFIDENCE = 0.45  # on average; a portrait on the wall has less


@dataclass(frozen=True, eq=False)
class Tracklet:
    """One person's keypoints in one camera. Each attribute has a row for each time.

    Attributes:
        times: Rising seconds.
        pixels: (t, k, 2).
        weights: (t, k) confidences; zero where the person or the point was not seen.
        points: (t, k, 3) in the camera's frame, at the size that the network guesses.
    """

    times: Array
    pixels: Array
    weights: Array
    points: Array

    @classmethod
    def joined(cls, trails: Sequence["Tracklet"]) -> "Tracklet":
        """Trails that do not overlap, as one."""
        whole = cls(*(np.concatenate([getattr(trail, own.name) for trail in trails]) for own in fields(cls)))
        return whole.rows(np.argsort(whole.times, kind="stable"))

    def rows(self, chosen: Array) -> "Tracklet":
        """Some of the times."""
        return Tracklet(self.times[chosen], self.pixels[chosen], self.weights[chosen], self.points[chosen])

    def shifted(self, seconds: float) -> "Tracklet":
        """The trail with seconds added to its times."""
        return replace(self, times=self.times + seconds)

    @property
    def step(self) -> float:
        """The usual seconds between two rows."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.03

    def at(self, times: Array) -> "Tracklet":
        """The trail at other times, interpolated where it has no gap."""
        before = np.clip(np.searchsorted(self.times, times + 1e-6) - 1, 0, len(self.times) - 1)
        after = np.minimum(before + 1, len(self.times) - 1)
        span, since = self.times[after] - self.times[before], times - self.times[before]
        exact, between = np.abs(since) < 1e-4, (since > 0) & (since < span) & (span < 1.7 * self.step)
        share = np.where(between, since / np.maximum(span, 1e-9), 0)[:, None, None]
        pixels, points = ((1 - share) * rows[before] + share * rows[after] for rows in (self.pixels, self.points))
        weights = np.minimum(self.weights[before], self.weights[np.where(exact, before, after)])
        return Tracklet(times, pixels, weights * (exact | between)[:, None], points)


@dataclass
class _Lane:
    """A person who is being followed. It keeps no image."""

    crop: Crop
    rows: list[tuple[float, Array, Array, Array]] = field(default_factory=list)

    def hear(self, view: Keypoints) -> None:
        self.crop, camera = view.next_crop, view.frame.camera
        points = (lifted(view) - camera.position) @ camera.rotation.T
        self.rows.append((view.frame.time, view.pixels, view.confidence * camera.contains(view.pixels), points))


def _same(a: Crop, b: Crop) -> bool:
    return math.dist(a.center, b.center) < 0.1 * max(a.side, b.side)


class _Follower:
    """One camera's people."""

    def __init__(self) -> None:
        self.lanes: list[_Lane] = []
        self.ended: list[_Lane] = []
        self.looked_at = self._searched_at = -math.inf
        self._turns = self._misses = 0

    def search(self, pool: InferencePool, frame: Frame) -> None:
        """Start lanes for newcomers. While there is nobody, every second look tries another way up."""
        if frame.time - self._searched_at < _SEARCH_EVERY_S * (1 if self.lanes else 0.06 * min(self._misses, 5)):
            return
        self._searched_at, self._misses = frame.time, 0 if self.lanes else self._misses + 1
        turns = self._turns + (1 + (self._misses // 2 - 1) % 3 if self._misses % 2 == 0 < self._misses else 0)
        whole = Crop((np.array(frame.camera.size) - 1) / 2, max(frame.camera.size), turns * math.pi / 2)
        for crop in pool.detect(frame, whole).result():
            if len(self.lanes) < _MOST_PEOPLE and not any(_same(crop, lane.crop) for lane in self.lanes):
                self.lanes.append(_Lane(pool.locate(frame, crop).result().next_crop))  # the detector's is rough

    def hear(self, views: Sequence[Keypoints]) -> None:
        kept: list[_Lane] = []
        for lane, view in zip(self.lanes, views, strict=True):
            present = view.presence > LEAST_PRESENCE and view.confidence.mean() > _LEAST_CONFIDENCE
            if present and not any(_same(view.next_crop, elder.crop) for elder in kept):
                lane.hear(view)
                kept.append(lane)
                self._turns = round(lane.crop.angle / (math.pi / 2)) if lane is kept[0] else self._turns
            elif lane.rows:
                self.ended.append(lane)
        self.lanes = kept


def follow(
    pool: InferencePool, frame_sets: Iterable[FrameSet], interval: float, most: int
) -> dict[str, list[Tracklet]]:
    """Each camera's trails, from frames `interval` apart, until `most` of them have shown somebody to two cameras."""
    followers: dict[str, _Follower] = defaultdict(_Follower)
    useful: dict[str, int] = defaultdict(int)
    for frames in frame_sets:
        due = [frame for frame in frames if frame.time - followers[frame.camera.name].looked_at > 0.85 * interval]
        for frame in due:
            followers[frame.camera.name].looked_at = frame.time
            followers[frame.camera.name].search(pool, frame)
        asked = [[pool.locate(frame, lane.crop) for lane in followers[frame.camera.name].lanes] for frame in due]
        for frame, answers in zip(due, asked, strict=True):
            followers[frame.camera.name].hear([answer.result() for answer in answers])
        if sum(bool(follower.lanes) for follower in followers.values()) >= min(len(followers), 2):
            for frame in due:
                useful[frame.camera.name] += 1
        if max(useful.values(), default=0) >= most:
            break
    return {
        name: [Tracklet(*map(np.array, zip(*lane.rows, strict=True))) for lane in follower.ended + follower.lanes]
        for name, follower in followers.items()
    }
