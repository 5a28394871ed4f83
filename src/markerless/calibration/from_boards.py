"""A rig from boards and listed points: chained from camera to camera, adjusted as a whole, and stood on the floor."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markerless.calibration import bundle, layout, lenses
from markerless.calibration.board import Seen
from markerless.calibration.outcome import CalibrationResult
from markerless.calibration.world import upright_frame
from markerless.errors import CalibrationError
from markerless.geometry.camera import Camera, Rig
from markerless.geometry.rotations import unit
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial."""

    most_trials: int = 12  # shots that are tried for a camera's first pose
    ambiguous_cost: float = 0.2  # in mean log(1 + pixels): a turned pose that is this near the best may be right
    poor_error: float = 0.002  # a median reprojection error, in focal lengths, that is warned of...
    wrong_error: float = 0.01  # ...and one that is refused
    level_deg: float = 30  # a board that is tilted less may lie on the floor
    below_floor_m: float = 0.1  # if no later board goes farther below it than this
    up_prior: float = 0.05  # settles the cameras' up where their x axes are parallel


_P = _Parameters()

Shot = Mapping[str, Seen]
"""A target in one place, by the cameras that saw it there."""

_log = logging.getLogger(__name__)


def _subsampled(items: Sequence[int]) -> Sequence[int]:
    return items[:: -(-len(items) // _P.most_trials)]


def _posed_by_shots(camera: Camera, shots: Sequence[Shot], targets: Mapping[int, Array]) -> Camera:
    """The camera, posed by the one placed shot that best explains its others."""
    shared = _subsampled([index for index in targets if camera.name in shots[index]])
    trials = []
    for index in shared:
        seen = shots[index][camera.name]
        for points in seen.readings:
            trial = layout.posed(camera, lenses.pose_of(camera, points, seen.pixels) @ np.linalg.inv(targets[index]))
            errors = [
                lenses.reprojection_errors(trial, targets[other], shots[other][camera.name]).min() for other in shared
            ]
            trials.append((float(np.log1p(errors).mean()), trial))
    least, best = min(trials, key=lambda pair: pair[0])
    # A trace under 2 is a rotation of more than 60 degrees.
    turned_costs = [cost for cost, trial in trials if np.trace(trial.rotation @ best.rotation.T) < 2]
    symmetric = any(len(shots[index][camera.name].readings) > 1 for index in shared)
    if symmetric and min(turned_costs) < least + _P.ambiguous_cost:
        raise CalibrationError(
            f"camera '{camera.name}' could stand on either side, since the board looks the same after a half turn; "
            "give its outer corners in order with --corners, or use one with an odd and an even side, or a ChArUco"
        )
    return best


def _chained(rig: Rig, shots: Sequence[Shot]) -> tuple[list[Camera], Array]:
    """Rough poses of all cameras and shots. Each next camera is the one that shares the most placed shots."""
    placed: dict[str, Camera] = {}
    targets: dict[int, Array] = {}
    while len(placed) < len(rig):
        rest = [camera for camera in rig if camera.name not in placed]
        links = [sum(camera.name in shots[index] for index in targets) for camera in rest]
        if placed and not any(links):
            raise CalibrationError(
                f"{', '.join(camera.name for camera in rest)} never saw the board or the points together with "
                f"{', '.join(placed)}; show it to neighbors at once and nearer, or give its corners with --corners"
            )
        if placed:
            camera = _posed_by_shots(rest[int(np.argmax(links))], shots, targets)
        else:
            first = max(rest, key=lambda camera: sum(camera.name in shot for shot in shots))
            camera = layout.posed(first, np.eye(4))
        placed[camera.name] = camera
        for index, shot in enumerate(shots):
            if index not in targets and (seen := shot.get(camera.name)):
                pose = lenses.pose_of(camera, seen.readings[0], seen.pixels)
                targets[index] = np.linalg.inv(camera.camera_from_world) @ pose
    return [placed[name] for name in rig.names], np.array([targets[index] for index in range(len(shots))])


def _without_floor(cameras: Sequence[Camera], shots: Sequence[Shot], targets: Array) -> Array:
    """`new_from_old` by the first shot if the board lay level and lowest in it; else by the cameras' own up."""
    rights = np.array([camera.rotation[0] for camera in cameras])
    tops = -np.mean([camera.rotation[1] for camera in cameras], axis=0)
    up = unit(np.linalg.solve(rights.T @ rights + _P.up_prior * np.eye(3), tops))
    boards = (next(iter(shot.values())).readings[0] for shot in shots)
    corners = np.vstack([layout.transformed(target, board) for target, board in zip(targets, boards, strict=True)])
    level = targets[0, :3, 2] @ up > np.cos(np.radians(_P.level_deg))
    heights = layout.transformed(np.linalg.inv(targets[0]), corners)[:, 2]
    if level and (heights > -_P.below_floor_m).all():
        _log.info("The board lay level at first; that place is taken as the floor.")
        return np.linalg.inv(targets[0])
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
    cameras, targets = _chained(rig, shots)
    items = []
    poses = list(targets)
    prior_sigmas = np.zeros((len(rig), bundle.PARAMETERS))
    prior_sigmas[:, bundle.POSE] = np.inf
    for index, camera in enumerate(cameras):
        for number, shot in enumerate(shots):
            if seen := shot.get(camera.name):
                reading = seen.readings[lenses.reprojection_errors(camera, targets[number], seen).argmin()]
                items.append((index, number, reading, seen))
        used = [seen for _, _, _, seen in items]
        for seen in lens_views.get(camera.name, ()):
            prior_sigmas[index, bundle.LENS] = lenses.lens_prior_sigmas(camera)
            if seen not in used:
                items.append((index, len(poses), seen.readings[0], seen))
                pose = lenses.pose_of(camera, seen.readings[0], seen.pixels)
                poses.append(np.linalg.inv(camera.camera_from_world) @ pose)
    observed = lenses.observations(items)
    fit = bundle.adjust(cameras, prior_sigmas, np.array(poses), 6 * (np.arange(len(poses)) > 0), observed)

    errors = {}
    for index, camera in enumerate(fit.cameras):
        own = (observed.camera == index) & (observed.target < len(shots))
        error = float(np.median(fit.errors[own]))
        errors[camera.name] = error
        advice = "check its lens, the order of any points given, and that a moved board is held still or filmed in sync"
        if error > _P.wrong_error * camera.focal:
            raise CalibrationError(
                f"camera '{camera.name}': no pose fits, the best misses by {error:.0f} pixels; {advice}"
            )
        if error > _P.poor_error * camera.focal:
            _log.warning("camera '%s' misses by %.1f pixels; %s", camera.name, error, advice)
    world = np.linalg.inv(fit.targets[0]) if anchored else _without_floor(fit.cameras, shots, fit.targets[: len(shots)])
    return CalibrationResult(layout.moved(fit.cameras, world), errors)
