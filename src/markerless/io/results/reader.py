"""Reading a result folder."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from markerless.body import sites
from markerless.body.kinematics import PosedBody, step_between
from markerless.body.subject import Subject
from markerless.errors import ResultError
from markerless.estimation.belief import POSE, SHAPE
from markerless.estimation.estimate import Body, Uncertainty
from markerless.io.files.kinds import is_result_folder
from markerless.io.files.tables import Row, read_rows
from markerless.io.results.columns import JOINT_COLUMNS, KEY_COLUMNS, POSE_COLUMNS
from markerless.io.results.person import Sample
from markerless.io.results.result import Moment, Result
from markerless.io.results.run import read_run, warn_unfinished
from markerless.io.results.subject import read_subject, subject_path
from markerless.runtime import Array

_NOT_STORED = np.diag([-1.0, 0, 0, 0, 0, 0])  # as ROS marks a covariance that is not known
_TIME_RESOLUTION_S = 1e-6  # of the tables
_DAMPING = 1e-5  # holds what the joints do not determine, such as girths; chosen by trial


class FolderResult(Result):
    """A folder that `ResultWriter` wrote."""

    def __init__(self, path: Path) -> None:
        if not is_result_folder(path):
            raise ResultError(f"{path}: this is neither a bag nor a folder with run.json, as `markerless track` makes")
        self.path = path
        self.run = read_run(path)
        if not self.complete:
            warn_unfinished(path, self.run)

    def _subject(self, person: int) -> Subject:
        return read_subject(subject_path(self.path, person))

    def _samples(self) -> Iterator[Sample]:
        cut = not self.complete
        angles = read_rows(self.path / "angles.csv", (*KEY_COLUMNS, *POSE_COLUMNS), unfinished=cut)
        joints = read_rows(self.path / "joints.csv", (*KEY_COLUMNS, "joint", *JOINT_COLUMNS), unfinished=cut)
        for row, (key, group) in zip(angles, itertools.groupby(joints, _key), strict=False):
            if key != _key(row):
                raise ResultError(f"{row.place}: joints.csv has another frame or person here; the two files must match")
            frame, person = key
            pose = _numbers(row, POSE_COLUMNS)
            by_name = {joint.text("joint"): joint for joint in group}
            if not by_name.keys() >= set(sites.JOINTS):
                if not cut:
                    raise ResultError(f"{self.path / 'joints.csv'}: person {person} lacks joints in frame {frame}")
                return
            rows = [by_name[name] for name in sites.JOINTS]
            values = np.array([_numbers(joint, JOINT_COLUMNS) for joint in rows])
            visible = np.array([_share(joint, "seen") > 0 for joint in rows])
            yield Sample(frame, row.number("time"), person, pose, values, visible, _share(rows[0], "confidence"))

    def _bodies(self) -> Iterator[tuple[int, Body]]:
        shapes: dict[int, Array] = {}
        latest: dict[int, Sample] = {}
        for sample in self._samples():
            if sample.person not in shapes:
                shapes[sample.person] = self._subject(sample.person).shape
            yield sample.frame, _restored(sample, latest.get(sample.person, sample), shapes[sample.person])
            latest[sample.person] = sample

    def __iter__(self) -> Iterator[Moment]:
        """Frame sets with nobody in them have no rows; the first after somebody leaves is given all the same."""
        last = None
        for frame, group in itertools.groupby(self._bodies(), lambda pair: pair[0]):
            bodies = [body for _, body in group]
            if last and frame > last.frame + 1:
                yield Moment(last.frame + 1, last.time + (bodies[0].time - last.time) / (frame - last.frame), [])
            last = Moment(frame, bodies[0].time, bodies)
            yield last


def _key(row: Row) -> tuple[int, int]:
    return row.whole("frame"), row.whole("person")


def _numbers(row: Row, columns: tuple[str, ...]) -> Array:
    values = np.array([row.number(column) for column in columns])
    if not np.isfinite(values).all():
        raise ResultError(f"{row.place}: a value is missing")
    return values


def _share(row: Row, column: str) -> float:
    """A cell from 0 to 1. It is 1 in a result from before the column, which took every joint as seen and sure."""
    value = row.number(column) if row.text(column) else 1.0
    if not 0 <= value <= 1:
        raise ResultError(f"{row.place}: {column} must be from 0 to 1, not {row.text(column)}")
    return value


def _damped_step(jacobian: Array, residuals: Array) -> Array:
    """The step d that minimizes |J d - r|^2 + damping |d|^2."""
    normal = jacobian.T @ jacobian + _DAMPING * np.eye(jacobian.shape[1])
    return np.linalg.solve(normal, jacobian.T @ residuals.ravel())


def _restored(sample: Sample, previous: Sample, final_shape: Array) -> Body:
    """The body whose joints and velocities are the stored ones.

    The files hold only the final shape, and no velocities of angles. Joint positions are linear in the shape, and joint
    velocities in the pose's, so a least-squares step recovers each: from the final shape, and from a finite difference.
    """
    positions = sample.joints[:, :3]
    velocities = sample.joints[:, 3:6]
    sigmas = sample.joints[:, 6]
    guess = PosedBody(sample.pose, final_shape)
    jacobian = guess.joint_jacobians.reshape(positions.size, -1)
    shape = final_shape + _damped_step(jacobian[:, SHAPE], positions - guess.joints)
    by_pose = PosedBody(sample.pose, shape).joint_jacobians.reshape(jacobian.shape)[:, POSE]
    rates = step_between(previous.pose, sample.pose) / max(sample.time - previous.time, _TIME_RESOLUTION_S)
    rates = rates + _damped_step(by_pose, velocities.ravel() - by_pose @ rates)
    uncertainty = Uncertainty(sigmas[:, None, None] ** 2 * np.eye(3) / 3, _NOT_STORED, _NOT_STORED)
    mean = np.concatenate([sample.pose, shape, rates])
    seen = bool(sample.visible.any())
    return Body(
        sample.person, sample.time, seen, mean, uncertainty, confidence=sample.confidence, visible=sample.visible
    )
