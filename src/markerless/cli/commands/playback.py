"""Commands that show a result, or take it to other tools."""

from pathlib import Path
from typing import Annotated

import typer

from markerless import api
from markerless.cli.options import Overwrite, ResultPath, writes

_Person = Annotated[str | None, typer.Option(metavar="ID", help="Only the person with this id.")]
_Recording = Annotated[Path | None, typer.Option(metavar="PATH", help="Where the recording is, if it moved.")]
_STYLES = (
    "overlay: on every camera. model: shaded, on a floor. textured: with the person's own looks. "
    "resynthesis: textured, over a camera's recovered background. "
    "depth: the depth images, with the model's distance from them in color."
)


def render(
    result: ResultPath,
    output: Annotated[Path, writes("FILE.mp4", "The video to write.")],
    style: Annotated[str, typer.Option(metavar="NAME", help=_STYLES)] = "overlay",
    camera: Annotated[str | None, typer.Option(metavar="NAME", help="See it from this camera.")] = None,
    view: Annotated[
        str | None,
        typer.Option(
            metavar="AZ,EL,M", help="A free camera: azimuth, and if you like elevation and distance, as in 45,15,4."
        ),
    ] = None,
    orbit: Annotated[float | None, typer.Option(metavar="DEG/S", help="Circle the people at this rate.")] = None,
    background: Annotated[Path | None, typer.Option(metavar="FILE", help="A picture or video to put behind.")] = None,
    motion: Annotated[Path | None, typer.Option(metavar="RESULT", help="Move the person as in this result.")] = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Play so many times as fast.")] = 1.0,
    trails: Annotated[float | None, typer.Option(metavar="S", help="Seconds of trail; 1 for model, else 0.")] = None,
    size: Annotated[str | None, typer.Option(metavar="WxH", help="960x720, or the camera's, by default.")] = None,
    person: _Person = None,
    recording: _Recording = None,
    overwrite: Overwrite = False,
) -> None:
    """Make a video of a result: over the cameras' views, from any viewpoint, or rebuilt from its texture."""
    api.render(
        result,
        output=output,
        style=style,
        camera=camera,
        view=view,
        orbit=orbit,
        background=background,
        motion=motion,
        speed=speed,
        trails=trails,
        size=size,
        person=person,
        recording=recording,
        overwrite=overwrite,
    )
    print(f"{style.title()}: {output}")


def report(
    result: ResultPath,
    output: Annotated[Path, writes("FILE.html", "The page to write.")],
    recording: _Recording = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one page that works offline: a 3D view, joint angles, the worst moments, cameras, gait and actions."""
    api.report(result, output=output, recording=recording, overwrite=overwrite)
    print(f"Report: {output}")


def export(
    result: ResultPath,
    output: Annotated[Path, writes("FILE", "Its ending is the format: .trc .mot .c3d .bvh .glb .mcap")],
    person: _Person = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a result for OpenSim, motion capture and animation tools, or ROS."""
    for path in api.export(result, output=output, person=person, overwrite=overwrite):
        print(f"Exported: {path}")


TITLE = "Show and export"
COMMANDS = (render, report, export)
