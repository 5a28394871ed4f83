"""The search over the phase of the gait.

After Cheng and Moura, "Capture and Representation of Human Walking in Live Video Sequences", sections V and VI.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from markerless.body import dimensions
from markerless.body.kinematics import PosedBody
from markerless.estimation.belief import Belief
from markerless.geometry.rotations import unit
from markerless.methods.walker import gait
from markerless.methods.walker.edge_maps import EdgeMaps
from markerless.networks.keypoints import Crop
from markerless.runtime import Array
from markerless.tracking.model_view import ModelView
from markerless.tracking.search import SearchResult
from markerless.vision.frames import Frame

PHASES = np.arange(32) / 32
_PIXELS_M, _REACH_M = 70.0, 0.05
_SHIFTS_M = np.stack(np.meshgrid(np.linspace(-0.09, 0.09, 7), np.linspace(-0.03, 0.03, 3)), -1).reshape(-1, 2)
_REDRAWN_AT = 0.08  # radians between two views of the model
_MEMORY_S, _MOST_CHANGE = 1.5, 0.04
_ANCHOR_WEIGHT, _ANCHOR_WITHIN = 3.0, 0.12
_TRUST, _ROOT_M = 1.5, 0.06


class Line(NamedTuple):
    """The phase over time: what it is at `time`, and cycles a second."""

    time: float
    phase: float
    rate: float

    def at(self, time: float) -> float:
        """The phase."""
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
        margin = scale * np.array([0.7, 0.2])
        box = np.nan_to_num(np.concatenate([ends.min(0) - margin, ends.max(0) + margin]))
        maps = EdgeMaps(frame.image, box, _PIXELS_M / scale, _REACH_M * scale, mask)
        scores = np.array(
            [maps.similarity(camera.project(ground + at), normals, _SHIFTS_M * scale) for at, normals in self._contours]
        )
        return scores.max(1), _SHIFTS_M[scores.argmax(1)] @ camera.rotation[:2]


def _view(frame: Frame, ground: Array, heading: Array) -> Array:
    return np.concatenate([unit(ground - frame.camera.position), heading])


def support(times: Array, curves: Array, phases: Array, rates: Array) -> Array:
    """(rates, phases): the sum of the similarity curves along each line, which has its phase at time zero."""
    places = (phases[None, :, None] + rates[:, None, None] * times) * len(PHASES)
    low, share, rows = np.floor(places).astype(int), places % 1, np.arange(len(times))
    return ((1 - share) * curves[rows, low % len(PHASES)] + share * curves[rows, (low + 1) % len(PHASES)]).sum(2)


class PhaseSearch:
    """Keeps a line through the phases that match best, and gives the gait prior's pose. It implements `Search`."""

    def __init__(self, line: Line, posed_body: PosedBody, up: Array) -> None:
        forward = posed_body.links[0, :, 0]
        self._line, self._heading, self._up = line, unit(forward - (forward @ up) * up), up
        self._model: WalkerModel | None = None
        self._curves: deque[tuple[float, Array]] = deque(maxlen=240)
        self._anchors = _Anchors()

    def run(self, predicted: Belief, frames: Sequence[Frame], others: Sequence[Belief]) -> SearchResult | None:
        """Match this frame, fit the line again, and pose the model by it."""
        if not frames:
            return None
        frame, posed_body, up = frames[0], predicted.posed_body, self._up
        prior = gait.walking_pose(self._line.at(frame.time), posed_body.shape, np.zeros(3), self._heading, up)
        ground = posed_body.pose[:3] - prior[:3]
        if not self._model or math.dist(self._model.view, _view(frame, ground, self._heading)) > _REDRAWN_AT:
            self._model = WalkerModel(frame, posed_body.shape, ground, self._heading, up)
        scores, shifts = self._model.match(frame, ground)
        self._curves.append((frame.time, scores - scores.mean()))
        if anchor := self._anchors.see(frame, posed_body, self._line):
            time, phase = anchor
            self._curves.append((time, _ANCHOR_WEIGHT * np.ptp(scores) * np.cos(math.tau * (PHASES - phase))))
        self._fit(frame.time)
        phase = self._line.at(frame.time)
        shift = shifts[round(phase * len(PHASES)) % len(PHASES)]
        sigmas = _TRUST * gait.SPREAD
        sigmas[:3] = _ROOT_M
        return SearchResult(gait.walking_pose(phase, posed_body.shape, ground + shift, self._heading, up), sigmas)

    def _fit(self, now: float) -> None:
        """Each cycle lasts about as long as the last, so the line changes a little at a time and forgets slowly."""
        times, line = np.array([time for time, _ in self._curves]) - now, self._line
        curves = np.array([curve for _, curve in self._curves]) * np.exp(times / _MEMORY_S)[:, None]
        steps = np.linspace(-1, 1, 11)
        phases, rates = line.at(now) + 0.01 * steps, line.rate * (1 + 0.1 * _MOST_CHANGE * steps)
        sums = support(times, curves, phases, rates) - 0.01 * (steps[:, None] ** 2 + steps**2)
        rate, phase = np.unravel_index(sums.argmax(), sums.shape)
        self._line = Line(now, float(phases[phase]), float(rates[rate]))


class _Anchors:
    """Frames at a heel strike, where the limbs hide each other least. Each looks most like the one a cycle before."""

    def __init__(self) -> None:
        self._last: dict[int, tuple[Array, float]] = {}
        self._near: list[tuple[float, float, Array]] = []

    def see(self, frame: Frame, posed_body: PosedBody, line: Line) -> tuple[float, float] | None:
        """Once the frames about an anchor are past: its time, and the phase of the one that it repeats."""
        phase = line.at(frame.time)
        if abs(phase - round(2 * phase) / 2) < _ANCHOR_WITHIN:
            camera = frame.camera
            side = 1.8 * camera.focal / math.dist(camera.position, posed_body.pose[:3])
            center = np.nan_to_num(camera.project(posed_body.pose[:3])[0])
            patch = Crop(center, side, 0.0).cut(frame.image, 48)[:, 10:-10]
            self._near.append((frame.time, phase, cv2.GaussianBlur(patch, (3, 3), 0).astype(np.float32)))
            return None
        near, self._near = self._near, []
        if len(near) < 3:
            return None
        half = round(2 * near[0][1])
        if half % 2 not in self._last:
            _, phase, patch = min(near, key=lambda seen: abs(seen[1] - half / 2))
            self._last[half % 2] = patch, phase
            return None
        before, phase = self._last[half % 2]
        time, _, patch = min(near, key=lambda seen: float(((seen[2] - before) ** 2).sum()))
        self._last[half % 2] = patch, line.at(time)
        return time, phase
