"""The tracker with several cameras, on the scenes that its defaults were chosen on."""

from pathlib import Path

import numpy as np
from runs import FOUR, Bench, mean, table

from markerless.analysis.evaluation import sigma_calibration

ACCURACY = ["error_mm", "motion_mm", "aligned_mm", "angle_deg", "jitter_mm"]
IDENTITY = ["coverage", "ghosts", "id_switches"]
TWO = "cam01", "cam02"


def scenes(bench: Bench) -> None:
    """The four scenes beside the baseline: their mean, and each one live.

    "Offline" is `--smooth`, and for the baseline a filter run both ways. In two-people a couple dances salsa, and in
    leave-return a man walks out of every view and comes back. Sigma is judged on the four scenes and two-people.
    """
    live = {scene: bench.product(scene) for scene in (*FOUR, "rendered/two-people")}
    rows = {
        "baseline, unfiltered": [bench.baseline(scene, filtered=False) for scene in FOUR],
        "baseline": [bench.baseline(scene) for scene in FOUR],
        "ours": [live[scene] for scene in FOUR],
        "offline, baseline": [bench.baseline(scene, smooth=True) for scene in FOUR],
        "offline, ours": [bench.product(scene, "--smooth") for scene in FOUR],
    }
    table("The four scenes", ACCURACY + IDENTITY, {name: mean(runs) for name, runs in rows.items()})
    each = {Path(scene).name: run.figures for scene, run in live.items()}
    table("Live", ACCURACY + IDENTITY, each | {"leave-return": bench.product("rendered/leave-return").figures})
    compared = [run.comparison for run in live.values() if run.comparison]
    sigma = sigma_calibration(
        np.concatenate([c.errors for c in compared]), np.concatenate([c.sigmas for c in compared])
    )
    table("Sigma", list(sigma), {"live": sigma})


def fewer(bench: Bench) -> None:
    """The mean of the four scenes, live, beside the baseline: from two neighboring cameras, and at 10 Hz."""
    rows = {
        "two cameras, baseline": [bench.baseline(scene, *TWO) for scene in FOUR],
        "two cameras, ours": [bench.product(scene, "--cameras", ",".join(TWO)) for scene in FOUR],
        "every third frame, baseline": [bench.baseline(scene, every=3) for scene in FOUR],
        "every third frame, ours": [bench.product(scene, every=3) for scene in FOUR],
    }
    table("The four scenes", ACCURACY + IDENTITY, {name: mean(runs) for name, runs in rows.items()})


def cues(bench: Bench) -> None:
    """What each part contributes: the mean of the four scenes, live, with one setting changed."""
    choices = ["", "cues: keypoints", "cues: keypoints, flow", "cues: keypoints, contours", "network: lite"]
    rows = {choice or "defaults": mean([bench.product(scene, settings=choice) for scene in FOUR]) for choice in choices}
    table("The four scenes", [*ACCURACY, "cpu_ms_per_set"], rows)


def growth(bench: Bench) -> None:
    """Memory against length: walk-turn with `--smooth`, played once, and ten times forward and backward."""
    rows = {f"walk-turn x{n}": bench.product(FOUR[0], "--smooth", repeats=n).figures for n in (1, 10)}
    table("Length", ["peak_mb"], rows)


SECTIONS = (scenes, fewer, cues, growth)
