"""The body's 17 joints from a BVH file with MotionBuilder's joint names, y up, and a rest pose that faces z."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from markerless.geometry.rotations import unit
from markerless.runtime import Array

_NAMES = ("Arm", "ForeArm", "Hand", "UpLeg", "Leg", "Foot")
# Anatomy, in lengths of the shank.
_HEEL_DOWN = 0.125
_HEEL_BACK = 0.145
_TOE_BEYOND_BALL = 1.35  # times the way from the ankle
_NOSE = np.array([0.0, 0.08, 0.27])
_SHANK_M = 0.415


def read_joints(path: Path, rate_hz: float) -> Array:
    """(frames, 17, 3) in meters for a typical adult, with z up. The first frame, often a T-pose, is left out."""
    hierarchy, _, motion = path.read_text().partition("MOTION")
    _, frame_time, *rows = motion.strip().splitlines()
    stride = max(round(1 / rate_hz / float(frame_time.split()[-1])), 1)
    columns = iter(np.loadtxt(rows[1::stride], ndmin=2).T)
    count = len(rows[1::stride])
    places: dict[str, Array] = {"": np.zeros((count, 3))}
    turns = {"": Rotation.identity(count)}
    offsets = {}
    chain = [""]
    for word, *rest in filter(None, map(str.split, hierarchy.splitlines())):
        if word in ("ROOT", "JOINT", "End"):
            chain.append(rest[0])
        elif word == "}":
            chain.pop()
        elif word == "OFFSET":
            parent, name = chain[-2:]
            offsets[name] = np.array(rest, float)
            places[name] = places[parent] + turns[parent].apply(offsets[name])
            turns[name] = turns[parent]
        elif word == "CHANNELS":
            channels = {name: next(columns) for name in rest[1:]}
            if "Xposition" in channels:
                places[chain[-1]] += np.transpose([channels[f"{axis}position"] for axis in "XYZ"])
            if angles := {name[0]: values for name, values in channels.items() if name.endswith("rotation")}:
                own = Rotation.from_euler("".join(angles), np.transpose(list(angles.values())), degrees=True)
                turns[chain[-1]] = turns[chain[-1]] * own
    if lacking := {"Head", *(side + name for side in ("Left", "Right") for name in (*_NAMES, "ToeBase"))} - set(places):
        raise ValueError(f"{path}: it lacks the joints {', '.join(sorted(lacking))}")
    shank = np.linalg.norm(offsets["LeftFoot"])
    joints = []
    for side in ("Left", "Right"):
        ankle = places[f"{side}Foot"]
        heel = shank * (_HEEL_DOWN * unit(offsets[f"{side}Foot"]) - (0, 0, _HEEL_BACK))
        joints += [places[side + name] for name in _NAMES]
        joints += [
            ankle + turns[f"{side}Foot"].apply(heel),
            ankle + _TOE_BEYOND_BALL * (places[f"{side}ToeBase"] - ankle),
        ]
    joints.append(places["Head"] + turns["Head"].apply(shank * _NOSE))
    leg = (shank + np.linalg.norm(offsets["LeftLeg"])) / 2
    return np.stack(joints, 1)[..., [2, 0, 1]] * _SHANK_M / leg
