"""The program, with the commands that track. Each imports what it needs only when it runs."""

import json
import math
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from markerless import __version__
from markerless.cli import console
from markerless.cli.commands import analysis, batch, calibration, head, marks, playback, shape
from markerless.cli.options import Models, Overwrite
from markerless.errors import MarkerlessError, ResultError, SettingsError

_STARTED = time.perf_counter()
app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _topic in (batch, calibration, shape, marks, playback, analysis, head):
    app.add_typer(_topic.app)


def _version(asked: bool) -> None:
    if asked:
        print(f"markerless {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Markerless human motion capture from ordinary cameras, on a CPU."""


@app.command()
def track(
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="A video, a folder of videos with their calibration, or a bag.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="RESULT", help="The folder to write.")],
    calibration: Annotated[Path | None, typer.Option(metavar="FILE", help="Use this, not the recording's own.")] = None,
    cameras: Annotated[str, typer.Option(metavar="A,B", help="Use only these cameras.")] = "",
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="auto (the default), contours, chamfer, two-view, appearance or walker."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Settings in YAML. Options override them.")
    ] = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Use later frames too, and final lengths throughout.")
    ] = False,
    effort: Annotated[float | None, typer.Option(help="How often the network runs; 1 by default.")] = None,
    height: Annotated[float | None, typer.Option(metavar="M", help="The person's height in meters.")] = None,
    subject: Annotated[Path | None, typer.Option(metavar="FILE", help="A build from a result's subjects/.")] = None,
    marks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Joints marked in one frame, for the method appearance.")
    ] = None,
    fps: Annotated[
        float | None, typer.Option(metavar="HZ", help="The rate of image folders, or of mistimed videos.")
    ] = None,
    models: Models = None,
    overwrite: Overwrite = False,
) -> None:
    """Track the people in a recording."""
    from dataclasses import replace

    from markerless.cli.jobs.track import Job
    from markerless.io.settings_file import read_settings
    from markerless.tracking.settings import Settings

    options = {"method": method or ("appearance" if marks else None), "effort": effort, "height": height}
    chosen = {name: value for name, value in options.items() if value is not None}
    settings = replace(read_settings(config) if config else Settings(), **chosen)  # type: ignore[arg-type]
    names = [name.strip() for name in cameras.split(",") if name.strip()]
    Job(recording, output, settings, calibration, names, fps, subject, models, smooth, overwrite, marks).run(_STARTED)


@app.command()
def evaluate(
    truth: Annotated[Path, typer.Argument(metavar="TRUTH.csv", help="The true joints.")],
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result, a bag of bodies, or a joints file.")],
    match_m: Annotated[float, typer.Option(metavar="M", help="How near a tracked person must be to a true one.")] = 0.5,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score tracked joints against true ones."""
    from markerless.analysis.evaluation import Comparison
    from markerless.io.results.joints import read_limb_joints

    if not 0 < match_m < math.inf:
        raise SettingsError(f"--match-m must be a positive number of meters, not {match_m}")
    true = read_limb_joints(truth)
    if not true:
        raise ResultError(f"{truth}: it has no rows to compare with")
    scores = Comparison(true, read_limb_joints(result), match_m).scores()
    if as_json:
        print(json.dumps({name: None if math.isnan(value) else value for name, value in scores.items()}))
    else:
        print("\n".join(f"{name:18} {value}" for name, value in scores.items()))


@app.command()
def prepare(models: Models = None) -> None:
    """Fetch the weights and compile the kernels, to start quickly and work offline later."""
    from markerless.head.rehearsal import rehearse_head
    from markerless.io.settings_file import method_names, read_method
    from markerless.io.weights import load_face_network, load_network
    from markerless.rendering.rehearsal import rehearse
    from markerless.runtime import cache_folder
    from markerless.tracking.settings import Settings

    # The kernels come first, for those who cannot have the weights.
    with console.waiting("Compiling kernels"):
        for name in method_names():
            rehearse(read_method(Settings(method=name)))
        rehearse_head()
    rehearse(read_method(Settings()), load_network(models))
    if models is None:  # a user's own folder need not have the face's weights
        load_face_network()
    print(f"Ready. The cache is {cache_folder()}")


@app.command()
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="RESULT", help="The folder to write.")] = Path(
        "demo"
    ),
    models: Models = None,
    overwrite: Overwrite = False,
) -> None:
    """Fetch real footage from four cameras, track it, and make the overlay and the report."""
    from markerless.cli.jobs.render import render_overlay
    from markerless.cli.jobs.report import report
    from markerless.cli.jobs.track import Job
    from markerless.io import demo_footage
    from markerless.io.results.writer import check_free
    from markerless.tracking.settings import Settings

    check_free(output, overwrite=overwrite)
    Job(demo_footage.fetch(), output, Settings(), models=models, smooth=True, overwrite=overwrite).run(_STARTED)
    render_overlay(output, output / "overlay.mp4", None, overwrite=overwrite)
    report(output, output / "report.html", overwrite=overwrite)
    print(f"Overlay: {output / 'overlay.mp4'}\n{demo_footage.CREDIT}\nReport: {output / 'report.html'}")


def main() -> None:
    """Run a command. Bad input ends it with one message and the exit status 2."""
    console.show_log()
    try:
        app(prog_name="markerless")
    except MarkerlessError as fault:
        print(f"error: {fault}", file=sys.stderr)
        sys.exit(2)
    except OSError as fault:
        print(f"error: {fault.filename or 'a file'}: {fault.strerror or fault}", file=sys.stderr)
        sys.exit(2)
