"""Fits the gait prior's Fourier coefficients to BVH walks, and prints them for `markerless.methods.walker.gait`."""

import sys
from pathlib import Path

import bvhio
import numpy as np
from scipy.signal import find_peaks

from markerless.body import dimensions, limbs, sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.methods.walker import gait
from markerless.runtime import Array

# The straight walks of the CMU database that no test scene is made from.
CLIPS = ("02_01", "05_01", "06_01", "07_01", "07_04", "08_01", "10_04", "16_15", "16_21", "32_01", "49_01")
_BONES = {"shoulder": "Arm", "elbow": "ForeArm", "wrist": "Hand", "hip": "UpLeg", "knee": "Leg", "ankle": "Foot"}
_BONES |= {"heel": "Foot", "toe": "ToeBase"}
_FRAME_STEP = 2
_HARMONICS = 4
# Both chosen by trial.
_FLAT_QUANTILE = 0.3  # the foot is flat in the frames with the lowest ankle
_STRIKE_PROMINENCE = 0.5  # of the range of the heel's lead


def _joints(path: Path) -> Array:
    """(frames, joints, 3) with z up, and x along the walk."""
    root = bvhio.readAsHierarchy(str(path))
    nodes = {joint.Name: joint for joint, _, _ in root.layout()}
    chosen = [nodes[f"{side}{bone}"] for side in ("Left", "Right") for bone in _BONES.values()] + [nodes["Head"]]
    frames = []
    for frame in range(1, root.getKeyframeRange()[1] + 1, _FRAME_STEP):
        root.loadPose(frame)
        frames.append([tuple(node.PositionWorld) for node in chosen])
    joints = np.array(frames)[..., [2, 0, 1]]
    x, y, _ = (travel := (joints[-1] - joints[0]).mean(0) * (1, 1, 0)) / np.linalg.norm(travel)
    return joints @ np.array([[x, -y, 0], [y, x, 0], [0, 0, 1]])


def _angles(joints: Array, side: str) -> Array:
    """(frames, angles) of one side, for a pelvis that stands upright."""
    upright = PosedBody(np.zeros(skeleton.POSE_SIZE), dimensions.TYPICAL)
    poses = []
    for points in joints:
        pose = np.zeros(skeleton.POSE_SIZE)
        for limb in limbs.LIMBS:
            pose += limbs.reach(upright, limb, points + (upright.joints - points)[limb.joints[0]])
        poses.append(pose)
    angles = np.array(poses)[:, [skeleton.COORDINATE[f"{side}_{name}"] for name in gait.CURVES]]
    knee, ankle, toe = (joints[:, sites.JOINTS.index(f"{side}_{kind}")] for kind in ("knee", "ankle", "toe"))
    shank, foot = (np.unwrap(np.arctan2(bone[:, 2], bone[:, 0])) for bone in (ankle - knee, toe - ankle))
    flat = np.median(foot[ankle[:, 2] < np.quantile(ankle[:, 2], _FLAT_QUANTILE)])
    angles[:, list(gait.CURVES).index("ankle_dorsiflexion")] = foot - flat - shank - np.pi / 2
    return angles


def fit(folder: Path) -> tuple[Array, Array]:
    """The coefficients of each angle, and its standard deviation about their curve."""
    phases = []
    angles = []
    for clip in CLIPS:
        joints = _joints(folder / f"{clip}.bvh")
        for side in ("left", "right"):
            lead = joints[:, sites.JOINTS.index(f"{side}_heel"), 0] - joints[:, limbs.TRUNK_JOINTS[2:], 0].mean(1)
            strikes = find_peaks(lead, prominence=_STRIKE_PROMINENCE * np.ptp(lead))[0]
            if len(strikes) > 1:
                frames = np.arange(strikes[0], strikes[-1])
                phases.append(np.interp(frames, strikes, np.arange(len(strikes))))
                angles.append(_angles(joints[frames], side))
    waves = gait.waves(np.concatenate(phases), _HARMONICS)
    values = np.concatenate(angles)
    coefficients = np.linalg.lstsq(waves, values, rcond=None)[0]
    return coefficients.T, (values - waves @ coefficients).std(0)


if __name__ == "__main__":
    for name, row, sigma in zip(gait.CURVES, *fit(Path(sys.argv[1])), strict=True):
        print(f'    "{name}": ({sigma:.2f}, {tuple(row.round(3).tolist())}),')
