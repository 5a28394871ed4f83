"""Finding where a person walks, and when each heel strikes and each toe leaves the ground.

A heel strikes when it is furthest ahead of the pelvis, and a toe leaves when it is furthest behind.
Nothing here needs the floor, or needs it to stand still.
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
_SMOOTHING_S, _SPLIT_S, _HEADING_S = 0.025, 0.07, 0.25
_SHORTEST_CYCLE_S = 0.55
_STEP_S = 0.22, 1.6
# Lengths are in legs, from hip to ankle.
_LEAST_SPLIT = 0.12  # between the ankles, along the heading, at a step
_LEAST_REACH = 0.05  # of the heel ahead of the pelvis
_MOST_LIFT = 0.25  # of the striking ankle above the other
_LEAST_HIP_HEIGHT = 0.7
_LEAST_TRAVEL = 0.35  # of the pelvis in a step, over ground
_GLIMPSE_S = 4.0  # a single step is a walk only in somebody who is seen for less than this
_MOST_UNEVEN = 2.5  # the ratio of two steps' times, if there are no more
_STEPS_ON_THE_SPOT = 3
_STRAIGHT = 0.85  # the cosine of how far the heading may stray there


@dataclass(frozen=True)
class Footfall:
    """A heel strike: its side, 0 for the left, and its sample."""

    side: int
    at: int


class Stretch:
    """A trajectory without long gaps, smoothed and sampled at `RATE`.

    Attributes:
        heels: (n, 2, 3). The ankles stand in for heels and toes that the source lacks.
        toes: The same.
        ahead: (n, 3) the heading, without the sway of each step.
    """

    def __init__(self, source: Trajectory) -> None:
        self.source = source
        self.times = source.times[0] + np.arange(int((source.times[-1] - source.times[0]) * RATE) + 1) / RATE
        footed = np.isfinite(source.joints.sum((1, 2)))
        self.has_feet = bool(footed.mean() > 0.8)
        known = source[footed] if self.has_feet else source
        self.joints = _smooth(interpolate(self.times, known.times, known.joints), _SMOOTHING_S)
        self.ankles = self.joints[:, names.ANKLES]
        self.heels, self.toes = (self.joints[:, j] if self.has_feet else self.ankles for j in (names.HEELS, names.TOES))
        self.pelvis = self.joints[:, names.HIPS].mean(1)
        self.ahead = units(_smooth(headings(self.joints), _HEADING_S))
        self.leg = float(np.median(limb_lengths(self.joints)[:, 1::2].sum(-1)))
        self._heel_reach, self._toe_reach = self.reach(self.heels), self.reach(self.toes)

    def reach(self, points: Array) -> Array:
        """(n, 2): how far a pair of points is ahead of the pelvis, in legs."""
        return np.einsum("nsk,nk->ns", points - self.pelvis[:, None], self.ahead) / self.leg

    def frame(self, at: int) -> int:
        """The source's frame nearest to a sample."""
        return round(float(np.interp(self.times[at], self.source.times, self.source.frames)))

    def toe_off(self, strike: Footfall) -> int | None:
        """When the other foot leaves the ground after a strike, if that is seen."""
        return _summit(-self._toe_reach[:, 1 - strike.side], strike.at, strike.at + round(0.5 * RATE))

    def travel(self, first: int, last: int) -> float:
        """How far the pelvis goes along its heading between two samples, in legs."""
        return float((np.diff(self.pelvis[first : last + 1], axis=0) * self.ahead[first:last]).sum()) / self.leg

    def _strikes(self) -> list[Footfall]:
        # Smoothed enough to pass over a moment in which a tracker confuses the legs.
        split, near = _smooth(-np.diff(self.reach(self.ankles))[:, 0], _SPLIT_S), round(0.2 * RATE)
        upright = units(trunks(self.joints))[:, 2] > 0.6
        upright &= self.pelvis[:, 2] - self.ankles[:, :, 2].min(1) > _LEAST_HIP_HEIGHT * self.leg
        found = set()
        for side, lead in enumerate((split, -split)):
            # The padding lets a step count whose other half lies beyond the recording.
            padded = np.pad(lead, 1, constant_values=-1)
            peaks = find_peaks(padded, _LEAST_SPLIT, distance=_SHORTEST_CYCLE_S * RATE, prominence=1.5 * _LEAST_SPLIT)
            for widest in peaks[0] - 1:
                at = _summit(self._heel_reach[:, side], widest - near, widest + near // 2)
                if at is None or not upright[at] or self._heel_reach[at, side] < _LEAST_REACH:
                    continue
                if self.ankles[at, side, 2] - self.ankles[at, 1 - side, 2] < _MOST_LIFT * self.leg:
                    found.add(Footfall(side, at))
        return sorted(found, key=lambda strike: strike.at)

    def _is_walk(self, strikes: list[Footfall]) -> bool:
        """Steps must carry the person forward or, on a treadmill, be regular, straight and reach behind them."""
        steps, moments = len(strikes) - 1, np.array([strike.at for strike in strikes])
        if steps < (1 if len(self.times) < _GLIMPSE_S * RATE else 2):
            return False
        if steps == 2 and np.diff(moments).max() > _MOST_UNEVEN * np.diff(moments).min():
            return False
        if self.travel(moments[0], moments[-1]) > _LEAST_TRAVEL * max(steps, 1.5):
            return True
        if steps < _STEPS_ON_THE_SPOT:
            return False
        if (self.ahead[moments] @ units(self.ahead[moments].mean(0))).min() < _STRAIGHT:
            return False
        cycles, reach = moments[2:] - moments[:-2], self.reach(self.ankles)
        trailing = np.median([reach[strike.at, 1 - strike.side] for strike in strikes])
        return bool(trailing < -0.1 and np.median(np.abs(np.diff(cycles))) < 0.15 * np.median(cycles))

    def walks(self) -> list[list[Footfall]]:
        """The runs of left and right strikes in turn."""
        runs: list[list[Footfall]] = []
        for strike in self._strikes():
            last = runs[-1][-1] if runs else None
            if last and last.side != strike.side and _STEP_S[0] <= (strike.at - last.at) / RATE <= _STEP_S[1]:
                runs[-1].append(strike)
            else:
                runs.append([strike])
        return [run for run in runs if self._is_walk(run)]


def _smooth(values: Array, seconds: float) -> Array:
    return gaussian_filter1d(values, seconds * RATE, axis=0, mode="nearest")


def _summit(values: Array, first: int, last: int) -> int | None:
    """The index of the largest value in a range, unless the recording ends too near it to be sure."""
    first = max(first, 0)
    at = first + int(np.argmax(values[first : last + 1]))
    return at if 2 < at < len(values) - 3 else None
