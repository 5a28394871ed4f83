"""The project folders of other tools: where they keep a take's videos, and where its calibration.

Pose2Sim    calibration/Calib*.toml beside videos/, or beside the trials that each have a videos/
Caliscope   camera_array.toml (once config.toml) beside recordings/, which has a folder for each take
FreeMoCap   *_camera_calibration.toml beside synchronized_videos/
EasyMocap   intri.yml and extri.yml beside videos/ or images/
"""

from collections.abc import Iterator
from pathlib import Path

VIDEO_FOLDERS = "synchronized_videos", "videos", "images"


def subfolder(folder: Path, *names: str) -> Path | None:
    """The folder within another that has the first of these names, in any letter case."""
    try:
        inside = {entry.name.lower(): entry for entry in folder.iterdir() if entry.name.lower() in names}
    except OSError:
        return None
    return next((inside[name] for name in names if name in inside and inside[name].is_dir()), None)


def calibration_places(folder: Path) -> Iterator[Path]:
    """The folders beyond its own in which a project keeps the calibration of the take in `folder`, nearest first."""
    take = folder.resolve()
    if take.name.lower() in VIDEO_FOLDERS:
        take = take.parent
        if folder.resolve().name.lower() == "synchronized_videos" or (take / "intri.yml").is_file():
            yield take
    if subfolder(take, *VIDEO_FOLDERS):
        yield from filter(None, (subfolder(take, "calibration"), subfolder(take.parent, "calibration")))
    elif take.parent.name.lower() == "recordings" and is_caliscope(take.parent.parent):
        yield take.parent.parent
    elif own := subfolder(take, "calibration"):
        yield own


def is_caliscope(folder: Path) -> bool:
    """Whether a folder is a Caliscope project."""
    older = (folder / "config.toml").is_file() and (folder / "calibration" / "extrinsic").is_dir()
    return (folder / "recordings").is_dir() and (older or (folder / "camera_array.toml").is_file())
