"""Commands that follow an outline or a head."""

from pathlib import Path
from typing import Annotated

import typer

from markerless.cli.options import Fps, Models, Overwrite, writes
from markerless.errors import SettingsError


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
    from markerless.pipelines.outline import OutlineJob

    if energy not in ("gradients", "levels"):
        raise SettingsError(f"--energy must be gradients or levels, not '{energy}'")
    OutlineJob(video, start, output, not is_open, energy, reach, fps, overwrite).run()  # type: ignore[arg-type]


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
    from markerless.pipelines.head import HeadJob

    HeadJob(video, output, calibration, camera, marks, fps, models, overwrite).run()


TITLE, COMMANDS = "Heads and outlines", (head, outline)
