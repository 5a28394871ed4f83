"""The start `walk`: somebody found against the stabilized background, with their period and phase.

After Cheng and Moura, sections IV and V. Rate and phase are those of the line with the best `line_scores`, of all
on a grid, over a window of some seconds.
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
from markerless.methods.walker.phase import PHASES, PhaseLine, PhaseSearch, WalkerModel, line_scores
from markerless.networks.keypoints import NAMES, Crop, Keypoints
from markerless.runtime import Array
from markerless.tracking.detection.newcomer import Newcomer, OnlyFinds, ShapePriors
from markerless.tracking.model_view import ModelView
from markerless.tracking.monocular.placement import placed_alone, upright_in
from markerless.tracking.monocular.viewpoint import Viewpoint
from markerless.vision.frames import Frame, FrameSet

_RATES = np.arange(0.35, 1.4, 0.005)  # cycles a second; the slowest are those of slow motion


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial, but for the hips, which are at about half of a person's height."""

    window_s: float = 3.0
    retry_s: float = 1.0  # between attempts on the window
    min_interval_s: float = 0.035  # between the frames in it
    working_pixels: int = 480 * 360  # larger frames are shrunk
    min_walk_s: float = 0.9
    min_frames: int = 8  # that show the walker
    height_tolerance: float = 0.3  # a blob whose height is off the median by a larger share is left out
    body_shares: tuple[float, ...] = (1.0, 0.93, 0.86, 0.8, 0.74, 0.68, 0.62)  # of a blob's height; the rest is shadow
    slants: tuple[float, ...] = (0.0, -0.7, 0.7)  # radians from straight across the view
    coarse_stride: int = 4  # every so many frames choose among those shares
    hips_share: float = 0.53  # of the height, from the crown
    median_frames: int = 11  # of the filter on the path
    phase_subdivisions: int = 4  # of the steps of `PHASES`
    min_speed: float = 0.3  # meters a second across the view
    min_score: float = 0.02  # the similarity along the line, above the mean
    mask_px: int = 512  # the side of the mask from which the walker's colors are learned


_PARAMS = _Parameters()


@dataclass(frozen=True, eq=False)
class Walk:
    """Somebody who walks across the view, in terms of the image, so that it holds in any world.

    Attributes:
        times: Those of the frames that show them.
        tops: (n, 2) the point over their hips at the height of their crown, as shares of the image's width and height.
        heights: (n,) the angle in radians that they subtend.
        masks: Their foreground in each, at the working size.
        bearings: (n,) their heading in radians from the right of the view, toward its depth.
        line: Their phase.
    """

    times: Array
    tops: Array
    heights: Array
    masks: Sequence[Array]
    bearings: Array
    line: PhaseLine


def _ground_point(camera: Camera, top: Array, angle: float, height: float) -> Array:
    """The point of the floor under somebody of that height, who subtends that angle."""
    ray = camera.rays(top * camera.size - 0.5)[0]
    up = upright_in(camera)
    return camera.position + ray * height * math.cos(math.asin(ray @ up) - angle) / math.sin(angle) - height * up


def _heading(camera: Camera, bearing: float) -> Array:
    up = upright_in(camera)
    right = unit(np.cross(camera.rotation[2], up))
    return math.cos(bearing) * right + math.sin(bearing) * np.cross(up, right)


def _find_walk(frames: Sequence[Frame]) -> Walk | None:
    """The walk in some seconds of small frames whose cameras are placed, if somebody walks through them."""
    seen = [(frame, mover) for frame, mover in zip(frames, movers(frames), strict=True) if mover]
    typical = np.median([mover.height for _, mover in seen]) if seen else 0
    seen = [(frame, mover) for frame, mover in seen if abs(mover.height / typical - 1) < _PARAMS.height_tolerance]
    if len(seen) < max(_PARAMS.min_frames, len(frames) / 3) or seen[-1][0].time - seen[0][0].time < _PARAMS.min_walk_s:
        return None
    share = max(_PARAMS.body_shares, key=lambda share: _matched(seen, share, 0.0, _PARAMS.coarse_stride)[0])
    slant = max(_PARAMS.slants, key=lambda slant: _matched(seen, share, slant, _PARAMS.coarse_stride)[0])
    return _matched(seen, share, slant, 1)[1]


def _matched(seen: Sequence[tuple[Frame, Mover]], share: float, slant: float, every: int) -> tuple[float, Walk | None]:
    """How well a walker fits the upper `share` of the blobs in every so many frames, and their walk if it is clear."""
    height = dimensions.height(dimensions.TYPICAL)
    times = np.array([frame.time for frame, _ in seen])
    cameras = [frame.camera for frame, _ in seen]
    middle = len(seen) // 2
    ends = np.array(
        [[(m.column(_PARAMS.hips_share * share), m.top + down * m.height) for down in (0, share)] for _, m in seen]
    )
    rays = np.array([camera.rays(pair) for camera, pair in zip(cameras, ends, strict=True)])
    # A walk is steady over a few seconds. A blob is not, where it takes in a shadow or loses a shin.
    angles = _robust_line(times, np.arccos(np.minimum((rays[:, 0] * rays[:, 1]).sum(1), 1.0)))
    rough = [
        _ground_point(c, (pair[0] + 0.5) / c.size, a, height) for c, pair, a in zip(cameras, ends, angles, strict=True)
    ]
    straight = np.column_stack([_robust_line(times, column) for column in np.transpose(rough)])
    points = straight + median_filter(rough - straight, (_PARAMS.median_frames, 1), mode="mirror")
    camera = cameras[middle]
    across = float((points[-1] - points[0]) @ _heading(camera, 0.0) / (times[-1] - times[0]))
    if abs(across) < _PARAMS.min_speed:
        return 0.0, None
    heading = _heading(camera, slant if across > 0 else math.pi - slant)
    model = WalkerModel(seen[middle][0], dimensions.TYPICAL, points[middle], heading, upright_in(camera))
    curves = np.array(
        [model.match(f, at, m.mask)[0] for (f, m), at in zip(seen[::every], points[::every], strict=True)]
    )
    # Only what changes with both frame and phase tells of the gait.
    changes = curves - curves.mean(0) - curves.mean(1, keepdims=True) + curves.mean()
    phases = np.arange(_PARAMS.phase_subdivisions * len(PHASES)) / (_PARAMS.phase_subdivisions * len(PHASES))
    sums = line_scores(times[::every] - times[middle], changes, phases, _RATES) / len(curves)
    rate, phase = np.unravel_index(sums.argmax(), sums.shape)
    if sums.max() < _PARAMS.min_score:
        return float(sums.max()), None
    tops = np.array(
        [(c.project(at + height * upright_in(c))[0] + 0.5) / c.size for c, at in zip(cameras, points, strict=True)]
    )
    bearings = np.unwrap([math.atan2(*(heading @ _heading(c, way) for way in (math.pi / 2, 0))) for c in cameras])
    line = PhaseLine(times[middle], phases[phase], _RATES[rate])
    return float(sums.max()), Walk(times, tops, angles, [mover.mask for _, mover in seen], bearings, line)


def _robust_line(times: Array, values: Array) -> Array:
    """The Theil-Sen line through the values, at their times."""
    return np.polyval(theilslopes(values, times, method="joint")[:2], times)


def _silhouette(frame: Frame, mask: Array) -> Keypoints:
    """A mask with no keypoints, from which the walker's colors are learned."""
    crop = Crop((np.array(frame.camera.size) - 1) / 2, max(frame.camera.size), 0.0)
    count = len(NAMES)
    square = crop.cut(cv2.resize(mask.astype(np.float32), frame.camera.size), _PARAMS.mask_px)
    return Keypoints(frame, crop, 1.0, np.full((count, 2), -1.0), np.zeros(count), np.zeros((count, 3)), crop, square)


class _Window:
    """The last few seconds, in small frames, in which a walk is looked for now and then."""

    def __init__(self) -> None:
        self._frames: deque[Frame] = deque()
        self._tried_at = -math.inf

    def add(self, frame: Frame, *, last: bool = False) -> Walk | None:
        """Take a frame, and give the walk if one is found now. After the `last` frame, a part of a window will do."""
        if not self._frames or frame.time - self._frames[-1].time > _PARAMS.min_interval_s:
            shrink = min((_PARAMS.working_pixels / math.prod(frame.camera.size)) ** 0.5, 1.0)
            camera = frame.camera.resized((round(frame.camera.size[0] * shrink), round(frame.camera.size[1] * shrink)))
            self._frames.append(
                Frame(camera, cv2.resize(frame.image, camera.size, interpolation=cv2.INTER_AREA), frame.time)
            )
        if not last and (
            frame.time - self._frames[0].time < _PARAMS.window_s or frame.time - self._tried_at < _PARAMS.retry_s
        ):
            return None
        while frame.time - self._frames[0].time > _PARAMS.window_s:
            self._frames.popleft()
        self._tried_at = frame.time
        return _find_walk(list(self._frames))


def first_walk(frame_sets: Iterable[FrameSet]) -> Walk | None:
    """The first walk in a recording of one camera, which is read no further than it takes to know it."""
    window = _Window()
    viewpoint = None
    frame = None
    for frames in frame_sets:
        viewpoint = viewpoint or Viewpoint(frames.frames[0].camera, quiet=True)
        if walk := window.add(frame := viewpoint.placed(frames.frames[0], ())):
            return walk
    return window.add(frame, last=True) if frame else None


class WalkStart(OnlyFinds):
    """Starts a walker where a look ahead found one, or else after some seconds' walk. It implements `Initializer`."""

    def __init__(self, ahead: Walk | None, shapes: ShapePriors) -> None:
        self._walk = ahead
        self._shapes = shapes
        self._window = _Window()

    def begin(self, time: float, frames: Sequence[Frame], *, anyone: bool, pace: float) -> None:
        """Watch for a walk while nobody is followed."""
        if anyone:
            self._walk = None
            self._window = _Window()
        elif frames and not (self._walk and time <= self._walk.times[-1]):
            self._walk = self._window.add(frames[0])

    def newcomers(self, frames: Sequence[Frame], known: Callable[[], Sequence[Belief]]) -> Iterator[Newcomer]:
        """The walker, if this frame is in their walk."""
        walk = self._walk
        if (
            not walk
            or not frames
            or known()
            or not walk.times[0] <= frames[0].time <= walk.times[-1] + 2 * _PARAMS.min_interval_s
        ):
            return
        camera = frames[0].camera
        time = frames[0].time
        size = self._shapes.expected or 1.0
        *top, angle, bearing = (
            np.interp(time, walk.times, each) for each in (*walk.tops.T, walk.heights, walk.bearings)
        )
        shape = size * dimensions.TYPICAL
        up = upright_in(camera)
        heading = _heading(camera, bearing)
        pose = gait.walking_pose(
            walk.line.at(time),
            shape,
            _ground_point(camera, np.array(top), angle, dimensions.height(shape)),
            heading,
            up,
        )
        joints, prior = placed_alone(PosedBody(pose, shape).joints, camera, self._shapes, size)
        pose[:3] = joints[TRUNK_JOINTS[2:]].mean(0)
        mask = walk.masks[int(np.abs(walk.times - time).argmin())]
        yield Newcomer(pose, prior, [_silhouette(frames[0], mask)])

    def search(self, model_views: Sequence[ModelView]) -> PhaseSearch | None:
        """The search for the walker who was just found, and has had a first fit."""
        if not self._walk or not model_views:
            return None
        return PhaseSearch(self._walk.line, model_views[0].posed_body, upright_in(model_views[0].frame.camera))

    def why_nobody(self) -> str:
        """What it takes to start."""
        return "nobody walks across the view, whole and for a second or more; choose the method 'auto' for other motion"
