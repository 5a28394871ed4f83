"""Rendering a result over its recording."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from markerless.cli import console
from markerless.errors import RecordingError, ResultError
from markerless.io.opening import open_recording
from markerless.io.result_reader import Result
from markerless.io.text import claim_file
from markerless.io.video_writer import write_video
from markerless.rendering.overlay import Mosaic
from markerless.runtime import Array
from markerless.vision.frames import FrameSet


def render_overlay(folder: Path, output: Path, moved_to: Path | None, *, overwrite: bool) -> None:
    """Write a video of all cameras with the bodies drawn over them."""
    if output.suffix.lower() != ".mp4":
        raise ResultError(f"{output}: the video's name must end in .mp4")
    result = Result(folder)
    source, options = moved_to or result.run.get("recording"), result.run.get("options", {})
    if not source or not Path(source).exists():
        raise RecordingError(f"{folder}: its recording is not at {source or 'a known place'}; name it with --recording")
    names = [table["name"] for table in result.run.get("cameras", [])]
    recording = open_recording(source, calibration=options.get("calibration"), cameras=names, fps=options.get("fps"))
    claim_file(output, overwrite=overwrite)
    mosaic = Mosaic(recording.rig)
    with contextlib.closing(iter(recording)) as stream:
        pictures = _pictures(
            console.progress(stream, "Rendering", recording.expected_frames), result, mosaic, recording.fps
        )
        write_video(output, pictures, mosaic.size, recording.fps)


def _pictures(frame_sets: Iterable[FrameSet], result: Result, mosaic: Mosaic, fps: float) -> Iterator[Array]:
    """Bodies are paired with frames by time, since a live run may have skipped frames."""
    moments, tolerance = iter(result), 0.25 / fps
    moment = next(moments, None)
    for frames in frame_sets:
        while moment and moment.time < frames.time - tolerance:
            moment = next(moments, None)
        yield mosaic.draw(frames, moment.figures if moment and moment.time < frames.time + tolerance else {})
