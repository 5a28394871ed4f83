"""Commands that track, and those that get ready for it."""

from pathlib import Path
from typing import Annotated

import typer

from markerless import api
from markerless.cli import summaries
from markerless.cli.options import (
    Calibration,
    Cameras,
    Config,
    Depth,
    Detections,
    Effort,
    Fps,
    Height,
    Method,
    Models,
    Overwrite,
    RecordingPath,
    Smooth,
    Subject,
    writes,
)


def demo(
    output: Annotated[Path, writes("RESULT", "The folder to write.")] = Path("demo"),
    models: Models = None,
    overwrite: Overwrite = False,
) -> None:
    """Fetch real footage from four cameras, track it, and make the overlay and the report."""
    from markerless.io.demo_footage import CREDIT
    from markerless.pipelines.demo import OVERLAY, REPORT, demo

    print(summaries.track_text(demo(output, models, overwrite=overwrite)))
    print(f"Overlay: {output / OVERLAY}\n{CREDIT}\nReport: {output / REPORT}")


def prepare(
    models: Models = None,
    network: Annotated[str, typer.Option(metavar="SIZE", help="The setting `network`: lite, full or heavy.")] = "full",
) -> None:
    """Fetch the weights and compile the kernels, to start quickly and work offline later."""
    print(f"Ready. The cache is {api.prepare(models=models, network=network)}")


def track(
    recording: RecordingPath,
    output: Annotated[Path, writes("RESULT", "The folder to write.")],
    calibration: Calibration = None,
    cameras: Cameras = "",
    method: Method = None,
    config: Config = None,
    smooth: Smooth = False,
    effort: Effort = None,
    height: Height = None,
    subject: Subject = None,
    marks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Joints from `mark`. It chooses the method appearance.")
    ] = None,
    depth: Depth = "auto",
    detections: Detections = None,
    fps: Fps = None,
    models: Models = None,
    overwrite: Overwrite = False,
) -> None:
    """Track the people in a recording."""
    # As `api.track`, but without reading the result back into memory.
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
    print(summaries.track_text(TrackJob(recording, output, settings, options, overwrite).run()))


def batch(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Recordings and bags, at any depth.")],
    output: Annotated[Path, writes("FOLDER", "Gets a result for each, and summary.csv.")],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of a cluster on this machine.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Recordings at once on this machine; one for each core by default.")
    ] = None,
    calibration: Calibration = None,
    cameras: Cameras = "",
    method: Method = None,
    config: Config = None,
    smooth: Smooth = False,
    effort: Effort = None,
    height: Height = None,
    subject: Subject = None,
    depth: Depth = "auto",
    fps: Fps = None,
    models: Models = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Track again what is done, too.")] = False,
) -> None:
    """Track every recording and bag under a folder. A second run does only what is left."""
    with summaries.printed_on_failure(summaries.batch_text):
        report = api.batch(
            folder,
            output=output,
            scheduler=scheduler,
            workers=workers,
            calibration=calibration,
            cameras=cameras,
            method=method,
            config=config,
            smooth=smooth,
            effort=effort,
            height=height,
            subject=subject,
            depth=depth,
            fps=fps,
            models=models,
            overwrite=overwrite,
        )
    print(summaries.batch_text(report))


def compare(
    recording: RecordingPath,
    output: Annotated[Path, writes("FOLDER", "Gets a result for each method, and comparison.csv.")],
    methods: Annotated[str, typer.Option(metavar="A,B", show_default=False, help="The methods; all by default.")] = "",
    truth: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="True joints. By default, the first method that finds somebody stands in."),
    ] = None,
    match_m: Annotated[float, typer.Option(metavar="M", help="A body within this of a true one is that person.")] = 1.0,
    calibration: Calibration = None,
    cameras: Cameras = "",
    config: Config = None,
    height: Height = None,
    subject: Subject = None,
    marks: Annotated[Path | None, typer.Option(metavar="FILE", help="Joints from `mark`, for appearance.")] = None,
    fps: Fps = None,
    models: Models = None,
    overwrite: Overwrite = False,
) -> None:
    """Track one recording with several methods, and compare their errors and speeds."""
    with summaries.printed_on_failure(summaries.comparison_text):
        report = api.compare(
            recording,
            output=output,
            methods=methods,
            truth=truth,
            match_m=match_m,
            calibration=calibration,
            cameras=cameras,
            config=config,
            height=height,
            subject=subject,
            marks=marks,
            fps=fps,
            models=models,
            overwrite=overwrite,
        )
    print(summaries.comparison_text(report))


def shape(
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="One person before two or more still, calibrated cameras.")
    ],
    output: Annotated[Path, writes("SUBJECT", "The JSON file to write.")],
    calibration: Calibration = None,
    cameras: Cameras = "",
    height: Height = None,
    fps: Fps = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure a person's lengths and girths from their outlines, for `track --subject`. It needs no weights."""
    subject = api.shape(
        recording, output=output, calibration=calibration, cameras=cameras, height=height, fps=fps, overwrite=overwrite
    )
    print(summaries.subject_text(subject))
    print(f"Subject: {output}")


def mark(
    video: Annotated[Path, typer.Argument(metavar="VIDEO", help="A video, or a folder of images.")],
    output: Annotated[Path, writes("FILE.csv", "The marks file to write.")],
    frame: Annotated[int, typer.Option(min=0, metavar="N", help="The frame to mark; tracking starts there.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Click a person's joints in one frame, for `track --method appearance --marks`."""
    api.mark(video, output=output, frame=frame, overwrite=overwrite)
    print(f"Marks: {output}")


TITLE = "Track"
COMMANDS = (demo, prepare, track, batch, compare, shape, mark)
