"""Opening a recording of whichever kind."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from markerless.errors import RecordingError
from markerless.io.folder import FolderRecording
from markerless.io.recording import Recording


def open_recording(
    path: str | PathLike[str],
    *,
    calibration: str | PathLike[str] | None = None,
    cameras: Sequence[str] = (),
    fps: float | None = None,
) -> Recording:
    """Open a recording, and check it as far as can be done without reading it all.

    Args:
        path: A folder with a video or a folder of images for each camera.
        calibration: A file to use in place of the recording's own calibration.
        cameras: The names of the cameras to use; all by default.
        fps: The rate of image folders, or of videos whose own times are wrong.

    Returns:
        An iterable of frame sets, whose `rig` holds the cameras.

    Raises:
        MarkerlessError: If a file is missing or unreadable, or the calibration does not fit the images.
    """
    path, calibration = Path(path), Path(calibration) if calibration else None
    if fps is not None and not 0.1 <= fps <= 10_000:
        raise RecordingError(f"a rate of {fps} frames a second cannot be right; give one from 0.1 to 10000")
    if not path.exists():
        raise RecordingError(f"{path}: there is no such recording")
    if not path.is_dir():
        raise RecordingError(
            f"{path}: tracking needs two or more cameras; name the folder with their videos and calibration"
        )
    return FolderRecording(path, calibration, cameras, fps)
