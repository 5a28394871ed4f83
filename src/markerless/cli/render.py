"""Rendering a result over its recording."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from markerless.cli import console
from markerless.errors import RecordingError, ResultError
from markerless.io.opening import open_recording, open_result
from markerless.io.recording import Recording
from markerless.io.result_reader import Result
from markerless.io.text import claim_file
from markerless.io.video_writer import write_video
from markerless.rendering.overlay import Mosaic
from markerless.runtime import Array
from markerless.tracking.estimate import figure_of
from markerless.vision.frames import FrameSet


def render_overlay(folder: Path, output: Path, moved_to: Path | None, *, overwrite: bool) -> None:
    """Write a video of all cameras with the bodies drawn over them."""
    if output.suffix.lower() != ".mp4":
        raise ResultError(f"{output}: the video's name must end in .mp4")
    result = open_result(folder)
    source, options = moved_to or result.run.get("recording"), result.run.get("options", {})
    if not source or not Path(source).exists():
        raise RecordingError(f"{folder}: its recording is not at {source or 'a known place'}; name it with --recording")
    names = [table["name"] for table in result.run.get("cameras", [])]
    recording = open_recording(
        source,
        calibration=options.get("calibration"),
        cameras=names,
        fps=options.get("fps"),
        world_frame=result.run.get("world_frame", "world"),
    )
    claim_file(output, overwrite=overwrite)
    mosaic = Mosaic(recording.rig)
    with contextlib.closing(iter(recording)) as stream:
        pictures = _pictures(
            console.progress(stream, "Rendering", recording.expected_frames), result, mosaic, recording
        )
        write_video(output, pictures, mosaic.size, recording.fps)


def _pictures(frame_sets: Iterable[FrameSet], result: Result, mosaic: Mosaic, recording: Recording) -> Iterator[Array]:
    """Bodies are paired with frames by time, since a live run may have skipped frames."""
    # A result that was stamped by the recording's own clock may have started later than it.
    delay = (result.run.get("start_stamp_ns", 0) - recording.start_stamp_ns) / 1e9
    delay = delay if recording.start_stamp_ns and 0 < delay < recording.expected_frames / recording.fps else 0.0
    moments, early, late = iter(result), 0.2 / recording.fps, 0.78 / recording.fps
    moment = next(moments, None)
    for frames in frame_sets:
        while moment and moment.time + delay < frames.time - early:
            moment = next(moments, None)
        bodies = moment.bodies if moment and moment.time + delay < frames.time + late else []
        yield mosaic.draw(frames, {body.id: figure_of(body) for body in bodies})
