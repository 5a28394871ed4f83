"""The command that tracks many recordings."""

from pathlib import Path
from typing import Annotated

import typer

from markerless.cli.options import Models

app = typer.Typer()


@app.command()
def batch(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Recordings and bags, at any depth.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Gets a result for each, and summary.csv.")
    ],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of a cluster on this machine.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Recordings at once on this machine; one for each core by default.")
    ] = None,
    calibration: Annotated[Path | None, typer.Option(metavar="FILE", help="Use this for every recording.")] = None,
    cameras: Annotated[str, typer.Option(metavar="A,B", help="Use only these cameras.")] = "",
    method: Annotated[str | None, typer.Option(metavar="NAME", help="As for track.")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="As for track.")] = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="As for track.")] = False,
    effort: Annotated[float | None, typer.Option(help="As for track.")] = None,
    height: Annotated[float | None, typer.Option(metavar="M", help="As for track.")] = None,
    subject: Annotated[Path | None, typer.Option(metavar="FILE", help="As for track.")] = None,
    fps: Annotated[float | None, typer.Option(metavar="HZ", help="As for track.")] = None,
    models: Models = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Track again what is done, too.")] = False,
) -> None:
    """Track every recording and bag under a folder. A second run does only what is left."""
    from dataclasses import replace

    from markerless.cli.jobs.batch.job import Batch
    from markerless.io.settings_file import read_settings
    from markerless.tracking.settings import Settings

    given = {"method": method, "effort": effort, "height": height}
    settings = read_settings(config) if config else Settings()
    settings = replace(settings, **{name: value for name, value in given.items() if value is not None})  # type: ignore[arg-type]
    names = [*filter(None, map(str.strip, cameras.split(",")))]
    Batch(
        folder, output, settings, scheduler, workers, calibration, names, fps, subject, models, smooth, overwrite
    ).run()
