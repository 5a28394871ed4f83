"""Calibrating with no board: a new rig from a person who walks about, or an old one mended."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from markerless.body import sites
from markerless.calibration import layout, matching, outlines, walking, world
from markerless.calibration.agreement import judge
from markerless.calibration.outcome import CalibrationResult
from markerless.calibration.trails import Tracklet
from markerless.calibration.views import MultiViewKeypoints
from markerless.calibration.walking import Solution
from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera, Rig
from markerless.geometry.rotations import rigid
from markerless.runtime import Array
from markerless.tracking.track import Track
from markerless.vision.frames import FrameSet

Tracked = tuple[FrameSet, Sequence[Track]]
Tracking = Callable[[Rig, Mapping[str, float]], Iterable[Tracked]]
"""Tracks the recording with a rig and with seconds added to its cameras' times."""
_MOST_MOMENTS, _MOMENTS_APART_S, _SETTLING_S = 150, 0.09, 0.5
_WORST_MISS_M = 0.05
_WORTHWHILE = 0.85
_LEAST_RANGE_M = 1.0
_FAR_TURNED = np.radians(20)
_SNAP_FRAMES = 0.25
_log = logging.getLogger(__name__)


def _solved(cameras: Sequence[Camera], found: Mapping[str, Sequence[Tracklet]]) -> tuple[Solution, dict[str, Tracklet]]:
    """Poses in a world of no particular place or size. Postures can mislead about clocks, so none is tried too."""
    if lost := [camera.name for camera in cameras if not found.get(camera.name)]:
        raise CalibrationError(
            f"nobody was found in {', '.join(lost)}; record a person who walks about in full view of every camera"
        )
    trails, names = matching.one_person(cameras, found, matching.by_posture), [camera.name for camera in cameras]
    guess, trials = matching.rough_offsets(cameras, trails, matching.by_posture), []
    for offsets in (guess, 0 * guess) if guess.any() else (guess,):
        try:
            rough = walking.rough_poses(cameras, trails, offsets)
        except CalibrationError:
            if offsets is guess:
                raise
            continue
        first = walking.refine(rough, trails, offsets, loose=names, most=50, rounds=2)
        trials.append(walking.matched(first.views.cameras, found, most=50))
    best, trails = min(trials, key=lambda trial: trial[0].miss * (1 + 0.05 * np.ptp(trial[0].offsets)))
    solution = walking.refine(best.views.cameras, trails, best.offsets, loose=names)
    if solution.miss > _WORST_MISS_M:
        raise CalibrationError(
            f"no poses make the cameras agree: the best still misses by {100 * solution.miss:.0f} cm; check that the "
            "videos are of one take, that the lenses are theirs, and that one person walks about alone"
        )
    return solution, trails


def _offsets(solution: Solution, rates: Mapping[str, float]) -> dict[str, float]:
    """Nearly a whole number of frames is taken as that, as it is for cameras that are triggered together."""
    offsets = {}
    for camera, seconds in zip(solution.views.cameras, matching.centered(solution.offsets), strict=True):
        frames = float(seconds) * rates[camera.name]
        frames = round(frames) if abs(frames - round(frames)) < _SNAP_FRAMES else frames
        offsets[camera.name] = frames / rates[camera.name]
    return offsets


def _pixel_misses(views: MultiViewKeypoints) -> dict[str, float]:
    angles = np.linalg.norm(views.misses(views.points), axis=-1) / views.ranges
    return {c.name: float(np.nanmedian(own)) * c.focal for c, own in zip(views.cameras, angles, strict=True)}


def _warn_if_cramped(points: Array) -> None:
    middles = np.nanmedian(points[np.isfinite(points[..., 0]).any(1)], axis=1)
    if (reach := float(np.linalg.norm(np.ptp(middles, axis=0)))) < _LEAST_RANGE_M:
        _log.warning("the person moves over only %.1f m, so poses may be a degree off; have them walk all about", reach)


def _followed(views: MultiViewKeypoints, offsets: Array, tracked: Iterable[Tracked]) -> list[outlines.OutlineSample]:
    """Moments of the tracked person who is the one in the views. Their clock has these `offsets`."""
    times = views.trails[0].times - (offsets - matching.centered(offsets))[0]
    places, moments = np.nan_to_num(views.points[:, : len(sites.JOINTS)], nan=np.inf), list[outlines.OutlineSample]()
    for frames, tracks in tracked:
        if frames.time > times[-1] or len(moments) == _MOST_MOMENTS:
            break
        if not tracks or (moments and frames.time < moments[-1].time + _MOMENTS_APART_S):
            continue
        place = places[np.abs(times - frames.time).argmin()]
        gaps = [np.median(np.linalg.norm(place - track.belief.posed_body.joints, axis=1)) for track in tracks]
        if min(gaps) < 0.3 and frames.time > (own := tracks[int(np.argmin(gaps))]).life.born + _SETTLING_S:
            moments.append(
                outlines.OutlineSample.of(own, frames, [track.belief for track in tracks if track is not own])
            )
    return moments


def _sized(solution: Solution, offsets: Mapping[str, float], height: float, track: Tracking) -> Rig:
    """The rig in meters, with the floor at z = 0: roughly by the keypoints, and then by the tracked body."""
    views = solution.views
    rig = layout.scaled(views.cameras, height / world.rough_height(views.points))
    floor = world.floor_under_keypoints(MultiViewKeypoints(list(rig), views.trails).points, list(rig))
    if floor is None:
        raise CalibrationError("no two cameras see the person's feet, so the floor is not known; show all of them")
    rig = layout.moved(rig, floor)
    moments = _followed(MultiViewKeypoints(list(rig), views.trails), solution.offsets, track(rig, offsets))
    if not moments:
        _log.warning("the person could not be tracked with the new rig, so its size may be 5% off")
        return rig
    rig, posed_bodies = outlines.polish(rig, moments, rig.names), [moment.posed_body for moment in moments]
    floor = world.floor_under_figures(posed_bodies, list(rig))
    size = (height + world.SHOES_AND_HAIR_M) / world.stature(posed_bodies, floor[2, :3])
    return layout.scaled(layout.moved(rig, floor), size)


def calibrate(
    rig: Rig, found: Mapping[str, Sequence[Tracklet]], rates: Mapping[str, float], height: float, track: Tracking
) -> CalibrationResult:
    """New poses for cameras whose lenses are known. The origin is on the floor, and x is along the first one's view."""
    solution, _ = _solved(list(rig), found)
    offsets = _offsets(solution, rates)
    sized = _sized(solution, offsets, height, track)
    _warn_if_cramped(MultiViewKeypoints(list(sized), solution.views.trails).points)
    return CalibrationResult(sized, _pixel_misses(solution.views), offsets)


def _aligned(new: Sequence[Camera], old: Sequence[Camera]) -> tuple[list[Camera], Array]:
    """New poses in the world of old ones, of which a few may be far off; and the angle by which each differs."""
    weights = np.ones(len(new))
    for _ in range(20):
        turns = np.array([before.rotation.T @ after.rotation for after, before in zip(new, old, strict=True)])
        rotation = layout.best_rotation(np.tensordot(weights, turns, 1))
        source, target = np.array([c.position for c in new]) @ rotation.T, np.array([c.position for c in old])
        start, end = (weights @ points / weights.sum() for points in (source, target))
        scale = np.sqrt(weights @ ((target - end) ** 2).sum(1) / (weights @ ((source - start) ** 2).sum(1)))
        angles = np.arccos(np.clip((np.einsum("nij,ij->n", turns, rotation) - 1) / 2, -1, 1))
        gaps = np.linalg.norm(scale * (source - start) - (target - end), axis=1)
        weights = 1 / (1 + (angles / 0.03) ** 2 + (gaps / 0.1) ** 2)
    placed = layout.moved(layout.scaled(new, max(scale, 1e-6)), rigid(rotation, end - scale * start))
    return list(placed), angles if scale > 1e-3 else np.full(len(new), np.pi)


def mend(
    rig: Rig, found: Mapping[str, Sequence[Tracklet]], rates: Mapping[str, float], track: Tracking
) -> CalibrationResult | None:
    """The rig in its own world, with as few cameras moved as the person calls for; None if it is past mending.

    A board places a camera better than a person does, so poses that fit are kept.
    """
    old = list(rig)
    free, trails = _solved(old, found)
    cameras, angles = _aligned(free.views.cameras, old)
    if np.median(angles) > _FAR_TURNED:
        return None
    kept = walking.refine(old, trails, free.offsets, loose=(), timed=False, rounds=0)
    if free.miss > _WORTHWHILE * kept.miss:
        _log.info("The poses fit the person, and are kept.")
        return CalibrationResult(rig, _pixel_misses(kept.views), _offsets(free, rates))
    wrong = judge(kept.views).wrong
    start = [after if before.name in wrong else before for after, before in zip(cameras, old, strict=True)]
    mended = walking.refine(start, trails, free.offsets, loose=wrong, timed=False, rounds=2)
    enough = bool(wrong) and free.miss > _WORTHWHILE * mended.miss
    views = mended.views if enough else MultiViewKeypoints(cameras, free.views.trails)
    moments = _followed(views, free.offsets, track(Rig(views.cameras), _offsets(free, rates)))
    polished = list(outlines.polish(Rig(views.cameras), moments, wrong if enough else rig.names))
    views = MultiViewKeypoints(polished if enough else _aligned(polished, old)[0], views.trails)
    for after, before in zip(views.cameras, old, strict=True):
        turn = np.degrees(np.arccos(np.clip((np.trace(after.rotation @ before.rotation.T) - 1) / 2, -1, 1)))
        if (shift := float(np.linalg.norm(after.position - before.position))) > 1e-6:
            _log.info("%s is moved by %.1f cm and turned by %.1f degrees.", after.name, 100 * shift, turn)
    _warn_if_cramped(views.points)
    return CalibrationResult(Rig(views.cameras), _pixel_misses(views), _offsets(free, rates))
