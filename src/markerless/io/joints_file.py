"""Reading joint positions: a result's, a bag's, or a lone joints file from any source."""

import logging
import re
from pathlib import Path

import numpy as np

from markerless.analysis.evaluation import LIMB_JOINTS, Joints
from markerless.errors import ResultError
from markerless.io.opening import is_bag, open_result
from markerless.io.tables import read_rows

_INDEX = {name: index for index, name in enumerate(LIMB_JOINTS)}
_log = logging.getLogger(__name__)


def read_limb_joints(path: Path) -> Joints:
    """The twelve limb joints of each person who has them all, in each frame."""
    if is_bag(path):
        return {
            moment.frame: {
                str(b.id): np.array([[*b.joints[j], b.sigma(j)] for j in LIMB_JOINTS]) for b in moment.bodies
            }
            for moment in open_result(path)
        }
    file = path / "joints.csv" if path.is_dir() else path
    frames: Joints = {}
    rows = 0
    for row in read_rows(file, ("frame", "person", "joint", "x", "y", "z")):
        rows += 1
        index = _INDEX.get(re.sub(r"[\s-]+", "_", row.text("joint").lower()))
        if index is not None:
            values = frames.setdefault(row.whole("frame"), {}).setdefault(row.text("person"), np.full((12, 4), np.nan))
            if np.isfinite(values[index, 0]):
                raise ResultError(f"{row.place}: this person's {LIMB_JOINTS[index]} is given twice in one frame")
            values[index] = [row.number(column) for column in ("x", "y", "z", "sigma")]
    whole = {f: {name: v for name, v in people.items() if np.isfinite(v[:, :3]).all()} for f, people in frames.items()}
    if rows and not any(whole.values()):
        raise ResultError(f"{file}: nobody in it has all of the joints {', '.join(LIMB_JOINTS)}")
    if lacking := sum(map(len, frames.values())) - sum(map(len, whole.values())):
        _log.warning("%s: %d poses are left out, as they lack one of the twelve limb joints", file, lacking)
    return whole
