"""The command that measures a person's build."""

from pathlib import Path
from typing import Annotated

import typer

from markerless.cli import console
from markerless.cli.options import Overwrite
from markerless.errors import RecordingError

app = typer.Typer()


@app.command()
def shape(
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="One person before two or more still, calibrated cameras.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="SUBJECT", help="The JSON file to write.")],
    calibration: Annotated[Path | None, typer.Option(metavar="FILE", help="Use this, not the recording's own.")] = None,
    cameras: Annotated[str, typer.Option(metavar="A,B", help="Use only these cameras.")] = "",
    height: Annotated[float, typer.Option(metavar="M", help="The person's height in meters, if it is known.")] = 0.0,
    fps: Annotated[
        float | None, typer.Option(metavar="HZ", help="The rate of image folders, or of mistimed videos.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure a person's lengths and girths from their outlines, for --subject. It needs no weights."""
    import contextlib

    from markerless.io.files.text import claim_file
    from markerless.io.recordings.backgrounds import backgrounds_for
    from markerless.io.recordings.opening import open_recording
    from markerless.io.results.subject import write_subject
    from markerless.tracking.foreground.acquisition import METHOD, acquire
    from markerless.tracking.settings import Settings

    height, names = Settings(height=height).height, [name.strip() for name in cameras.split(",") if name.strip()]
    claim_file(output, overwrite=overwrite)
    opened = open_recording(recording, calibration=calibration, cameras=names, fps=fps)
    with console.waiting("Starting (the first time, compiling takes a minute)"):
        backgrounds = backgrounds_for(opened, METHOD)
    with contextlib.closing(iter(opened)) as stream:
        frame_sets = console.progress(stream, "Measuring", opened.expected_frames)
        try:
            subject = acquire(frame_sets, opened.rig.names, backgrounds, height)
        except RecordingError as fault:
            raise RecordingError(str(fault) if str(recording) in str(fault) else f"{recording}: {fault}") from None
    write_subject(output, subject)
    lengths = ", ".join(
        f"{name.replace('_', ' ')} {subject.dimensions[name]:.3f}"
        for name in ("trunk", "upper_arm", "forearm", "thigh", "shank")
    )
    print(f"Height {subject.height:.3f} m; {lengths}.")
    print(f"Subject: {output}")
