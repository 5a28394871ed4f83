"""A function for each command: its arguments are positional, and its options are keywords of the same names.

Each writes the same files as its command, prints nothing, and raises `MarkerlessError` for bad input. Warnings go to
the logger `markerless`. A path is a `str` or a `Path`, and a `Result` stands for its own. `markerless COMMAND --help`
describes each option.
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import markerless
from markerless.errors import file_errors
from markerless.pipelines.outcomes import (
    BatchEntry,
    BatchReport,
    CalibrationReport,
    CameraCheck,
    CheckReport,
    ComparisonEntry,
    ComparisonReport,
    Gait,
    GaitReport,
    HeadReport,
    LearningReport,
    OutlineReport,
    RecognizedEvent,
    Scores,
)

if TYPE_CHECKING:
    from markerless.outlines.evidence import Energy

__all__ = [
    "BatchEntry",
    "BatchReport",
    "CalibrationReport",
    "CameraCheck",
    "CheckReport",
    "ComparisonEntry",
    "ComparisonReport",
    "Gait",
    "GaitReport",
    "HeadReport",
    "LearningReport",
    "OutlineReport",
    "RecognizedEvent",
    "Scores",
    "batch",
    "calibrate",
    "check",
    "compare",
    "demo",
    "evaluate",
    "export",
    "gait",
    "head",
    "learn",
    "mark",
    "outline",
    "prepare",
    "recognize",
    "render",
    "report",
    "shape",
    "track",
]

_Path = str | PathLike[str]

# Each function imports its own pipeline, since importing them all takes seconds.


@contextlib.contextmanager
def _command() -> Iterator[None]:
    """Raise OSError as our own error, and keep `logging` from printing warnings for want of a handler."""
    log = logging.getLogger("markerless")
    handler = logging.NullHandler()
    log.addHandler(handler)
    try:
        with file_errors():
            yield
    finally:
        log.removeHandler(handler)


def _optional(path: _Path | None) -> Path | None:
    return Path(path) if path else None


def _text(value: object, separator: str = "") -> str | None:
    """An option as the command line gives it, with a separator between several numbers."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return separator.join(map(str, value))
    return None if value is None else str(value)


def _loaded(folder: Path) -> markerless.Result:
    """A result whose arrays are read now, so that they outlive a temporary or overwritten folder."""
    result = markerless.open_result(folder)
    _ = result.people
    return result


@_command()
def demo(*, output: _Path = "demo", models: _Path | None = None, overwrite: bool = False) -> markerless.Result:
    """Fetch real footage from four cameras and track it. The result's folder also gets overlay.mp4 and report.html."""
    from markerless.pipelines.demo import demo

    return _loaded(demo(Path(output), _optional(models), overwrite=overwrite).folder)


@_command()
def prepare(*, models: _Path | None = None, network: str = "full") -> Path:
    """Fetch the weights and compile the kernels, to start quickly and work offline later. Returns the cache folder."""
    from markerless.pipelines.prepare import prepare

    return prepare(_optional(models), network)


@_command()
def track(
    recording: _Path,
    *,
    output: _Path,
    calibration: _Path | None = None,
    cameras: str | Sequence[str] = (),
    method: str | None = None,
    config: _Path | markerless.Settings | None = None,
    smooth: bool = False,
    effort: float | None = None,
    height: float | None = None,
    subject: _Path | None = None,
    marks: _Path | None = None,
    depth: _Path = "auto",
    detections: _Path | None = None,
    fps: float | None = None,
    models: _Path | None = None,
    overwrite: bool = False,
) -> markerless.Result:
    """Track the people in a recording into the folder `output`. Look at the result's `warnings`.

    `config` is a settings file or `Settings`; `method`, `effort` and `height` override it.
    """
    from markerless.pipelines.track import TrackJob
    from markerless.pipelines.track_options import TrackOptions, settings_from

    options = TrackOptions.of(
        calibration=calibration,
        cameras=cameras,
        fps=fps,
        subject=subject,
        models=models,
        smooth=smooth,
        marks=marks,
        depth=depth,
        detections=detections,
    )
    settings = settings_from(config, method=method or options.implied_method, effort=effort, height=height)
    return _loaded(TrackJob(Path(recording), Path(output), settings, options, overwrite).run().folder)


@_command()
def batch(
    folder: _Path,
    *,
    output: _Path,
    scheduler: str | None = None,
    workers: int | None = None,
    calibration: _Path | None = None,
    cameras: str | Sequence[str] = (),
    method: str | None = None,
    config: _Path | markerless.Settings | None = None,
    smooth: bool = False,
    effort: float | None = None,
    height: float | None = None,
    subject: _Path | None = None,
    depth: _Path = "auto",
    fps: float | None = None,
    models: _Path | None = None,
    overwrite: bool = False,
) -> BatchReport:
    """Track every recording and bag under a folder. A second run does only what is left.

    Raises:
        MarkerlessError: At the end, if any recording failed. Its `report` is the `BatchReport`.
    """
    from markerless.pipelines.batch.job import BatchJob
    from markerless.pipelines.track_options import TrackOptions, settings_from

    options = TrackOptions.of(
        calibration=calibration, cameras=cameras, fps=fps, subject=subject, models=models, smooth=smooth, depth=depth
    )
    settings = settings_from(config, method=method, effort=effort, height=height)
    return BatchJob(Path(folder), Path(output), settings, options, scheduler, workers, overwrite).run()


@_command()
def shape(
    recording: _Path,
    *,
    output: _Path,
    calibration: _Path | None = None,
    cameras: str | Sequence[str] = (),
    height: float | None = None,
    fps: float | None = None,
    overwrite: bool = False,
) -> markerless.Subject:
    """Measure a person's lengths and girths from their outlines, into a subject file for `track`."""
    from markerless.pipelines.shape import measure_shape
    from markerless.pipelines.track_options import TrackOptions, settings_from

    options = TrackOptions.of(calibration=calibration, cameras=cameras, fps=fps)
    settings = settings_from(None, height=height)
    return measure_shape(Path(recording), Path(output), options, settings.height, overwrite=overwrite)


@_command()
def mark(video: _Path, *, output: _Path, frame: int = 0, overwrite: bool = False) -> dict[str, Any]:
    """Open a window to click a person's joints in one frame. Returns each marked joint's pixel, as an array."""
    from markerless.pipelines.marking import mark

    return mark(Path(video), Path(output), frame, overwrite=overwrite)


@_command()
def calibrate(
    source: _Path,
    *,
    output: _Path,
    board: str | tuple[int, int] | None = None,
    charuco: str | tuple[int, int] | None = None,
    square: float | None = None,
    calibration: _Path | None = None,
    corners: _Path | None = None,
    points: _Path | None = None,
    height: float | None = None,
    fisheye: bool = False,
    ros: bool = False,
    fps: float | None = None,
    models: _Path | None = None,
    overwrite: bool = False,
) -> CalibrationReport:
    """Calibrate cameras from a board, known points or a walking person; or repair or convert a calibration."""
    from markerless.pipelines.calibrate import CalibrateJob, board_from

    return CalibrateJob(
        source=Path(source),
        output=Path(output),
        board=board_from(_text(board, "x"), _text(charuco, "x"), square),
        calibration=_optional(calibration),
        corners=_optional(corners),
        points=_optional(points),
        height=height,
        fisheye=fisheye,
        ros=ros,
        fps=fps,
        models=_optional(models),
        overwrite=overwrite,
    ).run()


@_command()
def check(
    recording: _Path,
    *,
    output: _Path | None = None,
    calibration: _Path | None = None,
    cameras: str | Sequence[str] = (),
    depth: _Path = "auto",
    detections: _Path | None = None,
    fps: float | None = None,
    models: _Path | None = None,
    overwrite: bool = False,
) -> CheckReport:
    """Check that a recording is fit to track: sizes, rates, sync, unit, axes, and the cameras' agreement.

    Raises:
        MarkerlessError: If it is not. If the cameras could be examined, its `report` is the `CheckReport`.
    """
    from markerless.pipelines.check import check
    from markerless.pipelines.track_options import camera_names

    opened = markerless.open_recording(
        recording, calibration=calibration, cameras=camera_names(cameras), fps=fps, depth=depth, detections=detections
    )
    return check(opened, _optional(output), _optional(models), overwrite=overwrite)


@_command()
def render(
    result: _Path,
    *,
    output: _Path,
    style: str = "overlay",
    camera: str | None = None,
    view: str | float | Sequence[float] | None = None,
    orbit: float | None = None,
    background: _Path | None = None,
    motion: _Path | None = None,
    speed: float = 1.0,
    trails: float | None = None,
    size: str | tuple[int, int] | None = None,
    person: int | str | None = None,
    recording: _Path | None = None,
    overwrite: bool = False,
) -> Path:
    """Make a video of a result: over the cameras' views, from any viewpoint, or rebuilt from its texture."""
    from markerless.pipelines.render import RenderOptions, render

    options = RenderOptions(
        style=style,
        camera=camera,
        view=_text(view, ","),
        orbit=orbit,
        background=_optional(background),
        motion=_optional(motion),
        speed=speed,
        trails=trails,
        size=_text(size, "x"),
        person=_text(person),
    )
    render(Path(result), Path(output), _optional(recording), options, overwrite=overwrite)
    return Path(output)


@_command()
def report(result: _Path, *, output: _Path, recording: _Path | None = None, overwrite: bool = False) -> Path:
    """Write one page that works offline: a 3D view, joint angles, the worst moments, cameras, gait and actions."""
    from markerless.pipelines.report import report

    report(Path(result), Path(output), _optional(recording), overwrite=overwrite)
    return Path(output)


@_command()
def export(result: _Path, *, output: _Path, person: int | str | None = None, overwrite: bool = False) -> list[Path]:
    """Write a result in the format of the output's ending. Returns the files: some formats need one for each person."""
    from markerless.pipelines.export import export

    return export(Path(result), Path(output), _text(person), overwrite=overwrite)


@_command()
def gait(result: _Path, *, output: _Path | None = None, up: str = "auto", overwrite: bool = False) -> GaitReport:
    """Measure how people walk: cadence, stride, symmetry and joint curves."""
    from markerless.pipelines.gait import gait

    return gait(Path(result), _optional(output), up, overwrite=overwrite)


@_command()
def recognize(
    results: _Path | Iterable[_Path],
    *more: _Path,
    output: _Path | None = None,
    model: _Path | None = None,
    whole: bool = False,
    min_score: float | None = None,
    up: str = "auto",
    overwrite: bool = False,
) -> list[RecognizedEvent]:
    """Find postures, gestures or learned actions in one result or several, given one by one or in a list."""
    from markerless.pipelines.actions import recognize

    first = [results] if isinstance(results, str | PathLike) else results
    return recognize(
        [Path(result) for result in (*first, *more)],
        _optional(output),
        model=_optional(model),
        whole=whole,
        min_score=min_score,
        up=up,
        overwrite=overwrite,
    )


@_command()
def learn(
    examples: _Path,
    *,
    output: _Path,
    method: str = "dtw",
    limb: str = "body",
    spans: _Path | None = None,
    symbols: bool = False,
    up: str = "auto",
    overwrite: bool = False,
) -> LearningReport:
    """Learn actions from examples, into a model file for `recognize`."""
    from markerless.pipelines.actions import learn

    return learn(
        Path(examples),
        Path(output),
        method=method,
        limb=limb,
        spans=_optional(spans),
        symbols=symbols,
        up=up,
        overwrite=overwrite,
    )


@_command()
def compare(
    recording: _Path,
    *,
    output: _Path,
    methods: str | Sequence[str] = (),
    truth: _Path | None = None,
    match_m: float = 1.0,
    calibration: _Path | None = None,
    cameras: str | Sequence[str] = (),
    config: _Path | markerless.Settings | None = None,
    height: float | None = None,
    subject: _Path | None = None,
    marks: _Path | None = None,
    fps: float | None = None,
    models: _Path | None = None,
    overwrite: bool = False,
) -> ComparisonReport:
    """Track a recording with several methods, into a folder of `output` for each, and write comparison.csv there."""
    from markerless.pipelines.compare import CompareJob
    from markerless.pipelines.track_options import TrackOptions, camera_names, settings_from

    options = TrackOptions.of(
        calibration=calibration, cameras=cameras, fps=fps, subject=subject, models=models, marks=marks
    )
    settings = settings_from(config, height=height)
    names = camera_names(methods)
    return CompareJob(
        Path(recording), Path(output), names, _optional(truth), match_m, settings, options, overwrite
    ).run()


@_command()
def evaluate(truth: _Path, result: _Path, *, match_m: float = 0.5) -> Scores:
    """Score tracked joints against true ones."""
    from markerless.pipelines.evaluate import evaluate

    return evaluate(Path(truth), Path(result), match_m)


@_command()
def head(
    video: _Path,
    *,
    output: _Path,
    calibration: _Path | None = None,
    camera: str | None = None,
    marks: _Path | None = None,
    fps: float | None = None,
    models: _Path | None = None,
    overwrite: bool = False,
) -> HeadReport:
    """Follow a head's pose in one camera, and make a textured model of it."""
    from markerless.pipelines.head import HeadJob

    return HeadJob(
        Path(video), Path(output), _optional(calibration), camera, _optional(marks), fps, _optional(models), overwrite
    ).run()


@_command()
def outline(
    video: _Path,
    *,
    start: _Path,
    output: _Path,
    open: bool = False,
    energy: str = "gradients",
    reach: float | None = None,
    fps: float | None = None,
    overwrite: bool = False,
) -> OutlineReport:
    """Find an outline near a few points, and follow it through a video."""
    from markerless.pipelines.outline import OutlineJob

    return OutlineJob(
        Path(video), Path(start), Path(output), not open, cast("Energy", energy), reach, fps, overwrite
    ).run()
