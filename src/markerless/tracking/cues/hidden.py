"""The cue for limbs that no camera sees: they come to rest in a likely pose, and the legs stand on the floor.

The filter's own pose prior is weak, so a limb that is hidden would keep its last swing and then hang in the air.
For each hinge beyond a limb's last seen joint, and for each hidden foot of an upright person,

    angle = rest        speed = 0        up . sole = level        level part of (sole - hip) = 0

Each counts as one measurement in `settle_s`, so a limb that is hidden for a moment swings on.
"""

from dataclasses import dataclass

import numpy as np

from markerless.body import dimensions, sites, skeleton
from markerless.body.limbs import JOINT, LIMBS, TRUNK_JOINTS
from markerless.estimation.belief import ANGLES, VELOCITY, Belief
from markerless.estimation.evidence import Evidence, Linearization
from markerless.estimation.measurements import JointConstraints
from markerless.geometry.rotations import unit
from markerless.runtime import Array
from markerless.tracking.cues.protocols import Query, Stage
from markerless.tracking.floor import SOLES, Floor


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the scenes of a robot's cameras."""

    settle_s: float = 0.1
    spread_share: float = 0.3  # of a hinge's usual spread
    speed_sigma_rad_s: float = 1.0
    floor_sigma_m: float = 0.04
    stance_sigma_m: float = 0.12  # of a foot from under its hip, in somebody who stands
    stride_s: float = 0.2  # times the speed, it is added for somebody who walks
    seated_sigma_m: float = 0.4
    standing_hips: float = 0.85  # the hips' height in lengths of a leg, from which somebody stands
    highest_hips: float = 1.25  # and from which they stand on something else
    upright_cosine: float = 0.3  # of the trunk; somebody who lies has their feet anywhere
    robust_scale: float = 100.0  # a prior has no outliers


_P = _Parameters()
_SPREADS = np.array([hinge.spread for hinge in skeleton.HINGES])
_LEG = [dimensions.INDEX[name] for name in ("thigh", "shank", "ankle_height")]
_JOINTS = np.eye(len(sites.JOINTS))
_BALL_HINGES = 3  # at a limb's root; they point its upper bone


@dataclass(eq=False)
class _AtRest:
    """Hinges at their rest angles or, `of_velocity`, standing still."""

    hinges: Array
    sigmas: Array
    weight: float
    of_velocity: bool = False

    def linearize(self, belief: Belief) -> Linearization:
        columns = ANGLES.start + self.hinges
        gaps = (
            -belief.mean[VELOCITY][columns] if self.of_velocity else skeleton.REST[self.hinges] - belief.mean[columns]
        )
        count = len(columns)
        return Linearization(
            (gaps / self.sigmas)[:, None],
            1 / self.sigmas[:, None, None],
            columns[:, None],
            np.arange(count),
            np.full(count, self.weight),
            np.zeros(count),
            _P.robust_scale,
            direct=float(not self.of_velocity),
            lead=float(self.of_velocity),
        )


@dataclass(frozen=True, eq=False)
class HiddenLimbCue:
    """For one frame set.

    Attributes:
        hidden: Flags of the joints that something hides from every camera, or that are out of all pictures.
        floor: The person's floor.
        elapsed: The seconds since the last frame set.
    """

    hidden: Array
    floor: Floor
    elapsed: float
    stage = Stage.ONCE

    def measure(self, query: Query) -> list[Evidence]:
        """What is likely of the hidden limbs."""
        weight = min(self.elapsed / _P.settle_s, 1.0)
        hinges: list[int] = []
        for limb in LIMBS:
            _, middle, end = self.hidden[limb.joints]
            if end:
                first = limb.coordinates.start + (0 if middle else _BALL_HINGES)
                hinges += range(first - ANGLES.start, limb.coordinates.stop - ANGLES.start)
        if not hinges:
            return []
        chosen = np.array(hinges)
        return [
            _AtRest(chosen, _P.spread_share * _SPREADS[chosen], weight),
            _AtRest(chosen, np.full(len(chosen), _P.speed_sigma_rad_s), weight, of_velocity=True),
            *self._feet(query.belief, weight),
        ]

    def _feet(self, belief: Belief, weight: float) -> list[JointConstraints]:
        posed_body = belief.posed_body
        joints = posed_body.joints
        up = self.floor.up
        hips = self.floor.heights(posed_body.pose[:3]) / posed_body.shape[_LEG].sum()
        spine = unit(joints[TRUNK_JOINTS[:2]].mean(0) - posed_body.pose[:3])
        if hips > _P.highest_hips or spine @ up < _P.upright_cosine:
            return []
        speed = float(np.linalg.norm(belief.mean[VELOCITY][:3]))
        stands = hips > _P.standing_hips and self.floor.sure  # then the floor also tells how long their legs are
        stance = np.hypot(_P.stance_sigma_m, _P.stride_s * speed) if hips > _P.standing_hips else _P.seated_sigma_m
        level_axes = np.linalg.svd(up[None])[2][1:]
        resting = joints[SOLES] @ up - self.floor.clearances(posed_body)
        rows = []
        for index, (side, _) in enumerate(skeleton.SIDES):
            ankle = JOINT[f"{side}_ankle"]
            if self.hidden[ankle]:
                rows += [
                    (np.outer(_JOINTS[SOLES[k]], up), resting[k], _P.floor_sigma_m) for k in (2 * index, 2 * index + 1)
                ]
                rows += [
                    (np.outer(_JOINTS[ankle] - _JOINTS[JOINT[f"{side}_hip"]], axis), 0.0, stance) for axis in level_axes
                ]
        if not rows:
            return []
        coefficients, targets, sigmas = map(np.array, zip(*rows, strict=True))
        weights = np.full(len(rows), weight)
        return [
            JointConstraints(belief.time, coefficients, targets, sigmas, weights, False, not stands, _P.robust_scale)
        ]
