"""Calibrating with no board: a new rig from a person who walks about, or an old one repaired."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.body import sites
from markerless.calibration import layout, matching, outlines, walking, world
from markerless.calibration.agreement import judge
from markerless.calibration.outcome import CalibrationResult
from markerless.calibration.tracklets import Tracklet
from markerless.calibration.views import MultiViewKeypoints
from markerless.calibration.walking import Solution
from markerless.errors import CalibrationError
from markerless.geometry.alignment import nearest_rotation
from markerless.geometry.camera import Camera, Rig
from markerless.geometry.rotations import rigid
from markerless.runtime import Array
from markerless.tracking.track import Track
from markerless.vision.frames import FrameSet


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial."""

    rough_samples: int = 50  # times that the first adjustments use
    offset_penalty_per_s: float = 0.05  # the share by which a solution's residual is raised for its offsets
    worst_residual_m: float = 0.05  # of a solution that is accepted
    snap_frames: float = 0.25  # an offset this near to whole frames is rounded
    least_range_m: float = 1.0  # a person who moves less is warned of
    most_outlines: int = 150
    outlines_apart_s: float = 0.09
    settling_s: float = 0.5  # before a new track's outlines are used
    same_person_m: float = 0.3  # between a track's joints and the triangulated keypoints
    worthwhile_gain: float = 0.85  # new poses must leave at most this share of the residual
    beyond_repair_deg: float = 20  # the median rotation between old and new poses
    align_iterations: int = 20
    align_scale_rad: float = 0.03  # the Cauchy scales for aligning new poses with old ones
    align_scale_m: float = 0.1


_P = _Parameters()

Tracked = tuple[FrameSet, Sequence[Track]]
Tracking = Callable[[Rig, Mapping[str, float]], Iterable[Tracked]]
"""Tracks the recording with a rig and with seconds added to its cameras' times."""

_log = logging.getLogger(__name__)


def _solved(cameras: Sequence[Camera], found: Mapping[str, Sequence[Tracklet]]) -> tuple[Solution, dict[str, Tracklet]]:
    """Poses in an arbitrary frame and scale. Offsets from postures can mislead, so zero offsets are tried too."""
    if lost := [camera.name for camera in cameras if not found.get(camera.name)]:
        raise CalibrationError(
            f"nobody was found in {', '.join(lost)}; record a person who walks about in full view of every camera"
        )
    tracklets = matching.one_person(cameras, found, matching.by_posture)
    names = [camera.name for camera in cameras]
    guess = matching.rough_offsets(cameras, tracklets, matching.by_posture)
    trials = []
    for offsets in (guess, 0 * guess) if guess.any() else (guess,):
        try:
            rough = walking.rough_poses(cameras, tracklets, offsets)
        except CalibrationError:
            if offsets is guess:
                raise
            continue
        first = walking.refine(rough, tracklets, offsets, free=names, most=_P.rough_samples, rounds=2)
        trials.append(walking.matched(first.views.cameras, found, most=_P.rough_samples))
    best, tracklets = min(
        trials, key=lambda trial: trial[0].mean_residual * (1 + _P.offset_penalty_per_s * np.ptp(trial[0].offsets))
    )
    solution = walking.refine(best.views.cameras, tracklets, best.offsets, free=names)
    if solution.mean_residual > _P.worst_residual_m:
        raise CalibrationError(
            f"no poses make the cameras agree: the best still misses by {100 * solution.mean_residual:.0f} cm; "
            "check that the videos are of one take, that the lenses are theirs, and that one person walks about alone"
        )
    return solution, tracklets


def _offsets(solution: Solution, rates: Mapping[str, float]) -> dict[str, float]:
    """Nearly a whole number of frames is taken as that, as it is for cameras that are triggered together."""
    offsets = {}
    for camera, seconds in zip(solution.views.cameras, matching.centered(solution.offsets), strict=True):
        frames = float(seconds) * rates[camera.name]
        frames = round(frames) if abs(frames - round(frames)) < _P.snap_frames else frames
        offsets[camera.name] = frames / rates[camera.name]
    return offsets


def _reprojection_errors(views: MultiViewKeypoints) -> dict[str, float]:
    angles = np.linalg.norm(views.residuals(views.points), axis=-1) / views.ranges
    return {c.name: float(np.nanmedian(own)) * c.focal for c, own in zip(views.cameras, angles, strict=True)}


def _warn_of_small_range(points: Array) -> None:
    middles = np.nanmedian(points[np.isfinite(points[..., 0]).any(1)], axis=1)
    if (reach := float(np.linalg.norm(np.ptp(middles, axis=0)))) < _P.least_range_m:
        _log.warning("the person moves over only %.1f m, so poses may be a degree off; have them walk all about", reach)


def _outline_samples(
    views: MultiViewKeypoints, offsets: Array, tracked: Iterable[Tracked]
) -> list[outlines.OutlineSample]:
    """Samples of the tracked person who is the one in the views. The views' clock has these `offsets`."""
    times = views.tracklets[0].times - (offsets - matching.centered(offsets))[0]
    places = np.nan_to_num(views.points[:, : len(sites.JOINTS)], nan=np.inf)
    samples: list[outlines.OutlineSample] = []
    for frames, tracks in tracked:
        if frames.time > times[-1] or len(samples) == _P.most_outlines:
            break
        if not tracks or (samples and frames.time < samples[-1].time + _P.outlines_apart_s):
            continue
        place = places[np.abs(times - frames.time).argmin()]
        distances = [np.median(np.linalg.norm(place - track.belief.posed_body.joints, axis=1)) for track in tracks]
        own = tracks[int(np.argmin(distances))]
        if min(distances) < _P.same_person_m and frames.time > own.life.born + _P.settling_s:
            others = [track.belief for track in tracks if track is not own]
            samples.append(outlines.OutlineSample.of(own, frames, others))
    return samples


def _in_meters(solution: Solution, offsets: Mapping[str, float], height: float, track: Tracking) -> Rig:
    """The rig in meters, with the floor at z = 0: roughly by the keypoints, and then by the tracked body."""
    views = solution.views
    rig = layout.scaled(views.cameras, height / world.rough_height(views.points))
    floor = world.floor_under_keypoints(MultiViewKeypoints(list(rig), views.tracklets).points, list(rig))
    if floor is None:
        raise CalibrationError("no two cameras see the person's feet, so the floor is not known; show all of them")
    rig = layout.moved(rig, floor)
    samples = _outline_samples(MultiViewKeypoints(list(rig), views.tracklets), solution.offsets, track(rig, offsets))
    if not samples:
        _log.warning("the person could not be tracked with the new rig, so its size may be 5% off")
        return rig
    rig = outlines.polish(rig, samples, rig.names)
    posed_bodies = [sample.posed_body for sample in samples]
    floor = world.floor_under_bodies(posed_bodies, list(rig))
    size = (height + world.SHOES_AND_HAIR_M) / world.stature(posed_bodies, floor[2, :3])
    return layout.scaled(layout.moved(rig, floor), size)


def calibrate(
    rig: Rig, found: Mapping[str, Sequence[Tracklet]], rates: Mapping[str, float], height: float, track: Tracking
) -> CalibrationResult:
    """New poses for cameras whose lenses are known. The origin is on the floor, and x is along the first one's view."""
    solution, _ = _solved(list(rig), found)
    offsets = _offsets(solution, rates)
    sized = _in_meters(solution, offsets, height, track)
    _warn_of_small_range(MultiViewKeypoints(list(sized), solution.views.tracklets).points)
    return CalibrationResult(sized, _reprojection_errors(solution.views), offsets)


def _aligned(new: Sequence[Camera], old: Sequence[Camera]) -> tuple[list[Camera], Array]:
    """New poses in the world of old ones, of which a few may be far off; and the angle by which each differs.

    The similarity is fitted with Cauchy weights. Its rotation is the chordal mean of the cameras' own, since `align`
    on two or three positions would leave it open.
    """
    weights = np.ones(len(new))
    for _ in range(_P.align_iterations):
        turns = np.array([before.rotation.T @ after.rotation for after, before in zip(new, old, strict=True)])
        rotation = nearest_rotation(np.tensordot(weights, turns, 1))
        source = np.array([c.position for c in new]) @ rotation.T
        target = np.array([c.position for c in old])
        start, end = (weights @ points / weights.sum() for points in (source, target))
        scale = np.sqrt(weights @ ((target - end) ** 2).sum(1) / (weights @ ((source - start) ** 2).sum(1)))
        angles = np.arccos(np.clip((np.einsum("nij,ij->n", turns, rotation) - 1) / 2, -1, 1))
        distances = np.linalg.norm(scale * (source - start) - (target - end), axis=1)
        weights = 1 / (1 + (angles / _P.align_scale_rad) ** 2 + (distances / _P.align_scale_m) ** 2)
    placed = layout.moved(layout.scaled(new, max(scale, 1e-6)), rigid(rotation, end - scale * start))
    return list(placed), angles if scale > 1e-3 else np.full(len(new), np.pi)


def repair(
    rig: Rig, found: Mapping[str, Sequence[Tracklet]], rates: Mapping[str, float], track: Tracking
) -> CalibrationResult | None:
    """The rig in its own world, with as few cameras moved as the person calls for; None if it is beyond repair.

    A board places a camera better than a person does, so poses that fit are kept.
    """
    old = list(rig)
    fresh, tracklets = _solved(old, found)
    cameras, angles = _aligned(fresh.views.cameras, old)
    if np.median(angles) > np.radians(_P.beyond_repair_deg):
        return None
    kept = walking.refine(old, tracklets, fresh.offsets, free=(), timed=False, rounds=0)
    if fresh.mean_residual > _P.worthwhile_gain * kept.mean_residual:
        _log.info("The poses fit the person, and are kept.")
        return CalibrationResult(rig, _reprojection_errors(kept.views), _offsets(fresh, rates))
    wrong = judge(kept.views).wrong
    start = [after if before.name in wrong else before for after, before in zip(cameras, old, strict=True)]
    repaired = walking.refine(start, tracklets, fresh.offsets, free=wrong, timed=False, rounds=2)
    enough = bool(wrong) and fresh.mean_residual > _P.worthwhile_gain * repaired.mean_residual
    views = repaired.views if enough else MultiViewKeypoints(cameras, fresh.views.tracklets)
    samples = _outline_samples(views, fresh.offsets, track(Rig(views.cameras), _offsets(fresh, rates)))
    polished = list(outlines.polish(Rig(views.cameras), samples, wrong if enough else rig.names))
    views = MultiViewKeypoints(polished if enough else _aligned(polished, old)[0], views.tracklets)
    for after, before in zip(views.cameras, old, strict=True):
        turn = np.degrees(np.arccos(np.clip((np.trace(after.rotation @ before.rotation.T) - 1) / 2, -1, 1)))
        if (shift := float(np.linalg.norm(after.position - before.position))) > 1e-6:
            _log.info("%s is moved by %.1f cm and turned by %.1f degrees.", after.name, 100 * shift, turn)
    _warn_of_small_range(views.points)
    return CalibrationResult(Rig(views.cameras), _reprojection_errors(views), _offsets(fresh, rates))
