"""One person of a result, as arrays."""

from array import array
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from markerless.body import sites, skeleton
from markerless.body.subject import Subject
from markerless.errors import ResultError
from markerless.estimation.estimate import Body
from markerless.io.results.columns import JOINT_COLUMNS, ROOT_COLUMNS
from markerless.runtime import Array


@dataclass(frozen=True, eq=False, repr=False)
class Person:
    """One person in the n frame sets that have them. Meters, radians and seconds, in the result's world frame.

    Attributes:
        id: As in the result's tables.
        subject: Their `height` and `dimensions`, as last estimated.
        frames: (n,) numbers of frame sets. A jump is a time in which the person was not tracked.
        times: (n,) since the first frame set.
        joints: (n, joints, 3) positions, in the order of `joint_names`.
        velocities: (n, joints, 3).
        sigmas: (n, joints) the root mean square distance to expect from the true joint.
        visible: (n, joints) whether a camera saw the joint. The others are inferred.
        confidence: (n,) from 0 to 1, how sure it was that this is a person who is still there.
        angles: (n, hinges), in the order of `angle_names`.
        position: (n, 3) the point midway between the hips.
        rotation: (n, 3) the rotation vector of `world_from_pelvis`.
    """

    joint_names: ClassVar[tuple[str, ...]] = tuple(sites.JOINTS)
    angle_names: ClassVar[tuple[str, ...]] = tuple(skeleton.ANGLES)

    id: int
    subject: Subject
    frames: Array
    times: Array
    joints: Array
    velocities: Array
    sigmas: Array
    visible: Array
    confidence: Array
    angles: Array
    position: Array
    rotation: Array

    def __repr__(self) -> str:
        return f"Person(id={self.id}, {len(self.times)} frame sets from {self.times[0]:.2f} to {self.times[-1]:.2f} s)"

    def joint(self, name: str) -> Array:
        """(n, 3): one joint's positions."""
        return self.joints[:, _index("joint", name, self.joint_names)]

    def angle(self, name: str) -> Array:
        """(n,): one hinge's angles."""
        return self.angles[:, _index("angle", name, self.angle_names)]

    def columns(self) -> dict[str, Array]:
        """Every array as (n,) columns, for `pandas.DataFrame`: those of angles.csv, then such as `left_wrist_x`."""
        columns = {"frame": self.frames, "time": self.times, "person": np.full(len(self.times), self.id)}
        columns.update(zip(ROOT_COLUMNS, [*self.position.T, *self.rotation.T], strict=True))
        columns.update(zip(self.angle_names, self.angles.T, strict=True))
        columns["confidence"] = self.confidence
        for index, joint in enumerate(self.joint_names):
            values = *self.joints[:, index].T, *self.velocities[:, index].T, self.sigmas[:, index]
            columns.update(zip((f"{joint}_{column}" for column in JOINT_COLUMNS), values, strict=True))
            columns[f"{joint}_seen"] = self.visible[:, index]
        return columns


def _index(kind: str, name: str, names: tuple[str, ...]) -> int:
    if name not in names:
        raise ResultError(f"there is no {kind} '{name}'; choose one of {', '.join(names)}")
    return names.index(name)


class Sample(NamedTuple):
    """One person in one frame set, as a result stores them.

    Attributes:
        pose: `ROOT_COLUMNS`, then the hinges' angles.
        joints: (joints, 7): each one's `JOINT_COLUMNS`.
        visible: (joints,) booleans.
    """

    frame: int
    time: float
    person: int
    pose: Array
    joints: Array
    visible: Array
    confidence: float

    @classmethod
    def of(cls, frame: int, body: Body) -> "Sample":
        """A body's."""
        pose = np.array([*body.position, *body.rotation, *body.angles.values()])
        joints = np.array([[*body.joints[name], *body.velocities[name], body.sigma(name)] for name in sites.JOINTS])
        visible = np.array([body.visible[name] for name in sites.JOINTS])
        return cls(frame, body.time, body.id, pose, joints, visible, body.confidence)


class PersonBuilder:
    """Gathers one person's samples in flat buffers, so that a long result takes no more memory than its arrays."""

    def __init__(self) -> None:
        self._frames = array("q")
        self._times = array("d")
        self._poses = array("d")
        self._joints = array("d")
        self._visible = array("B")
        self._confidence = array("d")

    def add(self, sample: Sample) -> None:
        """Append the next sample."""
        self._frames.append(sample.frame)
        self._times.append(sample.time)
        self._poses.frombytes(sample.pose.tobytes())
        self._joints.frombytes(sample.joints.tobytes())
        self._visible.frombytes(sample.visible.tobytes())
        self._confidence.append(sample.confidence)

    def person(self, id: int, subject: Subject) -> Person:
        """All that was added."""
        count = len(self._frames)
        poses = np.asarray(self._poses).reshape(count, -1)
        joints = np.asarray(self._joints).reshape(count, len(sites.JOINTS), -1)
        return Person(
            id=id,
            subject=subject,
            frames=np.asarray(self._frames),
            times=np.asarray(self._times),
            joints=joints[..., :3],
            velocities=joints[..., 3:6],
            sigmas=joints[..., 6],
            visible=np.asarray(self._visible).view(bool).reshape(count, -1),
            confidence=np.asarray(self._confidence),
            angles=poses[:, 6:],
            position=poses[:, :3],
            rotation=poses[:, 3:6],
        )
