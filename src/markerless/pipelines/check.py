"""Checking whether a recording is fit to track."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from markerless.calibration import picture, world
from markerless.calibration.agreement import DISAGREES_M
from markerless.calibration.checks import RigDiagnosis
from markerless.calibration.loops import loop_check
from markerless.errors import CalibrationError, ResultError
from markerless.geometry.camera import Known
from markerless.io.files.pictures import png
from markerless.io.files.text import claim_file, write_whole
from markerless.io.recordings.recording import Recording
from markerless.pipelines.summaries import number, print_table
from markerless.pipelines.survey import examined, running, survey
from markerless.runtime import Array

_INTERVAL_S, _MOST_FRAMES = 1 / 15, 120


def _up(recording: Recording, findings: RigDiagnosis) -> Array:
    """The world's axis that is nearest to the person's, or else to the cameras' own up."""
    up = world.body_axis(findings.views.points) if findings.views else np.zeros(3)
    up = up if up.any() else -sum(camera.rotation[1] for camera in recording.rig) + np.array([0, 0, 1e-3])
    axis = int(np.abs(up).argmax())
    return np.sign(up[axis]) * np.eye(3)[axis]


def _notes(recording: Recording, findings: RigDiagnosis) -> Iterator[str]:
    rig, views = recording.rig, findings.views
    if max(recording.rates.values()) > 1.0005 * min(recording.rates.values()):
        yield "The rates differ; frames are paired by time."
    if len(rig) < 2 or recording.moving:
        yield f"{'The cameras move' if len(rig) > 1 else 'There is one camera'}, so agreement is not checked."
    elif views is None and not findings.faults:
        yield "Nobody was seen by two cameras at once, so unit, sync and agreement are not checked."
    if views is None:
        return
    if blind := [name for name in rig.names if name not in findings.trails]:
        yield f"Nobody was seen by {', '.join(blind)}, which is not checked."
    if not findings.offsets:
        yield "The person's motion does not tell whether the cameras are in sync."
    up = _up(recording, findings)
    axis = "-" * int(up.sum() < 0) + "xyz"[int(np.abs(up).argmax())]
    yield f"With translations in {recording.unit}, the person is about {findings.height:.1f} m tall. Up is {axis}."
    if loop := loop_check(views.cameras, findings.trails, views.points):
        paths = " and ".join(" > ".join(path) for path in loop.paths)
        closure, stated = (
            f"{100 * share:.1f}% and {angle:.1f} degrees" for share, angle in (loop.closure, loop.from_calibration)
        )
        yield f"Loop: {paths} differ by {closure}; the calibration differs from the nearer by {stated}."


def _write_picture(path: Path, recording: Recording, findings: RigDiagnosis) -> None:
    images: dict[str, Array] = {}
    if views := findings.views:
        time = views.trails[0].times[picture.best_moment(views)]
        due = {c.name: time - findings.offsets.get(c.name, 0.0) - 0.5 / recording.rates[c.name] for c in views.cameras}
        with contextlib.closing(iter(recording)) as stream:
            for frame in (frame for frames in stream for frame in frames):
                if frame.time >= due.get(frame.camera.name, np.inf):
                    images.setdefault(frame.camera.name, frame.image)
                if len(images) == len(due):
                    break
    wrong = [name for name, meters in findings.displacements.items() if meters > DISAGREES_M]
    drawn = picture.draw_rig(list(recording.rig), _up(recording, findings), views, images, wrong)
    write_whole(path, png(drawn))


def check(recording: Recording, output: Path | None, models: Path | None, *, overwrite: bool) -> None:
    """Print what is found, and raise what makes the recording unfit."""
    if output:
        if output.suffix.lower() != ".png":
            raise ResultError(f"{output}: the picture's name must end in .png")
        claim_file(output, overwrite=overwrite)
    findings = RigDiagnosis()
    if len(recording.rig) > 1 and not recording.moving:
        with running(models) as pool:
            findings = examined(recording, survey(recording, pool, _INTERVAL_S, _MOST_FRAMES))
    print_table(
        [
            {
                "camera": camera.name,
                "size": "{}x{}".format(*camera.size),
                "rate_hz": f"{recording.rates[camera.name]:.5g}",
                "focal_px": f"{camera.focal:.0f}" + ("" if Known.LENS in camera.known else " (assumed)"),
                "position_m": " ".join(f"{x:5.2f}" for x in camera.position.round(2) + 0.0)
                * (Known.POSE in camera.known),
                "late_frames": number(findings.offsets.get(camera.name), 1, -recording.rates[camera.name]),
                "epipolar_px": number(findings.epipolar.get(camera.name), 1),
                "off_cm": number(findings.displacements.get(camera.name), 1, 100),
            }
            for camera in recording.rig
        ]
    )
    for note in _notes(recording, findings):
        print(note)
    if output:
        _write_picture(output, recording, findings)
        print(f"Picture: {output}")
    if findings.faults:
        raise CalibrationError(f"{recording.calibration or recording.path}: {'. Also, '.join(findings.faults)}")
    print("Fit to track.")
