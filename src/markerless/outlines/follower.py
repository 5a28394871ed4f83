"""Finding an outline from a few rough points, and following it: first as a rigid template, then deformed."""

import math
from dataclasses import replace

import cv2
import numpy as np

from markerless.outlines.evidence import Energy, ImageTerms, Window, support, supports
from markerless.outlines.hermite import Hermite, to_complex
from markerless.outlines.motion import Backdrop, carried
from markerless.outlines.search import Prior, Region, deform, steps
from markerless.outlines.sides import count_colors, likeness
from markerless.runtime import Array, kernel

_LARGEST = 360  # cells across an outline; a larger one is followed in a reduced image
_SEGMENT, _MOST_POINTS = 28.0, 32
_FINE, _COARSE = 1.2, 2.5
_ROUGH = Prior(position=0.25, strain=0.3, tangent=0.5, kink=0.15, corner=1.0)  # the position is in reaches
_DETAIL = Prior(position=2.0, strain=0.08, tangent=0.15, kink=0.1, corner=3.0)
_FRAME = Prior(position=3.0, strain=0.1, tangent=0.2, kink=0.15, corner=4.0)
_BAND = np.arange(2.0, 12.0)
_RENEWAL = 0.1  # the share of the running colors that each frame replaces
_HOMING = 0.1  # how far the expected outline returns to the first one's shape in each frame


def find(image: Array, points: Array, *, closed: bool, energy: Energy, reach: float | None = None) -> Hermite:
    """The outline near (n, 2) rough points, each within `reach` pixels of it."""
    rough = Hermite.through(to_complex(_thinned(points, closed)), closed=closed, roundness=0.6)
    cell = _cell(rough)
    reach = reach / cell if reach else float(np.clip(_extent(rough) / cell / 25, 6, 10))
    window = Window.around(image, rough, 2 * reach + _extent(rough) / cell / 5, cell)
    curve = expected = window.in_cells(rough)
    samples = int(np.clip(np.abs(curve.chords).max() / 3, 12, 48))
    prior = replace(_ROUGH, position=_ROUGH.position * reach)
    step, turn = reach / 2, 0.3
    evidence = ImageTerms.of(window.image, energy, max(0.6 * step, _FINE))
    wide = Region(steps(step, 2), steps(step, 2), steps(turn, 3), samples=min(samples, 20))
    curve = deform(curve, expected, evidence, wide, prior)[0]
    while step > 0.3:
        step, turn = 0.6 * step, 0.6 * turn
        evidence = ImageTerms.of(window.image, energy, max(0.8 * step, _FINE))
        for region in (
            Region(steps(step), steps(step), steps(turn, 2), samples=samples),
            Region(steps(step / 2), turns=steps(turn / 2), stretches=steps(2 * turn), samples=samples),
        ):
            curve = deform(curve, expected, evidence, region, prior)[0]
    curve = expected = curve.divided(min(_SEGMENT, _extent(curve) / 3))
    for step, blur in ((2.0, 2.0), (1.0, _FINE), (0.4, _FINE)):
        region = Region(steps(step, 2), turns=steps(step / 12, 2), samples=20)
        curve = deform(curve, expected, ImageTerms.of(window.image, energy, blur), region, _DETAIL)[0]
    return window.in_pixels(curve)


def _thinned(points: Array, closed: bool) -> Array:
    """Of a line that was traced with many points, those that give its shape."""
    kept, tolerance = points, 2.0
    while len(kept) > _MOST_POINTS:
        fewer = cv2.approxPolyDP(points.astype(np.float32), tolerance, closed)[:, 0].astype(float)
        kept, tolerance = fewer if len(fewer) >= 2 + closed else kept[::2], 1.5 * tolerance
    return kept


def _extent(curve: Hermite) -> float:
    return float(np.ptp(curve.polyline(4), axis=0).max())


def _cell(curve: Hermite) -> int:
    return math.ceil(_extent(curve) / _LARGEST)


class OutlineTracker:
    """Follows an outline that was found in one image through the next ones.

    Attributes:
        curve: The outline in the latest image.
        held: Whether that image bore it out. If not, it stays where it was and is sought more widely.
    """

    def __init__(self, image: Array, curve: Hermite, energy: Energy) -> None:
        self.curve, self.held = curve, True
        self._first, self._energy, self._velocity = curve, energy, 0j
        window = Window.around(image, curve, 16, _cell(curve))
        own = window.in_cells(curve)
        self._window, self._backdrop = window, Backdrop(window, curve.knots.mean())
        self._first_colors = self._colors = count_colors(window.image, own, _BAND, _BAND)
        known = likeness(window.image, own, self._colors)
        self._usual_support = supports(own, ImageTerms.of(window.image, energy, _FINE, known)).mean()

    def update(self, image: Array) -> Hermite:
        """The outline in the next image."""
        predicted, reach = self.curve.moved(1, self._velocity), 7 if self.held else 20
        window = Window.around(image, predicted, 3 * reach + 16, _cell(predicted))
        if self.held:
            predicted = carried(self.curve, self._window, window, self._velocity)
        self._window, trust = window, self._backdrop.trust(window, predicted.knots.mean())
        curve = window.in_cells(predicted)
        known = likeness(window.image, curve, (self._first_colors + self._colors) / 2)
        coarse, fine = (ImageTerms.of(window.image, self._energy, blur, known, trust) for blur in (_COARSE, _FINE))
        curve = _match(curve, coarse, steps(3.0, reach), steps(0.05), steps(0.04))
        curve = _match(curve, coarse, steps(1.0, 2), steps(0.017), steps(0.013))
        curve = expected = self._homed(curve)
        for evidence, region in (
            (coarse, Region(steps(2.0, 2), turns=steps(0.2), samples=8)),
            (fine, Region(steps(1.0), steps(1.0), steps(0.1), samples=10)),
            (fine, Region(steps(0.35), turns=steps(0.04))),
        ):
            curve = deform(curve, expected, evidence, region, _FRAME)[0]
        found = supports(curve, fine).mean()
        was_held, self.held = self.held, bool(found > 0.5 * self._usual_support)
        self._velocity = 0j
        if self.held:
            self._usual_support += _RENEWAL / 4 * (found - self._usual_support)
            self._colors = self._colors + _RENEWAL * (count_colors(window.image, curve, _BAND, _BAND) - self._colors)
            curve = window.in_pixels(curve)
            self.curve, self._velocity = curve, was_held * (curve.knots - self.curve.knots).mean()
        return self.curve

    def _homed(self, curve: Hermite) -> Hermite:
        """The curve drawn a little toward the first one's shape, so that where it has no edge it does not wander."""
        first, center = self._first.knots - self._first.knots.mean(), curve.knots.mean()
        factor = np.vdot(first, curve.knots - center) / np.vdot(first, first)
        home = self._first.moved(factor, center - factor * self._first.knots.mean())
        return Hermite(
            curve.knots + _HOMING * (home.knots - curve.knots),
            curve.leaving + _HOMING * (home.leaving - curve.leaving),
            curve.arriving + _HOMING * (home.arriving - curve.arriving),
        )


def _match(
    curve: Hermite,
    evidence: ImageTerms,
    shifts: tuple[float, ...],
    turns: tuple[float, ...],
    growths: tuple[float, ...],
) -> Hermite:
    """The best of a curve's rigid placements. Among nearly equal ones, the least change wins."""
    center = curve.knots.mean()
    points, normals = (values.reshape(-1, 4) for values in curve.moved(1, -center).samples(4))
    changes = np.add.outer(1j * np.array(turns), growths).ravel()
    moves = np.add.outer(1j * np.array(shifts), shifts).ravel()
    scores = _placed(evidence.fields, evidence.offset, points, normals, np.exp(changes), center + moves)
    scores -= 0.4 * np.abs(changes)[:, None] + 0.002 * np.abs(moves)
    change, move = np.unravel_index(scores.argmax(), scores.shape)
    factor = np.exp(changes[change])
    return curve.moved(factor, center + moves[move] - factor * center)


@kernel
def _placed(fields: Array, offset: float, points: Array, normals: Array, factors: Array, shifts: Array) -> Array:
    """The mean support of a template's segments, for each factor and shift."""
    scores = np.zeros((len(factors), len(shifts)))
    moved = np.empty(points.shape[1], np.complex128)
    for f in range(len(factors)):
        turned = normals * (factors[f] / abs(factors[f]))
        for s in range(len(shifts)):
            for segment in range(len(points)):
                for k in range(len(moved)):
                    moved[k] = factors[f] * points[segment, k] + shifts[s]
                scores[f, s] += support(fields, offset, moved, turned[segment]) / len(points)
    return scores
