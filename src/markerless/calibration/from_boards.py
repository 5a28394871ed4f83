"""A rig from boards and listed points: chained from camera to camera, adjusted as a whole, and stood on the floor."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from markerless.calibration import bundle, layout, lenses
from markerless.calibration.board import Seen
from markerless.calibration.outcome import CalibrationResult
from markerless.calibration.world import upright_frame
from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera, Rig
from markerless.geometry.rotations import unit
from markerless.runtime import Array

Shot = Mapping[str, Seen]
"""A thing in one place, in the cameras that saw it there."""
_MOST_TRIALS = 12
_POOR, _WRONG = 0.002, 0.01  # misses, in focal lengths
_LEVEL = np.cos(np.radians(30))
_log = logging.getLogger(__name__)


def _few(items: Sequence[int]) -> Sequence[int]:
    return items[:: -(-len(items) // _MOST_TRIALS)]


def _joined(camera: Camera, shots: Sequence[Shot], things: Mapping[int, Array]) -> Camera:
    """The camera, posed by the one placed shot that best explains its others."""
    shared = _few([index for index in things if camera.name in shots[index]])
    trials = []
    for index in shared:
        seen = shots[index][camera.name]
        for points in seen.readings:
            trial = layout.posed(camera, lenses.pose_of(camera, points, seen.pixels) @ np.linalg.inv(things[index]))
            misses = [lenses.misses_of(trial, things[other], shots[other][camera.name]).min() for other in shared]
            trials.append((float(np.log1p(misses).mean()), trial))
    least, best = min(trials, key=lambda pair: pair[0])
    rivals = [cost for cost, trial in trials if np.trace(trial.rotation @ best.rotation.T) < 2]
    if any(len(shots[index][camera.name].readings) > 1 for index in shared) and min(rivals) < least + 0.2:
        raise CalibrationError(
            f"camera '{camera.name}' could stand on either side, since the board looks the same after a half turn; "
            "give its outer corners in order with --corners, or use one with an odd and an even side, or a ChArUco"
        )
    return best


def _chained(rig: Rig, shots: Sequence[Shot]) -> tuple[list[Camera], Array]:
    """Rough poses of all cameras and shots."""
    placed: dict[str, Camera] = {}
    things: dict[int, Array] = {}
    while len(placed) < len(rig):
        rest = [camera for camera in rig if camera.name not in placed]
        links = [sum(camera.name in shots[index] for index in things) for camera in rest]
        if placed and not any(links):
            raise CalibrationError(
                f"{', '.join(camera.name for camera in rest)} never saw the board or the points together with "
                f"{', '.join(placed)}; show it to neighbors at once and nearer, or give its corners with --corners"
            )
        first = max(rest, key=lambda camera: sum(camera.name in shot for shot in shots))
        camera = _joined(rest[int(np.argmax(links))], shots, things) if placed else layout.posed(first, np.eye(4))
        placed[camera.name] = camera
        for index, shot in enumerate(shots):
            if index not in things and (seen := shot.get(camera.name)):
                pose = lenses.pose_of(camera, seen.readings[0], seen.pixels)
                things[index] = np.linalg.inv(camera.camera_from_world) @ pose
    return [placed[name] for name in rig.names], np.array([things[index] for index in range(len(shots))])


def _without_floor(cameras: Sequence[Camera], shots: Sequence[Shot], things: Array) -> Array:
    """`new_from_old` by the first shot if the board lay level and lowest in it; else by the cameras' own up."""
    rights = np.array([camera.rotation[0] for camera in cameras])
    tops = -np.mean([camera.rotation[1] for camera in cameras], axis=0)
    up = unit(np.linalg.solve(rights.T @ rights + 0.05 * np.eye(3), tops))
    boards = (next(iter(shot.values())).readings[0] for shot in shots)
    corners = np.vstack([layout.transformed(thing, board) for thing, board in zip(things, boards, strict=True)])
    if things[0, :3, 2] @ up > _LEVEL and (layout.transformed(np.linalg.inv(things[0]), corners)[:, 2] > -0.1).all():
        _log.info("The board lay level at first; that place is taken as the floor.")
        return np.linalg.inv(things[0])
    _log.warning(
        "the board was not seen on the floor, so up is the cameras' own and z = 0 is the lowest that the board got; "
        "begin with it on the floor, or add a picture of that from each camera in floor/"
    )
    middle = corners.mean(0)
    return upright_frame(middle + up * ((corners - middle) @ up).min(), up, cameras[0].rotation[2])


def calibrate(
    rig: Rig, shots: Sequence[Shot], lens_views: Mapping[str, Sequence[Seen]], *, anchored: bool
) -> CalibrationResult:
    """Poses for cameras with known lenses.

    Args:
        rig: The cameras.
        shots: What they saw together.
        lens_views: For the cameras whose lenses are to be adjusted too, the views that those came from.
        anchored: Whether the first shot's own frame is the world.
    """
    shots = [shot for index, shot in enumerate(shots) if len(shot) > 1 or (anchored and not index) or len(rig) == 1]
    if not shots:
        raise CalibrationError("no two cameras saw the board at once; check its size, or show it to neighbors together")
    cameras, things = _chained(rig, shots)
    items, poses = [], list(things)
    spreads = np.zeros((len(rig), bundle.PARAMETERS))
    spreads[:, bundle.POSE] = np.inf
    for index, camera in enumerate(cameras):
        for number, shot in enumerate(shots):
            if seen := shot.get(camera.name):
                items.append(
                    (index, number, seen.readings[lenses.misses_of(camera, things[number], seen).argmin()], seen)
                )
        used = [seen for _, _, _, seen in items]
        for seen in lens_views.get(camera.name, ()):
            spreads[index, bundle.LENS] = lenses.lens_spreads(camera)
            if seen not in used:
                items.append((index, len(poses), seen.readings[0], seen))
                pose = lenses.pose_of(camera, seen.readings[0], seen.pixels)
                poses.append(np.linalg.inv(camera.camera_from_world) @ pose)
    observed = lenses.observations(items)
    fit = bundle.adjust(cameras, spreads, np.array(poses), 6 * (np.arange(len(poses)) > 0), observed)

    misses = {}
    for index, camera in enumerate(fit.cameras):
        miss = misses[camera.name] = float(
            np.median(fit.misses[(observed.camera == index) & (observed.thing < len(shots))])
        )
        advice = "check its lens, the order of any points given, and that a moved board is held still or filmed in sync"
        if miss > _WRONG * camera.focal:
            raise CalibrationError(
                f"camera '{camera.name}': no pose fits, the best misses by {miss:.0f} pixels; {advice}"
            )
        if miss > _POOR * camera.focal:
            _log.warning("camera '%s' misses by %.1f pixels; %s", camera.name, miss, advice)
    world = np.linalg.inv(fit.things[0]) if anchored else _without_floor(fit.cameras, shots, fit.things[: len(shots)])
    return CalibrationResult(layout.moved(fit.cameras, world), misses)
