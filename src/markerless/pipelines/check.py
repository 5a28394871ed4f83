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
from markerless.geometry.camera import Camera
from markerless.io.files.pictures import png
from markerless.io.files.text import claim_file, write_whole
from markerless.io.recordings.recording import Recording
from markerless.pipelines.outcomes import CameraCheck, CheckReport
from markerless.pipelines.survey import diagnose, inference_pool, survey
from markerless.runtime import Array

# The survey covers 8 s of somebody in view. Chosen by trial.
_INTERVAL_S = 1 / 15
_MOST_FRAMES = 120


def _up(recording: Recording, findings: RigDiagnosis) -> Array:
    """The world's axis that is nearest to the person's, or else to the cameras' own up."""
    up = world.body_axis(findings.views.points) if findings.views else np.zeros(3)
    up = up if up.any() else -sum(camera.rotation[1] for camera in recording.rig) + np.array([0, 0, 1e-3])
    axis = int(np.abs(up).argmax())
    return np.sign(up[axis]) * np.eye(3)[axis]


def _notes(recording: Recording, findings: RigDiagnosis) -> Iterator[str]:
    rig = recording.rig
    views = findings.views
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


def _camera_check(camera: Camera, rate: float, findings: RigDiagnosis) -> CameraCheck:
    def measured(figures: dict[str, float], factor: float = 1.0) -> float | None:
        value = figures.get(camera.name, np.nan)
        return None if np.isnan(value) else factor * value

    late_frames = measured(findings.offsets, -rate)
    return CameraCheck(camera, rate, late_frames, measured(findings.epipolar), measured(findings.displacements))


def check(recording: Recording, output: Path | None, models: Path | None, *, overwrite: bool) -> CheckReport:
    """What is found. What makes the recording unfit is raised, in an error that carries the report."""
    if output:
        if output.suffix.lower() != ".png":
            raise ResultError(f"{output}: the picture's name must end in .png")
        claim_file(output, overwrite=overwrite)
    findings = RigDiagnosis()
    if len(recording.rig) > 1 and not recording.moving:
        with inference_pool(models) as pool:
            findings = diagnose(recording, survey(recording, pool, _INTERVAL_S, _MOST_FRAMES))
    cameras = [_camera_check(camera, recording.rates[camera.name], findings) for camera in recording.rig]
    report = CheckReport(cameras, list(_notes(recording, findings)), findings.faults, output)
    if output:
        _write_picture(output, recording, findings)
    if report.faults:
        causes = ". Also, ".join(report.faults)
        raise CalibrationError(f"{recording.calibration or recording.path}: {causes}", report=report)
    return report
