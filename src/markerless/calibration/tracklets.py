"""Tracklets: people followed by each camera separately, with no use of the cameras' poses."""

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


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial."""

    most_people: int = 3  # in one camera
    search_every_s: float = 1.0  # between runs of the detector
    search_backoff: float = 0.06  # with nobody in view, the share of that wait which each empty search adds...
    most_backoffs: int = 5  # ...up to so many times
    least_confidence: float = 0.45  # the mean over a person's keypoints; a portrait on the wall has less
    same_person: float = 0.1  # crops are of one person if their centers are within this share of a side
    default_step_s: float = 0.03  # of a tracklet with one row
    same_time_s: float = 1e-4  # times that differ by less need no interpolation
    longest_gap_steps: float = 1.7  # rows farther apart are not interpolated, so a dropped frame is a gap
    early_share: float = 0.85  # a frame is due after this share of the interval, since frame times jitter


_P = _Parameters()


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
    def joined(cls, tracklets: Sequence["Tracklet"]) -> "Tracklet":
        """Tracklets that do not overlap, as one."""
        whole = cls(*(np.concatenate([getattr(tracklet, own.name) for tracklet in tracklets]) for own in fields(cls)))
        return whole.rows(np.argsort(whole.times, kind="stable"))

    def rows(self, chosen: Array) -> "Tracklet":
        """Some of the times."""
        return Tracklet(self.times[chosen], self.pixels[chosen], self.weights[chosen], self.points[chosen])

    def shifted(self, seconds: float) -> "Tracklet":
        """The tracklet with seconds added to its times."""
        return replace(self, times=self.times + seconds)

    @property
    def step(self) -> float:
        """The median seconds between two rows."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else _P.default_step_s

    def at(self, times: Array) -> "Tracklet":
        """The tracklet at other times, interpolated where it has no gap."""
        before = np.clip(np.searchsorted(self.times, times + 1e-6) - 1, 0, len(self.times) - 1)
        after = np.minimum(before + 1, len(self.times) - 1)
        span = self.times[after] - self.times[before]
        since = times - self.times[before]
        exact = np.abs(since) < _P.same_time_s
        between = (since > 0) & (since < span) & (span < _P.longest_gap_steps * self.step)
        share = np.where(between, since / np.maximum(span, 1e-9), 0)[:, None, None]
        pixels, points = ((1 - share) * rows[before] + share * rows[after] for rows in (self.pixels, self.points))
        weights = np.minimum(self.weights[before], self.weights[np.where(exact, before, after)])
        return Tracklet(times, pixels, weights * (exact | between)[:, None], points)


@dataclass
class _OpenTracklet:
    """A tracklet that is still growing, and the crop for its next frame. It keeps no image."""

    crop: Crop
    rows: list[tuple[float, Array, Array, Array]] = field(default_factory=list)

    def add(self, keypoints: Keypoints) -> None:
        self.crop = keypoints.next_crop
        camera = keypoints.frame.camera
        points = (lifted(keypoints) - camera.position) @ camera.rotation.T
        weights = keypoints.confidence * camera.contains(keypoints.pixels)
        self.rows.append((keypoints.frame.time, keypoints.pixels, weights, points))


def _same_person(a: Crop, b: Crop) -> bool:
    return math.dist(a.center, b.center) < _P.same_person * max(a.side, b.side)


class _CameraTracker:
    """Follows one camera's people by the keypoint network alone."""

    def __init__(self) -> None:
        self.people: list[_OpenTracklet] = []
        self.ended: list[_OpenTracklet] = []
        self.looked_at = -math.inf
        self._searched_at = -math.inf
        self._quarter_turns = 0  # that stand people upright in the image
        self._empty_searches = 0

    def search(self, pool: InferencePool, frame: Frame) -> None:
        """Open tracklets for newcomers. While there is nobody, every second search tries another image rotation."""
        backoff = _P.search_backoff * min(self._empty_searches, _P.most_backoffs)
        if frame.time - self._searched_at < _P.search_every_s * (1 if self.people else backoff):
            return
        self._searched_at = frame.time
        self._empty_searches = 0 if self.people else self._empty_searches + 1
        turns = self._quarter_turns
        if self._empty_searches and self._empty_searches % 2 == 0:
            turns += 1 + (self._empty_searches // 2 - 1) % 3
        whole = Crop((np.array(frame.camera.size) - 1) / 2, max(frame.camera.size), turns * math.pi / 2)
        for crop in pool.detect(frame, whole).result():
            if len(self.people) < _P.most_people and not any(_same_person(crop, person.crop) for person in self.people):
                refined = pool.locate(frame, crop).result().next_crop  # the detector's crop is rough
                self.people.append(_OpenTracklet(refined))

    def add(self, answers: Sequence[Keypoints]) -> None:
        """Extend each open tracklet by its answer. End those that lost their person, or ran into an older one."""
        kept: list[_OpenTracklet] = []
        for person, keypoints in zip(self.people, answers, strict=True):
            present = keypoints.presence > LEAST_PRESENCE and keypoints.confidence.mean() > _P.least_confidence
            if present and not any(_same_person(keypoints.next_crop, other.crop) for other in kept):
                person.add(keypoints)
                kept.append(person)
                if person is kept[0]:
                    self._quarter_turns = round(person.crop.angle / (math.pi / 2))
            elif person.rows:
                self.ended.append(person)
        self.people = kept


def follow(
    pool: InferencePool, frame_sets: Iterable[FrameSet], interval: float, most: int
) -> dict[str, list[Tracklet]]:
    """Each camera's tracklets, from frames `interval` seconds apart, until two cameras saw somebody in `most`."""
    trackers: dict[str, _CameraTracker] = defaultdict(_CameraTracker)
    useful: dict[str, int] = defaultdict(int)
    for frames in frame_sets:
        due = [
            frame for frame in frames if frame.time - trackers[frame.camera.name].looked_at > _P.early_share * interval
        ]
        for frame in due:
            trackers[frame.camera.name].looked_at = frame.time
            trackers[frame.camera.name].search(pool, frame)
        pending = [[pool.locate(frame, person.crop) for person in trackers[frame.camera.name].people] for frame in due]
        for frame, futures in zip(due, pending, strict=True):
            trackers[frame.camera.name].add([future.result() for future in futures])
        if sum(bool(tracker.people) for tracker in trackers.values()) >= min(len(trackers), 2):
            for frame in due:
                useful[frame.camera.name] += 1
        if max(useful.values(), default=0) >= most:
            break
    return {
        name: [Tracklet(*map(np.array, zip(*person.rows, strict=True))) for person in tracker.ended + tracker.people]
        for name, tracker in trackers.items()
    }
