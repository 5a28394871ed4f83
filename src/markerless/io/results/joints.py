"""Reading joint positions: a result's, a bag's, or those in any tool's joints file."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from markerless.analysis.evaluation import LIMB_JOINTS, Joints
from markerless.analysis.trajectory import JOINTS, Trajectory, Z, gather, joints_of
from markerless.analysis.vertical import VerticalEstimator
from markerless.errors import ResultError
from markerless.io.files.kinds import is_bag, is_result_folder
from markerless.io.files.limits import MOST_PEOPLE
from markerless.io.files.tables import Row, read_rows
from markerless.io.results.opening import open_result
from markerless.io.results.run import is_unfinished, read_run, stated_up
from markerless.runtime import Array

_INDEX = {name: index for index, name in enumerate(JOINTS)}
_LONGEST_FRAME_S = 2.0  # frames that are further apart have their times in another unit, such as milliseconds
_Pose = tuple[str, int, float, Array]  # person, frame, time, and each joint's x, y, z and sigma
_log = logging.getLogger(__name__)


def _table_of(path: Path) -> Path:
    return path / "joints.csv" if path.is_dir() else path


def _person(row: Row) -> str:
    return row.text("person").removesuffix(".0")  # as a spreadsheet may save a whole number


def read_limb_joints(path: Path) -> Joints:
    """The twelve limb joints of each person who has them all, in each frame."""
    if is_bag(path):
        return {
            moment.frame: {
                str(b.id): np.array([[*b.joints[j], b.sigma(j)] for j in LIMB_JOINTS]) for b in moment.bodies
            }
            for moment in open_result(path)
        }
    file = _table_of(path)
    frames: Joints = {}
    rows = 0
    cut = is_unfinished(file, warn=True)
    for row in read_rows(file, ("frame", "person", "joint", "x", "y", "z"), unfinished=cut):
        rows += 1
        index = _INDEX.get(row.name("joint"))
        if index is not None and index < len(LIMB_JOINTS):
            values = frames.setdefault(row.whole("frame"), {}).setdefault(_person(row), np.full((12, 4), np.nan))
            if len(frames[row.whole("frame")]) > MOST_PEOPLE:
                raise ResultError(
                    f"{row.place}: this frame is beyond the limit of {MOST_PEOPLE} people; check the person column"
                )
            if np.isfinite(values[index, 0]):
                raise ResultError(f"{row.place}: this person's {LIMB_JOINTS[index]} is given twice in one frame")
            values[index] = [row.number(column) for column in ("x", "y", "z", "sigma")]
    whole = {f: {name: v for name, v in people.items() if np.isfinite(v[:, :3]).all()} for f, people in frames.items()}
    if rows and not cut and not any(whole.values()):
        raise ResultError(f"{file}: nobody in it has all of the joints {', '.join(LIMB_JOINTS)}")
    if lacking := sum(map(len, frames.values())) - sum(map(len, whole.values())):
        _log.warning("%s: %d poses are left out, as they lack one of the twelve limb joints", file, lacking)
    return whole


def _table_poses(file: Path) -> Iterator[_Pose]:
    poses: dict[tuple[str, int], tuple[float, Array]] = {}
    rows = 0
    cut = is_unfinished(file, warn=True)
    for row in read_rows(file, ("frame", "time", "person", "joint", "x", "y", "z"), unfinished=cut):
        rows += 1
        if (index := _INDEX.get(row.name("joint"))) is None:
            continue
        if (key := (_person(row), row.whole("frame"))) not in poses:
            if not math.isfinite(time := row.number("time")):
                raise ResultError(f"{row.place}: the time is missing; give it in seconds")
            poses[key] = time, np.full((len(JOINTS), 4), np.nan)
        joints = poses[key][1]
        if not math.isnan(joints[index, 0]):
            raise ResultError(f"{row.place}: this person's {JOINTS[index]} is given twice in one frame")
        joints[index] = row.number("x"), row.number("y"), row.number("z"), row.number("sigma")
    if rows and not cut and not poses:
        raise ResultError(f"{file}: it has none of the joints {', '.join(LIMB_JOINTS)}; name them so")
    return ((person, frame, time, joints) for (person, frame), (time, joints) in poses.items())


def _up_in_frame(frame: str, poses: list[_Pose]) -> Array:
    vertical = VerticalEstimator(frame)
    for *_, joints in poses:
        vertical.see(joints[:, :3])
    return vertical.up


def _up_of_result(folder: Path, poses: list[_Pose]) -> Array:
    run = read_run(folder)
    up = stated_up(folder, run)
    recorded = "cameras" not in run and np.array_equal(up, Z)  # the recorder node says z, whatever the frame
    return _up_in_frame(str(run.get("world_frame", "")), poses) if recorded else up


def _check_times(path: Path, people: list[Trajectory], poses: list[_Pose]) -> None:
    if len({time for _, _, time, _ in poses}) < len({frame for _, frame, _, _ in poses}) / 2:
        raise ResultError(f"{path}: many frames have the same time; give each its own, in seconds")
    for one in people:
        if (np.diff(one.frames) < 0).any() and not is_bag(path):
            raise ResultError(f"{path}: the time runs backwards while the frames count on; keep one take in a file")
        if len(one) > 2 and (step := np.median(np.diff(one.times) / np.abs(np.diff(one.frames)))) > _LONGEST_FRAME_S:
            raise ResultError(f"{path}: its frames are {step:g} s apart; give the time in seconds")


def read_trajectories(path: Path, up: Array | None = None) -> list[Trajectory]:
    """Each person's joints in time, with z up. Frames with lost or all-zero limb joints are left out.

    Args:
        path: A result, a bag of bodies, or a joints file.
        up: The source's up direction, in place of that in run.json, of a bag's frame, or a joints file's z.
    """
    if is_bag(path):
        result = open_result(path)
        poses = [(str(b.id), moment.frame, moment.time, joints_of(b)) for moment in result for b in moment.bodies]
        if up is None:
            up = _up_in_frame(result.run["world_frame"], poses)
    else:
        file = _table_of(path)
        poses = list(_table_poses(file))
        if up is None:
            up = _up_of_result(file.parent, poses) if file.name == "joints.csv" and is_result_folder(file.parent) else Z
    people = gather(poses, up)
    if poses and not people and not is_unfinished(path / "joints.csv"):
        raise ResultError(f"{path}: no frame has all of the joints {', '.join(LIMB_JOINTS)}, other than as zeros")
    if lacking := len(poses) - sum(map(len, people)):
        _log.warning("%s: %d poses are left out, as they lack a limb joint, are zero or repeat a time", path, lacking)
    _check_times(path, people, poses)
    return people
