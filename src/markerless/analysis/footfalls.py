"""Gait events: where a person walks, and when each heel strikes and each toe leaves the ground.

A heel strikes when it is furthest ahead of the pelvis, and a toe leaves when it is furthest behind: the
coordinate-based method of gait analysis. It needs no floor, so it works on a treadmill and with a moving camera.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from markerless.analysis import trajectory as names
from markerless.analysis.trajectory import Trajectory, headings, interpolate, limb_lengths, trunks
from markerless.geometry.vectors import units
from markerless.runtime import Array

RATE = 120.0
"""Samples a second, so that events are timed more finely than the frames."""


@dataclass(frozen=True)
class _GaitEventParameters:
    """All chosen by trial. Lengths are in legs, from hip to ankle."""

    # The sigmas of Gaussian smoothing
    joint_smoothing_s: float = 0.025
    separation_smoothing_s: float = 0.07  # passes over a moment in which a tracker swaps the legs
    heading_smoothing_s: float = 0.25
    min_frames_with_feet: float = 0.8  # as a fraction; with fewer, the ankles stand in
    # A heel strike
    min_cycle_s: float = 0.55
    min_separation: float = 0.12  # of the ankles along the heading, at its peak
    min_prominence: float = 1.5  # of that peak, as a multiple of `min_separation`
    strike_search_s: float = 0.2  # before that peak, and half as long after it
    min_heel_lead: float = 0.05  # ahead of the pelvis
    max_lift: float = 0.25  # of the striking ankle above the other
    min_hip_height: float = 0.7
    min_trunk_cosine: float = 0.6  # to the vertical
    toe_off_search_s: float = 0.5  # after the other foot's strike
    end_margin: int = 3  # samples: a peak nearer to an end of the recording may not be one
    # A walk
    min_step_s: float = 0.22
    max_step_s: float = 1.6
    short_track_s: float = 4.0  # a single step is a walk only in somebody who is seen for less than this
    max_step_ratio: float = 2.5  # of two steps' times, if there are no more
    min_travel: float = 0.35  # of the pelvis in a step, over ground
    min_travel_steps: float = 1.5  # a single step must travel as far as this many
    # A walk on a treadmill
    min_treadmill_steps: int = 3
    min_heading_cosine: float = 0.85  # to the mean heading
    min_trailing: float = 0.1  # of the other ankle behind the pelvis, at a strike
    max_cycle_change: float = 0.15  # from one cycle to the next, as a fraction


_PARAMS = _GaitEventParameters()


@dataclass(frozen=True)
class HeelStrike:
    """A heel strike: its side, 0 for the left, and its sample."""

    side: int
    sample: int


class GaitSignals:
    """The signals of a trajectory without long gaps, smoothed and sampled at `RATE`.

    Attributes:
        heels: (n, 2, 3). The ankles stand in for heels and toes that the source lacks.
        toes: The same.
        heading: (n, 3) level unit vectors, without the sway of each step.
        leg_length: From hip to ankle, in meters.
    """

    def __init__(self, source: Trajectory) -> None:
        self.source = source
        self.times = source.times[0] + np.arange(int((source.times[-1] - source.times[0]) * RATE) + 1) / RATE
        with_feet = np.isfinite(source.joints.sum((1, 2)))
        self.has_feet = bool(with_feet.mean() > _PARAMS.min_frames_with_feet)
        known = source[with_feet] if self.has_feet else source
        self.joints = _smooth(interpolate(self.times, known.times, known.joints), _PARAMS.joint_smoothing_s)
        self.ankles = self.joints[:, names.ANKLES]
        self.heels, self.toes = (self.joints[:, j] if self.has_feet else self.ankles for j in (names.HEELS, names.TOES))
        self.pelvis = self.joints[:, names.HIPS].mean(1)
        self.heading = units(_smooth(headings(self.joints), _PARAMS.heading_smoothing_s))
        self.leg_length = float(np.median(limb_lengths(self.joints)[:, 1::2].sum(-1)))
        self._heel_lead = self.lead(self.heels)
        self._toe_lead = self.lead(self.toes)

    def lead(self, points: Array) -> Array:
        """(n, 2): how far a pair of points is ahead of the pelvis, in legs."""
        return np.einsum("nsk,nk->ns", points - self.pelvis[:, None], self.heading) / self.leg_length

    def frame(self, sample: int) -> int:
        """The source's frame nearest to a sample."""
        return round(float(np.interp(self.times[sample], self.source.times, self.source.frames)))

    def toe_off(self, strike: HeelStrike) -> int | None:
        """When the other foot leaves the ground after a strike, if that is seen."""
        last = strike.sample + round(_PARAMS.toe_off_search_s * RATE)
        return _peak(-self._toe_lead[:, 1 - strike.side], strike.sample, last)

    def travel(self, first: int, last: int) -> float:
        """How far the pelvis goes along its heading between two samples, in legs."""
        moves = np.diff(self.pelvis[first : last + 1], axis=0)
        return float((moves * self.heading[first:last]).sum()) / self.leg_length

    def _strikes(self) -> list[HeelStrike]:
        separation = _smooth(-np.diff(self.lead(self.ankles))[:, 0], _PARAMS.separation_smoothing_s)
        window = round(_PARAMS.strike_search_s * RATE)
        upright = units(trunks(self.joints))[:, 2] > _PARAMS.min_trunk_cosine
        upright &= self.pelvis[:, 2] - self.ankles[:, :, 2].min(1) > _PARAMS.min_hip_height * self.leg_length
        found = set()
        for side, signed in enumerate((separation, -separation)):
            # The padding lets a step count whose other half lies beyond the recording.
            padded = np.pad(signed, 1, constant_values=-1)
            peaks = find_peaks(
                padded,
                _PARAMS.min_separation,
                distance=_PARAMS.min_cycle_s * RATE,
                prominence=_PARAMS.min_prominence * _PARAMS.min_separation,
            )
            for widest in peaks[0] - 1:
                sample = _peak(self._heel_lead[:, side], widest - window, widest + window // 2)
                if sample is None or not upright[sample] or self._heel_lead[sample, side] < _PARAMS.min_heel_lead:
                    continue
                if self.ankles[sample, side, 2] - self.ankles[sample, 1 - side, 2] < _PARAMS.max_lift * self.leg_length:
                    found.add(HeelStrike(side, sample))
        return sorted(found, key=lambda strike: strike.sample)

    def _is_walk(self, strikes: list[HeelStrike]) -> bool:
        """Steps must carry the person forward or, on a treadmill, be regular, straight and reach behind them."""
        steps = len(strikes) - 1
        samples = np.array([strike.sample for strike in strikes])
        if steps < (1 if len(self.times) < _PARAMS.short_track_s * RATE else 2):
            return False
        if steps == 2 and np.diff(samples).max() > _PARAMS.max_step_ratio * np.diff(samples).min():
            return False
        if self.travel(samples[0], samples[-1]) > _PARAMS.min_travel * max(steps, _PARAMS.min_travel_steps):
            return True
        if steps < _PARAMS.min_treadmill_steps:
            return False
        if (self.heading[samples] @ units(self.heading[samples].mean(0))).min() < _PARAMS.min_heading_cosine:
            return False
        cycles = samples[2:] - samples[:-2]
        lead = self.lead(self.ankles)
        trailing = np.median([lead[strike.sample, 1 - strike.side] for strike in strikes])
        regular = np.median(np.abs(np.diff(cycles))) < _PARAMS.max_cycle_change * np.median(cycles)
        return bool(trailing < -_PARAMS.min_trailing and regular)

    def walks(self) -> list[list[HeelStrike]]:
        """The runs of left and right strikes in turn."""
        runs: list[list[HeelStrike]] = []
        for strike in self._strikes():
            last = runs[-1][-1] if runs else None
            in_time = last and _PARAMS.min_step_s <= (strike.sample - last.sample) / RATE <= _PARAMS.max_step_s
            if last and in_time and last.side != strike.side:
                runs[-1].append(strike)
            else:
                runs.append([strike])
        return [run for run in runs if self._is_walk(run)]


def _smooth(values: Array, seconds: float) -> Array:
    return gaussian_filter1d(values, seconds * RATE, axis=0, mode="nearest")


def _peak(values: Array, first: int, last: int) -> int | None:
    """The index of the largest value in a range, unless the recording ends too near it to be sure."""
    first = max(first, 0)
    sample = first + int(np.argmax(values[first : last + 1]))
    return sample if _PARAMS.end_margin <= sample < len(values) - _PARAMS.end_margin else None
