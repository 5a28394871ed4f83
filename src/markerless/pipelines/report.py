"""Making a result's report."""

import contextlib
import logging
from pathlib import Path

from markerless.errors import MarkerlessError, ResultError
from markerless.io.files.text import claim_file
from markerless.io.report.page import write_report
from markerless.pipelines import host
from markerless.pipelines.captures import Opened
from markerless.rendering.doubts import UncertainMoment, pictures_of, worst_moments
from markerless.vision.frames import FrameSet

_WORST_MOMENTS = 6
_log = logging.getLogger(__name__)


def _frames_at(opened: Opened, doubts: list[UncertainMoment]) -> dict[UncertainMoment, FrameSet]:
    """The frame set of each moment that the recording has."""
    found: dict[UncertainMoment, FrameSet] = {}
    half = 0.5 / opened.source.recording.fps
    with contextlib.closing(opened.frame_sets("Finding the least certain moments")) as frame_sets:
        for frames in frame_sets:
            found |= {doubt: frames for doubt in doubts if abs(frames.time - doubt.time) <= half}
            if all(frames.time > doubt.time - half for doubt in doubts):
                break
    return found


def report(folder: Path, output: Path, recording: Path | None = None, *, overwrite: bool) -> None:
    """Write the report. `recording` is where the result's recording is, if that has moved."""
    if output.suffix.lower() not in (".html", ".htm"):
        raise ResultError(f"{output}: the report's name must end in .html")
    opened = Opened(folder, recording)
    claim_file(output, overwrite=overwrite)
    capture, paths, views = opened.capture, opened.paths, opened.views
    doubts = worst_moments(capture, _WORST_MOMENTS)
    try:
        frames = _frames_at(opened, doubts) if doubts else {}
    except MarkerlessError as fault:
        if recording:
            raise
        _log.warning("%s. Without it, the report's pictures show the model alone", fault)
        frames = {}
    with host.waiting("Writing the report"):
        worst = [(doubt, pictures_of(doubt, capture, frames.get(doubt, ()))) for doubt in doubts]
        write_report(output, folder.resolve().name, opened.run, capture, paths, views, worst)
