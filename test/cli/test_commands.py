"""The command line and the library, with the real network."""

import csv
import json
import math
import signal
import subprocess
import sys
import time
from itertools import islice

import av
import numpy as np
import pytest
from results import write_truth
from support import write_bag, write_recording

import markerless
from markerless.analysis.evaluation import Comparison
from markerless.estimation.estimate import posed_body_of
from markerless.io.files.video_writer import write_video
from markerless.io.results.joints import read_limb_joints
from markerless.io.weights import load_network
from markerless.networks.keypoints import crop_around
from markerless.simulation.scenes import Actor, Scene, ring, walking
from markerless.tracking.association import MARKS


def scores(scene, result):
    return Comparison(read_limb_joints(scene / "truth.csv"), read_limb_joints(result)).scores()


@pytest.fixture
def empty_room(tmp_path):
    return write_recording(tmp_path / "take", Scene(ring(2, (160, 120)), []), 0.2)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda take: (take / "cam02.mp4").unlink(), "camera 'cam02' of the calibration has no video"),
        (lambda take: (take / "cam02.mp4").write_text("text"), "cam02.mp4: this video cannot be read"),
        (
            lambda take: write_video(take / "cam02.mp4", np.zeros((2, 160, 120, 3), "u1"), (120, 160), 30),
            "another shape",
        ),
        (lambda take: (take / "calibration.toml").unlink(), "no calibration.toml"),
        (lambda take: (take / "calibration.toml").write_text("[a]\nsize = [1, 2]"), "camera 'a' has no 'matrix'"),
    ],
)
def test_a_bad_recording_is_named_before_any_work(cli, empty_room, tmp_path, damage, cause):
    damage(empty_room)
    status, _, message = cli("track", empty_room, "-o", tmp_path / "out")
    assert (status, message.count("\n")) == (2, 1)
    assert cause in message
    assert not (tmp_path / "out").exists()


def test_nobody_in_view_and_nothing_overwritten_unasked(cli, models, empty_room, tmp_path):
    status, _, message = cli("track", empty_room, "-o", out := tmp_path / "out")
    assert status == 0
    assert "nobody was found" in message
    assert (out / "joints.csv").read_text() == "frame,time,person,joint,x,y,z,vx,vy,vz,sigma,seen,confidence\n"
    assert "pass --overwrite" in cli("track", empty_room, "-o", out)[2]
    assert "not a result" in cli("track", empty_room, "-o", empty_room, "--overwrite")[2]
    (out / "notes.txt").write_text("mine")
    assert cli("track", empty_room, "-o", out, "--overwrite", "--smooth")[0] == 0
    assert (out / "notes.txt").read_text() == "mine"


def test_evaluation_of_known_errors(cli, tmp_path):
    true = np.random.default_rng(0).normal(0, 0.3, (12, 3))
    names = [
        f"{side}_{kind}"
        for side in ("left", "right")
        for kind in ("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
    ]
    tracked = [(frame, "a" if frame < 5 else "b", true + np.array([0.03, 0, 0])) for frame in range(8)] + [
        (0, "ghost", true + 5)
    ]
    for file, rows in (("truth", [(frame, "p", true) for frame in range(10)]), ("found", tracked)):
        with (tmp_path / file).open("w") as out:
            table = [
                [frame, 0, who, name, *at] for frame, who, pose in rows for name, at in zip(names, pose, strict=True)
            ]
            csv.writer(out).writerows([["frame", "time", "person", "joint", "x", "y", "z"], *table])
    assert json.loads(cli("evaluate", tmp_path / "truth", tmp_path / "found", "--json")[1]) == {
        **dict.fromkeys(("motion_mm", "aligned_mm", "angle_deg", "jitter_mm"), 0),
        **{"error_mm": 30, "p95_mm": 30, "coverage": 0.8, "ghosts": 0.1, "id_switches": 1},
    }


def test_a_rendered_scene_from_videos_and_from_a_bag(cli, models, data, tmp_path):
    scene, out = data / "rendered/walk-turn", tmp_path / "out"
    assert cli("track", scene, "-o", out)[0] == 0
    ours = scores(scene, out)
    assert (ours["coverage"], ours["ghosts"], ours["id_switches"]) == (1, 0, 0)
    assert ours["error_mm"] < 35.9
    assert ours["motion_mm"] < 14.3
    theirs = subprocess.check_output(
        [sys.executable, data.parent / "tools/score.py", scene / "truth.csv", out / "joints.csv", "--json"]
    )
    assert {name: value for name, value in json.loads(theirs).items() if name != "seen_mm"}.items() <= ours.items()

    start = dict(islice(read_limb_joints(scene / "truth.csv").items(), 45))
    from_videos = Comparison(start, read_limb_joints(out)).scores()
    for name in ("ros1.bag", "sqlite", "mcap"):
        bag = write_bag(tmp_path / name, islice(markerless.open_recording(scene), len(start)), compressed=True)
        assert cli("track", bag, "-o", tmp_path / "from bag", "--overwrite")[0] == 0
        from_bag = Comparison(start, read_limb_joints(tmp_path / "from bag")).scores()
        assert from_bag["error_mm"] == pytest.approx(from_videos["error_mm"], rel=0.1)

    assert cli("render", out, "-o", tmp_path / "v.mp4")[0] == 0
    with av.open(str(tmp_path / "v.mp4")) as video:
        assert (video.streams.video[0].codec.name, video.streams.video[0].frames) == ("h264", 207)
        drawn = next(video.decode(video=0)).to_ndarray(format="rgb24").astype(int)
    first = next(iter(markerless.open_recording(scene))).frames[0]
    x, y = first.camera.project(read_limb_joints(scene / "truth.csv")[0]["0"][[0, 3, 6, 9], :3].mean(0))[0].astype(int)
    assert drawn[y, x, 2] > first.image[y, x, 2] + 50


def test_smoothing_uses_one_shape_throughout(cli, models, data, tmp_path):
    scene = data / "rendered/dance"
    assert cli("track", scene, "-o", tmp_path, "--smooth")[0] == 0
    thighs = [math.dist(*people["0"][3:5, :3]) for people in read_limb_joints(tmp_path).values()]
    assert len(thighs) == 210
    assert np.ptp(thighs) < 0.0005
    assert scores(scene, tmp_path)["motion_mm"] < 16


@pytest.mark.parametrize(("name", "coverage"), [("leave-return", 0.94), ("two-people", 0.98)])
def test_people_keep_their_ids(cli, models, data, tmp_path, name, coverage):
    assert cli("track", data / "rendered" / name, "-o", tmp_path)[0] == 0
    found = scores(data / "rendered" / name, tmp_path)
    assert (found["ghosts"], found["id_switches"]) == (0, 0)
    assert found["coverage"] >= coverage


def test_a_real_person_from_three_cameras_projects_onto_himself_in_the_fourth(models, data):
    recording, network, gaps = markerless.open_recording(data / "real/pose2sim-single"), load_network(), []
    with markerless.Tracker(recording.rig) as tracker:
        for index, frames in enumerate(recording):
            *three, fourth = frames
            body = tracker.update(markerless.FrameSet(frames.time, three))[0]
            assert body.id == 0
            if index % 10 == 0:
                pixels = fourth.camera.project(posed_body_of(body).landmarks[MARKS])
                seen = network.locate(fourth, crop_around(pixels, 1.0)).pixels
                gaps.append(np.linalg.norm(seen - pixels, axis=1) * math.dist(body.position, fourth.camera.position))
    assert np.median(gaps) / fourth.camera.focal < 0.05
    assert body.covariance("left_wrist").shape == (3, 3)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_leaves_a_readable_result(models, data, tmp_path, ending):
    joints = tmp_path / "joints.csv"
    command = [sys.executable, "-m", "markerless", "track", data / "rendered/two-people", "-o", tmp_path]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as run:
        while run.poll() is None and not (joints.exists() and joints.stat().st_size > 20_000):
            time.sleep(0.02)
        run.send_signal(ending)
        assert "Traceback" not in run.communicate()[1]
    result = markerless.open_result(tmp_path)
    assert result.run["complete"] is False
    assert 4 < len(list(result)) < 240


@pytest.mark.parametrize(
    "command",
    [
        "render result -o take/cam01.mp4",
        "recognize result -o result/joints.csv",
        "gait result -o result/run.json",
        "shape take -o take/calibration.toml",
        "mark take/cam01.mp4 -o take/cam01.mp4",
    ],
)
def test_no_input_is_replaced_even_when_asked(cli, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    scene = Scene(ring(2, (64, 64)), [Actor(walking())])
    write_truth(tmp_path / "result", scene, 0.1, recording=str(write_recording(tmp_path / "take", scene, 0.1)))
    before = (victim := tmp_path / command.split()[-1]).read_bytes()
    status, _, said = cli(*command.split(), "--overwrite")
    assert (status, "one of the inputs" in said, victim.read_bytes()) == (2, True, before), said
