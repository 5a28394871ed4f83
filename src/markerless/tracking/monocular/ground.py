"""The ground cue, for a lone view: feet that stand stay where they are, on the floor, under the body's weight."""

import math
from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions, sites
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import JOINT
from markerless.estimation.measurements import JointConstraints
from markerless.geometry.rotations import unit
from markerless.runtime import Array
from markerless.tracking.cues.protocols import Query, Stage

SOLES = [JOINT[f"{side}_{kind}"] for side in ("left", "right") for kind in ("heel", "toe")]
_SOLES = np.eye(len(sites.JOINTS))[SOLES]
# Each joint's share of the body's mass, from the segments' masses and centers in Winter's "Biomechanics".
_MASSES = {"shoulder": 0.16, "elbow": 0.021, "wrist": 0.013, "hip": 0.162, "knee": 0.07, "ankle": 0.034}
_CENTER = np.array([_MASSES.get(name.split("_")[-1], 0.08 * (name == "nose")) for name in sites.JOINTS])
_STANDING_M_S, _ALONG, _TOUCHING_M = 0.25, 0.25, 0.04
_FLOOR_M, _LOOSE_FLOOR_M, _SLIP_M_S, _SWAY_M = 0.012, 0.025, 0.08, 0.05
_HEIGHT_SHARE, _SLIP_SHARE, _BALANCE_SHARE = 1.0, 0.5, 0.5
_AIRBORNE_M = 0.06
_LEVEL_S, _LEVEL_M = 2.0, 0.5
_OFF_FLOOR_M, _OFF_FLOOR_S = 0.12, 0.5


@dataclass(frozen=True, eq=False)
class Floor:
    """A plane: its upward normal, its height along that, and whether that is the calibration's own zero."""

    up: Array
    level: float
    sure: bool = False

    def clearances(self, posed_body: PosedBody) -> Array:
        """How far heels and toes are above where they would rest."""
        return (
            posed_body.joints[SOLES] @ self.up - self.level - 0.28 * posed_body.shape[dimensions.INDEX["ankle_height"]]
        )


class GroundContact:
    """The floor under one person. Unless it is sure, it follows their feet, as up a ramp or a stair."""

    stage = Stage.ONCE

    def __init__(self, floor: Floor) -> None:
        self.floor = floor
        self._away_s = 0.0

    def measure(self, query: Query) -> list[JointConstraints]:
        """What holds for the feet that the first view shows."""
        if not query.views:
            return []
        model_view = query.views[0]
        posed_body = query.belief.posed_body
        velocities = query.belief.joint_velocities
        sigmas = query.predicted.joint_sigmas
        camera, time, up = model_view.camera, model_view.time, self.floor.up
        shown = camera.contains(camera.project(posed_body.joints[SOLES]) + np.array([0, 0.03 * model_view.scale]))
        if not shown.any():
            return []
        ray, clearances = unit(posed_body.joints[SOLES].mean(0) - camera.position), self.floor.clearances(posed_body)
        along = velocities[SOLES] @ ray
        speeds = (velocities[SOLES] ** 2).sum(1) - (1 - _ALONG**2) * along**2
        still = shown * np.exp(-speeds / (2 * _STANDING_M_S**2))
        contact = still * np.exp(-0.5 * ((clearances - clearances.min()) / _TOUCHING_M) ** 2)
        # At the top of a jump the feet are still too.
        contact *= math.exp(-0.5 * (max(clearances.min(), 0) / (_AIRBORNE_M + 0.3 * sigmas[SOLES].mean())) ** 2)

        # Whatever its speed, no foot is below the floor.
        heights = np.where(shown & (clearances < -_FLOOR_M), 1.0, contact)
        sigma = _FLOOR_M if self.floor.sure else _LOOSE_FLOOR_M
        widened = np.maximum(sigma, np.minimum(np.abs(clearances), sigmas[SOLES]) / 2)
        rests = posed_body.joints[SOLES] @ up - clearances
        found = [JointConstraints(time, _SOLES[:, :, None] * up, rests, widened, _HEIGHT_SHARE * heights)]
        if (weight := contact.max()) > 0.05:
            away = unit(ray - (ray @ up) * up)
            slips = np.full(len(SOLES), _SLIP_M_S)
            found.append(
                JointConstraints(time, _SOLES[:, :, None] * away, 0 * slips, slips, _SLIP_SHARE * contact, True)
            )
            # A body in motion is carried past its feet.
            sway = np.array([math.hypot(_SWAY_M, 0.3 * np.linalg.norm(_CENTER @ velocities))])
            lean = (_CENTER - contact @ _SOLES / contact.sum())[None, :, None] * away
            found.append(JointConstraints(time, lean, np.zeros(1), sway, np.array([_BALANCE_SHARE * weight])))
        return found

    def follow(self, posed_body: PosedBody, velocities: Array, elapsed: float) -> None:
        """See the final fit of a frame set."""
        clearances = self.floor.clearances(posed_body)
        lowest = int(clearances.argmin())
        if np.linalg.norm(velocities[SOLES[lowest]]) > 2 * _STANDING_M_S:
            return
        self._away_s = self._away_s + elapsed if abs(clearances[lowest]) > _OFF_FLOOR_M else 0.0
        if self._away_s > _OFF_FLOOR_S:
            self.floor, self._away_s = Floor(self.floor.up, self.floor.level + clearances[lowest]), 0.0
        elif not (self.floor.sure or self._away_s):
            rate = 1 / _LEVEL_S + float(np.linalg.norm(_CENTER @ velocities)) / _LEVEL_M
            self.floor = Floor(self.floor.up, self.floor.level + clearances[lowest] * -math.expm1(-rate * elapsed))
