"""The start from a walk: somebody found against the stabilized background, with their period and phase.

After Cheng and Moura, "Capture and Representation of Human Walking in Live Video Sequences", sections IV and V.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import median_filter
from scipy.stats import theilslopes

from markerless.body import dimensions
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import TRUNK_JOINTS
from markerless.estimation.belief import Belief
from markerless.geometry.camera import Camera
from markerless.geometry.rotations import unit
from markerless.methods.walker import gait
from markerless.methods.walker.movers import Mover, movers
from markerless.methods.walker.phase import PHASES, Line, PhaseSearch, WalkerModel, support
from markerless.networks.keypoints import NAMES, Crop, Keypoints
from markerless.runtime import Array
from markerless.tracking.detection.newcomer import Newcomer, OnlyFinds, ShapePriors
from markerless.tracking.model_view import ModelView
from markerless.tracking.monocular.placement import placed_alone, upright_in
from markerless.tracking.monocular.viewpoint import Viewpoint
from markerless.vision.frames import Frame, FrameSet

_WINDOW_S, _AGAIN_S, _LEAST_S, _EVERY_S = 3.0, 1.0, 0.9, 0.035
_WORKING_PIXELS = 480 * 360
_RATES = np.arange(0.35, 1.4, 0.005)  # cycles a second; the slowest are those of slow motion
_LEAST_SPEED, _LEAST_CLARITY = 0.3, 0.02
_HIPS, _SMOOTH = 0.53, 11
_SHARES = 1.0, 0.93, 0.86, 0.8, 0.74


@dataclass(frozen=True, eq=False)
class Walk:
    """Somebody who walks across the view, in terms of the image, so that it holds in any world.

    Attributes:
        times: Those of the frames that show them.
        tops: (n, 2) the point over their hips at the height of their crown, as shares of the image's width and height.
        heights: (n,) the angle in radians that they subtend.
        masks: Their foreground in each, at the working size.
        rightward: One if they go to the right, and minus one if to the left.
        line: Their phase.
    """

    times: Array
    tops: Array
    heights: Array
    masks: Sequence[Array]
    rightward: float
    line: Line


def _placed(camera: Camera, top: Array, angle: float, height: float) -> Array:
    """The point of the floor under somebody of that height, who subtends that angle."""
    ray, up = camera.rays(top * camera.size - 0.5)[0], upright_in(camera)
    return camera.position + ray * height * math.cos(math.asin(ray @ up) - angle) / math.sin(angle) - height * up


def _heading(camera: Camera, rightward: float) -> Array:
    return rightward * unit(np.cross(camera.rotation[2], upright_in(camera)))


def survey(frames: Sequence[Frame]) -> Walk | None:
    """The walk in some seconds of small frames whose cameras are placed, if somebody walks through them."""
    seen = [(frame, mover) for frame, mover in zip(frames, movers(frames), strict=True) if mover]
    typical = np.median([mover.height for _, mover in seen]) if seen else 0
    seen = [(frame, mover) for frame, mover in seen if abs(mover.height / typical - 1) < 0.3]
    if len(seen) < max(8, len(frames) / 3) or seen[-1][0].time - seen[0][0].time < _LEAST_S:
        return None
    share = max(_SHARES, key=lambda share: _matched(seen, share, every=4)[0])
    return _matched(seen, share, every=1)[1]


def _matched(seen: Sequence[tuple[Frame, Mover]], share: float, every: int) -> tuple[float, Walk | None]:
    """How well a walker fits the upper `share` of the blobs in every so many frames, and their walk if it is clear."""
    height, times = dimensions.height(dimensions.TYPICAL), np.array([frame.time for frame, _ in seen])
    cameras, middle = [frame.camera for frame, _ in seen], len(seen) // 2
    ends = np.array([[(m.column(_HIPS * share), m.top + down * m.height) for down in (0, share)] for _, m in seen])
    rays = np.array([camera.rays(pair) for camera, pair in zip(cameras, ends, strict=True)])
    # A walk is steady over a few seconds. A blob is not, where it takes in a shadow or loses a shin.
    angles = _steady(times, np.arccos(np.minimum((rays[:, 0] * rays[:, 1]).sum(1), 1.0)))
    rough = [_placed(c, (pair[0] + 0.5) / c.size, a, height) for c, pair, a in zip(cameras, ends, angles, strict=True)]
    straight = np.column_stack([_steady(times, column) for column in np.transpose(rough)])
    points = straight + median_filter(rough - straight, (_SMOOTH, 1), mode="mirror")
    camera = cameras[middle]
    across = float((points[-1] - points[0]) @ _heading(camera, 1.0) / (times[-1] - times[0]))
    if abs(across) < _LEAST_SPEED:
        return 0.0, None
    rightward = math.copysign(1, across)
    model = WalkerModel(
        seen[middle][0], dimensions.TYPICAL, points[middle], _heading(camera, rightward), upright_in(camera)
    )
    curves = np.array(
        [model.match(f, at, m.mask)[0] for (f, m), at in zip(seen[::every], points[::every], strict=True)]
    )
    changes = curves - curves.mean(0) - curves.mean(1, keepdims=True) + curves.mean()
    phases = np.arange(4 * len(PHASES)) / (4 * len(PHASES))
    sums = support(times[::every] - times[middle], changes, phases, _RATES) / len(curves)
    rate, phase = np.unravel_index(sums.argmax(), sums.shape)
    if sums.max() < _LEAST_CLARITY:
        return float(sums.max()), None
    tops = np.array(
        [(c.project(at + height * upright_in(c))[0] + 0.5) / c.size for c, at in zip(cameras, points, strict=True)]
    )
    return float(sums.max()), Walk(
        times,
        tops,
        angles,
        [mover.mask for _, mover in seen],
        rightward,
        Line(times[middle], phases[phase], _RATES[rate]),
    )


def _steady(times: Array, values: Array) -> Array:
    return np.polyval(theilslopes(values, times, method="joint")[:2], times)


def _silhouette(frame: Frame, mask: Array) -> Keypoints:
    """A mask with no keypoints, from which the walker's colors are learned."""
    crop, count = Crop((np.array(frame.camera.size) - 1) / 2, max(frame.camera.size), 0.0), len(NAMES)
    square = crop.cut(cv2.resize(mask.astype(np.float32), frame.camera.size), 512)
    return Keypoints(frame, crop, 1.0, np.full((count, 2), -1.0), np.zeros(count), np.zeros((count, 3)), crop, square)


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


class WalkStart(OnlyFinds):
    """Starts a walker where a look ahead found one, or else after some seconds' walk. It implements `Start`."""

    def __init__(self, ahead: Walk | None, builds: ShapePriors) -> None:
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
        *top, angle = (np.interp(time, walk.times, column) for column in (*walk.tops.T, walk.heights))
        shape, up, heading = size * dimensions.TYPICAL, upright_in(camera), _heading(camera, walk.rightward)
        pose = gait.walking_pose(
            walk.line.at(time), shape, _placed(camera, np.array(top), angle, dimensions.height(shape)), heading, up
        )
        joints, build = placed_alone(PosedBody(pose, shape).joints, camera, self._builds, size)
        pose[:3] = joints[TRUNK_JOINTS[2:]].mean(0)
        mask = walk.masks[int(np.abs(walk.times - time).argmin())]
        yield Newcomer(pose, build, [_silhouette(frames[0], mask)])

    def search(self, model_views: Sequence[ModelView]) -> PhaseSearch | None:
        """The search for the walker who was just found, and has had a first fit."""
        if not self._walk or not model_views:
            return None
        return PhaseSearch(self._walk.line, model_views[0].posed_body, upright_in(model_views[0].frame.camera))

    def why_nobody(self) -> str:
        """What it takes to start."""
        return "nobody walks across the view, whole and for a second or more; choose the method 'auto' for other motion"
