"""The demo: fetched footage, tracked, with its overlay and its report."""

from pathlib import Path

from markerless.io import demo_footage
from markerless.io.results.writer import check_free
from markerless.pipelines.render import RenderOptions, render
from markerless.pipelines.report import report
from markerless.pipelines.track import TrackJob, TrackSummary
from markerless.pipelines.track_options import TrackOptions
from markerless.tracking.settings import Settings

OVERLAY = "overlay.mp4"
REPORT = "report.html"


def demo(output: Path, models: Path | None, *, overwrite: bool) -> TrackSummary:
    """Write a result folder that also holds `OVERLAY` and `REPORT`."""
    check_free(output, overwrite=overwrite)
    options = TrackOptions(models=models, smooth=True)
    summary = TrackJob(demo_footage.fetch(), output, Settings(), options, overwrite).run()
    render(output, output / OVERLAY, None, RenderOptions(), overwrite=overwrite)
    report(output, output / REPORT, overwrite=overwrite)
    return summary
