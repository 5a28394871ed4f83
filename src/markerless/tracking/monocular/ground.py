"""The ground cue, for a single view: feet that stand stay where they are, on the floor, under the body's weight.

Each heel and toe that is in view has a probability c of contact, from its speed and its height. Weighted by c,

    up . sole = level                                  it is on the floor
    away . velocity = 0                                it does not slide along the view, where the picture cannot tell
    away . (center of mass - mean of the soles) = 0    the body is in balance

Contact and balance resolve depth as in Rempe et al., "Contact and Human Dynamics from Monocular Video".
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from markerless.body import dimensions, sites
from markerless.body.kinematics import PosedBody
from markerless.estimation.measurements import JointConstraints
from markerless.geometry.camera import Known
from markerless.geometry.rotations import unit
from markerless.runtime import Array
from markerless.tracking.cues.protocols import Query, Stage
from markerless.tracking.floor import SOLES, Floor


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on cam01 of the rendered scenes."""

    # The probability of contact falls as a Gaussian of each of these.
    standing_m_s: float = 0.25
    along_share: float = 0.25  # of the speed along the ray counts, as that is poorly known
    touching_m: float = 0.04  # above the lowest sole
    airborne_m: float = 0.06  # of the lowest sole ...
    airborne_sigmas: float = 0.3  # ... with this share of its sigma added
    least_contact: float = 0.05
    edge_m: float = 0.03  # a sole that is nearer to the picture's lower edge may be cut off
    # The deviations and weights of the three constraints.
    floor_sigma_m: float = 0.012
    loose_floor_sigma_m: float = 0.025
    tilt_sigma_rad: float = 0.15  # of a floor whose up is a guess, which errs over the way that it lags behind
    slip_sigma_m_s: float = 0.08
    sway_sigma_m: float = 0.05
    sway_s: float = 0.3  # a body in motion is carried past its feet for so long
    slip_weight: float = 0.5
    balance_weight: float = 0.5
    # A floor that is not sure follows the feet, over this time and this way.
    follow_s: float = 2.0
    follow_m: float = 0.5
    # Any floor is left by feet that stand so far from it for so long.
    off_floor_m: float = 0.12
    off_floor_s: float = 0.5


_P = _Parameters()
_SOLES = np.eye(len(sites.JOINTS))[SOLES]
_SHANK = dimensions.INDEX["shank"]
# Each joint's share of the body's mass, from the segments' masses and centers in Winter's "Biomechanics".
_MASSES = {"nose": 0.08, "shoulder": 0.16, "elbow": 0.021, "wrist": 0.013, "hip": 0.162, "knee": 0.07, "ankle": 0.034}
CENTER_OF_MASS = np.array([_MASSES.get(name.split("_")[-1], 0.0) for name in sites.JOINTS])
"""Weights on the joints."""


class GroundContact:
    """The floor under one person. Unless it is sure, it follows their feet, as up a ramp or a stair.

    Attributes:
        size_is_given: Whether the user gave this person's height, so that their distance does not rest on the floor.
        feet_are_seen: Whether the last fit saw a foot. A guess at them does not move the floor.
    """

    stage = Stage.ONCE

    def __init__(self, floor: Floor, *, size_is_given: bool = False) -> None:
        self.floor = floor
        self.size_is_given = size_is_given
        self.feet_are_seen = True
        self._away_s = 0.0

    def measure(self, query: Query) -> list[JointConstraints]:
        """What holds for the feet that the first view shows."""
        if not query.views:
            return []
        view = query.views[0]
        camera = view.camera
        up = self.floor.up
        soles = query.belief.posed_body.joints[SOLES]
        velocities = query.belief.joint_velocities
        sigmas = query.predicted.joint_sigmas[SOLES]
        shown = camera.contains(camera.project(soles) + np.array([0, _P.edge_m * view.scale]))
        shown &= ~view.obstructed[SOLES]
        if not shown.any():
            return []
        ray = unit(soles.mean(0) - camera.position)
        clearances = self.floor.clearances(query.belief.posed_body)
        squared_speeds = (velocities[SOLES] ** 2).sum(1) - (1 - _P.along_share**2) * (velocities[SOLES] @ ray) ** 2
        still = shown * np.exp(-squared_speeds / (2 * _P.standing_m_s**2))
        contact = still * np.exp(-0.5 * ((clearances - clearances.min()) / _P.touching_m) ** 2)
        # At the top of a jump the feet are still too.
        airborne = _P.airborne_m + _P.airborne_sigmas * sigmas.mean()
        contact *= math.exp(-0.5 * (max(clearances.min(), 0) / airborne) ** 2)

        sigma = _P.floor_sigma_m if self.floor.sure else _P.loose_floor_sigma_m
        if not (self.floor.sure or Known.POSE in camera.known):
            sigma = math.hypot(sigma, _P.tilt_sigma_rad * _P.follow_m)
        widened = np.maximum(sigma, np.minimum(np.abs(clearances), sigmas) / 2)
        # Whatever its speed, no foot is below the floor.
        weights = np.where(shown & (clearances < -_P.floor_sigma_m), 1.0, contact)
        found = [JointConstraints(view.time, _SOLES[:, :, None] * up, soles @ up - clearances, widened, weights)]
        if contact.max() > _P.least_contact:
            away = unit(ray - (ray @ up) * up)
            slips = np.full(len(SOLES), _P.slip_sigma_m_s)
            sliding = _SOLES[:, :, None] * away
            found.append(JointConstraints(view.time, sliding, 0 * slips, slips, _P.slip_weight * contact, True))
            sway = np.array([math.hypot(_P.sway_sigma_m, _P.sway_s * np.linalg.norm(CENTER_OF_MASS @ velocities))])
            lean = (CENTER_OF_MASS - contact @ _SOLES / contact.sum())[None, :, None] * away
            weight = np.array([_P.balance_weight * contact.max()])
            found.append(JointConstraints(view.time, lean, np.zeros(1), sway, weight))
        return found

    def standing_clearance(self, posed_body: PosedBody, velocities: Array) -> float | None:
        """How far the lowest sole is above the floor, if it is seen and stands still."""
        clearances = self.floor.clearances(posed_body)
        lowest = int(clearances.argmin())
        still = np.linalg.norm(velocities[SOLES[lowest]]) <= 2 * _P.standing_m_s
        return float(clearances[lowest]) if still and self.feet_are_seen else None

    def follow(self, posed_body: PosedBody, velocities: Array, elapsed: float) -> None:
        """See the final fit of a frame set."""
        if (clearance := self.standing_clearance(posed_body, velocities)) is None:
            return
        floor = self.floor
        self._away_s = self._away_s + elapsed if abs(clearance) > _P.off_floor_m else 0.0
        if self._away_s > _P.off_floor_s:
            self.floor = Floor(floor.up, floor.level + clearance)
            self._away_s = 0.0
        elif not (floor.sure or self._away_s):
            rate = 1 / _P.follow_s + float(np.linalg.norm(CENTER_OF_MASS @ velocities)) / _P.follow_m
            self.floor = replace(floor, level=floor.level + clearance * -math.expm1(-rate * elapsed))

    def offer(self, floor: Floor, posed_body: PosedBody) -> None:
        """Take a floor that was measured, if the person is on it. Feet that are a guess may be as far off as a knee."""
        reach = _P.off_floor_m if self.feet_are_seen else posed_body.shape[_SHANK]
        if abs(floor.clearances(posed_body).min()) < reach:
            self.floor = floor
