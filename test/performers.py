"""Stick figures whose steps, postures and gestures are known, for the tests of analysis."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from markerless.analysis.trajectory import JOINTS, gather

BONE = 0.43
STANCE = 0.6


def _down(forward=0.0, left=0.0):
    """A unit vector that hangs down, swung forward and then to the left by degrees."""
    forward = math.radians(forward)
    left = math.radians(left)
    return np.array([math.sin(forward) * math.cos(left), math.sin(left), -math.cos(forward) * math.cos(left)])


def posed_body(thigh=0, shank=0, lean=0, left=((0, 5), (0, 5)), right=((0, 5), (0, 5))):
    """(16, 3), facing x with the ankles on the floor. An arm is its two bones' (forward, outward) swings."""
    joints = {}
    for side, s, (upper, lower) in (("left", 1, left), ("right", -1, right)):
        hip = np.array([0, 0.1 * s, 0])
        shoulder = hip - 0.5 * _down(-lean) + (0, 0.08 * s, 0)
        elbow = shoulder + 0.29 * _down(upper[0], s * upper[1])
        knee = hip + BONE * _down(thigh)
        wrist = elbow + 0.25 * _down(lower[0], s * lower[1])
        ankle = knee + BONE * _down(shank)
        own = {"shoulder": shoulder, "elbow": elbow, "wrist": wrist, "hip": hip, "knee": knee, "ankle": ankle}
        own |= {"heel": ankle - (0.06, 0, 0.06), "toe": ankle - (-0.15, 0, 0.06)}
        joints |= {f"{side}_{name}": at for name, at in own.items()}
    points = np.array([joints[name] for name in JOINTS])
    return points - (0, 0, points[:, 2].min() - 0.02)


def _bump(u):
    return math.sin(math.pi * u) ** 2


def _lift(u):
    return min(1.0, 2.5 * _bump(u))


def _wave(u):
    return (0, 5 + 80 * _lift(u)), (0, 5 + _lift(u) * (165 + 30 * math.sin(8 * math.pi * u)))


ACTIONS = {
    "wave": lambda u: posed_body(right=_wave(u)),
    "left_wave": lambda u: posed_body(left=_wave(u)),
    "point": lambda u: posed_body(right=((85 * _lift(u), 5), (90 * _lift(u), 5))),
    "bow": lambda u: posed_body(lean=60 * _bump(u)),
    "squat": lambda u: posed_body(95 * _bump(u), -35 * _bump(u), 35 * _bump(u)),
    "cheer": lambda u: posed_body(left=((0, 5 + 160 * _lift(u)),) * 2, right=((0, 5 + 160 * _lift(u)),) * 2),
    "rest": lambda u: posed_body(),
}
"""Each is a pose for the share of the action that has passed."""


def perform(*script, fps=30.0):
    """The joints of (action, seconds) in turn. An action is a name in `ACTIONS`, a function like those, or a pose."""
    frames = []
    for action, seconds in script:
        action = ACTIONS[action] if isinstance(action, str) else action
        shares = np.arange(count := round(seconds * fps)) / count
        frames += [action(u) if callable(action) else action for u in shares]
    return np.array(frames)


def moved(joints, turn=0.0, shift=(0, 0, 0), scale=1.0, noise=0.0, seed=0):
    jitter = np.random.default_rng(seed).normal(0, noise, joints.shape)
    return scale * (joints + jitter) @ Rotation.from_euler("z", turn).as_matrix().T + shift


def walk(seconds, period=1.2, stride=1.2, limp=0.0, belt=False, radius=math.inf, fps=30.0):
    """Left heels strike at whole periods, and right ones half a period and `limp` periods later."""

    def placed(point, along):
        if math.isinf(radius):
            return point + np.array([along, 0, 0])
        return moved(point - (0, radius, 0), along / radius, (0, radius, 0))

    frames = []
    for time in np.arange(round(seconds * fps)) / fps:
        points = posed_body() - (0, 0, 0.05)
        gone = stride * time / period
        points = placed(points, gone)
        for side, offset in (("left", 0.0), ("right", 0.5 + limp)):
            cycle, phase = divmod(time / period - offset, 1)
            swing = max(phase - STANCE, 0) / (1 - STANCE)
            along = stride * (cycle + offset + 0.28 + swing + 0.12 * (1 - 2 * swing) * -_bump(swing))
            hip, knee, *foot = (JOINTS.index(f"{side}_{n}") for n in ("hip", "knee", "ankle", "heel", "toe"))
            points[foot] = placed(posed_body()[foot] + (0, 0, 0.08 * _bump(swing)), along)
            middle = (points[hip] + points[foot[0]]) / 2
            half = np.linalg.norm(points[hip] - points[foot[0]]) / 2
            ahead = placed(np.array([1.0, 0, 0]), gone) - placed(np.zeros(3), gone)
            points[knee] = middle + math.sqrt(max(BONE**2 - half**2, 0)) * ahead
        frames.append(points - (gone * belt, 0, 0))
    return np.array(frames)


def person(joints, fps=30.0, name="0", sigmas=math.nan):
    values = np.concatenate([joints, np.broadcast_to(sigmas, joints.shape[:2])[..., None]], axis=2)
    (one,) = gather((name, frame, frame / fps, pose) for frame, pose in enumerate(values))
    return one


def write_joints(path, *people, fps=30.0, names=JOINTS[:12]):
    lines = ["frame,time,person,joint,x,y,z"]
    for number, joints in enumerate(people):
        for frame, pose in enumerate(joints):
            rows = zip(names, pose.tolist(), strict=False)
            lines += [f"{frame},{frame / fps:.4f},{number},{name},{x:.4f},{y:.4f},{z:.4f}" for name, (x, y, z) in rows]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path
