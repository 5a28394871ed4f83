"""The tracker with several cameras, beside the baseline."""

import json
from pathlib import Path

import numpy as np
from runs import FOUR, Bench, mean, table

from markerless.analysis.evaluation import LIMB_JOINTS, sigma_calibration

ACCURACY = ["error_mm", "motion_mm", "angle_deg", "jitter_mm"]
IDENTITY = ["coverage", "ghosts", "id_switches"]
TWO = "--cameras", "cam01,cam02"


def scenes(bench: Bench) -> None:
    """The four scenes, each run by the baseline and the product in turn; and how honest sigma is."""
    runs = [(bench.baseline(scene), bench.product(scene), bench.product(scene, "--smooth")) for scene in FOUR]
    rows = {
        name: mean(list(column))
        for name, column in zip(("baseline", "live", "--smooth"), zip(*runs, strict=True), strict=True)
    }
    for row in rows.values():
        row["speed_ratio"] = row["frame_sets_per_s"] / rows["baseline"]["frame_sets_per_s"]
    table("The four scenes", [*ACCURACY, *IDENTITY, "frame_sets_per_s", "speed_ratio"], rows)
    costs = ["cpu_ms_per_set", "runs_per_set", "startup_s", "peak_mb"]
    table("Live", ACCURACY + costs, {Path(scene).name: run[1].figures for scene, run in zip(FOUR, runs, strict=True)})
    pair = bench.product("rendered/two-people")
    compared = [run.comparison for run in (*(live for _, live, _ in runs), pair) if run.comparison]
    sigma = sigma_calibration(
        np.concatenate([c.errors for c in compared]), np.concatenate([c.sigmas for c in compared])
    )
    table("Sigma", list(sigma), {"the four scenes and two-people, live": sigma})
    others = {"two-people": pair.figures, "leave-return": bench.product("rendered/leave-return").figures}
    table("People", ["error_mm", "motion_mm", *IDENTITY, "frame_sets_per_s"], others)


def fewer(bench: Bench) -> None:
    """The four scenes with fewer cameras, and with fewer frames."""
    rows = {
        "cam01 and cam02, live": [bench.product(scene, *TWO) for scene in FOUR],
        "cam01 and cam02, --smooth": [bench.product(scene, *TWO, "--smooth") for scene in FOUR],
        "every third frame, live": [bench.product(scene, every=3) for scene in FOUR],
    }
    table(
        "The four scenes",
        ["error_mm", "motion_mm", "angle_deg", *IDENTITY],
        {name: mean(runs) for name, runs in rows.items()},
    )


def circle(bench: Bench) -> None:
    """The wrist's mean distance from the circle that it traces."""
    true, rows = json.loads((bench.data / "rendered/circle/subject.json").read_text())["circle"], {}
    for name, options in (("live", ()), ("--smooth", ("--smooth",))):
        frames = bench.product("rendered/circle", *options).joints.values()
        wrists = [joints[LIMB_JOINTS.index(true["joint"]), :3] for people in frames for joints in people.values()]
        offsets = np.array(wrists) - true["centre"]
        along = offsets @ true["normal"]
        across = np.linalg.norm(offsets - np.outer(along, true["normal"]), axis=1) - true["radius"]
        rows[name] = {"off_circle_mm": 1000 * np.hypot(along, across).mean()}
    table("circle", ["off_circle_mm"], rows)


def cues(bench: Bench) -> None:
    """What each cue, the view choice and the effort contribute."""
    choices = (
        "cues: keypoints",
        "cues: keypoints, flow",
        "cues: keypoints, contours",
        "views_per_part: 2",
        "effort: 3",
    )
    rows = {choice: mean([bench.product(scene, settings=choice) for scene in FOUR]) for choice in choices}
    table("The four scenes, live", [*ACCURACY, "cpu_ms_per_set"], rows)


def flow(bench: Bench) -> None:
    """Without the flow cue, where there is less contour to go by."""
    settings = "cues: keypoints, contours"
    rows = {
        "the four scenes, cam01 and cam02": mean([bench.product(scene, *TWO, settings=settings) for scene in FOUR]),
        "two-people": bench.product("rendered/two-people", settings=settings).figures,
    }
    table("Without flow, live", [*ACCURACY, *IDENTITY], rows)


def growth(bench: Bench) -> None:
    """Memory against length: walk-turn with `--smooth`, played once, and ten times forward and backward."""
    rows = {f"walk-turn x{n}, --smooth": bench.product(FOUR[0], "--smooth", repeats=n).figures for n in (1, 10)}
    table("Length", ["peak_mb", "frame_sets_per_s"], rows)


SECTIONS = (scenes, fewer, circle, cues, flow, growth)
