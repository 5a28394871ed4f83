"""Commands that track, and those that get ready for it."""

from pathlib import Path
from typing import Annotated

import typer

from markerless.cli import console
from markerless.cli.options import (
    Calibration,
    Cameras,
    Config,
    Effort,
    Fps,
    Height,
    Method,
    Models,
    Overwrite,
    RecordingPath,
    Smooth,
    Subject,
    camera_names,
    settings_from,
    writes,
)
from markerless.errors import MarkerlessError, RecordingError


def demo(
    output: Annotated[Path, writes("RESULT", "The folder to write.")] = Path("demo"),
    models: Models = None,
    overwrite: Overwrite = False,
) -> None:
    """Fetch real footage from four cameras, track it, and make the overlay and the report."""
    from markerless.io import demo_footage
    from markerless.io.results.writer import check_free
    from markerless.pipelines.render import Wishes, render
    from markerless.pipelines.report import report
    from markerless.pipelines.track import TrackJob
    from markerless.pipelines.track_options import TrackOptions
    from markerless.tracking.settings import Settings

    check_free(output, overwrite=overwrite)
    TrackJob(demo_footage.fetch(), output, Settings(), TrackOptions(models=models, smooth=True), overwrite).run()
    render(output, output / "overlay.mp4", None, Wishes(), overwrite=overwrite)
    report(output, output / "report.html", overwrite=overwrite)
    print(f"Overlay: {output / 'overlay.mp4'}\n{demo_footage.CREDIT}\nReport: {output / 'report.html'}")


def prepare(models: Models = None) -> None:
    """Fetch the weights and compile the kernels, to start quickly and work offline later."""
    from markerless.head.warmup import rehearse_head
    from markerless.io.settings_file import method_names, read_method
    from markerless.io.weights import load_face_network, load_network
    from markerless.runtime import cache_folder
    from markerless.simulation.warmup import warm_up
    from markerless.tracking.settings import Settings

    # The kernels come first, for those who cannot have the weights.
    with console.waiting("Compiling kernels"):
        for name in method_names():
            warm_up(read_method(Settings(method=name)))
        rehearse_head()
    warm_up(read_method(Settings()), load_network(models))
    if models is None:  # a user's own folder need not have the face's weights
        load_face_network()
    print(f"Ready. The cache is {cache_folder()}")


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
    fps: Fps = None,
    models: Models = None,
    overwrite: Overwrite = False,
) -> None:
    """Track the people in a recording."""
    from markerless.pipelines.track import TrackJob
    from markerless.pipelines.track_options import TrackOptions

    settings = settings_from(config, method=method or ("appearance" if marks else None), effort=effort, height=height)
    options = TrackOptions(calibration, camera_names(cameras), fps, subject, models, smooth, marks)
    TrackJob(recording, output, settings, options, overwrite).run()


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
    fps: Fps = None,
    models: Models = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Track again what is done, too.")] = False,
) -> None:
    """Track every recording and bag under a folder. A second run does only what is left."""
    from markerless.pipelines.batch.job import BatchJob
    from markerless.pipelines.track_options import TrackOptions

    settings = settings_from(config, method=method, effort=effort, height=height)
    options = TrackOptions(calibration, camera_names(cameras), fps, subject, models, smooth)
    BatchJob(folder, output, settings, options, scheduler, workers, overwrite).run()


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
    from markerless.io.files.text import claim_file
    from markerless.io.recordings.opening import open_recording
    from markerless.pipelines.shape import measure

    settings = settings_from(None, height=height)
    opened = open_recording(recording, calibration=calibration, cameras=camera_names(cameras), fps=fps)
    claim_file(output, overwrite=overwrite, inputs=[recording, opened.calibration])
    measure(opened, output, settings.height)


def mark(
    video: Annotated[Path, typer.Argument(metavar="VIDEO", help="A video, or a folder of images.")],
    output: Annotated[Path, writes("FILE.csv", "The marks file to write.")],
    frame: Annotated[int, typer.Option(min=0, metavar="N", help="The frame to mark; tracking starts there.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Click a person's joints in one frame, for `track --method appearance --marks`."""
    import itertools

    from markerless.io.files.text import claim_file
    from markerless.io.marks_file import write_marks
    from markerless.io.recordings.footage import open_footage
    from markerless.pipelines.marking import MarkingWindow

    if not video.exists():
        raise RecordingError(f"{video}: there is no such video or folder")
    found = next(itertools.islice(open_footage(video, 30.0), frame, None), None)
    if found is None:
        raise RecordingError(f"{video}: it ends before frame {frame}; choose an earlier one")
    claim_file(output, overwrite=overwrite, inputs=[video])
    window = MarkingWindow(found[1])
    window.root.mainloop()
    if not window.saved:
        raise MarkerlessError(f"{output}: nothing was written, as the window was closed; end with Enter to save")
    write_marks(output, frame, window.saved)
    print(f"Marks: {output}")


TITLE, COMMANDS = "Track", (demo, prepare, track, batch, shape, mark)
