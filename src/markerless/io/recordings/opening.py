"""Opening a recording of whichever kind."""

from collections.abc import Sequence
from os import PathLike, fspath
from pathlib import Path

from markerless.errors import RecordingError
from markerless.io.files.kinds import is_bag
from markerless.io.recordings.folder import FolderRecording
from markerless.io.recordings.recording import Recording, require_poses


def open_recording(
    path: str | PathLike[str],
    *,
    calibration: str | PathLike[str] | None = None,
    cameras: Sequence[str] = (),
    fps: float | None = None,
    world_frame: str = "world",
    depth: str | PathLike[str] = "auto",
    detections: str | PathLike[str] | None = None,
) -> Recording:
    """Open a recording, and check it as far as can be done without reading it all.

    Args:
        path: A folder with a video or a folder of images for each camera, one of those alone, a project folder of
            Pose2Sim, Caliscope or FreeMoCap, or a bag.
        calibration: A file to use in place of the recording's own calibration. One camera can do without.
        cameras: The names of the cameras to use; all by default.
        fps: The rate of image folders, or of videos whose own times are wrong.
        world_frame: For a bag, the TF frame to track in. If it has no `world`, that means its root.
        depth: "auto" takes the depth that the recording has and "off" takes none. Or a bag's topic, or a folder.
        detections: People's boxes from your own detector in MOTChallenge's text format: a file, or a folder with one
            for each camera.

    Returns:
        An iterable of frame sets, whose `rig` holds the cameras.

    Raises:
        MarkerlessError: If a file is missing or unreadable, or the calibration does not fit the images.
    """
    recording = open_unposed(
        Path(path),
        Path(calibration) if calibration else None,
        cameras,
        fps,
        world_frame,
        depth=fspath(depth),
        detections=Path(detections) if detections else None,
    )
    require_poses(recording.rig, recording.calibration or recording.path)
    return recording


def open_unposed(
    path: Path,
    calibration: Path | None,
    cameras: Sequence[str],
    fps: float | None,
    world_frame: str = "world",
    *,
    depth: str = "auto",
    detections: Path | None = None,
) -> Recording:
    """A recording whose cameras need not know their poses."""
    if not path.exists():
        raise RecordingError(f"{path}: there is no such recording")
    if is_bag(path):
        from markerless.io.recordings.bag import BagRecording

        if fps is not None:
            raise RecordingError(f"{path}: a bag's images have their own stamps; leave --fps out")
        recording: Recording = BagRecording(path, calibration, cameras, world_frame, depth=depth)
    else:
        recording = FolderRecording(path, calibration, cameras, fps, world_frame, depth=depth)
    if detections:
        recording.load_detections(detections)
    return recording
