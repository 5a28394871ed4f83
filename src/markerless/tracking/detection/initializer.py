"""When and where to look for newcomers, and which detections are worth following up."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future

import numpy as np

from markerless.body import limbs
from markerless.estimation.belief import Belief
from markerless.networks.keypoints import LEAST_PRESENCE, Crop, Keypoints
from markerless.networks.pool import InferencePool
from markerless.tracking.association import MARKS
from markerless.tracking.detection.multiview import Triangulation, confirm, whole_image
from markerless.tracking.detection.newcomer import Newcomer, OnlyFinds, ShapePriors
from markerless.tracking.monocular.placement import is_somebody, newcomer_alone
from markerless.vision.frames import Frame

_IDLE_INTERVAL_S = 0.03
_REFUSED_FOR_S = 0.25, 2.0
_MOST_FOLLOWED = 3
_KNOWN_M = 0.14
_SILENT_S = 1.0
_TILE = 0.5


class KeypointInitializer(OnlyFinds):
    """Runs the detector on one camera after another. It implements `Start`."""

    def __init__(self, pool: InferencePool, interval: float, builds: ShapePriors, cameras: int = 2) -> None:
        self._pool, self._interval, self._builds = pool, interval, builds
        self._last, self._began = -math.inf, -math.inf if cameras == 1 else math.inf
        self._heard: dict[str, float] = {}
        self._looks: Counter[str] = Counter()
        self._looked_at: dict[str, float] = {}
        self._turns: Counter[str] = Counter()
        self._pending: list[tuple[Frame, int, Future[list[Crop]]]] = []
        # Detections that no other view bore out, such as a poster: camera, crop, since when, for how long.
        self._refused: deque[tuple[str, Crop, float, float]] = deque(maxlen=64)

    def _is_alone(self, time: float) -> bool:
        """Whether there is one camera only, or the others have been silent for a while."""
        return time - self._began > _SILENT_S and sum(time - last < _SILENT_S for last in self._heard.values()) == 1

    def begin(self, time: float, frames: Sequence[Frame], *, anyone: bool, pace: float) -> None:
        """Start the detector if it is due: at the very start on several views, and then on one."""
        self._heard |= {frame.camera.name: time for frame in frames}
        self._began = min(self._began, time)
        if len(frames) < 2 and not (frames and self._is_alone(time)):
            return
        if time - self._last >= interval_of(self._interval, anyone=anyone, pace=pace):
            self._detect(time, frames, anyone=anyone, tiles=len(frames) == 1)

    def _detect(self, time: float, frames: Sequence[Frame], *, anyone: bool, tiles: bool) -> None:
        count, self._last = 1 if self._looked_at else 4, time
        for frame in sorted(frames, key=lambda f: self._looked_at.get(f.camera.name, -math.inf))[:count]:
            name = frame.camera.name
            self._looked_at[name] = time
            self._looks[name] += 1
            # While nobody is found, every third look tries another way up: the world's z may not be.
            turns, looks = self._turns[name], self._looks[name]
            if not anyone and looks % 3 == 0:
                turns = (turns + 1 + looks // 3 % 3) % 4
            region = whole_image(frame, turns)
            if tiles and looks % 3 == 2:
                region = _tile(region, frame, looks // 3)
            self._pending.append((frame, turns, self._pool.detect(frame, region)))

    def newcomers(self, frames: Sequence[Frame], known: Callable[[], Sequence[Belief]]) -> Iterator[Newcomer]:
        """The people whom the detector found and other views confirm, less those who are `known` by then."""
        # With somebody to follow, the answer is not waited for until a later frame set has been tracked.
        now = {frame.camera.name: frame for frame in frames}
        due = [item for item in self._pending if not (known() and now.get(item[0].camera.name) is item[0])]
        self._pending = [item for item in self._pending if item not in due]
        for earlier, turns, detected in due:
            frame = now.get(earlier.camera.name, earlier)
            crops = [crop for crop in detected.result() if not _expected(frame, crop, known())]
            for crop in crops[:_MOST_FOLLOWED]:
                time, wait = self._refusal(frame, crop)
                if frame.time < time + wait or _expected(frame, crop, known()):
                    continue
                if newcomer := self._follow_up(frame, crop, frames, known()):
                    self._turns[frame.camera.name] = turns
                    yield newcomer
                else:
                    wait = min(max(2 * wait, _REFUSED_FOR_S[0]), _REFUSED_FOR_S[1])
                    self._refused.appendleft((frame.camera.name, crop, frame.time, wait))

    def why_nobody(self) -> str:
        """With several cameras, the usual cause."""
        if len(self._heard) < 2:
            return (
                "a person's head and trunk must be in view, and they must be taller than a tenth of the picture's width"
            )
        return "two views must agree on a person; if people are in view, run `markerless check` on the recording"

    def _refusal(self, frame: Frame, crop: Crop) -> tuple[float, float]:
        for name, old, time, wait in self._refused:
            if name == frame.camera.name and math.dist(old.center, crop.center) < 0.06 * crop.side:
                return time, wait
        return -math.inf, 0.0

    def _stranger(self, frame: Frame, crop: Crop, known: Sequence[Belief]) -> Keypoints | None:
        for _ in range(2):  # the detector's crop is rough
            view = self._pool.locate(frame, crop).result()
            if view.presence < LEAST_PRESENCE or any(shows(view, belief) for belief in known):
                return None
            crop = view.next_crop
        return view

    def _follow_up(self, frame: Frame, crop: Crop, frames: Sequence[Frame], known: Sequence[Belief]) -> Newcomer | None:
        if not (view := self._stranger(frame, crop, known)):
            return None
        if self._is_alone(frame.time):
            view = self._pool.locate(frame, view.next_crop, mask=True).result()
            return newcomer_alone(view, self._builds) if is_somebody(view) else None
        if not (sighting := confirm(self._pool, view, frames)):
            return None
        return newcomer_of(sighting, self._builds)


def newcomer_of(sighting: Triangulation, builds: ShapePriors) -> Newcomer:
    """The person whom several views agree on."""
    build = builds.of(limbs.size_of(sighting.joints))
    return Newcomer(limbs.pose_from_joints(sighting.joints, build.shape), build, sighting.views)


def interval_of(setting: float, *, anyone: bool, pace: float) -> float:
    """The seconds between one look for newcomers and the next, over all cameras."""
    return setting / pace if anyone else min(_IDLE_INTERVAL_S, setting)


def _tile(whole: Crop, frame: Frame, turn: int) -> Crop:
    """One of the overlapping squares that cover an image. In it, the detector finds people who are half as large."""
    side, size = _TILE * whole.side, np.array(frame.camera.size)
    xs, ys = (
        np.linspace(side / 2, length - side / 2, math.ceil(1.3 * max(length / side - 1, 0)) + 1) for length in size
    )
    center = np.array([xs[turn % len(xs)], ys[turn // len(xs) % len(ys)]])
    return Crop(np.minimum(center, size - side / 2), side, whole.angle)


def _expected(frame: Frame, crop: Crop, known: Sequence[Belief]) -> bool:
    """Whether a detection has its hips where a tracked person has."""
    hips = (frame.camera.project(belief.mean[:3])[0] for belief in known)
    return any(math.dist(pixel, crop.center) < 0.07 * crop.side for pixel in hips)


def shows(view: Keypoints, belief: Belief) -> bool:
    """Whether keypoints are those of a tracked person."""
    camera = view.frame.camera
    gaps = np.linalg.norm(camera.project(belief.posed_body.landmarks[MARKS]) - view.pixels, axis=1)
    return bool(np.median(gaps[view.given]) * math.dist(camera.position, belief.mean[:3]) < _KNOWN_M * camera.focal)
