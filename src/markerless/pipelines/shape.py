"""Measuring a person's build from their outlines."""

import contextlib
from pathlib import Path

from markerless.cli import console
from markerless.errors import RecordingError
from markerless.io.recordings.backgrounds import backgrounds_for
from markerless.io.recordings.recording import Recording
from markerless.io.results.subject import write_subject
from markerless.methods.contours.acquisition import METHOD, acquire


def measure(recording: Recording, output: Path, height: float) -> None:
    """Write the subject file of the one person in a recording. A `height` of zero is not known."""
    with console.waiting("Starting (the first time, compiling takes a minute)"):
        backgrounds = backgrounds_for(recording, METHOD)
    with contextlib.closing(iter(recording)) as stream:
        frame_sets = console.progress(stream, "Measuring", recording.expected_frames)
        try:
            subject = acquire(frame_sets, recording.rig.names, backgrounds, height)
        except RecordingError as fault:
            raise RecordingError(
                str(fault) if str(recording.path) in str(fault) else f"{recording.path}: {fault}"
            ) from None
    write_subject(output, subject)
    lengths = ", ".join(
        f"{name.replace('_', ' ')} {subject.dimensions[name]:.3f}"
        for name in ("trunk", "upper_arm", "forearm", "thigh", "shank")
    )
    print(f"Height {subject.height:.3f} m; {lengths}.")
    print(f"Subject: {output}")
