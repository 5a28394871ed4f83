"""Commands that make and check a rig."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from markerless.cli.options import Calibration, Cameras, Fps, Models, Overwrite, RecordingPath, camera_names, writes
from markerless.errors import SettingsError

if TYPE_CHECKING:
    from markerless.calibration.board import Charuco, Checkerboard


def _board(checker: str | None, charuco: str | None, square: float | None) -> "Checkerboard | Charuco | None":
    from markerless.calibration.board import Charuco, Checkerboard

    if checker and charuco:
        raise SettingsError("give --board for a checkerboard or --charuco for a ChArUco board, not both")
    if not (text := checker or charuco):
        if square is not None:
            raise SettingsError("--square needs the board too: --board or --charuco")
        return None
    counts = re.fullmatch(r"\s*(\d{1,2})\s*[x*,\N{MULTIPLICATION SIGN}]\s*(\d{1,2})\s*", text.lower())
    if not counts or min(map(int, counts.groups())) < 3:
        raise SettingsError(f"the board's size must be two counts from 3 to 99, as in 8x5, not '{text}'")
    if square is None or not 0.002 <= square <= 1:
        raise SettingsError("give the side of the board's squares in meters, from 0.002 to 1, as in --square 0.06")
    return (Checkerboard if checker else Charuco)(int(counts[1]), int(counts[2]), square)


def calibrate(
    source: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Footage of a board or of a person; or a calibration to convert.")
    ],
    output: Annotated[Path, writes("calibration.toml", "The file to write; with --ros, a folder.")],
    board: Annotated[str | None, typer.Option(metavar="8x5", help="A checkerboard's inner corners.")] = None,
    charuco: Annotated[str | None, typer.Option(metavar="7x5", help="A ChArUco board's squares.")] = None,
    square: Annotated[float | None, typer.Option(metavar="M", help="The side of a square in meters.")] = None,
    calibration: Annotated[Path | None, typer.Option(metavar="FILE", help="Known lenses, or a rig to mend.")] = None,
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
    """Calibrate cameras from a board, known points or a walking person; or mend or convert a calibration.

    For a board, the folder has intrinsics/, extrinsics/ or floor/, with a video or pictures from each camera.
    With no board, points or height, a recording of a person mends its own calibration.
    """
    from markerless.pipelines.calibrate import CalibrateJob

    if height is not None and not 0.7 <= height <= 2.6:
        raise SettingsError(f"--height must be from 0.7 to 2.6 meters, not {height}")
    if corners and not board:
        raise SettingsError("--corners are those of a checkerboard; give its --board and --square too")
    if height and (corners or points):
        raise SettingsError("--height takes the poses from a person; leave it out to take them from points or corners")
    chosen = _board(board, charuco, square)
    CalibrateJob(
        source, output, chosen, calibration, corners, points, height, fisheye, ros, fps, models, overwrite
    ).run()


def check(
    recording: RecordingPath,
    output: Annotated[Path | None, writes("FILE.png", "Draw the rig, and epipolar lines in each view.")] = None,
    calibration: Calibration = None,
    cameras: Cameras = "",
    fps: Fps = None,
    models: Models = None,
    overwrite: Overwrite = False,
) -> None:
    """Tell whether a recording is fit to track: sizes, rates, sync, unit, axes, and the cameras' agreement."""
    from markerless.io.recordings.opening import open_recording
    from markerless.pipelines import check as checking

    opened = open_recording(recording, calibration=calibration, cameras=camera_names(cameras), fps=fps)
    checking.check(opened, output, models, overwrite=overwrite)


TITLE, COMMANDS = "Calibrate", (calibrate, check)
