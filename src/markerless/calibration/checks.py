"""Examining a rig by the people whom its cameras saw: convention, unit, sync, and each camera's agreement."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from markerless.calibration import layout, matching, walking, world
from markerless.calibration.agreement import disagreements, judge
from markerless.calibration.tracklets import Tracklet
from markerless.calibration.views import MultiViewKeypoints, median
from markerless.geometry.camera import Camera, Rig
from markerless.runtime import Array

_RECALIBRATE = "mend it with `markerless calibrate RECORDING -o NEW.toml`"


@dataclass(frozen=True)
class CheckParameters:
    """Chosen by trial on the rendered scenes and the real four-camera clips, unless noted."""

    fits_m: float = 0.045  # the mean residual under which cameras agree
    reading_gain: float = 0.6  # another reading of the poses must leave at most this share of the residual
    heights_m: tuple[float, float] = (0.65, 2.3)  # a child who has just begun to walk is about 0.7 m tall
    usual_heights_m: tuple[float, float] = (0.8, 2.3)  # for suggesting a unit
    nominal_height_m: float = 1.7  # the rig is scaled to it while clocks are compared
    least_speed_m_s: float = 0.2  # of the fastest tenth of the keypoints, for motion to tell clocks by
    speed_span_s: float = 0.2  # over which a speed is taken
    least_confidence: float = 0.5  # of a keypoint whose speed counts
    late_frames: float = 1.5  # an offset is a fault above both this...
    late_s: float = 0.04  # ...and this
    sync_gain: float = 0.95  # offsets must leave at most this share of the residual
    moments: int = 120  # that are compared
    fewest_moments: int = 3
    moments_per_reading: int = 10
    most_cameras_exchanged: int = 8  # each pair costs a fit


PARAMETERS = CheckParameters()


@dataclass
class RigDiagnosis:
    """What an examination found. Values are by camera, and missing where they could not be measured.

    Attributes:
        faults: What makes the rig unfit to track with, each with its remedy.
        misread: Whether the first fault is one of convention or unit, so that no result means anything.
        doubts: What may be a fault, and could not be proved one.
        timing: Those of the faults that are about clocks.
        views: The person in the cameras that saw them, on one clock.
        tracklets: The same before sampling.
        offsets: The seconds that a camera's times lack.
        epipolar: The median distance of a keypoint from the other cameras' epipolar lines, in pixels.
        displacements: The meters by which the whole person is seen off.
        height: The person's, roughly.
    """

    faults: list[str] = field(default_factory=list)
    misread: bool = False
    doubts: list[str] = field(default_factory=list)
    timing: list[str] = field(default_factory=list)
    views: MultiViewKeypoints | None = None
    tracklets: Mapping[str, Tracklet] = field(default_factory=dict)
    offsets: dict[str, float] = field(default_factory=dict)
    epipolar: dict[str, float] = field(default_factory=dict)
    displacements: dict[str, float] = field(default_factory=dict)
    height: float = np.nan


def _residual(cameras: Sequence[Camera], tracklets: Mapping[str, Tracklet]) -> float:
    """The mean distance of a keypoint's ray from its triangulated point, in meters on the person."""
    offsets = np.zeros(len(cameras))
    solution = walking.refine(cameras, tracklets, offsets, free=(), most=PARAMETERS.moments_per_reading, rounds=0)
    return solution.mean_residual


def _exchanges(cameras: Sequence[Camera]) -> Iterator[tuple[str, Rig]]:
    for a, b in itertools.combinations(cameras if len(cameras) <= PARAMETERS.most_cameras_exchanged else (), 2):
        names = {a.name: b.name, b.name: a.name}
        cause = f"the footage of '{a.name}' and of '{b.name}' is likely exchanged; swap their names"
        if a.size == b.size:
            yield cause, Rig(replace(camera, name=names.get(camera.name, camera.name)) for camera in cameras)


def _misreading(cameras: Sequence[Camera], tracklets: Mapping[str, Tracklet]) -> str | None:
    """Another reading of the calibration under which the cameras agree, if they do not as it is."""
    if (residual := _residual(cameras, tracklets)) < PARAMETERS.fits_m:
        return None
    readings = itertools.chain(layout.misreadings(Rig(cameras)), _exchanges(cameras))
    least, cause = min(((_residual(list(rig), tracklets), cause) for cause, rig in readings), key=lambda pair: pair[0])
    fits = least < min(PARAMETERS.fits_m, PARAMETERS.reading_gain * residual)
    return f"the cameras do not agree on where the person is: {cause}" if fits else None


def _should_share(views: MultiViewKeypoints, first: int, second: int) -> bool:
    """Whether the second camera sees the first one's person, or should by where the first alone puts them."""
    one = views.cameras[first]
    other = views.cameras[second]
    own = views.tracklets[first]
    both = own.weights.any(1) & views.tracklets[second].weights.any(1)
    centers = layout.transformed(np.linalg.inv(one.camera_from_world), own.points[both].mean(1))
    if not len(centers):
        return False
    return bool(
        median(views.epipolar(first, second)) < PARAMETERS.fits_m or other.contains(other.project(centers)).mean() > 0.5
    )


def _overlapping(views: MultiViewKeypoints) -> list[Camera]:
    """The largest group of cameras that should show one person. Cameras that look elsewhere show other people."""
    indices = range(len(views.cameras))
    shared = np.array([[a != b and _should_share(views, a, b) for b in indices] for a in indices])
    _, groups = connected_components(shared)
    return [views.cameras[index] for index in indices if groups[index] == np.bincount(groups).argmax()]


def _size_fault(height: float, taken: str) -> str:
    low, high = PARAMETERS.usual_heights_m
    units = [unit for unit, meters in layout.METERS.items() if low < height * meters / layout.METERS[taken] < high]
    remedy = (
        f'if they are in {units[0]}, say so with units = "{units[0]}" under [metadata]'
        if units
        else "no usual unit gives a person's size, so check the size of the board's squares, or calibrate with --height"
    )
    return f"with its translations taken in {taken}, the person would be {height:.3g} m tall; {remedy}"


def _moves(views: MultiViewKeypoints) -> bool:
    """Whether some part of the person is often fast enough to tell clocks by."""
    speeds = []
    for tracklet, camera, ranges in zip(views.tracklets, views.cameras, views.ranges, strict=True):
        span = max(PARAMETERS.speed_span_s, tracklet.step)
        later = tracklet.at(tracklet.times + span)
        steps = np.linalg.norm(later.pixels - tracklet.pixels, axis=2) * ranges / camera.focal / span
        speeds.append(steps[np.minimum(tracklet.weights, later.weights) > PARAMETERS.least_confidence])
    return any(len(own) and np.quantile(own, 0.9) > PARAMETERS.least_speed_m_s for own in speeds)


def _clocks(cameras: Sequence[Camera], found: Mapping[str, Sequence[Tracklet]]) -> tuple[Array, dict[str, Tracklet]]:
    """Offsets, with the poses set free so that a moved camera does not pass for a late one; NaN unless they help."""
    timed, tracklets = walking.matched(cameras, found, most=PARAMETERS.moments)
    offsets = matching.centered(timed.offsets)
    if np.abs(offsets).max() > PARAMETERS.late_s:
        names = [camera.name for camera in cameras]
        plain = walking.refine(
            cameras, tracklets, 0 * offsets, free=names, timed=False, most=PARAMETERS.moments, rounds=2
        )
        if timed.mean_residual > min(PARAMETERS.sync_gain * plain.mean_residual, PARAMETERS.fits_m):
            return np.full(len(cameras), np.nan), tracklets
    return offsets, tracklets


def _timing(findings: RigDiagnosis, rates: Mapping[str, float], applied: Mapping[str, float]) -> Iterator[str]:
    for name, seconds in findings.offsets.items():
        if abs(seconds) > max(PARAMETERS.late_s, PARAMETERS.late_frames / rates[name]):
            yield (
                f"camera '{name}' is out of sync: it shows things {abs(seconds) * rates[name]:.1f} frames "
                f"({abs(seconds):.3f} s) {'late' if seconds < 0 else 'early'}; put time_offset = "
                f"{seconds + applied.get(name, 0.0):.4f} in its table of the calibration, or {_RECALIBRATE}"
            )


def _add_agreement(findings: RigDiagnosis, views: MultiViewKeypoints, unit: str) -> None:
    """Add how far each camera is from the others, and the person's size."""
    names = [camera.name for camera in views.cameras]
    verdict = judge(views)
    kept = [index for index, name in enumerate(names) if name not in verdict.wrong]
    agreeing = views.only(kept)
    findings.height = world.rough_height(agreeing.points)
    findings.displacements = dict(zip((names[i] for i in kept), disagreements(agreeing).tolist(), strict=True))
    findings.displacements |= verdict.wrong
    for index, camera in enumerate(views.cameras):
        gaps = np.array([views.epipolar(index, other) for other in kept if other != index])
        findings.epipolar[camera.name] = float(median(gaps / views.ranges[index])) * camera.focal
    findings.faults += [
        f"camera '{name}' sees the person {100 * meters:.0f} cm from where the others do, so it was moved since its "
        f"calibration; {_RECALIBRATE}, or leave it out with --cameras"
        for name, meters in verdict.wrong.items()
    ]
    if not verdict.settled:
        findings.faults.append(
            f"the cameras disagree by {100 * verdict.disagreement:.0f} cm about where the person is, and no single "
            f"one is to blame; check that the calibration is of this take and these cameras, or {_RECALIBRATE}"
        )
    elif findings.height < PARAMETERS.heights_m[0] or findings.height > PARAMETERS.heights_m[1]:
        findings.faults.insert(0, _size_fault(findings.height, unit))
        findings.misread = True


def _unchecked(suspicion: str | None) -> RigDiagnosis:
    """The diagnosis where no two cameras showed one person."""
    return RigDiagnosis(doubts=[f"unless they are meant to show different places, {suspicion}"] if suspicion else [])


def examine(
    rig: Rig,
    found: Mapping[str, Sequence[Tracklet]],
    rates: Mapping[str, float],
    applied: Mapping[str, float],
    unit: str,
) -> RigDiagnosis:
    """Check a rig against each camera's tracklets. Cameras need not overlap; those that do not are not checked.

    Args:
        rig: Cameras that stand still.
        found: The people whom each camera saw on its own.
        rates: Each camera's frames a second.
        applied: The offsets that the tracklets' times have already.
        unit: The one that the calibration file was taken to have.
    """
    suspicion = layout.convention_fault(rig)
    tracklets = matching.one_person(list(rig), found, matching.by_geometry)
    cameras = [camera for camera in rig if camera.name in tracklets]
    views = MultiViewKeypoints.sampled(cameras, tracklets, PARAMETERS.moments) if len(cameras) > 1 else None
    if views is None or len(views.tracklets[0].times) < PARAMETERS.fewest_moments:
        return _unchecked(suspicion)
    group = _overlapping(views)
    # Two people who stand still before two cameras can pass for one under some reading.
    if (len(group) > 1 or suspicion or _moves(views)) and (fault := _misreading(cameras, tracklets)):
        return RigDiagnosis([fault], misread=True)
    if layout.share_facing(cameras) < 1 and len(group) < len(cameras):
        if len(group) < 2:
            return _unchecked(suspicion)
        cameras = group
        views = MultiViewKeypoints.sampled(cameras, tracklets, PARAMETERS.moments)

    names = [camera.name for camera in cameras]
    offsets = np.full(len(cameras), np.nan)
    height = world.rough_height(views.points)
    if _moves(views) and height > 0:
        offsets, tracklets = _clocks(list(layout.scaled(cameras, PARAMETERS.nominal_height_m / height)), found)
    shifted = {name: tracklets[name].shifted(one) for name, one in zip(names, np.nan_to_num(offsets), strict=True)}
    views = MultiViewKeypoints.sampled(cameras, shifted, PARAMETERS.moments).with_sides_matched()
    findings = RigDiagnosis(views=views, tracklets=shifted)
    findings.offsets = {name: float(one) for name, one in zip(names, offsets, strict=True) if np.isfinite(one)}
    findings.timing = list(_timing(findings, rates, applied))
    findings.faults += findings.timing
    _add_agreement(findings, views, unit)
    return findings
