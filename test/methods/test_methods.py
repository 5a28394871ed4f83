"""The methods that need no network, and `markerless shape`, on simulated scenes."""

import json
import math

import cv2
import numpy as np
import pytest
from postures import Performance
from support import follow, joint_errors, mean_error, write_recording

from markerless.body import dimensions
from markerless.body.limbs import LIMBS
from markerless.body.subject import Subject
from markerless.estimation.estimate import posed_body_of
from markerless.geometry.camera import Camera, Rig
from markerless.io import weights
from markerless.io.results.subject import read_subject
from markerless.io.settings_file import read_method
from markerless.methods.catalog import method_of
from markerless.methods.foreground import starts
from markerless.simulation.scenes import Actor, Scene, camera_at, empty_views, ring, t_posed, walking
from markerless.tracking.engine import Engine
from markerless.tracking.method import Inputs
from markerless.tracking.settings import Settings
from markerless.vision.frames import Frame, FrameSet

SIZE = 320, 240
SQUARE = Rig([camera_at("x", (4, 0, 1.2), SIZE), camera_at("y", (0, 4, 1.3), SIZE)])


def engine_on(rig, method, backgrounds=None, **settings):
    chosen = Settings(method=method, **settings)
    given = Inputs(rig.names, None, empty_views(rig) if backgrounds is None else backgrounds)
    return Engine(read_method(chosen), chosen, None, given)


def recorded(folder, scene, seconds, background=True):
    write_recording(folder, scene, seconds)
    if background:
        (folder / "background").mkdir()
        for name, image in empty_views(scene.rig).items():
            cv2.imwrite(str(folder / "background" / f"{name}.png"), image[..., ::-1])
    return folder


@pytest.fixture(autouse=True)
def _no_weights(monkeypatch):
    monkeypatch.setattr(weights, "load_network", lambda *_: pytest.fail("weights were loaded"))


@pytest.mark.parametrize("method", ["contours", "chamfer"])
def test_a_walk_is_followed_from_the_first_frame(method):
    scene = Scene(ring(3, SIZE), [Actor(walking())])
    assert mean_error(scene, follow(engine_on(scene.rig, method), scene.frame_sets(1.2))) < 0.035


def test_the_chamfer_search_follows_a_walk_with_no_cue_to_help_it():
    scene, errors = Scene(ring(3, SIZE), [Actor(walking())]), []
    for search in ("best-first", ""):
        given = Inputs(scene.rig.names, None, empty_views(scene.rig))
        steps = follow(Engine(method_of("axis", (), search), Settings(), None, given), scene.frame_sets(0.5))
        errors.append(mean_error(scene, steps[-3:]))
    assert errors[0] < 0.06 < 0.1 < errors[1]


def test_two_people_are_searched_in_turn():
    actors = [Actor(walking((0.1, 1.0), 0.3, 0.6)), Actor(walking((-0.1, -0.3), 0.3, 0.6), clothes=1)]
    scene = Scene(ring(4, SIZE), actors)
    time, bodies = follow(engine_on(scene.rig, "chamfer"), scene.frame_sets(0.4))[-1]
    assert sorted(body.id for body in bodies) == [0, 1]
    for true in scene.truth(time).values():
        assert min(joint_errors(body, true).mean() for body in bodies) < 0.05


def test_a_world_whose_z_points_down_gives_the_same_body():
    scene, flip = Scene(ring(3, SIZE), [Actor(walking())]), np.diag([1.0, -1, -1, 1])
    flipped = [Camera(c.name, c.size, c.matrix, c.distortion, c.camera_from_world @ flip) for c in scene.rig]
    frames = [Frame(new, scene.frame(old, 0.0).image, 0.0) for old, new in zip(scene.rig, flipped, strict=True)]
    ((_, (body,)),) = follow(engine_on(scene.rig, "contours"), [FrameSet(0.0, frames)])
    assert np.linalg.norm(posed_body_of(body).joints @ flip[:3, :3] - scene.truth(0.0)[0].joints, axis=1).mean() < 0.04


def test_live_the_first_frame_is_the_background_and_people_come_and_go():
    scene = Scene(ring(3, SIZE), [Actor(lambda time: walking()(time) if 0.1 < time < 0.6 else None)])
    steps = follow(engine_on(scene.rig, "contours", backgrounds={}), scene.frame_sets(1.4))
    assert [len(steps[index][1]) for index in (2, 15, -1)] == [0, 1, 0]
    assert mean_error(scene, steps[10:17]) < 0.04


def test_an_arm_that_jumps_is_found_again():
    def motion(time):
        pose = t_posed()(0.0)
        pose[LIMBS[0].coordinates] *= 1.0 if time < 0.1 else 0.3
        return pose

    scene = Scene(ring(3, SIZE), [Actor(motion)])
    time, (body,) = follow(engine_on(scene.rig, "contours"), scene.frame_sets(0.7))[-1]
    assert joint_errors(body, scene.truth(time)[0]).max() < 0.06


def test_each_part_gets_the_cameras_that_were_asked_for():
    scene = Scene(ring(4, SIZE), [Actor(walking())])
    engine = engine_on(scene.rig, "contours", views_per_part=2)
    assert mean_error(scene, follow(engine, scene.frame_sets(0.4))) < 0.04
    chosen = [part for used in engine.tracks[0].usage() for part in used.parts]
    assert chosen.count("head") == max(map(chosen.count, chosen)) == 2


@pytest.mark.parametrize("heading", [0.0, math.pi, math.pi / 2])
def test_a_t_pose_gives_the_shape_and_the_way_that_it_faces(heading):
    shape = dimensions.TYPICAL * 0.9

    def motion(time):
        return t_posed(heading)(time) * np.where(np.arange(len(t_posed()(0))) == 2, 0.9, 1)

    scene = Scene(SQUARE, [Actor(motion, shape)])
    steps = follow(engine_on(SQUARE, "two-view"), scene.frame_sets(0.1))
    assert mean_error(scene, steps) < 0.035
    assert steps[-1][1][0].subject.height == pytest.approx(dimensions.height(shape), abs=0.03)


@pytest.mark.parametrize(("speed", "arms"), [(2.0, 1.0), (-2.0, 0.15)])
def test_the_arbitration_follows_somebody_who_turns_round(speed, arms):
    scene, engine, facades = Scene(SQUARE, [Actor(t_posed(0.0, speed, arms))]), engine_on(SQUARE, "two-view"), []
    for frames in scene.frame_sets(0.5 + math.pi / 2.0):
        engine.update(frames)
        facing = np.abs(scene.truth(frames.time)[0].links[0, :2, 0])
        if frames.time and facing.max() > 0.95:  # between the axes, the arbiter keeps its last choice
            facades.append(engine.tracks[0].search.arbiter.facade)
            assert facades[-1] == "xy"[facing.argmax()]
    assert (facades[0], "y" in facades, facades[-1]) == ("x", True, "x")
    assert joint_errors(engine.tracks[0].report(), scene.truth(frames.time)[0]).mean() < 0.08


def test_two_views_tell_which_leg_kicks():
    clips, error = Performance(0, ("kick_left", "kick_right")).tracked()
    assert sorted(clips) == ["kick_left", "kick_right"]
    assert error < 0.03


def test_a_shape_is_acquired_and_taken_back(cli, tmp_path):
    shape = dimensions.TYPICAL.copy()
    changes = {"upper_arm": 0.03, "forearm": 0.03, "abdomen_half_depth": 0.03, "thigh_radius": -0.015}
    shape[[dimensions.INDEX[name] for name in changes]] += list(changes.values())

    def bending(time):
        pose = t_posed()(0.0)
        for limb in LIMBS[:2]:
            pose[limb.coordinates][2:4] = np.multiply((0.7, 1.3), min(max(1.5 * time - 0.3, 0), 1))
        return pose

    folder = recorded(tmp_path / "take", Scene(Rig(c.resized((480, 360)) for c in SQUARE), [Actor(bending, shape)]), 1)
    assert cli("shape", folder, "-o", tmp_path / "me.json")[0] == 0
    found = read_subject(tmp_path / "me.json")
    for name, change in changes.items():
        assert abs(found.dimensions[name] - shape[dimensions.INDEX[name]]) < 0.7 * abs(change), name
    assert "--overwrite" in cli("shape", folder, "-o", tmp_path / "me.json")[2]
    assert "not 1.2 m" in cli("shape", folder, "-o", tmp_path / "short.json", "--height", 1.2)[2]

    assert (
        cli("track", folder, "-o", tmp_path / "out", "--method", "two-view", "--subject", tmp_path / "me.json")[0] == 0
    )
    (kept,) = (tmp_path / "out/subjects").iterdir()
    assert read_subject(kept).shape == pytest.approx(found.shape, abs=1e-3)


def test_a_subject_is_taken_where_the_hull_is_too_tall(monkeypatch):
    monkeypatch.setattr(starts, "size_of", lambda _: 1.18)
    scene, subject = Scene(ring(3, SIZE), [Actor(walking())]), Subject.from_shape(dimensions.TYPICAL)
    settings, given = Settings(method="contours"), Inputs(scene.rig.names, subject, empty_views(scene.rig))
    steps = follow(Engine(read_method(settings), settings, None, given), scene.frame_sets(0.1))
    assert steps[-1][1][0].subject.shape == pytest.approx(subject.shape, abs=1e-3)


def test_a_background_is_learned_from_a_walk(cli, tmp_path):
    def crossing(time):
        pose = walking()(time)
        pose[:2] = -0.9 + 1.8 * time, 0.9 - 1.8 * time
        return pose

    folder = recorded(tmp_path / "take", Scene(SQUARE, [Actor(crossing)]), 1.0, background=False)
    status, output, _ = cli("track", folder, "-o", tmp_path / "out", "--method", "contours", "--smooth")
    assert (status, output.split(" in ")[0]) == (0, "Tracked 1 person")
    assert json.loads((tmp_path / "out/run.json").read_text())["network_runs"] == 0


NARROW = Rig([camera_at("x", (4, 0, 1.2), SIZE), camera_at("y", (3.3, 2.2, 1.3), SIZE)])


@pytest.mark.parametrize(
    ("rig", "motion", "background", "command", "message"),
    [
        (SQUARE, t_posed(), False, "track --method contours", "background/x.png"),
        (SQUARE, t_posed(), True, "track --method chamfer --cameras x", "two or more cameras"),
        (SQUARE, lambda _: None, True, "track --method chamfer", "no foreground has the size"),
        (SQUARE, walking(), True, "track --method two-view", "nobody stands in a T-pose"),
        (NARROW, t_posed(), True, "track --method two-view", "is 34 apart"),
        (NARROW, t_posed(), True, "shape", "from the side"),
    ],
)
def test_what_a_method_lacks_is_said_before_anything_is_written(
    cli, tmp_path, rig, motion, background, command, message
):
    folder = recorded(tmp_path / "take", Scene(rig, [Actor(motion)]), 0.2, background)
    name, *options = command.split()
    status, _, said = cli(name, folder, "-o", tmp_path / "out", *options)
    assert status == 2
    assert message in said
    assert not (tmp_path / "out").exists()
