"""Commands that show a result, or take it to other tools."""

from pathlib import Path
from typing import Annotated

import typer

from markerless.cli.options import Overwrite, ResultPath

app = typer.Typer()
Person = Annotated[str | None, typer.Option(metavar="ID", help="Only this person.")]


@app.command()
def render(
    result: ResultPath,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.mp4", help="The video to write.")],
    recording: Annotated[Path | None, typer.Option(metavar="PATH", help="Where the recording is, if it moved.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw the tracked bodies over every camera's view."""
    from markerless.cli.render import render_overlay

    render_overlay(result, output, recording, overwrite=overwrite)
    print(f"Overlay: {output}")


@app.command()
def export(
    result: ResultPath,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="Its ending is the format: .trc .mot .c3d .bvh .glb .mcap"),
    ],
    person: Person = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a result for OpenSim, motion capture and animation tools, or ROS."""
    from markerless.cli.export import export

    for path in export(result, output, person, overwrite=overwrite):
        print(f"Exported: {path}")
