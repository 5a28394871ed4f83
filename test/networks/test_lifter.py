"""The learned prior: its weights, what it lifts, and the script that trains it."""

from dataclasses import replace

import numpy as np
import pytest
from bvh_motion import read_joints
from lifter_samples import Sampler
from train_lifter import LEFT_OUT, gradients, train

from markerless import Frame
from markerless.body import dimensions, sites
from markerless.body.kinematics import PosedBody
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.geometry.vectors import units
from markerless.networks.keypoints import ABSENT, INDEX, NAMES, Keypoints
from markerless.networks.lifter import BONES, LENGTHS_M, POINTS, WEIGHTS, Lifter
from markerless.simulation.scenes import camera_at, walking

CAMERA = camera_at("only", (4, 0, 1.3))
UP = np.array([0, 0, 1.0])
STRIDE = PosedBody(walking()(0.3), dimensions.TYPICAL).joints


def seen(joints, time=0.0, camera=CAMERA):
    pixels = np.full((len(NAMES), 2), ABSENT)
    pixels[:POINTS] = camera.project(joints)
    frame = Frame(camera, np.zeros((*camera.size[::-1], 3), np.uint8), time)
    return Keypoints(frame, None, 1.0, pixels, np.ones(len(NAMES)), None, None)


def in_world(lifted):
    return lifted.directions @ lifted.axes


def test_the_weights_are_small_plain_numbers_for_the_bodys_joints():
    assert WEIGHTS.stat().st_size < 2e6
    with np.load(WEIGHTS, allow_pickle=False) as stored:
        assert all(np.isfinite(stored[name]).all() for name in stored.files)
    assert NAMES[:POINTS] == sites.JOINTS


@pytest.mark.parametrize("clip", ["26_01", "86_01", "02_06"])
def test_depth_of_motion_that_it_never_saw_from_the_picture_alone(clip, data):
    assert clip in LEFT_OUT
    joints = read_joints(data / f"cmu-mocap/{clip}.bvh", 10)[:70]
    joints += (0, 0, 1) - joints[:, [3, 11]].mean(1, keepdims=True)
    lifter, camera = Lifter(), camera_at("oblique", (3, 2, 1.6))
    found = [lifter.lift(seen(each, k / 10, camera), UP, up_is_sure=True) for k, each in enumerate(joints)]
    true = np.array([units(BONES @ each) @ lifted.axes[2] for each, lifted in zip(joints, found, strict=True)])
    errors = np.abs([lifted.directions[:, 2] for lifted in found] - true)
    assert (errors * LENGTHS_M).mean() < 0.65 * (np.abs(true) * LENGTHS_M).mean()
    assert 0.4 < errors.mean() / np.mean([lifted.errors[:, 2] for lifted in found]) < 1.6


def test_neither_the_lens_nor_the_cameras_turn_matters():
    rotation = matrix_from_vector([0.05, 0.1, 0.4]) @ CAMERA.rotation
    other = replace(
        CAMERA,
        matrix=CAMERA.matrix @ np.diag([0.7, 0.7, 1]),
        camera_from_world=rigid(rotation, -rotation @ CAMERA.position),
    )
    one, two = (Lifter().lift(seen(STRIDE, camera=camera), UP, up_is_sure=True) for camera in (CAMERA, other))
    assert in_world(one) == pytest.approx(in_world(two), abs=1e-3)


def test_the_past_counts_only_while_it_is_recent():
    lifter, fresh = Lifter(), in_world(Lifter().lift(seen(STRIDE), UP, up_is_sure=True))
    before = PosedBody(walking()(0.0), dimensions.TYPICAL).joints
    for time, differs in ((0.3, True), (5.0, False), (-1.0, False)):
        lifter.lift(seen(before, 0.0), UP, up_is_sure=True)
        assert (np.abs(in_world(lifter.lift(seen(STRIDE, time), UP, up_is_sure=True)) - fresh).max() > 1e-3) == differs


def test_a_missing_leg_is_less_sure_and_a_missing_hip_gives_nothing():
    keypoints = seen(STRIDE)
    whole = Lifter().lift(keypoints, UP, up_is_sure=True)
    keypoints.pixels[[INDEX[f"left_{kind}"] for kind in ("knee", "ankle", "heel", "toe")]] = ABSENT
    assert Lifter().lift(keypoints, UP, up_is_sure=True).errors[5].sum() > 1.5 * whole.errors[5].sum()
    keypoints.pixels[INDEX["left_hip"]] = ABSENT
    assert Lifter().lift(keypoints, UP, up_is_sure=True) is None


def test_a_view_straight_down_is_lifted_too():
    away = units(STRIDE[[0, 3, 8, 11]].mean(0) - CAMERA.position)
    lifted = Lifter().lift(seen(STRIDE), -away, up_is_sure=False)
    assert lifted.axes @ lifted.axes.T == pytest.approx(np.eye(3), abs=1e-6)


def test_training_lowers_the_error():
    clips = [np.array([PosedBody(walking()(k / 30), dimensions.TYPICAL).joints for k in range(40)])]
    samples = Sampler(clips, seed=1).draw(500)
    before, after = (gradients(train(clips, steps, width=24), *samples)[1] for steps in (1, 60))
    assert after < 0.85 * before
