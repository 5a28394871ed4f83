"""Making a result's report."""

import contextlib
import logging
from pathlib import Path

from markerless.errors import MarkerlessError, ResultError
from markerless.io.files.text import claim_file
from markerless.io.report.page import write_report
from markerless.pipelines import host
from markerless.pipelines.captures import Opened
from markerless.rendering.uncertainty import UncertainMoment, pictures_of, worst_moments
from markerless.vision.frames import FrameSet

_WORST_MOMENTS = 6  # the least certain moments that the page pictures
_log = logging.getLogger(__name__)


def _frames_at(opened: Opened, moments: list[UncertainMoment]) -> dict[UncertainMoment, FrameSet]:
    """The frame set of each moment that the recording has."""
    found: dict[UncertainMoment, FrameSet] = {}
    half_period = 0.5 / opened.source.recording.fps
    with contextlib.closing(opened.frame_sets("Finding the least certain moments")) as frame_sets:
        for frames in frame_sets:
            found |= {moment: frames for moment in moments if abs(frames.time - moment.time) <= half_period}
            if all(frames.time > moment.time - half_period for moment in moments):
                break
    return found


def report(folder: Path, output: Path, recording: Path | None = None, *, overwrite: bool) -> None:
    """Write the report. `recording` is where the result's recording is, if that has moved."""
    if output.suffix.lower() not in (".html", ".htm"):
        raise ResultError(f"{output}: the report's name must end in .html")
    opened = Opened(folder, recording)
    opened.with_depth = bool(opened.run.get("depth"))
    claim_file(output, overwrite=overwrite)
    capture = opened.capture
    paths = opened.paths
    views = opened.views
    moments = worst_moments(capture, _WORST_MOMENTS)
    try:
        frames = _frames_at(opened, moments) if moments else {}
    except MarkerlessError as fault:
        if recording:
            raise
        _log.warning("%s. Without it, the report's pictures show the model alone", fault)
        frames = {}
    with host.waiting("Writing the report"):
        worst = [(moment, pictures_of(moment, capture, frames.get(moment, ()))) for moment in moments]
        write_report(output, folder.resolve().name, opened.run, capture, paths, views, worst)
