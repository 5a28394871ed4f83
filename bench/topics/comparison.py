"""The product beside the baseline with the same knowledge for both."""

import math

from runs import FOUR, Bench, mean, table

_MEASURES = ["error_mm", "aligned_mm", "angle_deg", "jitter_mm", "coverage"]
_WITHOUT_WORLD = ["aligned_mm", "angle_deg", "coverage"]
_MATCH_M = 2.0  # one camera may have the distance far wrong


def markers(bench: Bench) -> None:
    """Real people against marker-based motion capture.

    Two clips of OpenCap's laboratory validation (Uhlrich and colleagues), each from one phone at 720x1280 and 60 Hz: a
    stride, and squats. Neither side is told the height. The camera's pose was fitted to model-labelled joints, so
    `error_mm` is not independent of the truth; prefer `aligned_mm` and `angle_deg`. "Video alone" has no calibration,
    and so no world in which to measure a position. "Offline" is `--smooth`, and for the baseline a filter run both
    ways. Both clips were looked at while the defaults were chosen.
    """
    rows = {}
    for name in ("opencap-walk", "opencap-squat"):
        scene = f"real/{name}"
        rows[f"{name}, baseline"] = bench.baseline(scene, match_m=_MATCH_M).figures
        rows[f"{name}, ours"] = bench.product(scene, match_m=_MATCH_M).figures
        rows[f"{name}, offline, baseline"] = bench.baseline(scene, smooth=True, match_m=_MATCH_M).figures
        rows[f"{name}, offline, ours"] = bench.product(scene, "--smooth", match_m=_MATCH_M).figures
        for side, run in (("baseline", bench.baseline), ("ours", bench.product)):
            figures = run(scene, calibrated=False, match_m=math.inf).figures
            rows[f"{name}, video alone, {side}"] = {key: figures[key] for key in _WITHOUT_WORLD}
    table("Against markers", _MEASURES, rows)


def headline(bench: Bench) -> None:
    """The README's figures: ours live, and in brackets the baseline's.

    Each is the mean over the scenes of one run each: the two clips of `markers`, the robot's four scenes, and the four
    scenes. Neither side is told a height. Errors are of the people who were matched, within 2 m for one color camera
    and else 0.5 m, and the baseline follows only one. The defaults were chosen with all of these in view.
    """
    robot = [f"robot/{name}" for name in ("corridor", "follow", "workbench", "fall")]
    setups = {
        "One phone, real people against markers": (["real/opencap-walk", "real/opencap-squat"], _MATCH_M),
        "A robot's depth camera, rendered": (robot, 0.5),
        "Four cameras, rendered": (FOUR, 0.5),
    }
    columns = {"MPJPE, mm": "error_mm", "PA-MPJPE, mm": "aligned_mm", "Jitter, mm": "jitter_mm"}
    columns |= {"People found, %": "percent", "Frame sets a second": "frame_sets_per_s"}
    rows = {}
    for name, (scenes, match_m) in setups.items():
        ours = mean([bench.product(scene, match_m=match_m) for scene in scenes])
        theirs = mean([bench.baseline(scene, depth=scene in robot, match_m=match_m) for scene in scenes])
        for figures in (ours, theirs):
            figures["percent"] = 100 * figures["coverage"]
        rows[name] = {title: f"{ours[key]:.0f} ({theirs[key]:.0f})" for title, key in columns.items()}
    table("Ours (baseline)", list(columns), rows)


SECTIONS = (markers, headline)
