"""The measures of walking. docs/gait.md defines each."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from markerless.analysis import trajectory as names
from markerless.analysis.footfalls import RATE, GaitSignals, HeelStrike
from markerless.analysis.trajectory import SIDES, Trajectory, interpolate, trunks
from markerless.geometry.vectors import units
from markerless.runtime import Array

FORMAT_VERSION = 1
PERCENT = np.arange(0, 101, 2)
CURVES = ("hip_flexion_deg", "knee_flexion_deg", "ankle_dorsiflexion_deg")


@dataclass(frozen=True)
class _GaitMeasureParameters:
    """All chosen by trial."""

    max_angles_deg: tuple[float, ...] = (100, 130, 60)  # for `CURVES`: a cycle that exceeds one is a tracking fault
    turn_angle: float = math.radians(30)  # a step or cycle whose heading changes by more is a turn
    mid_stance: tuple[float, float] = (0.25, 0.75)  # the part of a step in which the leading foot is flat
    inlier_fraction: float = 0.2  # of the median: values further from it are left out of a mean
    min_frames: int = 4  # between two gaps


_PARAMS = _GaitMeasureParameters()


@dataclass(frozen=True)
class _GaitSpan:
    """From a heel strike to a later one: a step, or a cycle. `side` is that of the last."""

    side: int
    seconds: float
    meters: float
    turning: bool
    treadmill: bool
    stance: float = math.nan
    angles: Array | None = None


def _angles(signals: GaitSignals, side: int, at: Array) -> Array:
    """(3, n): `CURVES`, in the sagittal plane, at n fractional samples."""
    joints, heading = (interpolate(at, np.arange(len(signals.times)), v) for v in (signals.joints, signals.heading))

    def inclination(bones: Array) -> Array:
        return np.degrees(np.arctan2((bones * heading).sum(1), -bones[:, 2]))

    hip, knee, ankle, heel, toe = (
        joints[:, pair[side]] for pair in (names.HIPS, names.KNEES, names.ANKLES, names.HEELS, names.TOES)
    )
    thigh = inclination(knee - hip)
    shank = inclination(ankle - knee)
    foot = inclination(toe - heel) if signals.has_feet else np.nan
    return np.array([thigh - inclination(-trunks(joints)), thigh - shank, foot - shank - 90])


def _ground_speed(signals: GaitSignals, walk: Sequence[HeelStrike]) -> float:
    """A treadmill's speed, from the stance feet; zero if the pelvis travels faster than they slide back."""
    speeds = []
    for strike, following in itertools.pairwise(walk):
        first, last = (
            round(strike.sample + fraction * (following.sample - strike.sample)) for fraction in _PARAMS.mid_stance
        )
        slide = signals.ankles[first, strike.side] - signals.ankles[last, strike.side]
        speeds.append(slide @ signals.heading[(first + last) // 2] * RATE / (last - first))
    start = walk[0].sample
    end = walk[-1].sample
    pelvis_speed = signals.travel(start, end) * signals.leg_length * RATE / (end - start)
    return belt if (belt := float(np.median(speeds))) > pelvis_speed else 0.0


def _spans(signals: GaitSignals, walk: Sequence[HeelStrike]) -> tuple[list[_GaitSpan], list[_GaitSpan]]:
    """A walk's steps and cycles."""
    belt = _ground_speed(signals, walk)
    steps = []
    cycles = []

    def measure(first: HeelStrike, last: HeelStrike, **more: Any) -> _GaitSpan:
        seconds = (last.sample - first.sample) / RATE
        heading = signals.heading[first.sample : last.sample + 1]
        displacement = (signals.heels[last.sample, last.side] - signals.heels[first.sample, first.side])[:2]
        along = displacement @ units(heading.mean(0))[:2]
        meters = np.linalg.norm(displacement) if first.side == last.side and not belt else along + belt * seconds
        turning = (heading @ heading[0]).min() < math.cos(_PARAMS.turn_angle)
        return _GaitSpan(last.side, seconds, float(meters), bool(turning), belt > 0, **more)

    for first, last in itertools.pairwise(walk):
        steps.append(measure(first, last))
    for first, other, last in zip(walk, walk[1:], walk[2:], strict=False):
        off = signals.toe_off(other)
        length = last.sample - first.sample
        stance = (off - first.sample) / length if off and off < last.sample else math.nan
        angles = _angles(signals, first.side, first.sample + PERCENT / 100 * length)
        cycles.append(measure(first, last, stance=stance, angles=angles))
    return steps, cycles


def _straight(spans: list[_GaitSpan]) -> list[_GaitSpan]:
    """The spans outside turns, if both sides have some; otherwise all."""
    straight = [span for span in spans if not span.turning]
    return straight if len({span.side for span in straight}) == 2 else spans


def _robust_mean(values: Iterable[float]) -> float:
    """The mean of the values near their median, which leaves out starts, stops and stumbles."""
    known = np.array([value for value in values if math.isfinite(value)])
    if not len(known):
        return math.nan
    near = known[np.abs(known - np.median(known)) <= _PARAMS.inlier_fraction * abs(np.median(known))]
    return float((near if len(near) else known).mean())


def _rounded(value: float, digits: int = 3) -> float | None:
    return round(value, digits) if math.isfinite(value) else None


def _curves(cycles: list[_GaitSpan]) -> dict[str, Any]:
    curves: dict[str, Any] = {"percent": PERCENT.tolist()} | {name: dict.fromkeys(SIDES) for name in CURVES}
    for (index, name), (side, word) in itertools.product(enumerate(CURVES), enumerate(SIDES)):
        rows = [c.angles[index] for c in cycles if c.side == side and c.angles is not None]
        limit = _PARAMS.max_angles_deg[index]
        if rows := [row for row in rows if (np.abs(row) < limit).all()]:
            curves[name][word] = {"mean": np.mean(rows, 0).round(1).tolist(), "sd": np.std(rows, 0).round(1).tolist()}
    return curves


def _measures(steps: list[_GaitSpan], cycles: list[_GaitSpan]) -> dict[str, Any]:
    """Where there is no whole cycle, two steps stand for one."""
    period = _robust_mean([c.seconds for c in cycles] or [2 * s.seconds for s in steps])
    stride = _robust_mean([c.meters for c in cycles] or [2 * s.meters for s in steps])
    sided = {
        name: [_robust_mean(getattr(span, field) for span in spans if span.side == side) for side in (0, 1)]
        for name, spans, field in (
            ("step_time_s", steps, "seconds"),
            ("step_length_m", steps, "meters"),
            ("stance_share", cycles, "stance"),
        )
    }
    ratios = [min(pair) / max(pair) if all(value > 0 for value in pair) else math.nan for pair in sided.values()]
    return {
        "cycle_period_s": _rounded(period, 4),
        "cadence_steps_per_min": _rounded(120 / period, 1),
        "stride_length_m": _rounded(stride),
        "speed_m_per_s": _rounded(stride / period),
        **{name: dict(zip(SIDES, map(_rounded, pair), strict=True)) for name, pair in sided.items()},
        "symmetry": dict(zip(("step_time", "step_length", "stance_share"), map(_rounded, ratios), strict=True)),
        "treadmill": 2 * sum(step.treadmill for step in steps) > len(steps),
        "cycles": len(cycles),
        "curves": _curves(cycles),
    }


def _gait(person: str | None, parts: Iterable[GaitSignals]) -> dict[str, Any]:
    events: dict[str, Any] = {
        f"{kind}_{unit}": {side: [] for side in SIDES}
        for kind in ("heel_strike", "toe_off")
        for unit in ("frames", "times_s")
    }
    steps = []
    cycles = []
    walks = []
    for signals in parts:
        for walk in signals.walks():
            for strike in walk:
                moments = (
                    ("heel_strike", strike.side, strike.sample),
                    ("toe_off", 1 - strike.side, signals.toe_off(strike)),
                )
                for kind, side, sample in moments:
                    if sample is not None:
                        events[f"{kind}_frames"][SIDES[side]].append(signals.frame(sample))
                        events[f"{kind}_times_s"][SIDES[side]].append(round(float(signals.times[sample]), 3))
            own_steps, own_cycles = _spans(signals, walk)
            steps += own_steps
            cycles += own_cycles
            walks.append([round(float(signals.times[strike.sample]), 3) for strike in (walk[0], walk[-1])])
    measures = _measures(_straight(steps), _straight(cycles))
    return {"person": person, "walking": bool(walks), "walks_s": walks, "steps": len(steps), **events, **measures}


def measure_gait(people: Iterable[Trajectory]) -> dict[str, Any]:
    """The gait file's content: the measures of whoever takes most steps, and under `people` everybody's."""
    gaits = []
    for one in people:
        pieces = (piece for piece in one[one.legs_seen].pieces() if len(piece) >= _PARAMS.min_frames)
        gaits.append(_gait(one.person, map(GaitSignals, pieces)))
    walkers = [gait for gait in gaits if gait["walking"]]
    main = max(walkers, key=lambda gait: gait["steps"]) if walkers else _gait(None, ())
    return {"format_version": FORMAT_VERSION, **main, "people": gaits}
