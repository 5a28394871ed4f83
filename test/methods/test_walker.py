"""The method `walker`, and its gait prior."""

import csv

import numpy as np
import pytest
from support import write_recording

from markerless import Rig
from markerless.body import dimensions, sites, skeleton
from markerless.methods.walker import gait
from markerless.simulation.scenes import Actor, Scene, camera_at, ring, t_posed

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
