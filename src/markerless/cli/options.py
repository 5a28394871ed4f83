"""Options and arguments that several commands take."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

RecordingPath = Annotated[
    Path, Argument(metavar="RECORDING", help="A video, a folder of videos with their calibration, or a bag.")
]
ResultPath = Annotated[Path, Argument(metavar="RESULT", help="A folder that `track` wrote, or a bag of bodies.")]
JOINTS_HELP = "A folder that `track` wrote, a bag of bodies, or a joints file."

Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output if it exists.")]
Models = Annotated[Path | None, Option(metavar="FOLDER", help="Take the network's weights from here, not the cache.")]
Calibration = Annotated[Path | None, Option(metavar="FILE", help="Use this calibration, not the recording's own.")]
Cameras = Annotated[str, Option(metavar="A,B", show_default=False, help="Use only these cameras.")]
Fps = Annotated[float | None, Option(metavar="HZ", help="The rate of image folders, or of mistimed videos.")]
Depth = Annotated[
    str,
    Option(metavar="SOURCE", help="auto for the recording's own depth, off for none, or a bag's topic or a folder."),
]
Detections = Annotated[
    Path | None,
    Option(metavar="FILE", help="Boxes from your own detector, in MOTChallenge's format; a folder of them for a rig."),
]
Height = Annotated[float | None, Option(metavar="M", help="The person's height in meters, if it is known.")]

Method = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="auto by default; with no weights, contours, chamfer or two-view; for one camera, appearance or walker.",
    ),
]
Config = Annotated[Path | None, Option(metavar="FILE", help="Settings in YAML. Options override them.")]
Smooth = Annotated[bool, Option("--smooth", help="Use later frames too, and final lengths throughout.")]
Effort = Annotated[
    float | None, Option(metavar="X", help="How often the network runs, from 0.1 to 16; 1 by default. More is slower.")
]
Subject = Annotated[
    Path | None, Option(metavar="FILE", help="A body shape, from a result's subjects/ or from `shape`.")
]


def writes(metavar: str, description: str) -> Any:
    """The option `-o`."""
    return Option("--output", "-o", metavar=metavar, help=description)
