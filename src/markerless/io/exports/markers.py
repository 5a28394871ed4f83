"""Joints as markers: TRC for OpenSim, and C3D."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from markerless import __version__
from markerless.io.exports.opensim import OPENSIM_FROM_UPRIGHT
from markerless.rendering.takes import blend, locate
from markerless.runtime import Array


@dataclass(frozen=True, eq=False)
class Markers:
    """One person's named points, (samples, names, 3) in meters with z up. A point that is missing is NaN."""

    person: str
    names: Sequence[str]
    frames: Array
    times: Array
    points: Array

    def millimeters(self, fps: float) -> Array:
        """The points at evenly spaced times, from zero to the person's last. They are NaN while the person is away."""
        clock = np.arange(max(round(self.times[-1] * fps), 0) + 1) / fps
        present, *span = locate(self.frames, self.times, clock, 1 / fps)
        points = np.full((len(clock), len(self.names), 3), np.nan)
        points[present] = 1000 * blend(self.points, *span)
        return points


def trc_text(markers: Markers, fps: float, name: str) -> str:
    """The text of the TRC file called `name`, from the person's first frame to their last. Gaps are empty cells."""
    points = markers.millimeters(fps) @ OPENSIM_FROM_UPRIGHT.T
    count = len(markers.names)
    first = int(np.isfinite(points).any((1, 2)).argmax())
    rate = f"{fps:.8g}"
    frames = len(points) - first
    lines: list[Sequence[object]] = [
        ("PathFileType", 4, "(X/Y/Z)", "_".join(name.split())),
        "DataRate CameraRate NumFrames NumMarkers Units OrigDataRate OrigDataStartFrame OrigNumFrames".split(),  # noqa: SIM905
        (rate, rate, frames, count, "mm", rate, first + 1, frames),
        ("Frame#", "Time", *(f"{name}\t\t" for name in markers.names)),
        ("", "", *(f"{axis}{index + 1}" for index in range(count) for axis in "XYZ")),
        (),
    ]
    for frame in range(first, len(points)):
        cells = ("" if math.isnan(value) else f"{value:.2f}" for value in points[frame].ravel().tolist())
        lines.append((frame + 1, f"{frame / fps:.6f}", *cells, ""))
    return "".join("\t".join(map(str, line)) + "\n" for line in lines)


def write_c3d(path: Path, people: Sequence[Markers], fps: float) -> None:
    """Write everybody. With several, labels begin with the subject's name and a colon, as Vicon's do."""
    import ezc3d

    each = [markers.millimeters(fps) for markers in people]
    frames = max(map(len, each))
    points = np.hstack([np.pad(p, ((0, frames - len(p)), (0, 0), (0, 0)), constant_values=np.nan) for p in each])
    subjects = [f"person{markers.person}" for markers in people]
    prefixes = [f"{subject}:" for subject in subjects] if len(people) > 1 else [""]
    file = ezc3d.c3d()

    def add_integers(group: str, name: str, *values: int) -> None:
        file.add_parameter(group, name, list(values))
        file["parameters"][group][name] |= {"type": ezc3d.ezc3d.INT, "value": list(values)}

    group = file["parameters"]["POINT"]
    group["RATE"]["value"] = [fps]
    group["UNITS"]["value"] = ["mm"]
    group["LABELS"]["value"] = [p + name for p, markers in zip(prefixes, people, strict=True) for name in markers.names]
    file.add_parameter("POINT", "X_SCREEN", ["+X"])
    file.add_parameter("POINT", "Y_SCREEN", ["+Z"])
    file.add_parameter("MANUFACTURER", "SOFTWARE", ["markerless"])
    file.add_parameter("MANUFACTURER", "VERSION_LABEL", [__version__])
    if len(people) > 1:
        file.add_parameter("SUBJECTS", "NAMES", subjects)
        file.add_parameter("SUBJECTS", "LABEL_PREFIXES", prefixes)
        add_integers("SUBJECTS", "USED", len(people))
        add_integers("SUBJECTS", "USES_PREFIXES", 1)
    if frames >= 1 << 16:  # the header counts in 16 bits, and readers look for the true count in either of these
        file.add_parameter("POINT", "LONG_FRAMES", [float(frames)])
        add_integers("TRIAL", "ACTUAL_START_FIELD", 1, 0)
        add_integers("TRIAL", "ACTUAL_END_FIELD", *np.array([frames], "<u4").view("<i2").tolist())
    file["data"]["points"] = np.concatenate([points.T, np.ones((1, *points.T.shape[1:]))])
    named = path.with_suffix(".c3d")  # ezc3d adds this ending to any other, such as .C3D
    file.write(str(named))
    named.replace(path)
