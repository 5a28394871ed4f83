"""Scoring tracked joints against true ones."""

import math
from pathlib import Path
from typing import Any

from markerless.analysis.evaluation import Comparison
from markerless.errors import ResultError, SettingsError
from markerless.io.results.joints import read_limb_joints
from markerless.pipelines.outcomes import Scores


def evaluate(truth: Path, result: Path, match_m: float) -> Scores:
    """The scores, where a tracked person within `match_m` meters of a true one is taken to be that person."""
    if not 0 < match_m < math.inf:
        raise SettingsError(f"--match-m must be a positive number of meters, not {match_m}")
    true = read_limb_joints(truth)
    if not true:
        raise ResultError(f"{truth}: it has no rows to compare with")
    scores: dict[str, Any] = Comparison(true, read_limb_joints(result), match_m).scores()
    return Scores(**scores)
