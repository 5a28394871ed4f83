"""What the functions of `markerless.api` return, as text for a terminal."""

import contextlib
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from markerless import MarkerlessError, api

if TYPE_CHECKING:
    from markerless import Camera, Subject
    from markerless.pipelines.track import TrackSummary

_MAIN_LENGTHS = "trunk", "upper_arm", "forearm", "thigh", "shank"
_BATCH_NUMBERS = "cameras", "frames", "seconds", "people", "frame_sets_per_s"


@contextlib.contextmanager
def printed_on_failure(text_of: Callable[[Any], str]) -> Iterator[None]:
    """Print the report that an error carries, before the error ends the command."""
    try:
        yield
    except MarkerlessError as fault:
        if fault.report:
            print(text_of(fault.report))
        raise


def _table(rows: Sequence[Mapping[str, str]], right_aligned: Collection[str] = ()) -> str:
    """Rows under their keys, without the columns that are empty."""
    columns = []
    for key in rows[0]:
        if any(cells := [row[key] for row in rows]):
            width = max(map(len, [key, *cells]))
            columns.append([cell.rjust(width) if key in right_aligned else cell.ljust(width) for cell in (key, *cells)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _number(value: float | None, digits: int, factor: float = 1.0) -> str:
    """A number for a table; empty if it is not known. Adding 0.0 turns -0.0 into 0.0."""
    return "" if value is None or math.isnan(value) else f"{round(factor * value, digits) + 0.0:.{digits}f}"


def _position(camera: "Camera", digits: int) -> str:
    from markerless import Known

    known = Known.POSE in camera.known
    return " ".join(_number(x, digits).rjust(digits + 3) for x in camera.position) if known else ""


def track_text(summary: "TrackSummary") -> str:
    """How many were tracked, how fast, and where their joints are."""
    noun = "person" if summary.people == 1 else "people"
    return (
        f"Tracked {summary.people} {noun} in {summary.frame_sets} frame sets, {summary.frame_sets_per_s:.0f} a second."
        f"\nJoints: {summary.folder / 'joints.csv'}"
    )


def batch_text(report: api.BatchReport) -> str:
    """The table without its messages, and the counts."""
    from markerless.pipelines.batch.summary import printable

    def cell(value: object) -> str:
        return "" if value is None else printable(str(value))

    names = "recording", "status", *_BATCH_NUMBERS
    rows = [{name: cell(getattr(entry, name)) for name in names} for entry in report.entries]
    counts = Counter(entry.status for entry in report.entries)
    return (
        f"{_table(rows, _BATCH_NUMBERS)}\n"
        f"Tracked {counts['done']}, skipped {counts['skipped']} done before, and {counts['failed']} failed.\n"
        f"Table: {report.table}"
    )


def comparison_text(report: api.ComparisonReport) -> str:
    """The table, and below it why any method found nobody."""
    cells = [{name: "" if value is None else str(value) for name, value in vars(e).items()} for e in report.entries]
    rows = [{name: cell for name, cell in row.items() if name != "message"} for row in cells]
    reasons = [f"{entry.method}: {entry.message}" for entry in report.entries if not entry.people]
    return "\n".join([_table(rows, rows[0].keys() - {"method", "reference"}), *reasons, f"Table: {report.table}"])


def subject_text(subject: "Subject") -> str:
    """The height and the main lengths."""
    lengths = ", ".join(f"{name.replace('_', ' ')} {subject.dimensions[name]:.3f}" for name in _MAIN_LENGTHS)
    return f"Height {subject.height:.3f} m; {lengths}."


def calibration_text(report: api.CalibrationReport) -> str:
    """A row for each camera."""
    rows = [
        {
            "camera": camera.name,
            "size": "{}x{}".format(*camera.size),
            "focal_px": f"{camera.focal:.1f}",
            "position_m": _position(camera, 3),
            "miss_px": _number(report.residuals_px.get(camera.name), 2),
            "time_offset_s": _number(report.time_offsets_s.get(camera.name) or None, 4),
        }
        for camera in report.rig
    ]
    return f"{_table(rows)}\nCalibration: {report.path}"


def check_text(report: api.CheckReport) -> str:
    """A row for each camera, and the notes. The faults are left to the error's message."""
    from markerless import Known

    rows = [
        {
            "camera": one.camera.name,
            "size": "{}x{}".format(*one.camera.size),
            "rate_hz": f"{one.rate_hz:.5g}",
            "focal_px": f"{one.camera.focal:.0f}" + ("" if Known.LENS in one.camera.known else " (assumed)"),
            "position_m": _position(one.camera, 2),
            "late_frames": _number(one.late_frames, 1),
            "epipolar_px": _number(one.epipolar_px, 1),
            "off_cm": _number(one.displacement_m, 1, 100),
        }
        for one in report.cameras
    ]
    lines = [_table(rows), *report.notes]
    if report.picture:
        lines.append(f"Picture: {report.picture}")
    if not report.faults:
        lines.append("Fit to track.")
    return "\n".join(lines)


def head_text(report: api.HeadReport) -> str:
    """In how many frames the head was followed, and the files."""
    count = len(report.frames)
    lines = [f"Followed a head in {count} of {report.frame_count} frames, {report.frames_per_s:.0f} a second."]
    if count and report.focal_estimated:
        lines.append(f"Estimated focal length: {report.focal_px:.0f} pixels")
    files = {"Poses": report.table, "Mesh": report.mesh, "Overlay": report.overlay}
    return "\n".join([*lines, *(f"{title}: {path}" for title, path in files.items() if path)])


def _measure(value: float | None, form: str) -> str:
    return "unknown" if value is None else form.format(value)


def _gait_lines(gait: api.Gait) -> Iterator[str]:
    def sides(values: Mapping[str, float | None], form: str, ratio: str) -> str:
        both = ", ".join(f"{side} {_measure(value, form)}" for side, value in values.items())
        return f"{both}; symmetry {_measure(gait.symmetry[ratio], '{:.2f}')}"

    if not gait.walking:
        yield f"Person {gait.person} does not walk."
        return
    where = " on the spot, as on a treadmill" if gait.treadmill else ""
    yield f"Person {gait.person} walks {gait.steps} step{'s' * (gait.steps != 1)}{where}."
    rows = {
        "cycle period": _measure(gait.cycle_period_s, "{:.2f} s") + ("" if gait.cycles else " (twice a step)"),
        "cadence": _measure(gait.cadence_steps_per_min, "{:.0f} steps/min"),
        "stride length": _measure(gait.stride_length_m, "{:.2f} m"),
        "speed": _measure(gait.speed_m_per_s, "{:.2f} m/s"),
        "step time": sides(gait.step_time_s, "{:.2f} s", "step_time"),
        "step length": sides(gait.step_length_m, "{:.2f} m", "step_length"),
        "stance share": sides(gait.stance_share, "{:.0%}", "stance_share"),
    }
    yield from (f"  {name:14} {text}" for name, text in rows.items())


def gait_text(report: api.GaitReport) -> str:
    """The main measures of each person who walks."""
    if not any(gait.walking for gait in report.people):
        return "Nobody walks: no steps were found that go left and right in turn."
    return "\n".join(line for gait in report.people for line in _gait_lines(gait))


def events_text(events: Sequence[api.RecognizedEvent]) -> str:
    """How often each label was found."""
    counts = Counter(event.label for event in events)
    return ", ".join(f"{label} {count}" for label, count in counts.most_common()) or "Nothing was recognized."


def confusion_text(report: api.LearningReport) -> str:
    """A row for each label, and in its columns what its held-out examples were taken for."""
    counts = report.examples
    confusion = report.confusion
    tested = sum(confusion.values())
    width = max(map(len, counts))
    if not tested:
        return "There is nothing to cross-validate, as no label has a second example."
    cell = len(str(max(*counts.values(), len(counts)))) + 1
    lines = [
        "Cross-validated confusion matrix: a row is the true label, and a column the answer.",
        " " * (cell + width + 2) + "".join(f"{number:{cell}}" for number in range(1, len(counts) + 1)),
    ]
    for number, (label, count) in enumerate(counts.items(), 1):
        cells = "".join(f"{confusion.get((label, given)) or '.':>{cell}}" for given in counts)
        lines.append(f"{number:{cell}} {label:{width}} {cells if count > 1 else ' one example: not tested'}")
    right = sum(confusion.get((label, label), 0) for label in counts)
    lines.append(
        f"Right: {right} of {tested} ({right / tested:.1%}). Of these, {report.refused} would score under 0.5."
    )
    return "\n".join(lines)
