"""Checking whether a recording is fit to track."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from markerless.calibration import picture, world
from markerless.calibration.agreement import DISAGREES_M
from markerless.calibration.checks import RigDiagnosis
from markerless.calibration.layout import share_facing
from markerless.calibration.loops import loop_check
from markerless.engines import engine_for
from markerless.errors import CalibrationError, RecordingError, ResultError
from markerless.geometry.camera import Camera
from markerless.io.files.pictures import png
from markerless.io.files.text import claim_file, write_whole
from markerless.io.recordings.recording import Recording
from markerless.pipelines import host
from markerless.pipelines.image_log import ImageLog
from markerless.pipelines.outcomes import CameraCheck, CheckReport
from markerless.pipelines.survey import can_compare, diagnose, doubtful_cameras, inference_pool, survey
from markerless.runtime import Array
from markerless.tracking.settings import Settings

# The survey covers 8 s of somebody in view. Chosen by trial.
_INTERVAL_S = 1 / 15
_MOST_FRAMES = 120
_APART_WITHIN_S = 60.0  # cameras that do not face one place may never show one person together
_TRIAL_S = 10.0  # in which the tracker must find somebody
_TRIAL_LEAD_S = 0.5
_DEPTH_FRAMES = 30
_DEPTH_STEP = 4  # pixels
_SAME_RATE = 1.0005  # 30 and 29.97 Hz differ by 1.001


def _up(recording: Recording, findings: RigDiagnosis) -> Array:
    """The world's axis that is nearest to the person's, or else to the cameras' own up."""
    up = world.body_axis(findings.views.points) if findings.views else np.zeros(3)
    up = up if up.any() else -sum(camera.rotation[1] for camera in recording.rig) + np.array([0, 0, 1e-3])
    axis = int(np.abs(up).argmax())
    return np.sign(up[axis]) * np.eye(3)[axis]


def _notes(recording: Recording, findings: RigDiagnosis) -> Iterator[str]:
    rig = recording.rig
    views = findings.views
    if max(recording.rates.values()) > _SAME_RATE * min(recording.rates.values()):
        yield "The rates differ; frames are paired by time."
    if len(rig) < 2 or recording.moving:
        yield f"{'The cameras move' if len(rig) > 1 else 'There is one camera'}, so agreement is not checked."
    elif views is None and not findings.faults:
        yield "Nobody was seen by two cameras at once, so unit, sync and agreement are not checked."
    if views is None:
        return
    if blind := [name for name in rig.names if name not in findings.tracklets]:
        yield f"That person was not seen by {', '.join(blind)}, which is not checked."
    if not findings.offsets:
        yield "The person's motion does not tell whether the cameras are in sync."
    up = _up(recording, findings)
    axis = "-" * int(up.sum() < 0) + "xyz"[int(np.abs(up).argmax())]
    yield f"With translations in {recording.unit}, the person is about {findings.height:.1f} m tall. Up is {axis}."
    if loop := loop_check(views.cameras, findings.tracklets, views.points):
        paths = " and ".join(" > ".join(path) for path in loop.paths)
        closure, stated = (
            f"{100 * share:.1f}% and {angle:.1f} degrees" for share, angle in (loop.closure, loop.from_calibration)
        )
        yield f"Loop: {paths} differ by {closure}; the calibration differs from the nearer by {stated}."


def _write_picture(path: Path, recording: Recording, findings: RigDiagnosis) -> None:
    images: dict[str, Array] = {}
    if views := findings.views:
        time = views.tracklets[0].times[picture.best_moment(views)]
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


def _input_notes(recording: Recording) -> Iterator[str]:
    """What was chosen or repaired, and what the recording has beside its images."""
    yield from recording.notes
    for name, source in recording.pose_sources.items():
        yield f"Poses: {name} follows {source}."
    if recording.moving and not recording.pose_sources:
        yield f"Poses: the cameras follow TF in '{recording.world_frame}'."
    for name, boxes in recording.detections.items():
        yield f"Detections: {name} has {boxes.count} boxes in {boxes.path}."


def _depth_notes(recording: Recording) -> Iterator[str]:
    """How much depth the first frames have."""
    with contextlib.closing(iter(recording)) as stream:
        frames = [(frame.camera.name, frame.depth) for one in itertools.islice(stream, _DEPTH_FRAMES) for frame in one]
    for name, source in recording.depth_sources.items():
        own = [depth for camera, depth in frames if camera == name]
        meters = [depth.meters[::_DEPTH_STEP, ::_DEPTH_STEP] for depth in own if depth]
        note = f"Depth: {name} has it from {source}, in {len(meters)} of its first {len(own)} frames"
        known = np.concatenate([one[one > 0] for one in meters] or [np.zeros(0)])
        if len(known):
            share = len(known) / sum(one.size for one in meters)
            note += "; {:.0%} of the pixels are known, most from {:.1f} to {:.1f} m".format(
                share, *np.percentile(known, (5, 95))
            )
        yield f"{note}."


def _trial(recording: Recording, models: Path | None, people_from: float | None) -> tuple[list[str], list[str]]:
    """Notes and faults from tracking until somebody is found, so that what is called fit is also tracked.

    `people_from` is when the survey first saw somebody, if it did.
    """
    start = max((people_from or 0.0) - _TRIAL_LEAD_S, 0.0)
    images = ImageLog(recording)
    with host.waiting(host.STARTING):
        engine = engine_for(recording.rig.names, Settings(), models=models, recording=recording)
    with contextlib.closing(engine), contextlib.closing(iter(recording)) as stream:
        for frames in itertools.takewhile(lambda frames: frames.time < start + _TRIAL_S, stream):
            images.add(frames)
            if frames.time >= start:
                engine.update(frames)
            if engine.named:
                blind = [f"Not usable so far: {why}." for why in images.unusable().values()]
                return [f"Somebody is tracked at {frames.time:.1f} s.", *blind], []
        message = images.nobody_found(engine.why_nobody())
    if people_from is not None:
        return [], [f"two cameras show somebody from {people_from:.1f} s, but {message}"]
    if len(images.unusable()) == len(recording.rig):
        return [], [message]
    return [f"{message[0].upper()}{message[1:]}."], []


def _diagnosis(recording: Recording, models: Path | None) -> RigDiagnosis:
    if not can_compare(recording) and not doubtful_cameras(recording):
        return RigDiagnosis()
    seconds = math.inf if share_facing(list(recording.rig)) > 0.5 else _APART_WITHIN_S
    with inference_pool(models) as pool:
        return diagnose(recording, survey(recording, pool, _INTERVAL_S, _MOST_FRAMES, seconds))


def check(recording: Recording, output: Path | None, models: Path | None, *, overwrite: bool) -> CheckReport:
    """What is found. What makes the recording unfit is raised, in an error that carries the report."""
    if output:
        if output.suffix.lower() != ".png":
            raise ResultError(f"{output}: the picture's name must end in .png")
        claim_file(output, overwrite=overwrite)
    findings = _diagnosis(recording, models)
    notes = [*_input_notes(recording), *(_depth_notes(recording) if recording.depth_sources else ())]
    notes += [*_notes(recording, findings), *(f"In doubt: {doubt}." for doubt in findings.doubts)]
    faults = findings.faults
    if not faults:
        people_from = float(findings.views.tracklets[0].times[0]) if findings.views else None
        trial_notes, faults = _trial(recording, models, people_from)
        notes += trial_notes
    cameras = [_camera_check(camera, recording.rates[camera.name], findings) for camera in recording.rig]
    report = CheckReport(cameras, notes, faults, output)
    if output:
        _write_picture(output, recording, findings)
    if faults:
        causes = ". Also, ".join(faults)
        if findings.faults:
            raise CalibrationError(f"{recording.calibration or recording.path}: {causes}", report=report)
        raise RecordingError(causes, report=report)
    return report
