"""Gait from tracked joints, against that from true joints, and against the curves of normal adults."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from runs import Bench, table

from markerless.analysis.gait import CURVES, measure_gait
from markerless.io.results.joints import read_trajectories

_MEASURES = ["cycle_period_s", "stride_length_m", "speed_m_per_s"]
_SCENES: dict[str, dict[str, tuple[str, ...]]] = {
    "rendered/side-walk-pan": {"cam01": ("--height", "1.74")},
    "rendered/walk-turn": {"four cameras": (), "cam01": ("--cameras", "cam01", "--height", "1.79")},
    "real/opencap-walk": {"cam01": ()},
}


def _row(found: dict[str, Any], strikes: dict[str, list[int]], norms: dict[str, Any]) -> dict[str, float]:
    row = {name: found[name] for name in _MEASURES if found[name] is not None}
    own = found["heel_strike_frames"]
    offsets = [min(abs(at - frame) for at in [*own[side], 1000]) for side in strikes for frame in strikes[side]]
    row |= {
        "strikes": sum(map(len, own.values())),
        "mean_off_frames": np.mean(offsets),
        "most_off_frames": max(offsets),
    }
    if shares := [share for share in found["stance_share"].values() if share]:
        row["stance_share"] = np.mean(shares)
    for name in CURVES:
        if curves := [curve["mean"] for curve in found["curves"][name].values() if curve]:
            row[f"{name.split('_')[0]}_r"] = np.corrcoef(np.mean(curves, 0), norms[name])[0, 1]
    return row


def gait(bench: Bench) -> None:
    """Strikes are compared with a scene's stated ones, or else those of its true joints; curves against Winter's.

    The scenes are tracked with `--smooth`. The columns that end in `_r` correlate the mean curves with those of the
    adults in Winter, "The Biomechanics and Motor Control of Human Gait".
    """
    curves = np.genfromtxt(bench.data / "gait-norms/winter_adult_natural.csv", delimiter=",", names=True)
    norms = {name: curves[name] for name in CURVES}
    rows = {}
    for scene, setups in _SCENES.items():
        true = measure_gait(read_trajectories(bench.data / scene / "truth.csv"))
        subject = bench.data / scene / "subject.json"
        stated = json.loads(subject.read_text()).get("gait", true) if subject.exists() else true
        rows[f"{Path(scene).name}, true joints"] = _row(true, stated["heel_strike_frames"], norms)
        for setup, options in setups.items():
            found = measure_gait(read_trajectories(bench.product(scene, *options, "--smooth").folder))
            rows[f"{Path(scene).name}, {setup}"] = _row(found, stated["heel_strike_frames"], norms)
    more = ["stance_share", "strikes", "mean_off_frames", "most_off_frames", "hip_r", "knee_r", "ankle_r"]
    table("Gait", _MEASURES + more, rows)


SECTIONS = (gait,)
