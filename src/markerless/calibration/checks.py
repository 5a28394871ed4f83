"""Examining a rig by the people whom its cameras saw: convention, unit, sync, and each camera's agreement."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from markerless.calibration import layout, matching, walking, world
from markerless.calibration.agreement import discords, judge
from markerless.calibration.trails import Tracklet
from markerless.calibration.views import MultiViewKeypoints, median
from markerless.geometry.camera import Camera, Rig
from markerless.runtime import Array

_FITS_M = 0.045
_HEIGHTS_M = 0.8, 2.3
_LEAST_SPEED_M_S = 0.2
_LATE_FRAMES, _LATE_S = 1.5, 0.04
_SYNC_GAIN = 0.95
_RECALIBRATE = "mend it with `markerless calibrate RECORDING -o NEW.toml`"


@dataclass
class RigDiagnosis:
    """What an examination found. Figures are by camera, and missing where they could not be measured.

    Attributes:
        faults: What makes the rig unfit to track with, each with its remedy.
        misread: Whether the calibration follows another convention, so that no result with it means anything.
        timing: Those of the faults that are about clocks.
        views: The person in the cameras that saw them, on one clock.
        trails: The same before sampling.
        offsets: The seconds that a camera's times lack.
        epipolar: The usual distance of a keypoint from the other cameras' epipolar lines, in pixels.
        displacements: The meters by which the whole person is seen off.
        height: The person's, roughly.
    """

    faults: list[str] = field(default_factory=list)
    misread: bool = False
    timing: list[str] = field(default_factory=list)
    views: MultiViewKeypoints | None = None
    trails: Mapping[str, Tracklet] = field(default_factory=dict)
    offsets: dict[str, float] = field(default_factory=dict)
    epipolar: dict[str, float] = field(default_factory=dict)
    displacements: dict[str, float] = field(default_factory=dict)
    height: float = np.nan


def _miss(cameras: Sequence[Camera], trails: Mapping[str, Tracklet]) -> float:
    return walking.refine(cameras, trails, np.zeros(len(cameras)), loose=(), most=10, rounds=0).miss


def _exchanges(cameras: Sequence[Camera]) -> Iterator[tuple[str, Rig]]:
    for a, b in itertools.combinations(cameras if len(cameras) <= 8 else (), 2):
        names = {a.name: b.name, b.name: a.name}
        cause = f"the footage of '{a.name}' and of '{b.name}' is likely exchanged; swap their names"
        if a.size == b.size:
            yield cause, Rig(replace(camera, name=names.get(camera.name, camera.name)) for camera in cameras)


def _misreading(cameras: Sequence[Camera], trails: Mapping[str, Tracklet]) -> str | None:
    """Another reading of the calibration under which the cameras agree, if they do not as it is."""
    if (miss := _miss(cameras, trails)) < _FITS_M:
        return None
    readings = itertools.chain(layout.misreadings(Rig(cameras)), _exchanges(cameras))
    least, cause = min(((_miss(list(rig), trails), cause) for cause, rig in readings), key=lambda pair: pair[0])
    return f"the cameras do not agree on where the person is: {cause}" if least < min(_FITS_M, 0.6 * miss) else None


def _size_fault(height: float, taken: str) -> str:
    units = [
        unit
        for unit, meters in layout.METERS.items()
        if _HEIGHTS_M[0] < height * meters / layout.METERS[taken] < _HEIGHTS_M[1]
    ]
    remedy = (
        f'if they are in {units[0]}, say so with units = "{units[0]}" under [metadata]'
        if units
        else "no usual unit gives a person's size, so check the size of the board's squares, or calibrate with --height"
    )
    return f"with its translations taken in {taken}, the person would be {height:.3g} m tall; {remedy}"


def _moves(views: MultiViewKeypoints) -> bool:
    """Whether some part of the person is often fast enough to tell clocks by."""
    speeds = []
    for trail, camera, ranges in zip(views.trails, views.cameras, views.ranges, strict=True):
        later = trail.at(trail.times + max(0.2, trail.step))
        steps = np.linalg.norm(later.pixels - trail.pixels, axis=2) * ranges / camera.focal / max(0.2, trail.step)
        speeds.append(steps[np.minimum(trail.weights, later.weights) > 0.5])
    return any(len(own) and np.quantile(own, 0.9) > _LEAST_SPEED_M_S for own in speeds)


def _clocks(cameras: Sequence[Camera], found: Mapping[str, Sequence[Tracklet]]) -> tuple[Array, dict[str, Tracklet]]:
    """Offsets, with the poses set free so that a moved camera does not pass for a late one; zero unless they help."""
    timed, trails = walking.matched(cameras, found, most=120)
    names, offsets = [camera.name for camera in cameras], matching.centered(timed.offsets)
    if np.abs(offsets).max() > _LATE_S:
        plain = walking.refine(cameras, trails, 0 * offsets, loose=names, timed=False, most=120, rounds=2)
        if timed.miss > min(_SYNC_GAIN * plain.miss, _FITS_M):
            return np.full(len(cameras), np.nan), trails
    return offsets, trails


def _timing(findings: RigDiagnosis, rates: Mapping[str, float], applied: Mapping[str, float]) -> Iterator[str]:
    for name, seconds in findings.offsets.items():
        if abs(seconds) > max(_LATE_S, _LATE_FRAMES / rates[name]):
            yield (
                f"camera '{name}' is out of sync: it shows things {abs(seconds) * rates[name]:.1f} frames "
                f"({abs(seconds):.3f} s) {'late' if seconds < 0 else 'early'}; put time_offset = "
                f"{seconds + applied.get(name, 0.0):.4f} in its table of the calibration, or {_RECALIBRATE}"
            )


def examine(
    rig: Rig,
    found: Mapping[str, Sequence[Tracklet]],
    rates: Mapping[str, float],
    applied: Mapping[str, float],
    unit: str,
) -> RigDiagnosis:
    """Check a rig against trails. `applied` are the offsets that their times have, and `unit` is its file's."""
    trails = matching.one_person(list(rig), found, matching.by_geometry)
    cameras = [camera for camera in rig if camera.name in trails]
    views = MultiViewKeypoints.sampled(cameras, trails, 120) if len(cameras) > 1 else None
    if views is None or len(views.trails[0].times) < 3:
        return RigDiagnosis(faults=[fault] if (fault := layout.convention_fault(rig)) else [])
    if fault := _misreading(cameras, trails):
        return RigDiagnosis([fault], misread=True)

    names, offsets = [camera.name for camera in cameras], np.full(len(cameras), np.nan)
    height = world.rough_height(views.points)
    if _moves(views) and height > 0:
        offsets, trails = _clocks(list(layout.scaled(cameras, 1.7 / height)), found)
    trails = {name: trails[name].shifted(seconds) for name, seconds in zip(names, np.nan_to_num(offsets), strict=True)}
    views = MultiViewKeypoints.sampled(cameras, trails, 120).sided()
    findings = RigDiagnosis(views=views, trails=trails)
    findings.offsets = {name: float(one) for name, one in zip(names, offsets, strict=True) if np.isfinite(one)}
    findings.timing = list(_timing(findings, rates, applied))
    findings.faults += findings.timing

    verdict = judge(views)
    kept = [index for index, name in enumerate(names) if name not in verdict.wrong]
    agreeing = views.only(kept)
    findings.height = world.rough_height(agreeing.points)
    findings.displacements = dict(zip((names[i] for i in kept), discords(agreeing).tolist(), strict=True))
    findings.displacements |= verdict.wrong
    for index, camera in enumerate(cameras):
        gaps = np.array([views.epipolar(index, other) for other in kept if other != index])
        findings.epipolar[camera.name] = float(median(gaps / views.ranges[index])) * camera.focal
    findings.faults += [
        f"camera '{name}' sees the person {100 * meters:.0f} cm from where the others do, so it was moved since its "
        f"calibration; {_RECALIBRATE}, or leave it out with --cameras"
        for name, meters in verdict.wrong.items()
    ]
    if not verdict.settled:
        findings.faults.append(
            f"the cameras disagree by {100 * verdict.discord:.0f} cm about where the person is, and no single one is "
            f"to blame; check that the calibration is of this take and these cameras, or {_RECALIBRATE}"
        )
    elif findings.height < _HEIGHTS_M[0] or findings.height > _HEIGHTS_M[1]:
        findings.faults.append(_size_fault(findings.height, unit))
    return findings
