"""A body as it is reported: pose, velocity, build and uncertainty at one time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markerless.body import sites, skeleton
from markerless.body.kinematics import PosedBody, moved
from markerless.body.limbs import JOINT
from markerless.body.subject import Subject
from markerless.estimation.belief import POSE, SHAPE, VELOCITY, Belief
from markerless.runtime import Array

# The filter knows the noise of its measurements, and not what is wrong with its model of a body.
# That part does not average out over time, so it is added to what the filter believes.
_MODEL_ERROR = {"shoulder": 0.03, "hip": 0.038, "heel": 0.03, "toe": 0.03, "nose": 0.02}
_MODEL_ERROR_M = np.array([_MODEL_ERROR.get(name.split("_")[-1], 0.022) for name in sites.JOINTS])
_ROOT_ERROR = np.array([0.015] * 3 + [0.06] * 3)
_INFLATION = 1.5**2


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Covariances, along the world's axes: (joints, 3, 3) of positions, and 6x6 of the root's pose and twist."""

    joints: Array
    root: Array
    twist: Array

    @classmethod
    def of(cls, belief: Belief, doubts: Array, depth: Array | None = None) -> "Uncertainty":
        """A belief's, widened by each joint's doubt in meters, and by the `depth` by which a lone view may be off."""
        twist = slice(VELOCITY.start, VELOCITY.start + 6)
        unmodelled = (_MODEL_ERROR_M**2 + doubts**2)[:, None, None] * np.eye(3) / 3
        root = _INFLATION * belief.covariance[:6, :6] + np.diag(_ROOT_ERROR**2)
        if depth is not None:
            unmodelled, root[:3, :3] = unmodelled + np.outer(depth, depth), root[:3, :3] + np.outer(depth, depth)
        return cls(
            _INFLATION * belief.joint_covariances + unmodelled, root, _INFLATION * belief.covariance[twist, twist]
        )


class Body:
    """One person at one time, in the world frame. Meters, radians and seconds.

    Attributes:
        id: Stays the same while the person is followed, and when they are recognized on return.
        time: That of the frame set.
        seen: False while no camera confirms the person, and the pose is only predicted.
    """

    def __init__(self, id: int, time: float, seen: bool, mean: Array, uncertainty: Uncertainty) -> None:
        self.id, self.time, self.seen = id, time, seen
        self._mean, self._uncertainty = mean, uncertainty

    def __repr__(self) -> str:
        return f"Body(id={self.id}, time={self.time:.3f}, position={self.position.round(3).tolist()})"

    @cached_property
    def _figure(self) -> PosedBody:
        return PosedBody(self._mean[POSE].copy(), self._mean[SHAPE].copy())

    @cached_property
    def joints(self) -> dict[str, Array]:
        """Each joint's position."""
        return dict(zip(sites.JOINTS, self._figure.joints, strict=True))

    @cached_property
    def velocities(self) -> dict[str, Array]:
        """Each joint's velocity, averaged over the time since the last frame set."""
        return dict(zip(sites.JOINTS, self._figure.joint_jacobians[:, :, POSE] @ self._mean[VELOCITY], strict=True))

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
        """The person's build, as estimated so far."""
        return Subject.from_shape(self._mean[SHAPE])

    def covariance(self, joint: str) -> Array:
        """The 3x3 covariance of a joint's position."""
        if joint not in JOINT:
            raise KeyError(f"there is no joint '{joint}'; a body has {', '.join(sites.JOINTS)}")
        return self._uncertainty.joints[JOINT[joint]]

    def sigma(self, joint: str) -> float:
        """The root mean square distance to expect between a joint and the true one."""
        return float(self.covariance(joint).trace()) ** 0.5


def posed_body_of(body: Body) -> PosedBody:
    """A body's links and surface, which are not part of the public face."""
    return body._figure


def moved_body(body: Body, new_from_old: Array) -> Body:
    """A body in another frame. Its velocities are still those against the old one."""
    turn, mean, old = new_from_old[:3, :3], moved(body._mean, new_from_old), body._uncertainty
    both = np.kron(np.eye(2), turn)
    mean[VELOCITY][:6] = both @ mean[VELOCITY][:6]
    uncertainty = Uncertainty(turn @ old.joints @ turn.T, both @ old.root @ both.T, both @ old.twist @ both.T)
    return Body(body.id, body.time, body.seen, mean, uncertainty)
