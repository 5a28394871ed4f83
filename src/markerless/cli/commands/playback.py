"""Commands that show a result, or take it to other tools."""

from pathlib import Path
from typing import Annotated

import typer

from markerless.cli.options import Overwrite, ResultPath
from markerless.errors import ResultError

app = typer.Typer()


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
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.mcap", help="The file to write.")],
    overwrite: Overwrite = False,
) -> None:
    """Write bodies, TF and markers for rosbag2 and Foxglove."""
    from markerless.io.bag_result import write_mcap
    from markerless.io.opening import open_result
    from markerless.io.text import claim_file

    if output.suffix != ".mcap":
        raise ResultError(f"{output}: the name must end in .mcap, the one format that can be exported")
    opened = open_result(result)
    claim_file(output, overwrite=overwrite)
    write_mcap(opened, output)
    print(f"Exported: {output}")
