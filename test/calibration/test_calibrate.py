"""`markerless calibrate` and `markerless check`, against the truth of simulated boards and people, and on real ones."""

import re
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
from rigs import (
    CodeReader,
    Photographer,
    checkerboard,
    encode,
    film,
    knocked,
    pose_errors,
    save,
    use_network,
    write_take,
)
from support import engine_on

from markerless import Camera, FrameSet, Rig
from markerless.body import dimensions
from markerless.calibration import layout
from markerless.calibration.loops import deviation
from markerless.calibration.watch import CalibrationMonitor
from markerless.calibration.world import SHOES_AND_HAIR_M
from markerless.geometry.camera import Known
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.io.calibrations.file import load_calibration, read_calibration, write_calibration
from markerless.simulation.scenes import Actor, Scene, camera_at, ring, walking

WALK = Scene(ring(4, (320, 240)), [Actor(walking(radius=0.9, pace=1.3))])
HEIGHT = dimensions.height(dimensions.TYPICAL) - SHOES_AND_HAIR_M
NEAR = Rig(
    camera_at(name, position, (480, 360))
    for name, position in {"a": (1.5, -1.4, 2.6), "b": (1.9, 0.3, 2.7), "c": (1.0, 1.7, 2.5)}.items()
)


def lenses_of(rig):
    return Rig(replace(camera, camera_from_world=np.eye(4), known=Known.LENS) for camera in rig)


def held(turn, place, middle):
    """`world_from_board` for a board whose middle is at a place."""
    rotation = matrix_from_vector(np.array(turn, float))
    return rigid(rotation, place - rotation @ np.append(middle, 0))


def close_ups(camera, middle, distance):
    tilts = [(0.5, 0, 0), (-0.5, 0.1, 1), (0, 0.5, 2), (0.1, -0.5, 3), (0.4, 0.4, 0), (-0.3, -0.4, -1)]
    for index, (*tilt, spin) in enumerate(tilts):
        place = distance * np.array([0.15 * np.cos(index), 0.07 * np.sin(index), 1])
        facing = rigid(matrix_from_vector([*tilt, 0]) @ np.diag([1, -1, -1]), place)
        yield np.linalg.inv(camera.camera_from_world) @ facing @ held((0, 0, spin), np.zeros(3), middle)


@pytest.fixture
def calibrate(cli, tmp_path):
    def run(*arguments):
        status, _, messages = cli("calibrate", *arguments, "-o", tmp_path / "new.toml", "--overwrite")
        return load_calibration(tmp_path / "new.toml") if status == 0 else None, messages

    return run


@pytest.mark.parametrize("fisheye", [False, True])
def test_a_lens_from_a_checkerboard(calibrate, tmp_path, fisheye):
    matrix = np.array([[300.0, 0, 244], [0, 300, 177], [0, 0, 1]])
    true = Camera(
        "a", (480, 360), matrix, np.array([0.03, -0.01, 0, 0] if fisheye else [-0.25, 0.08, 0, 0]), fisheye=fisheye
    )
    shoot = Photographer(true, checkerboard(7, 4), 0.05)
    for index, pose in enumerate(close_ups(true, (0.15, 0.075), 0.5)):
        save(tmp_path / f"rig/intrinsics/a/{index}.png", shoot(pose))
    found, _ = calibrate(tmp_path / "rig", "--board", "7x4", "--square", 0.05, *["--fisheye"] * fisheye)
    points = true.rays(np.random.default_rng(0).uniform((100, 80), (380, 280), (20, 2)))
    assert (found.rig["a"].known, found.rig["a"].fisheye) == (Known.LENS, fisheye)
    assert found.rig["a"].focal == pytest.approx(300, rel=0.005)
    assert found.rig["a"].project(points) == pytest.approx(true.project(points), abs=1.5)


def test_views_that_leave_the_lens_open_are_named(calibrate, tmp_path):
    shoot = Photographer(NEAR["a"], checkerboard(7, 4), 0.05)
    pose = next(close_ups(NEAR["a"], (0.15, 0.075), 0.8))
    for index in range(3):
        save(tmp_path / f"rig/intrinsics/a/{index}.png", shoot(pose @ rigid(np.eye(3), [0.02 * index, 0, 0])))
    assert "faces the same way" in calibrate(tmp_path / "rig", "--board", "7x4", "--square", 0.05)[1]
    assert "counts inner corners" in calibrate(tmp_path / "rig", "--board", "8x5", "--square", 0.05)[1]


@pytest.mark.parametrize("kind", ["charuco", "symmetric"])
def test_a_rig_from_a_board_that_starts_on_the_floor_and_is_moved(calibrate, tmp_path, kind):
    if kind == "charuco":
        board = cv2.aruco.CharucoBoard((6, 4), 1, 0.75, cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50))
        board.setLegacyPattern(True)
        sheet = board.generateImage((360, 240))
        options = ("--charuco", "4x6")
        middle = (0.4, 0.2)
    else:
        sheet = checkerboard(5, 3)
        options = ("--board", "5x3")
        middle = (0.4, 0.2)
    turns = (0, 0.5, 0), (0.4, 0.5, 1), (-0.4, 0.6, -0.3), (0, 0.9, 0.2), (0.2, 0.2, 2.5)
    poses = [held((0, 0, 0), (-0.5, 0, 0), middle)]
    poses += [held(turn, (0.1 * i, 0.2 * np.sin(2 * i), 0.9 + 0.05 * i), middle) for i, turn in enumerate(turns)]
    (folder := tmp_path / "rig").mkdir()
    for camera in NEAR:
        encode(folder / f"{camera.name}.mp4", [*map(Photographer(camera, sheet, 0.2), poses)], 5)
    found, messages = calibrate(folder, *options, "--square", 0.2)
    assert "taken as the floor" in messages
    assert np.less(pose_errors(found.rig, NEAR), (0.05, 1.0)).all()
    assert [c.position[2] for c in found.rig] == pytest.approx([c.position[2] for c in NEAR], abs=0.05)
    assert [c.focal for c in found.rig] == pytest.approx([c.focal for c in NEAR], rel=0.02)


@pytest.mark.parametrize(("columns", "margin"), [(6, None), (5, 0), (5, 1)])
def test_a_rig_from_a_board_on_the_floor(calibrate, tmp_path, columns, margin):
    pose = held((0, 0, 0.4), (-0.6, 0, 0), (0.4, 0.2))
    folder = tmp_path / "rig"
    for camera in NEAR:
        save(folder / f"floor/{camera.name.upper()}.png", Photographer(camera, checkerboard(columns, 3), 0.2)(pose))
    write_calibration(folder / "calibration.toml", lenses_of(NEAR))
    options = [folder, "--board", f"{columns}x3", "--square", 0.2]
    if margin is not None:
        assert margin or re.search("the same after a half turn.*--corners", calibrate(*options)[1])
        outline = 0.2 * (np.array([(0, 0), (0, 1), (1, 1), (1, 0)]) * (4 + 2 * margin, 2 + 2 * margin) - margin)
        places = layout.transformed(pose, np.pad(outline, ((0, 0), (0, 1))))
        rows = [f"{c.name},{u + 2:.0f},{v - 1:.0f}\n" for c in NEAR for u, v in c.project(places)]
        (tmp_path / "corners.csv").write_text("camera,u,v\n" + "".join(rows))
        options += ["--corners", tmp_path / "corners.csv"]
    found, _ = calibrate(*options)
    assert np.less(pose_errors(found.rig, layout.moved(NEAR, np.linalg.inv(pose)), align=False), (0.015, 0.3)).all()


def test_a_rig_from_listed_points(calibrate, tmp_path):
    (folder := tmp_path / "rig").mkdir()
    write_calibration(folder / "calibration.toml", lenses_of(NEAR))
    places = np.random.default_rng(0).uniform((-0.5, -0.5, 0.4), (0.5, 0.5, 1.3), (8, 3))

    def listed(order):
        rows = [
            (c.name, *np.round(pixel, 1), *place)
            for c in NEAR
            for pixel, place in zip(c.project(places)[order], places, strict=True)
        ]
        (tmp_path / "p.csv").write_text("camera,u,v,x,y,z\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
        return calibrate(folder, "--points", tmp_path / "p.csv")

    assert np.less(pose_errors(listed(np.arange(8))[0].rig, NEAR, align=False), (0.005, 0.1)).all()
    assert "the order of any points" in listed(np.roll(np.arange(8), 1))[1]


def test_real_boards(calibrate, data, tmp_path):
    source = data / "real/pose2sim-checkerboard"
    (folder := tmp_path / "rig/intrinsics/cam04").mkdir(parents=True)
    for picture in sorted((source / "intrinsics/cam04").iterdir())[::2]:
        shutil.copy(picture, folder)
    found, _ = calibrate(tmp_path / "rig", "--board", "4x7", "--square", 0.06)
    assert found.rig["cam04"].focal == pytest.approx(
        read_calibration(source / "calibration.toml")["cam04"].focal, rel=0.02
    )

    true = read_calibration(data / "real/utrecht-seated/calibration.toml")
    write_calibration(tmp_path / "lenses.toml", lenses_of(true))
    outline = 0.115 * np.array([(0, 0, 0), (5, 0, 0), (5, 7, 0), (0, 7, 0)])
    rows = [f"{c.name},{u:.0f},{v:.0f}\n" for c in true for u, v in c.project(outline)]
    (tmp_path / "corners.csv").write_text("camera,u,v\n" + "".join(rows))
    files = "--calibration", tmp_path / "lenses.toml", "--corners", tmp_path / "corners.csv"
    found, _ = calibrate(data / "real/utrecht-seated", "--board", "8x6", "--square", 0.115, *files)
    assert pose_errors(found.rig, true)[0] < 0.05


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    return write_take(tmp_path_factory.mktemp("walk") / "take", WALK, 3.0, 15)


@pytest.fixture
def walk(walked, tmp_path, monkeypatch):
    use_network(monkeypatch, CodeReader(WALK, noise=0.01))
    return shutil.copytree(walked, tmp_path / "take")


def test_a_rig_and_its_clocks_from_a_person(calibrate, walk):
    write_calibration(walk / "calibration.toml", lenses_of(WALK.rig))
    encode(walk / "cam03.mp4", film(WALK, "cam03", 3.0, 15, late=5 / 15), 15)
    assert "give the person's --height" in calibrate(walk)[1]
    found, _ = calibrate(walk, "--height", HEIGHT)
    assert np.less(pose_errors(found.rig, WALK.rig), (0.08, 0.5)).all()
    assert [c.position[2] for c in found.rig] == pytest.approx([c.position[2] for c in WALK.rig], abs=0.06)
    assert found.offsets == {"cam03": pytest.approx(-5 / 15, abs=0.5 / 15)}


def test_a_repair_moves_only_what_has_moved(calibrate, walk):
    found, messages = calibrate(walk)
    assert "are kept" in messages
    assert pose_errors(found.rig, WALK.rig, align=False) == pytest.approx((0, 0), abs=1e-5)
    write_calibration(walk / "calibration.toml", knocked(WALK.rig, "cam02", turn=(0.03, 0, 0.02)))
    found, messages = calibrate(walk)
    assert re.findall(r"(\w+) is moved", messages) == ["cam02"]
    assert np.less(pose_errors(found.rig, WALK.rig, align=False), (0.03, 0.4)).all()


def test_a_good_rig_is_fit_and_drawn(cli, walk, tmp_path):
    status, report, _ = cli("check", walk, "-o", tmp_path / "rig.png")
    assert status == 0
    assert re.search(r"cam04 +320x240 +15 .*1\.7 m tall\. Up is z\..*Fit to track", report, re.DOTALL)
    assert float(re.search(r"cam01 > cam02 > cam03 and cam01 > cam04 > cam03 differ by (\S+)%", report)[1]) < 5
    picture = cv2.imread(str(tmp_path / "rig.png"))
    assert picture.shape == (840, 1280, 3)
    assert picture[:520].std() > 10
    assert "--overwrite" in cli("check", walk, "-o", tmp_path / "rig.png")[2]


@pytest.mark.parametrize(
    ("rig", "cause"),
    [
        (knocked(WALK.rig, "cam03"), r"camera 'cam03' sees the person 1\d cm from where the others do"),
        (knocked(WALK.rig, "cam01", "cam02", shift=(0, 0.3, 0)), "no single one is to blame"),
        (layout.scaled(WALK.rig, 0.1), r"would be 0\.17\d m tall"),
        (
            Rig(replace(c, name={"cam01": "cam02", "cam02": "cam01"}.get(c.name, c.name)) for c in WALK.rig),
            "likely exchanged",
        ),
    ],
)
def test_a_wrong_rig_is_named(cli, walk, rig, cause):
    write_calibration(walk / "calibration.toml", rig)
    status, _, message = cli("check", walk)
    assert status == 2
    assert re.search(cause, message)
    assert "sync" not in message


def test_the_loop_deviation_of_the_thesis():
    left = [[-0.9812, -0.0517, 0.1860, -700.8], [-0.0574, 0.9979, -0.0257, 415.6], [-0.1842, -0.0360, -0.9822, 8170.4]]
    right = [[-0.9887, -0.0528, 0.1398, -462.8], [-0.0576, 0.9980, -0.0309, 442.3], [-0.1379, -0.0386, -0.9896, 8153.9]]
    assert deviation(np.array(left), np.array(right)) == pytest.approx((0.029, 2.7), rel=0.05)


@pytest.mark.parametrize("knock", [{"shift": (0.1, 0.1, 0)}, {"shift": (0, 0, 0), "turn": (0, 0.25, 0)}])
def test_a_camera_that_is_knocked_is_left_out_until_it_is_put_back(knock):
    scene = Scene(WALK.rig, [Actor(walking(radius=0.2))])
    moved = Scene(knocked(scene.rig, "cam02", **knock), scene.actors)

    class Both(CodeReader):
        def _true(self, frame):
            return replace(frame, camera=(moved if 0.5 < frame.time < 3 else scene).rig[frame.camera.name])

    network = Both(scene)
    engine = engine_on(scene, network)
    monitor = CalibrationMonitor(engine)
    used = {}
    for time in np.arange(55) / 10:
        frames = (scene.frame(camera, time) for camera in scene.rig)
        seen = [replace(f, image=scene.frame(network._true(f).camera, time).image) for f in frames]
        engine.update(kept := monitor.screen(FrameSet(time, seen)))
        used[round(time, 1)] = len(kept), list(monitor.complaints)
    assert [used[time] for time in (0.4, 2.9, 5.4)] == [(4, []), (3, ["cam02"]), (4, [])]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--board", "8"], "two counts"),
        (["--board", "8x5", "--square", "60"], "in meters"),
        (["--board", "8x5", "--charuco", "8x5"], "not both"),
        (["--height", "178"], "from 0.7 to 2.6"),
        (["--corners", "c.csv"], "give its --board"),
        ([], "say what it shows"),
    ],
)
def test_wrong_options_are_named(calibrate, walk, options, cause):
    (walk / "calibration.toml").unlink()
    assert cause in calibrate(walk, *options)[1]
