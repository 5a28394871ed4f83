"""Commands that follow an outline or a head."""

from pathlib import Path
from typing import Annotated

import typer

from markerless import api
from markerless.cli import summaries
from markerless.cli.options import Fps, Models, Overwrite, writes


def outline(
    video: Annotated[Path, typer.Argument(metavar="VIDEO", help="A video, an image, or a folder of images.")],
    start: Annotated[Path, typer.Option(metavar="POINTS.csv", help="Rough points in the first frame: columns x,y.")],
    output: Annotated[Path, writes("FILE.csv", "The table to write.")],
    is_open: Annotated[bool, typer.Option("--open", help="The outline has two ends, and is not a loop.")] = False,
    energy: Annotated[
        str,
        typer.Option(
            metavar="gradients|levels", help="What marks it: gradients of color, or the gray levels on either side."
        ),
    ] = "gradients",
    reach: Annotated[float | None, typer.Option(metavar="PX", help="How far off the rough points may be.")] = None,
    fps: Fps = None,
    overwrite: Overwrite = False,
) -> None:
    """Find an outline near a few points, and follow it through a video."""
    report = api.outline(
        video, start=start, output=output, open=is_open, energy=energy, reach=reach, fps=fps, overwrite=overwrite
    )
    print(f"Outline: {report.table}\nOverlay: {report.overlay}")


def head(
    video: Annotated[Path, typer.Argument(metavar="VIDEO", help="A video, or any other recording.")],
    output: Annotated[Path, writes("FOLDER", "The folder to write.")],
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The camera's lens. Without it, the focal length is estimated.")
    ] = None,
    camera: Annotated[str | None, typer.Option(metavar="NAME", help="The camera, of a recording's several.")] = None,
    marks: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Start from marked points of the face (frame,joint,x,y), with no weights."),
    ] = None,
    fps: Fps = None,
    models: Models = None,
    overwrite: Overwrite = False,
) -> None:
    """Follow a head's pose in one camera, and make a textured model of it."""
    report = api.head(
        video,
        output=output,
        calibration=calibration,
        camera=camera,
        marks=marks,
        fps=fps,
        models=models,
        overwrite=overwrite,
    )
    print(summaries.head_text(report))


TITLE = "Heads and outlines"
COMMANDS = (head, outline)
