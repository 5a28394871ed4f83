"""The start from a walk: somebody found against the stabilized background, with their period and phase.

After Cheng and Moura, "Capture and Representation of Human Walking in Live Video Sequences", sections IV and V.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.stats import theilslopes

from markerless.body import dimensions, gait
from markerless.body.kinematics import Figure
from markerless.body.limbs import TRUNK_JOINTS
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import unit
from markerless.runtime import Array
from markerless.tracking.belief import Belief
from markerless.tracking.search.phase import PHASES, Line, Model, PhaseSearch, support
from markerless.tracking.sight import Sight
from markerless.tracking.start.alone import placed_alone, upright_in
from markerless.tracking.start.newcomer import Builds, Newcomer
from markerless.tracking.viewpoint import Viewpoint
from markerless.vision.frames import Frame, FrameSet
from markerless.vision.movers import movers

_WINDOW_S, _AGAIN_S, _LEAST_S, _EVERY_S = 3.0, 1.0, 0.9, 0.035
_WORKING_PIXELS = 480 * 360
_RATES = np.arange(0.55, 1.4, 0.005)
_LEAST_SPEED, _LEAST_CLARITY = 0.3, 0.35


@dataclass(frozen=True, eq=False)
class Walk:
    """Somebody who walks across the view, in terms of the image, so that it holds in any world.

    Attributes:
        times: Those of the frames that show them.
        feet: (n, 2) the point of the floor under them in each, as shares of the image's width and height.
        heights: (n,) the angle in radians that they subtend.
        rightward: One if they go to the right, and minus one if to the left.
        line: Their phase.
    """

    times: Array
    feet: Array
    heights: Array
    rightward: float
    line: Line


def _placed(camera: Camera, foot: Array, angle: float, height: float) -> Array:
    """The point of the floor under somebody of that height, who subtends that angle."""
    ray = camera.rays(foot * camera.size - 0.5)[0]
    dip = math.asin(ray @ upright_in(camera))
    return camera.position + ray * height * math.cos(dip + angle) / math.sin(angle)


def _heading(camera: Camera, rightward: float) -> Array:
    return rightward * unit(np.cross(camera.rotation[2], upright_in(camera)))


def survey(frames: Sequence[Frame]) -> Walk | None:
    """The walk in some seconds of small frames whose cameras are placed, if somebody walks through them."""
    seen = [(frame, mover) for frame, mover in zip(frames, movers(frames), strict=True) if mover]
    typical = np.median([mover.height for _, mover in seen]) if seen else 0
    seen = [(frame, mover) for frame, mover in seen if abs(mover.height / typical - 1) < 0.2]
    if len(seen) < 8 or seen[-1][0].time - seen[0][0].time < _LEAST_S:
        return None
    height, times = dimensions.height(dimensions.TYPICAL), np.array([frame.time for frame, _ in seen])
    ends = [f.camera.rays([m.foot, m.foot - (0, m.height)]) for f, m in seen]
    angles = np.array([math.acos(min(foot @ head, 1.0)) for foot, head in ends])
    angles = np.polyval(theilslopes(angles, times, method="joint")[:2], times)
    points = np.array(
        [_placed(f.camera, (m.foot + 0.5) / f.camera.size, a, height) for (f, m), a in zip(seen, angles, strict=True)]
    )
    # A walk is straight and steady over a few seconds. A blob is neither, where it takes in a shadow or loses a shin.
    speed, origin = np.array([theilslopes(column, times, method="joint")[:2] for column in points.T]).T
    points, middle = origin + np.outer(times, speed), len(seen) // 2
    camera = seen[middle][0].camera
    across = float(speed @ _heading(camera, 1.0))
    if abs(across) < _LEAST_SPEED:
        return None
    rightward = math.copysign(1, across)
    model = Model(seen[middle][0], dimensions.TYPICAL, points[middle], _heading(camera, rightward), upright_in(camera))
    curves = np.array([model.match(f, point, m.mask)[0] for (f, m), point in zip(seen, points, strict=True)])
    curves -= curves.mean(0) + curves.mean(1, keepdims=True) - curves.mean()
    phases = np.arange(4 * len(PHASES)) / (4 * len(PHASES))
    sums = support(times - times[middle], curves, phases, _RATES)
    rate, phase = np.unravel_index(sums.argmax(), sums.shape)
    if sums.max() < _LEAST_CLARITY * curves.max(1).sum():
        return None
    feet = np.array(
        [(f.camera.project(point)[0] + 0.5) / f.camera.size for (f, _), point in zip(seen, points, strict=True)]
    )
    return Walk(times, feet, angles, rightward, Line(times[middle], phases[phase], _RATES[rate]))


class _Window:
    """The last few seconds, in small frames, surveyed now and then."""

    def __init__(self) -> None:
        self._frames: deque[Frame] = deque()
        self._surveyed_at = -math.inf

    def add(self, frame: Frame, *, last: bool = False) -> Walk | None:
        if not self._frames or frame.time - self._frames[-1].time > _EVERY_S:
            shrink = min((_WORKING_PIXELS / math.prod(frame.camera.size)) ** 0.5, 1.0)
            camera = frame.camera.resized((round(frame.camera.size[0] * shrink), round(frame.camera.size[1] * shrink)))
            self._frames.append(
                Frame(camera, cv2.resize(frame.image, camera.size, interpolation=cv2.INTER_AREA), frame.time)
            )
        if not last and (frame.time - self._frames[0].time < _WINDOW_S or frame.time - self._surveyed_at < _AGAIN_S):
            return None
        while frame.time - self._frames[0].time > _WINDOW_S:
            self._frames.popleft()
        self._surveyed_at = frame.time
        return survey(list(self._frames))


def first_walk(frame_sets: Iterable[FrameSet]) -> Walk | None:
    """The first walk in a recording of one camera, which is read no further than it takes to know it."""
    window, viewpoint, frame = _Window(), None, None
    for frames in frame_sets:
        viewpoint = viewpoint or Viewpoint(frames.frames[0].camera, quiet=True)
        if walk := window.add(frame := viewpoint.placed(frames.frames[0], ())):
            return walk
    return window.add(frame, last=True) if frame else None


class Walker:
    """Starts a walker where a look ahead found one, or else after some seconds' walk. It implements `Start`."""

    def __init__(self, ahead: Walk | None, builds: Builds) -> None:
        self._walk, self._builds, self._window = ahead, builds, _Window()

    def begin(self, time: float, frames: Sequence[Frame], *, anyone: bool, pace: float) -> None:
        """Watch for a walk while nobody is followed."""
        if anyone:
            self._walk, self._window = None, _Window()
        elif frames and not (self._walk and time <= self._walk.times[-1]):
            self._walk = self._window.add(frames[0])

    def newcomers(self, frames: Sequence[Frame], known: Callable[[], Sequence[Belief]]) -> Iterator[Newcomer]:
        """The walker, if this frame is in their walk."""
        walk = self._walk
        if not walk or not frames or known() or not walk.times[0] <= frames[0].time <= walk.times[-1] + 2 * _EVERY_S:
            return
        camera, time, size = frames[0].camera, frames[0].time, self._builds.expected or 1.0
        *foot, angle = (np.interp(time, walk.times, column) for column in (*walk.feet.T, walk.heights))
        shape, up, heading = size * dimensions.TYPICAL, upright_in(camera), _heading(camera, walk.rightward)
        pose = gait.walking_pose(
            walk.line.at(time), shape, _placed(camera, np.array(foot), angle, dimensions.height(shape)), heading, up
        )
        joints, build = placed_alone(Figure(pose, shape).joints, camera, self._builds, size)
        pose[:3] = joints[TRUNK_JOINTS[2:]].mean(0)
        yield Newcomer(pose, build)

    def search(self, sights: Sequence[Sight]) -> PhaseSearch | None:
        """The search for the walker who was just found, and has had a first fit."""
        if not self._walk or not sights:
            return None
        return PhaseSearch(self._walk.line, sights[0].figure, upright_in(sights[0].frame.camera))

    def holds(self, sights: Sequence[Sight]) -> None:
        """It cannot tell."""

    def why_nobody(self) -> str:
        """What it takes to start."""
        return "nobody walks across the view, whole and for a second or more; choose the method 'auto' for other motion"
