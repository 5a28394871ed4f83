"""Fitting an outline to a few rough points, and tracking it: first as a rigid template, then deformed.

After Gavrila 1996, sections 4.4 (the coarse-to-fine search) and 4.5 (tracking).
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import cv2
import numpy as np

from markerless.outlines.evidence import Energy, ImageTerms, OutlineWindow, segment_supports, support
from markerless.outlines.hermite import Hermite, to_complex
from markerless.outlines.motion import BackgroundEdges, predict_by_flow
from markerless.outlines.search import OutlinePrior, SearchRegion, deform, steps
from markerless.outlines.sides import inner_probability, side_histograms
from markerless.runtime import Array, kernel

_Pass = tuple[float, SearchRegion]
"""One run of the dynamic program: the image's blur in cells, and the search region."""
# Chosen by trial, as are the parameters below.
_FINE_BLUR = 1.2  # cells of blur
_COARSE_BLUR = 2.5
_MAX_EXTENT_CELLS = 360  # a larger outline is handled in a downsampled image
_ROUGH_PRIOR = OutlinePrior(position=0.25, strain=0.3, tangent=0.5, kink=0.15, corner=1.0)  # position in reaches
_DETAIL_PRIOR = OutlinePrior(position=2.0, strain=0.08, tangent=0.15, kink=0.1, corner=3.0)
_TRACKING_PRIOR = OutlinePrior(position=3.0, strain=0.1, tangent=0.2, kink=0.15, corner=4.0)


@dataclass(frozen=True)
class _OutlineFitParameters:
    """Of the first fit. Lengths are in cells and angles in radians. The *reach* is how far off a point may be."""

    max_points: int = 32  # more rough points are thinned
    thinning_tolerance_px: float = 2.0  # Douglas-Peucker's, at first
    thinning_growth: float = 1.5  # its factor, until few enough points remain
    roundness: float = 0.6  # of the curve through the rough points
    extent_per_reach: float = 25.0  # gives the default reach
    reach_range: tuple[float, float] = (6, 10)
    extent_per_margin: float = 5.0  # the window's margin for a curve that bulges between its points
    sample_spacing: float = 3.0  # along the longest chord
    samples_range: tuple[int, int] = (12, 48)  # to a segment
    first_samples: int = 20  # at most, in the first and widest pass
    first_turn: float = 0.3
    first_blur_steps: float = 0.6  # the blur, in steps of position
    blur_steps: float = 0.8  # the same in later passes
    shrink: float = 0.6  # the factor on the steps from one scale to the next
    last_step: float = 0.3
    segment_length: float = 28.0  # after subdivision
    min_segments_across: int = 3  # shortens the segments of a small outline
    detail_passes: tuple[_Pass, ...] = tuple(
        (blur, SearchRegion(steps(step, 2), turns=steps(step / 12, 2), samples=20))
        for step, blur in ((2.0, 2.0), (1.0, _FINE_BLUR), (0.4, _FINE_BLUR))
    )


@dataclass(frozen=True)
class _OutlineTrackingParameters:
    """Of each later frame. Lengths are in cells and angles in radians."""

    margin: int = 16  # of the window, beyond the search
    color_band: tuple[float, float] = (2.0, 12.0)  # the distances from the outline at which colors are sampled
    color_rate: float = 0.1  # the fraction of the color model that each frame replaces
    support_rate: float = 0.025  # the same for the running mean of the support
    min_support: float = 0.5  # of that mean; with less, the outline is lost
    shape_rate: float = 0.1  # the fraction of the way back to the first shape, in each frame
    shift_step: float = 3.0  # of the coarse rigid search
    shift_steps: int = 7  # each way
    shift_steps_when_lost: int = 20
    turns: tuple[float, ...] = steps(0.05)
    log_scales: tuple[float, ...] = steps(0.04)
    fine_shifts: tuple[float, ...] = steps(1.0, 2)
    fine_turns: tuple[float, ...] = steps(0.017)
    fine_log_scales: tuple[float, ...] = steps(0.013)
    rigid_samples: int = 4  # to a segment
    change_cost: float = 0.4  # support, for a unit of turn or log scale
    shift_cost: float = 0.002  # support, for a cell
    passes: tuple[_Pass, ...] = (
        (_COARSE_BLUR, SearchRegion(steps(2.0, 2), turns=steps(0.2), samples=8)),
        (_FINE_BLUR, SearchRegion(steps(1.0), steps(1.0), steps(0.1), samples=10)),
        (_FINE_BLUR, SearchRegion(steps(0.35), turns=steps(0.04))),
    )


_FIT = _OutlineFitParameters()
_TRACKING = _OutlineTrackingParameters()


def find(image: Array, points: Array, *, closed: bool, energy: Energy, reach: float | None = None) -> Hermite:
    """The outline near (n, 2) rough points, each within `reach` pixels of it."""
    rough = Hermite.through(to_complex(_thinned(points, closed)), closed=closed, roundness=_FIT.roundness)
    cell = _cell_size(rough)
    extent = _extent(rough) / cell
    reach = reach / cell if reach else float(np.clip(extent / _FIT.extent_per_reach, *_FIT.reach_range))
    window = OutlineWindow.around(image, rough, 2 * reach + extent / _FIT.extent_per_margin, cell)

    def fitted(start: Hermite, passes: Iterable[_Pass], prior: OutlinePrior) -> Hermite:
        curve = start
        for blur, region in passes:
            curve = deform(curve, start, terms(blur), region, prior)[0]
        return curve

    terms = lru_cache(1)(lambda blur: ImageTerms.of(window.image, energy, blur))
    curve = window.in_cells(rough)
    prior = replace(_ROUGH_PRIOR, position=_ROUGH_PRIOR.position * reach)
    curve = fitted(curve, _coarse_to_fine(curve, reach), prior)
    curve = curve.subdivided(min(_FIT.segment_length, _extent(curve) / _FIT.min_segments_across))
    return window.in_pixels(fitted(curve, _FIT.detail_passes, _DETAIL_PRIOR))


def _coarse_to_fine(curve: Hermite, reach: float) -> Iterator[_Pass]:
    """One pass over the whole reach; then at each smaller scale one for the knots, and one for the tangents."""
    samples = int(np.clip(np.abs(curve.chords).max() / _FIT.sample_spacing, *_FIT.samples_range))
    step = reach / 2
    turn = _FIT.first_turn
    wide = SearchRegion(steps(step, 2), steps(step, 2), steps(turn, 3), samples=min(samples, _FIT.first_samples))
    yield max(_FIT.first_blur_steps * step, _FINE_BLUR), wide
    while step > _FIT.last_step:
        step *= _FIT.shrink
        turn *= _FIT.shrink
        blur = max(_FIT.blur_steps * step, _FINE_BLUR)
        yield blur, SearchRegion(steps(step), steps(step), steps(turn, 2), samples=samples)
        yield blur, SearchRegion(steps(step / 2), turns=steps(turn / 2), stretches=steps(2 * turn), samples=samples)


def _thinned(points: Array, closed: bool) -> Array:
    """Of a line that was traced with many points, those that give its shape."""
    kept = points
    tolerance = _FIT.thinning_tolerance_px
    while len(kept) > _FIT.max_points:
        fewer = cv2.approxPolyDP(points.astype(np.float32), tolerance, closed)[:, 0].astype(float)
        kept = fewer if len(fewer) >= 2 + closed else kept[::2]
        tolerance = _FIT.thinning_growth * tolerance
    return kept


def _extent(curve: Hermite) -> float:
    return float(np.ptp(curve.polyline(4), axis=0).max())


def _cell_size(curve: Hermite) -> int:
    return math.ceil(_extent(curve) / _MAX_EXTENT_CELLS)


def _histograms(window: OutlineWindow, curve: Hermite) -> Array:
    band = np.arange(*_TRACKING.color_band)
    return side_histograms(window.image, curve, band, band)


class OutlineTracker:
    """Tracks an outline that was found in one image through the next ones.

    Attributes:
        curve: The outline in the latest image.
        held: Whether that image supports it. If not, it stays where it was, and the search widens.
    """

    def __init__(self, image: Array, curve: Hermite, energy: Energy) -> None:
        self.curve = curve
        self.held = True
        self._first = curve
        self._energy = energy
        self._velocity = 0j
        self._window = window = OutlineWindow.around(image, curve, _TRACKING.margin, _cell_size(curve))
        self._background = BackgroundEdges(window, curve.knots.mean())
        local = window.in_cells(curve)
        self._first_colors = self._colors = _histograms(window, local)
        inner = inner_probability(window.image, local, self._colors)
        self._mean_support = segment_supports(local, ImageTerms.of(window.image, energy, _FINE_BLUR, inner)).mean()

    def update(self, image: Array) -> Hermite:
        """The outline in the next image: predict it, place it rigidly, and deform it."""
        predicted = self.curve.transformed(1, self._velocity)
        count = _TRACKING.shift_steps if self.held else _TRACKING.shift_steps_when_lost
        margin = _TRACKING.shift_step * count + _TRACKING.margin
        window = OutlineWindow.around(image, predicted, margin, _cell_size(predicted))
        if self.held:
            predicted = predict_by_flow(self.curve, self._window, window, self._velocity)
        self._window = window
        weights = self._background.update(window, predicted.knots.mean())
        curve = window.in_cells(predicted)
        inner = inner_probability(window.image, curve, (self._first_colors + self._colors) / 2)
        terms = {
            blur: ImageTerms.of(window.image, self._energy, blur, inner, weights) for blur in (_COARSE_BLUR, _FINE_BLUR)
        }

        coarse = terms[_COARSE_BLUR]
        curve = _match_rigidly(curve, coarse, steps(_TRACKING.shift_step, count), _TRACKING.turns, _TRACKING.log_scales)
        curve = _match_rigidly(curve, coarse, _TRACKING.fine_shifts, _TRACKING.fine_turns, _TRACKING.fine_log_scales)
        curve = expected = self._toward_first_shape(curve)
        for blur, region in _TRACKING.passes:
            curve = deform(curve, expected, terms[blur], region, _TRACKING_PRIOR)[0]

        found = segment_supports(curve, terms[_FINE_BLUR]).mean()
        was_held = self.held
        self.held = bool(found > _TRACKING.min_support * self._mean_support)
        self._velocity = 0j
        if self.held:
            self._mean_support += _TRACKING.support_rate * (found - self._mean_support)
            self._colors = self._colors + _TRACKING.color_rate * (_histograms(window, curve) - self._colors)
            curve = window.in_pixels(curve)
            self._velocity = was_held * (curve.knots - self.curve.knots).mean()
            self.curve = curve
        return self.curve

    def _toward_first_shape(self, curve: Hermite) -> Hermite:
        """The curve blended with the first one, fitted to it by a similarity, so that parts with no edge stay put."""
        first = self._first.knots - self._first.knots.mean()
        center = curve.knots.mean()
        factor = np.vdot(first, curve.knots - center) / np.vdot(first, first)
        aligned = self._first.transformed(factor, center - factor * self._first.knots.mean())
        return Hermite(
            curve.knots + _TRACKING.shape_rate * (aligned.knots - curve.knots),
            curve.leaving + _TRACKING.shape_rate * (aligned.leaving - curve.leaving),
            curve.arriving + _TRACKING.shape_rate * (aligned.arriving - curve.arriving),
        )


def _match_rigidly(
    curve: Hermite,
    evidence: ImageTerms,
    shifts: tuple[float, ...],
    turns: tuple[float, ...],
    log_scales: tuple[float, ...],
) -> Hermite:
    """Template matching over a grid of similarity transforms. Among nearly equal ones, the least change wins."""
    center = curve.knots.mean()
    count = _TRACKING.rigid_samples
    points, normals = (values.reshape(-1, count) for values in curve.transformed(1, -center).samples(count))
    changes = np.add.outer(1j * np.array(turns), log_scales).ravel()
    moves = np.add.outer(1j * np.array(shifts), shifts).ravel()
    scores = _template_scores(evidence.fields, evidence.offset, points, normals, np.exp(changes), center + moves)
    scores -= _TRACKING.change_cost * np.abs(changes)[:, None] + _TRACKING.shift_cost * np.abs(moves)
    change, move = np.unravel_index(scores.argmax(), scores.shape)
    factor = np.exp(changes[change])
    return curve.transformed(factor, center + moves[move] - factor * center)


@kernel
def _template_scores(
    fields: Array, offset: float, points: Array, normals: Array, factors: Array, shifts: Array
) -> Array:
    """The mean support of a template's segments, for each factor and shift."""
    scores = np.zeros((len(factors), len(shifts)))
    placed = np.empty(points.shape[1], np.complex128)
    for f in range(len(factors)):
        turned = normals * (factors[f] / abs(factors[f]))
        for s in range(len(shifts)):
            for segment in range(len(points)):
                for k in range(len(placed)):
                    placed[k] = factors[f] * points[segment, k] + shifts[s]
                scores[f, s] += support(fields, offset, placed, turned[segment]) / len(points)
    return scores
