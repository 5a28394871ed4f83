"""Commands that make and check a rig."""

from pathlib import Path
from typing import Annotated

import typer

from markerless import api
from markerless.cli import summaries
from markerless.cli.options import (
    Calibration,
    Cameras,
    Depth,
    Detections,
    Fps,
    Models,
    Overwrite,
    RecordingPath,
    writes,
)


def calibrate(
    source: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Footage of a board or of a person; or a calibration to convert.")
    ],
    output: Annotated[Path, writes("calibration.toml", "The file to write; with --ros, a folder.")],
    board: Annotated[str | None, typer.Option(metavar="8x5", help="A checkerboard's inner corners.")] = None,
    charuco: Annotated[str | None, typer.Option(metavar="7x5", help="A ChArUco board's squares.")] = None,
    square: Annotated[float | None, typer.Option(metavar="M", help="The side of a square in meters.")] = None,
    calibration: Annotated[Path | None, typer.Option(metavar="FILE", help="Known lenses, or a rig to repair.")] = None,
    corners: Annotated[Path | None, typer.Option(metavar="FILE", help="The floor board's corners: camera,u,v.")] = None,
    points: Annotated[Path | None, typer.Option(metavar="FILE", help="Known points: camera,u,v,x,y,z.")] = None,
    height: Annotated[
        float | None, typer.Option(metavar="M", help="Find new poses from a walking person of this height.")
    ] = None,
    fisheye: Annotated[bool, typer.Option("--fisheye", help="Fit the equidistant lens model.")] = False,
    ros: Annotated[bool, typer.Option("--ros", help="Write a folder of camera_info and static transforms.")] = False,
    fps: Fps = None,
    models: Models = None,
    overwrite: Overwrite = False,
) -> None:
    """Calibrate cameras from a board, known points or a walking person; or repair or convert a calibration.

    For a board, the folder has intrinsics/, extrinsics/ or floor/, with a video or pictures from each camera.
    With no board, points or height, a recording of a person repairs its own calibration.
    """
    report = api.calibrate(
        source,
        output=output,
        board=board,
        charuco=charuco,
        square=square,
        calibration=calibration,
        corners=corners,
        points=points,
        height=height,
        fisheye=fisheye,
        ros=ros,
        fps=fps,
        models=models,
        overwrite=overwrite,
    )
    print(summaries.calibration_text(report))


def check(
    recording: RecordingPath,
    output: Annotated[Path | None, writes("FILE.png", "Draw the rig, and epipolar lines in each view.")] = None,
    calibration: Calibration = None,
    cameras: Cameras = "",
    depth: Depth = "auto",
    detections: Detections = None,
    fps: Fps = None,
    models: Models = None,
    overwrite: Overwrite = False,
) -> None:
    """Tell whether a recording is fit to track: sizes, rates, sync, unit, axes, and the cameras' agreement."""
    with summaries.printed_on_failure(summaries.check_text):
        report = api.check(
            recording,
            output=output,
            calibration=calibration,
            cameras=cameras,
            depth=depth,
            detections=detections,
            fps=fps,
            models=models,
            overwrite=overwrite,
        )
    print(summaries.check_text(report))


TITLE = "Calibrate"
COMMANDS = (calibrate, check)
