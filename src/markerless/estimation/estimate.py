"""A body as it is reported: pose, velocity, shape and uncertainty at one time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markerless.body import sites, skeleton
from markerless.body.kinematics import PosedBody, moved
from markerless.body.limbs import JOINT
from markerless.body.subject import Subject
from markerless.estimation.belief import POSE, SHAPE, VELOCITY, Belief
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """Model error that the filter's covariance leaves out. It does not average out over time.

    Fitted on the rendered scenes, so that about 95% of joints lie within two sigma.
    """

    inflation: float = 1.5**2  # on the filter's covariance
    root_position_m: float = 0.015
    root_rotation_rad: float = 0.06
    # Where a joint lies under the skin.
    hip_m: float = 0.038
    shoulder_and_foot_m: float = 0.03
    nose_m: float = 0.02
    other_joint_m: float = 0.022


_P = _Parameters()
_BY_KIND = dict.fromkeys(("shoulder", "heel", "toe"), _P.shoulder_and_foot_m) | {"hip": _P.hip_m, "nose": _P.nose_m}
_JOINT_ERRORS_M = np.array([_BY_KIND.get(name.split("_")[-1], _P.other_joint_m) for name in sites.JOINTS])
_ROOT_ERRORS = np.array([_P.root_position_m] * 3 + [_P.root_rotation_rad] * 3)


class ModelError(NamedTuple):
    """Error that a track knows of and its covariance leaves out, in meters.

    Attributes:
        joints: (joints,) each joint's own, in no particular direction.
        common: A vector by which the whole body may be off, as along the ray of a single camera.
    """

    joints: Array
    common: Array | None = None


class Status(NamedTuple):
    """What is reported of a person beside the filter's belief. `Body` describes the fields."""

    id: int
    seen: bool
    confidence: float
    visible: Array
    model_error: ModelError


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Covariances, along the world's axes: (joints, 3, 3) of positions, and 6x6 of the root's pose and twist."""

    joints: Array
    root: Array
    twist: Array

    @classmethod
    def of(cls, belief: Belief, joint_errors: Array, common_error: Array | None = None) -> "Uncertainty":
        """A belief's, widened by the constant model error and by the fields of a `ModelError`."""
        twist = slice(VELOCITY.start, VELOCITY.start + 6)
        unmodelled = (_JOINT_ERRORS_M**2 + joint_errors**2)[:, None, None] * np.eye(3) / 3
        root = _P.inflation * belief.covariance[:6, :6] + np.diag(_ROOT_ERRORS**2)
        if common_error is not None:
            unmodelled += np.outer(common_error, common_error)
            root[:3, :3] += np.outer(common_error, common_error)
        joints = _P.inflation * belief.joint_covariances + unmodelled
        return cls(joints, root, _P.inflation * belief.covariance[twist, twist])


class Body:
    """One person at one time, in the world frame. Meters, radians and seconds.

    Attributes:
        id: Stays the same while the person is followed, and when they are recognized on return.
        time: That of the frame set.
        seen: False while no camera confirms the person, and the pose is only predicted.
        confidence: From 0 to 1, how sure it is that this is a person and is still there.
    """

    def __init__(
        self,
        id: int,
        time: float,
        seen: bool,
        mean: Array,
        uncertainty: Uncertainty,
        *,
        confidence: float = 1.0,
        visible: Array | None = None,
    ) -> None:
        self.id = id
        self.time = time
        self.seen = seen
        self.confidence = confidence
        self._mean = mean
        self._uncertainty = uncertainty
        self._visible = np.full(len(sites.JOINTS), seen) if visible is None else visible

    def __repr__(self) -> str:
        return f"Body(id={self.id}, time={self.time:.3f}, position={self.position.round(3).tolist()})"

    @cached_property
    def _posed_body(self) -> PosedBody:
        return PosedBody(self._mean[POSE].copy(), self._mean[SHAPE].copy())

    @cached_property
    def joints(self) -> dict[str, Array]:
        """Each joint's position."""
        return dict(zip(sites.JOINTS, self._posed_body.joints, strict=True))

    @cached_property
    def visible(self) -> dict[str, bool]:
        """Whether a camera sees each joint. The others are inferred."""
        return dict(zip(sites.JOINTS, map(bool, self._visible), strict=True))

    @cached_property
    def velocities(self) -> dict[str, Array]:
        """Each joint's velocity, averaged over the time since the last frame set."""
        return dict(zip(sites.JOINTS, self._posed_body.joint_jacobians[:, :, POSE] @ self._mean[VELOCITY], strict=True))

    @cached_property
    def angles(self) -> dict[str, float]:
        """Each hinge's angle."""
        return dict(zip(skeleton.ANGLES, self._mean[POSE][6:].tolist(), strict=True))

    @cached_property
    def angle_velocities(self) -> dict[str, float]:
        """How fast each angle changes."""
        return dict(zip(skeleton.ANGLES, self._mean[VELOCITY][6:].tolist(), strict=True))

    @property
    def position(self) -> Array:
        """The point midway between the hips."""
        return self._mean[:3].copy()

    @property
    def rotation(self) -> Array:
        """The rotation vector of `world_from_pelvis`. The pelvis has x forward, y left and z up."""
        return self._mean[3:6].copy()

    @property
    def twist(self) -> Array:
        """The pelvis's linear and then angular velocity, along the world's axes."""
        return self._mean[VELOCITY][:6].copy()

    @property
    def pose_covariance(self) -> Array:
        """6x6: of `position`, and of a small rotation of the pelvis about the world's axes."""
        return self._uncertainty.root

    @property
    def twist_covariance(self) -> Array:
        """6x6: of `twist`."""
        return self._uncertainty.twist

    @cached_property
    def subject(self) -> Subject:
        """The person's dimensions, as estimated so far."""
        return Subject.from_shape(self._mean[SHAPE])

    def covariance(self, joint: str) -> Array:
        """The 3x3 covariance of a joint's position."""
        if joint not in JOINT:
            raise KeyError(f"there is no joint '{joint}'; a body has {', '.join(sites.JOINTS)}")
        return self._uncertainty.joints[JOINT[joint]]

    def sigma(self, joint: str) -> float:
        """The root mean square distance to expect between a joint and the true one."""
        return float(self.covariance(joint).trace()) ** 0.5


def body_of(belief: Belief, status: Status) -> Body:
    """A person as users get them."""
    uncertainty = Uncertainty.of(belief, *status.model_error)
    return Body(
        status.id,
        belief.time,
        status.seen,
        belief.mean,
        uncertainty,
        confidence=status.confidence,
        visible=status.visible,
    )


def posed_body_of(body: Body) -> PosedBody:
    """A body's links and surface, which are not public."""
    return body._posed_body


def moved_body(body: Body, new_from_old: Array) -> Body:
    """A body in another frame. Its velocities are still those against the old one."""
    turn = new_from_old[:3, :3]
    both = np.kron(np.eye(2), turn)
    mean = moved(body._mean, new_from_old)
    mean[VELOCITY][:6] = both @ mean[VELOCITY][:6]
    old = body._uncertainty
    uncertainty = Uncertainty(turn @ old.joints @ turn.T, both @ old.root @ both.T, both @ old.twist @ both.T)
    return Body(body.id, body.time, body.seen, mean, uncertainty, confidence=body.confidence, visible=body._visible)
