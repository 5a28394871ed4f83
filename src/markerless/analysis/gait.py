"""The measures of walking. docs/gait.md defines each."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from markerless.analysis import trajectory as names
from markerless.analysis.footfalls import RATE, Footfall, Stretch
from markerless.analysis.trajectory import SIDES, Trajectory, interpolate, trunks
from markerless.geometry.vectors import units
from markerless.runtime import Array

FORMAT_VERSION = 1
PERCENT = np.arange(0, 101, 2)
CURVES = ("hip_flexion_deg", "knee_flexion_deg", "ankle_dorsiflexion_deg")
_POSSIBLE_DEG = 100, 130, 60  # a curve that goes beyond is a fault of tracking
_TURN = math.radians(30)
_MID_STANCE = 0.25, 0.75  # of the step that a strike begins: the foot is flat


@dataclass(frozen=True)
class _Span:
    """From a heel strike to a later one: a step, or a cycle. `side` is that of the last."""

    side: int
    seconds: float
    meters: float
    turning: bool
    treadmill: bool
    stance: float = math.nan
    angles: Array | None = None


def _angles(stretch: Stretch, side: int, at: Array) -> Array:
    """(3, len(at)): `CURVES`, as seen from the side, at samples that need not be whole."""
    joints, ahead = (interpolate(at, np.arange(len(stretch.times)), v) for v in (stretch.joints, stretch.ahead))

    def swing(bones: Array) -> Array:
        return np.degrees(np.arctan2((bones * ahead).sum(1), -bones[:, 2]))

    hip, knee, ankle, heel, toe = (
        joints[:, pair[side]] for pair in (names.HIPS, names.KNEES, names.ANKLES, names.HEELS, names.TOES)
    )
    thigh, shank = swing(knee - hip), swing(ankle - knee)
    foot = swing(toe - heel) if stretch.has_feet else np.nan
    return np.array([thigh - swing(-trunks(joints)), thigh - shank, foot - shank - 90])


def _ground_speed(stretch: Stretch, walk: Sequence[Footfall]) -> float:
    """How fast the ground runs backward under the standing feet, if they and not the pelvis do the traveling."""
    speeds = []
    for strike, following in itertools.pairwise(walk):
        first, last = (round(strike.at + share * (following.at - strike.at)) for share in _MID_STANCE)
        slide = stretch.ankles[first, strike.side] - stretch.ankles[last, strike.side]
        speeds.append(slide @ stretch.ahead[(first + last) // 2] * RATE / (last - first))
    own = stretch.travel(walk[0].at, walk[-1].at) * stretch.leg * RATE / (walk[-1].at - walk[0].at)
    return belt if (belt := float(np.median(speeds))) > own else 0.0


def _spans(stretch: Stretch, walk: Sequence[Footfall]) -> tuple[list[_Span], list[_Span]]:
    """A walk's steps and cycles."""
    belt, steps, cycles = _ground_speed(stretch, walk), [], []

    def measure(first: Footfall, last: Footfall, **more: Any) -> _Span:
        seconds, ahead = (last.at - first.at) / RATE, stretch.ahead[first.at : last.at + 1]
        way = (stretch.heels[last.at, last.side] - stretch.heels[first.at, first.side])[:2]
        along = way @ units(ahead.mean(0))[:2]
        meters = np.linalg.norm(way) if first.side == last.side and not belt else along + belt * seconds
        turning = (ahead @ ahead[0]).min() < math.cos(_TURN)
        return _Span(last.side, seconds, float(meters), bool(turning), belt > 0, **more)

    for first, last in itertools.pairwise(walk):
        steps.append(measure(first, last))
    for first, other, last in zip(walk, walk[1:], walk[2:], strict=False):
        off, length = stretch.toe_off(other), last.at - first.at
        stance = (off - first.at) / length if off and off < last.at else math.nan
        angles = _angles(stretch, first.side, first.at + PERCENT / 100 * length)
        cycles.append(measure(first, last, stance=stance, angles=angles))
    return steps, cycles


def _straight(spans: list[_Span]) -> list[_Span]:
    """Those outside turns, if they are enough to speak for both sides."""
    straight = [span for span in spans if not span.turning]
    return straight if len({span.side for span in straight}) == 2 else spans


def _typical(values: Iterable[float]) -> float:
    """The mean of the values within a fifth of their median, which leaves out starts, stops and stumbles."""
    known = np.array([value for value in values if math.isfinite(value)])
    if not len(known):
        return math.nan
    near = known[np.abs(known - np.median(known)) <= 0.2 * abs(np.median(known))]
    return float((near if len(near) else known).mean())


def _number(value: float, digits: int = 3) -> float | None:
    return round(value, digits) if math.isfinite(value) else None


def _curves(cycles: list[_Span]) -> dict[str, Any]:
    curves: dict[str, Any] = {"percent": PERCENT.tolist()} | {name: dict.fromkeys(SIDES) for name in CURVES}
    for (index, name), (side, word) in itertools.product(enumerate(CURVES), enumerate(SIDES)):
        rows = [c.angles[index] for c in cycles if c.side == side and c.angles is not None]
        limit = _POSSIBLE_DEG[index]
        if rows := [row for row in rows if (np.abs(row) < limit).all()]:
            curves[name][word] = {"mean": np.mean(rows, 0).round(1).tolist(), "sd": np.std(rows, 0).round(1).tolist()}
    return curves


def _measures(steps: list[_Span], cycles: list[_Span]) -> dict[str, Any]:
    """Where there is no whole cycle, two steps stand for one."""
    period = _typical([c.seconds for c in cycles] or [2 * s.seconds for s in steps])
    stride = _typical([c.meters for c in cycles] or [2 * s.meters for s in steps])
    sided = {
        name: [_typical(getattr(span, field) for span in spans if span.side == side) for side in (0, 1)]
        for name, spans, field in (
            ("step_time_s", steps, "seconds"),
            ("step_length_m", steps, "meters"),
            ("stance_share", cycles, "stance"),
        )
    }
    ratios = [min(pair) / max(pair) if all(value > 0 for value in pair) else math.nan for pair in sided.values()]
    return {
        "cycle_period_s": _number(period, 4),
        "cadence_steps_per_min": _number(120 / period, 1),
        "stride_length_m": _number(stride),
        "speed_m_per_s": _number(stride / period),
        **{name: dict(zip(SIDES, map(_number, pair), strict=True)) for name, pair in sided.items()},
        "symmetry": dict(zip(("step_time", "step_length", "stance_share"), map(_number, ratios), strict=True)),
        "treadmill": 2 * sum(step.treadmill for step in steps) > len(steps),
        "cycles": len(cycles),
        "curves": _curves(cycles),
    }


def _gait(person: str | None, stretches: Iterable[Stretch]) -> dict[str, Any]:
    events: dict[str, Any] = {
        f"{kind}_{unit}": {side: [] for side in SIDES}
        for kind in ("heel_strike", "toe_off")
        for unit in ("frames", "times_s")
    }
    steps, cycles, walks = [], [], []
    for stretch in stretches:
        for walk in stretch.walks():
            for strike in walk:
                moments = ("heel_strike", strike.side, strike.at), ("toe_off", 1 - strike.side, stretch.toe_off(strike))
                for kind, side, at in moments:
                    if at is not None:
                        events[f"{kind}_frames"][SIDES[side]].append(stretch.frame(at))
                        events[f"{kind}_times_s"][SIDES[side]].append(round(float(stretch.times[at]), 3))
            own_steps, own_cycles = _spans(stretch, walk)
            steps += own_steps
            cycles += own_cycles
            walks.append([round(float(stretch.times[strike.at]), 3) for strike in (walk[0], walk[-1])])
    measures = _measures(_straight(steps), _straight(cycles))
    return {"person": person, "walking": bool(walks), "walks_s": walks, "steps": len(steps), **events, **measures}


def measure_gait(people: Iterable[Trajectory]) -> dict[str, Any]:
    """The gait file's content: the measures of whoever takes most steps, and under `people` everybody's."""
    gaits = [
        _gait(one.person, (Stretch(piece) for piece in one[one.legs_seen].pieces() if len(piece) > 3)) for one in people
    ]
    walkers = [gait for gait in gaits if gait["walking"]]
    main = max(walkers, key=lambda gait: gait["steps"]) if walkers else _gait(None, ())
    return {"format_version": FORMAT_VERSION, **main, "people": gaits}
