"""The method `walker`, and its gait prior."""

import csv
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support import write_recording

from markerless import Rig
from markerless.body import dimensions, sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.methods.walker import gait
from markerless.methods.walker.movers import movers
from markerless.methods.walker.templates import Templates
from markerless.simulation.scenes import Actor, Scene, camera_at, ring, t_posed
from markerless.tracking.color_model import ColorModel
from markerless.tracking.model_view import PART_COUNT, ModelView
from markerless.vision.frames import Frame

X, Y, Z = np.eye(3)


@pytest.mark.parametrize("way", [1, -1])
def test_walker_finds_period_phase_and_sides_either_way(cli, tmp_path, way):
    def walk(time):
        return gait.walking_pose(0.3 + time / 1.1, dimensions.TYPICAL, way * (1.1 * time - 1.2) * Y, way * Y, Z)

    scene = Scene(Rig([camera_at("only", (5, 0, 1.3))]), [Actor(walk)])
    recording = write_recording(tmp_path / "take", scene, 2.2)
    assert cli("track", recording, "-o", tmp_path / "out", "--method", "walker", "--models", tmp_path)[0] == 0
    rows = [row for row in csv.DictReader((tmp_path / "out/joints.csv").open()) if row["joint"] == "left_ankle"]
    true = [scene.truth(float(row["time"]))[0].joints[sites.JOINTS.index("left_ankle"), 1] for row in rows]
    assert len(rows) > 60
    assert np.abs([float(row["y"]) for row in rows] - np.array(true)).mean() < 0.05


def test_anchor_frames_are_those_of_the_widest_stride_and_their_templates_find_the_limbs():
    def walk(time):
        return gait.walking_pose(0.3 + time / 1.1, dimensions.TYPICAL, (1.1 * time - 0.7) * Y, Y, Z)

    scene = Scene(Rig([camera := camera_at("only", (3.5, 0, 1.3))]), [Actor(walk)])
    colors = ColorModel()
    cue = Templates(colors)
    for time in np.arange(30) / 30:
        view = ModelView(scene.frame(camera, time), scene.truth(time)[0])
        colors.learn(view, None)
        cue.remember(view)
    assert [0.3 + anchor.view.time / 1.1 for anchor in cue.anchors] == pytest.approx([0.5, 1.0], abs=0.07)
    off = PosedBody(view.posed_body.pose + 0.015 * np.eye(skeleton.POSE_SIZE)[1], dimensions.TYPICAL)
    found = cue.measure(view, off, np.ones(PART_COUNT, bool), np.full(PART_COUNT, 0.02))
    true = camera.project(view.posed_body.points(found.sites, found.offsets))
    assert len(true) > 15
    assert np.median(np.linalg.norm(found.pixels - true, axis=1)) < 0.5 * 0.015 * view.scale


def test_a_mover_is_separated_cleanly_under_a_pan_with_the_wrong_focal_length():
    room = cv2.resize(np.random.default_rng(0).integers(0, 255, (30, 90, 3), np.uint8), (720, 240))
    lens = camera_at("only", (5, 0, 0.9), (240, 180))
    frames = []
    for index in range(24):
        image = room[30:210, 6 * index : 6 * index + 240].copy()  # as through a very long lens
        image[40:150, 110:135] = 255, 0, 255
        turn = rigid(matrix_from_vector(-6 * index / lens.focal * Y), np.zeros(3))
        frames.append(Frame(replace(lens, camera_from_world=turn @ lens.camera_from_world), image, index / 10))
    assert [(mover.top, mover.height) for mover in movers(frames)[4:-4]] == [pytest.approx((39.5, 110), abs=3)] * 16


def test_walker_says_so_when_nobody_walks_and_takes_one_camera(cli, tmp_path):
    recording = write_recording(tmp_path / "take", Scene(ring(2), [Actor(t_posed())]), 1.2)
    options = "track", recording, "-o", tmp_path / "out", "--method", "walker"
    assert "takes one camera" in cli(*options)[2]
    assert "nobody walks across the view" in cli(*options, "--cameras", "cam01")[2]


def test_the_gait_prior_is_that_of_the_walks_and_has_the_shape_of_the_norms(data):
    from fit_gait import fit

    coefficients = np.array([row for _, row in gait.CURVES.values()])
    assert fit(data / "cmu-mocap")[0] == pytest.approx(coefficients, abs=0.002)
    norms = np.loadtxt(data / "gait-norms/winter_adult_natural.csv", delimiter=",", skiprows=1)
    # Winter's cycle begins at contact, and the prior's a little earlier.
    poses = np.array([gait.walking_pose(share / 100 + 0.05, dimensions.TYPICAL, 0 * X, X, Z) for share in norms[:, 0]])
    for name, norm in zip(("hip_flexion", "knee_flexion", "ankle_dorsiflexion"), norms.T[1:], strict=True):
        assert np.corrcoef(poses[:, skeleton.COORDINATE[f"left_{name}"]], norm)[0, 1] > 0.9
