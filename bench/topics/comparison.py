"""The product beside the baseline on real people, with the same knowledge for both."""

import math

from runs import Bench, table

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


SECTIONS = (markers,)
