"""Reading a result folder back, as a stream of bodies."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from markerless.body import sites, skeleton
from markerless.body.kinematics import PosedBody, step_between
from markerless.errors import ResultError
from markerless.estimation.belief import POSE, SHAPE
from markerless.estimation.estimate import Body, Uncertainty
from markerless.io.files.kinds import is_result_folder
from markerless.io.files.tables import Row, read_rows
from markerless.io.results.run import read_run, warn_unfinished
from markerless.io.results.subject import read_subject
from markerless.io.results.writer import ROOT_COLUMNS
from markerless.runtime import Array

_KEY = ("frame", "time", "person")
_POSE_COLUMNS = (*ROOT_COLUMNS, *skeleton.ANGLES)
_JOINT_COLUMNS = ("x", "y", "z", "vx", "vy", "vz", "sigma")
_NOT_STORED = np.diag([-1.0, 0, 0, 0, 0, 0])  # as ROS marks a covariance that is not known


@dataclass(frozen=True)
class Moment:
    """The people of one frame set."""

    frame: int
    time: float
    bodies: list[Body]


class Result(Protocol):
    """Bodies in time. `run` holds what is known of run.json's entries."""

    run: dict[str, Any]

    def __iter__(self) -> Iterator[Moment]:
        """The frame sets, in order."""


class FolderResult:
    """A result folder. It implements `Result`."""

    def __init__(self, folder: Path) -> None:
        if not is_result_folder(folder):
            raise ResultError(
                f"{folder}: this is neither a bag nor a folder with run.json, as `markerless track` makes"
            )
        self._folder = folder
        self.run = read_run(folder)
        self._shapes: dict[int, Array] = {}
        if not self.run.get("complete"):
            warn_unfinished(folder, self.run)

    def _bodies(self) -> Iterator[tuple[int, Body]]:
        cut = not self.run.get("complete")
        angles = read_rows(self._folder / "angles.csv", (*_KEY, *_POSE_COLUMNS), unfinished=cut)
        joints = read_rows(self._folder / "joints.csv", (*_KEY, "joint", *_JOINT_COLUMNS), unfinished=cut)
        poses: dict[int, tuple[float, Array]] = {}
        for row, (key, group) in zip(angles, itertools.groupby(joints, _key), strict=False):
            if key != _key(row):
                raise ResultError(f"{row.place}: joints.csv has another frame or person here; the two files must match")
            (frame, person), time, pose = key, row.number("time"), _numbers(row, _POSE_COLUMNS)
            by_name = {joint.text("joint"): _numbers(joint, _JOINT_COLUMNS) for joint in group}
            if not by_name.keys() >= set(sites.JOINTS):
                if not cut:
                    raise ResultError(f"{self._folder / 'joints.csv'}: person {person} lacks joints in frame {frame}")
                return
            if person not in self._shapes:
                self._shapes[person] = read_subject(self._folder / "subjects" / f"{person}.json").shape
            earlier, before = poses.get(person, (time, pose))
            poses[person] = time, pose
            speeds = step_between(before, pose) / max(time - earlier, 1e-6)
            values = np.array([by_name[name] for name in sites.JOINTS])
            yield frame, _restored(person, time, PosedBody(pose, self._shapes[person]), speeds, values)

    def __iter__(self) -> Iterator[Moment]:
        """Frame sets with nobody in them have no rows; the first after somebody leaves is given all the same."""
        last = None
        for frame, group in itertools.groupby(self._bodies(), lambda pair: pair[0]):
            bodies = [body for _, body in group]
            if last and frame > last.frame + 1:
                yield Moment(last.frame + 1, last.time + (bodies[0].time - last.time) / (frame - last.frame), [])
            yield (last := Moment(frame, bodies[0].time, bodies))


def _key(row: Row) -> tuple[int, int]:
    return row.whole("frame"), row.whole("person")


def _numbers(row: Row, columns: tuple[str, ...]) -> Array:
    values = np.array([row.number(column) for column in columns])
    if not np.isfinite(values).all():
        raise ResultError(f"{row.place}: a value is missing")
    return values


def _nearest(jacobian: Array, start: Array, shortfall: Array) -> Array:
    """The vector near `start` that makes up a shortfall, for a linear map."""
    return start + np.linalg.solve(jacobian.T @ jacobian + 1e-5 * np.eye(len(start)), jacobian.T @ shortfall.ravel())


def _restored(person: int, time: float, posed_body: PosedBody, speeds: Array, joints: Array) -> Body:
    """The body whose joints and velocities are the stored ones.

    The files hold only the final build, and no velocities of angles. Positions are linear in the
    one and velocities in the other, so both follow from the joints.
    """
    jacobian = posed_body.joint_jacobians.reshape(3 * len(joints), -1)
    shape = _nearest(jacobian[:, SHAPE], posed_body.shape, joints[:, :3] - posed_body.joints)
    by_pose = PosedBody(posed_body.pose, shape).joint_jacobians.reshape(jacobian.shape)[:, POSE]
    speeds = _nearest(by_pose, speeds, joints[:, 3:6].ravel() - by_pose @ speeds)
    uncertainty = Uncertainty(joints[:, 6, None, None] ** 2 * np.eye(3) / 3, _NOT_STORED, _NOT_STORED)
    return Body(person, time, True, np.concatenate([posed_body.pose, shape, speeds]), uncertainty)
