"""Measuring a person's shape from their outlines."""

import contextlib
from pathlib import Path

from markerless.body.subject import Subject
from markerless.errors import RecordingError
from markerless.io.files.text import claim_file
from markerless.io.recordings.backgrounds import backgrounds_for
from markerless.io.recordings.opening import open_recording
from markerless.io.results.subject import write_subject
from markerless.methods.contours.acquisition import METHOD, acquire
from markerless.pipelines import host
from markerless.pipelines.track_options import TrackOptions


def measure_shape(source: Path, output: Path, options: TrackOptions, height: float, *, overwrite: bool) -> Subject:
    """Write the subject file of the one person in a recording. A `height` of zero is not known."""
    recording = open_recording(
        source, calibration=options.calibration, cameras=options.cameras, fps=options.fps, depth="off"
    )
    claim_file(output, overwrite=overwrite, inputs=[source, recording.calibration])
    with host.waiting(host.STARTING):
        backgrounds = backgrounds_for(recording, METHOD)
    with contextlib.closing(iter(recording)) as stream:
        frame_sets = host.progress(stream, "Measuring", recording.expected_frames)
        try:
            subject = acquire(frame_sets, recording.rig.names, backgrounds, height)
        except RecordingError as fault:
            raise RecordingError(
                str(fault) if str(recording.path) in str(fault) else f"{recording.path}: {fault}"
            ) from None
    write_subject(output, subject)
    return subject
