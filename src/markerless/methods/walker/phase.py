"""The search `phase`, over the phase of the gait (Cheng and Moura, sections V-B and VI).

Each frame, at a time t_k, gives a curve s_k(phase): the similarity of its edges to the model walker. The line
phase(t) = phase_0 + rate t, with t = 0 now, is the one near the last that maximizes

    sum over k of exp(t_k / memory) s_k(phase(t_k)).

The paper fits the line to each curve's peak alone (its equation 9).
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from markerless.body import dimensions
from markerless.body.kinematics import PosedBody
from markerless.estimation.belief import Belief
from markerless.geometry.rotations import unit
from markerless.methods.walker import gait
from markerless.methods.walker.edge_maps import EdgeMaps
from markerless.runtime import Array
from markerless.tracking.model_view import ModelView
from markerless.tracking.search import SearchResult
from markerless.vision.frames import Frame

PHASES = np.arange(32) / 32
"""The phases at which the model is matched."""

# Where the model is tried about its predicted place, sideways and vertically; chosen by trial.
_SHIFTS_M = np.stack(np.meshgrid(np.linspace(-0.09, 0.09, 7), np.linspace(-0.03, 0.03, 3)), -1).reshape(-1, 2)


@dataclass(frozen=True)
class _Parameters:
    """All chosen by trial. Phases are in cycles."""

    pixels_per_m: float = 70.0  # of the edge maps
    reach_m: float = 0.05  # how far from the contour an edge counts
    margin_m: tuple[float, float] = (0.7, 0.2)  # of the maps about the walker's axis, sideways and vertically
    redraw_angle: float = 0.08  # radians that the view may turn before the model is drawn again
    memory_s: float = 1.5
    max_curves: int = 240
    line_steps: int = 11  # values tried for the phase, and for the rate
    max_phase_change: float = 0.01  # in one frame
    max_rate_change: float = 0.1 * 0.04  # in one frame, as a share of the rate
    change_penalty: float = 0.01  # in similarity, for the largest change of either
    anchor_weight: float = 3.0  # as so many frames
    anchor_within: float = 0.12  # frames this near to a heel strike may be its anchor
    min_anchor_frames: int = 3
    vertex_stride: int = 3  # anchors are compared at every so many vertices
    sigma_spreads: float = 1.5  # the result's error, in standard deviations among walkers
    root_sigma_m: float = 0.06


_PARAMS = _Parameters()


class PhaseLine(NamedTuple):
    """The phase over time: what it is at `time`, and cycles a second."""

    time: float
    phase: float
    rate: float

    def at(self, time: float) -> float:
        """The phase at a time."""
        return self.phase + self.rate * (time - self.time)


class WalkerModel:
    """The model walker's contour at each of `PHASES`, as one camera sees them over some point of the floor."""

    def __init__(self, frame: Frame, shape: Array, ground: Array, heading: Array, up: Array) -> None:
        self.view = _view(frame, ground, heading)
        self._contours = []
        for phase in PHASES:
            posed_body = PosedBody(gait.walking_pose(phase, shape, ground, heading, up), shape)
            outline = ModelView(frame, posed_body).outline
            self._contours.append((posed_body.vertices[outline.vertices] - ground, outline.normals))
        self._height = dimensions.height(shape) * up

    def match(self, frame: Frame, ground: Array, mask: Array | None = None) -> tuple[Array, Array]:
        """For a walker over about that point: each phase's similarity, and the shift in the world that gives it."""
        camera = frame.camera
        scale = camera.focal / math.dist(camera.position, ground + self._height / 2)
        ends = camera.project(np.array([ground, ground + self._height]))
        margin = scale * np.array(_PARAMS.margin_m)
        box = np.nan_to_num(np.concatenate([ends.min(0) - margin, ends.max(0) + margin]))
        maps = EdgeMaps(frame.image, box, _PARAMS.pixels_per_m / scale, _PARAMS.reach_m * scale, mask)
        scores = np.array(
            [maps.similarity(camera.project(ground + at), normals, _SHIFTS_M * scale) for at, normals in self._contours]
        )
        return scores.max(1), _SHIFTS_M[scores.argmax(1)] @ camera.rotation[:2]


def _view(frame: Frame, ground: Array, heading: Array) -> Array:
    return np.concatenate([unit(ground - frame.camera.position), heading])


def line_scores(times: Array, curves: Array, phases: Array, rates: Array) -> Array:
    """(rates, phases): the sum of the similarity curves along each line, which has its phase at time zero."""
    places = (phases[None, :, None] + rates[:, None, None] * times) * len(PHASES)
    low = np.floor(places).astype(int)
    share = places % 1
    rows = np.arange(len(times))
    return ((1 - share) * curves[rows, low % len(PHASES)] + share * curves[rows, (low + 1) % len(PHASES)]).sum(2)


class PhaseSearch:
    """Keeps a line through the phases that match best, and gives the gait prior's pose. It implements `Search`."""

    def __init__(self, line: PhaseLine, posed_body: PosedBody, up: Array) -> None:
        forward = posed_body.links[0, :, 0]
        self._line = line
        self._heading = unit(forward - (forward @ up) * up)
        self._up = up
        self._model: WalkerModel | None = None
        self._curves: deque[tuple[float, Array]] = deque(maxlen=_PARAMS.max_curves)
        self._anchors = _Anchors()

    def run(self, predicted: Belief, frames: Sequence[Frame], others: Sequence[Belief]) -> SearchResult | None:
        """Match this frame, fit the line again, and pose the model by it."""
        if not frames:
            return None
        frame = frames[0]
        posed_body = predicted.posed_body
        up = self._up
        prior = gait.walking_pose(self._line.at(frame.time), posed_body.shape, np.zeros(3), self._heading, up)
        ground = posed_body.pose[:3] - prior[:3]
        if not self._model or math.dist(self._model.view, _view(frame, ground, self._heading)) > _PARAMS.redraw_angle:
            self._model = WalkerModel(frame, posed_body.shape, ground, self._heading, up)
        scores, shifts = self._model.match(frame, ground)
        self._curves.append((frame.time, scores - scores.mean()))
        if anchor := self._anchors.update(frame, posed_body, self._line):
            time, phase = anchor
            self._curves.append((time, _PARAMS.anchor_weight * np.ptp(scores) * np.cos(math.tau * (PHASES - phase))))
        self._fit(frame.time)
        phase = self._line.at(frame.time)
        shift = shifts[round(phase * len(PHASES)) % len(PHASES)]
        sigmas = _PARAMS.sigma_spreads * gait.SPREAD
        sigmas[:3] = _PARAMS.root_sigma_m
        return SearchResult(gait.walking_pose(phase, posed_body.shape, ground + shift, self._heading, up), sigmas)

    def _fit(self, now: float) -> None:
        """Each cycle lasts about as long as the last, so the line changes a little at a time and forgets slowly."""
        times = np.array([time for time, _ in self._curves]) - now
        line = self._line
        curves = np.array([curve for _, curve in self._curves]) * np.exp(times / _PARAMS.memory_s)[:, None]
        steps = np.linspace(-1, 1, _PARAMS.line_steps)
        phases = line.at(now) + _PARAMS.max_phase_change * steps
        rates = line.rate * (1 + _PARAMS.max_rate_change * steps)
        sums = line_scores(times, curves, phases, rates) - _PARAMS.change_penalty * (steps[:, None] ** 2 + steps**2)
        rate, phase = np.unravel_index(sums.argmax(), sums.shape)
        self._line = PhaseLine(now, float(phases[phase]), float(rates[rate]))


class _Candidate(NamedTuple):
    """A frame near a heel strike, with the walker's pose and phase in it."""

    frame: Frame
    posed_body: PosedBody
    phase: float

    def colors(self, posed_body: PosedBody) -> Array:
        """The image where a body would be, if it stood in the walker's place."""
        points = posed_body.vertices[:: _PARAMS.vertex_stride] - posed_body.pose[:3] + self.posed_body.pose[:3]
        pixels = np.nan_to_num(self.frame.camera.project(points)).astype(np.float32)
        return cv2.remap(self.frame.image, pixels[:, :1], pixels[:, 1:], cv2.INTER_LINEAR).astype(np.float32)


class _Anchors:
    """Frames at a heel strike. In each, the walker of a cycle before has the least squared difference."""

    def __init__(self) -> None:
        self._last: dict[int, _Candidate] = {}
        self._near: list[_Candidate] = []

    def update(self, frame: Frame, posed_body: PosedBody, line: PhaseLine) -> tuple[float, float] | None:
        """Once the frames about an anchor are past: its time, and the phase of the one that it repeats."""
        phase = line.at(frame.time)
        if abs(phase - round(2 * phase) / 2) < _PARAMS.anchor_within:
            self._near.append(_Candidate(frame, posed_body, phase))
            return None
        near = self._near
        self._near = []
        if len(near) < _PARAMS.min_anchor_frames:
            return None
        half = round(2 * near[0].phase)
        if not (before := self._last.get(half % 2)):
            self._last[half % 2] = min(near, key=lambda each: abs(each.phase - half / 2))
            return None
        template = before.colors(before.posed_body)
        best = min(near, key=lambda each: float(((each.colors(before.posed_body) - template) ** 2).sum()))
        self._last[half % 2] = best._replace(phase=line.at(best.frame.time))
        return best.frame.time, before.phase
