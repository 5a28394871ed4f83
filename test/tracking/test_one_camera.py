"""One camera: depth, the floor, and a camera that turns or has no calibration."""

import csv
import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support import engine_on, follow, joint_errors, mean_error, random_body

from markerless import Frame, FrameSet, Rig, Settings, Tracker, open_recording
from markerless.body import dimensions
from markerless.body.limbs import LIMBS
from markerless.estimation.estimate import moved_body
from markerless.geometry.camera import Known
from markerless.geometry.rotations import matrix_from_vector, rigid, vector_from_matrix
from markerless.simulation.scenes import Actor, Scene, SimulatedNetwork, camera_at, ring, walking
from markerless.tracking.detection.initializer import KeypointInitializer
from markerless.tracking.detection.newcomer import Newcomer, ShapePriors
from markerless.vision.panorama import panorama_of
from markerless.vision.stabilization import Stabilizer
from markerless.vision.verticals import estimate_up

CAMERA = camera_at("only", (4, 0, 1.3))
WALKER = Scene(Rig([CAMERA]), [Actor(walking())])
X, Y, Z = np.eye(3)


def turned(camera, angles, zoom=1.0):
    rotation, matrix = matrix_from_vector(angles) @ camera.rotation, camera.matrix.copy()
    matrix[:2, :2] *= zoom
    return replace(camera, matrix=matrix, camera_from_world=rigid(rotation, -rotation @ camera.position))


def degrees_between(one, other):
    return np.degrees(np.linalg.norm(vector_from_matrix(one.rotation @ other.rotation.T)))


def room(camera, depth=None):
    """A textured wall at x = -2, as a camera sees it. With `depth`, its lower half stands that much nearer."""
    wall = cv2.resize(np.random.default_rng(1).integers(40, 220, (90, 160, 3), np.uint8), (1600, 900))
    rays = camera.rays(np.indices(camera.size[::-1])[::-1].reshape(2, -1).T)
    points = camera.position + rays * ((-2 - camera.position[0]) / rays[:, :1])
    if depth:
        near = camera.position + rays * ((depth - 2 - camera.position[0]) / rays[:, :1])
        points = np.where(near[:, 2:] < 1, 2 * near, points)
    where = (100 * points[:, 1:] * (1, -1) + (800, 550)).astype(np.float32).reshape(*camera.size[::-1], 2)
    return cv2.remap(wall, where, None, cv2.INTER_LINEAR)


def test_a_body_in_another_frame():
    body, transform = random_body(0), rigid(matrix_from_vector([0.3, -1.0, 2.0]), np.array([1.0, 2, 3]))
    moved, turn = moved_body(body, transform), transform[:3, :3]
    assert moved.joints["nose"] == pytest.approx(turn @ body.joints["nose"] + transform[:3, 3])
    assert moved.velocities["left_toe"] == pytest.approx(turn @ body.velocities["left_toe"])
    assert moved.covariance("nose") == pytest.approx(turn @ body.covariance("nose") @ turn.T)


def test_depth_floor_and_a_sigma_that_is_long_along_the_ray():
    steps = follow(engine_on(WALKER, height=1.72), WALKER.frame_sets(2.0))
    assert mean_error(WALKER, steps) < 0.07
    lowest = [
        min(body.joints[name][2] for name in ("left_heel", "right_heel", "left_toe", "right_toe"))
        for _, (body,) in steps
    ]
    assert np.abs(lowest).max() < 0.06
    variances, axes = np.linalg.eigh(steps[-1][1][0].covariance("left_hip"))
    assert variances[2] > 6 * variances[1]
    assert abs(axes[0, 2]) > 0.9


def test_legs_that_were_taken_for_each_other_are_put_right():
    stride = walking(radius=0.0)(0.3)
    stride[5] = np.pi / 2
    scene = Scene(WALKER.rig, [Actor(lambda _: stride)])
    engine, frame_sets = engine_on(scene, height=1.72), list(scene.frame_sets(2.0))
    follow(engine, frame_sets[:5])
    crossed = stride.copy()
    for one, other in (LIMBS[2:], LIMBS[:1:-1]):
        crossed[one.coordinates] = stride[other.coordinates]
    for leg in LIMBS[2:]:
        engine.tracks[0].reinitialize(crossed, leg.coordinates)
    worst = [joint_errors(body, scene.truth(time)[0]).max() for time, (body,) in follow(engine, frame_sets[5:])]
    assert worst[5] > 0.25 > 0.15 > worst[-1]


@pytest.mark.parametrize(("aside", "people"), [(0.0, 1), (0.8, 2)])
def test_a_second_look_along_the_same_ray_is_no_second_person(aside, people, monkeypatch):
    engine, frame_sets = engine_on(WALKER, height=1.72), list(WALKER.frame_sets(0.1))
    follow(engine, frame_sets[:2])
    pose = engine.tracks[0].belief.posed_body.pose.copy()
    pose[:3] += 0.2 * (CAMERA.position - pose[:3]) + aside * Y
    monkeypatch.setattr(KeypointInitializer, "newcomers", lambda *_: [Newcomer(pose, ShapePriors(None, 0.0).of(1.0))])
    assert len(follow(engine, frame_sets[2:])[0][1]) == people


def test_a_known_floor_gives_the_size_of_a_child():
    scene = Scene(WALKER.rig, [Actor(walking(scale=0.7), 0.7 * dimensions.TYPICAL)])
    steps = follow(engine_on(scene), scene.frame_sets(1.0))
    assert steps[-1][1][0].subject.height == pytest.approx(0.7 * 1.72, abs=0.1)
    assert mean_error(scene, steps) < 0.15


def test_with_no_pose_the_origin_is_on_the_floor_below_the_camera():
    level = turned(CAMERA, [-np.arctan(0.1), 0, 0])
    scene = Scene(Rig([level]), [Actor(walking())])

    class Unplaced(SimulatedNetwork):
        def locate(self, frame, crop, *, mask=False):
            return super().locate(replace(frame, camera=level), crop, mask=mask)

        def detect(self, frame, region):
            return super().detect(replace(frame, camera=level), region)

    engine = engine_on(scene, Unplaced(scene), height=1.72)
    unplaced = replace(level, camera_from_world=np.eye(4), known=Known.LENS)
    sets = (FrameSet(s.time, [replace(s.frames[0], camera=unplaced)]) for s in scene.frame_sets(1.0))
    time, (body,) = follow(engine, sets)[-1]
    assert engine.viewpoint.first.position == pytest.approx([0, 0, 1.3], abs=0.12)
    assert body.position == pytest.approx((scene.truth(time)[0].pose[:3] - (4, 0, 0)) * (-1, -1, 1), abs=0.25)


def test_two_people_in_one_view():
    scene = Scene(WALKER.rig, [Actor(walking((0, y), 0.1), clothes=i) for i, y in enumerate((-0.7, 0.7))])
    time, bodies = follow(engine_on(scene), scene.frame_sets(1.0))[-1]
    assert [
        min(joint_errors(body, posed_body).mean() for body in bodies) < 0.15
        for posed_body in scene.truth(time).values()
    ] == [True] * 2
    assert {body.id for body in bodies} == {0, 1}


def test_a_rig_that_loses_all_but_one_camera_goes_on_and_still_finds_people():
    def later(time):
        return walking((0, 1.0), 0.1)(time) if time > 2 else None

    scene = Scene(ring(3), [Actor(walking((0, -0.5), 0.3)), Actor(later, clothes=2)])
    sets = (s if s.time < 0.5 else FrameSet(s.time, s.frames[:1]) for s in scene.frame_sets(3.2))
    time, bodies = follow(engine_on(scene), sets)[-1]
    assert [body.id for body in bodies] == [0, 1]
    assert [joint_errors(body, scene.truth(time)[body.id]).mean() < 0.15 for body in bodies] == [True, True]


def test_turning_and_zoom_come_from_the_background_and_so_does_its_mosaic():
    cameras = [turned(CAMERA, [0.002 * k, 0.012 * k, 0.001 * k], 1 + 0.006 * k) for k in range(30)]
    frames, stabilizer = [Frame(camera, room(camera), 0.0) for camera in cameras], Stabilizer(CAMERA)
    found = [stabilizer.update(frame) for frame in frames]
    assert max(map(degrees_between, found, cameras)) < 0.6
    assert (found[-1].focal, stabilizer.travels) == (pytest.approx(cameras[-1].focal, rel=0.03), False)
    for index, frame in enumerate(frames[::3]):
        frame.image[100:200, 30 * index : 30 * index + 50] = 255
    image, known = panorama_of(frames[::3]).view(cameras[13])
    assert known.mean() > 0.97
    assert np.abs(image.astype(int) - frames[13].image)[known].mean() < 3


def test_a_still_camera_stays_still_and_one_that_travels_is_told():
    still, noise = Stabilizer(CAMERA), np.random.default_rng(0)
    image = room(CAMERA)
    assert all(
        still.update(Frame(CAMERA, image + noise.integers(0, 9, image.shape, np.uint8), 0.0)) is CAMERA
        for _ in range(9)
    )
    moving = Stabilizer(CAMERA)
    for k in range(20):
        camera = replace(CAMERA, camera_from_world=CAMERA.camera_from_world @ rigid(np.eye(3), 0.02 * k * Y))
        moving.update(Frame(CAMERA, room(camera, depth=3.0), 0.0))
    assert moving.travels


def test_up_comes_from_upright_edges():
    camera = replace(camera_at("high", (4, 0, 2.6), roll=0.05), distortion=[])
    image = np.full((360, 480, 3), 200, np.uint8)
    assert not estimate_up(Frame(camera, image, 0.0), -camera.rotation[1], np.zeros(4))[1]
    for y in np.linspace(-1.6, 1.6, 7):
        ends = (16 * camera.project([[0, y, 0], [0, y, 2]])).round().astype(int)
        cv2.line(image, *map(tuple, ends.tolist()), (20, 20, 20), 3, cv2.LINE_AA, 4)
    up, by_edges = estimate_up(Frame(camera, image, 0.0), -camera.rotation[1], np.zeros(4))
    assert by_edges
    assert np.degrees(np.arccos(up[2])) < 2.5


def test_a_real_clip_with_no_options(cli, data, models, tmp_path):
    status, _, said = cli("track", data / "single-view/weizmann/ido_walk.avi", "-o", tmp_path / "out")
    assert (status, "focal length" in said, "--height" in said, "above the floor" in said) == (0, True, True, True)
    rows = [row for row in csv.DictReader((tmp_path / "out/joints.csv").open()) if row["joint"] == "nose"]
    assert (len(rows), {row["person"] for row in rows}) == (43, {"0"})
    assert np.median([float(row["z"]) for row in rows]) == pytest.approx(1.55, abs=0.15)
    assert float(rows[0]["y"]) - float(rows[-1]["y"]) > 1.5  # he walks to the right
    assert json.loads((tmp_path / "out/run.json").read_text())["up"] == [0, 0, 1]


def test_somebody_seen_from_the_waist_up(data, models):
    recording = open_recording(data / "rendered/boxing", cameras=["cam01"])
    camera = replace(recording.rig["cam01"], size=(640, 230))
    rows = csv.DictReader((data / "rendered/boxing/truth.csv").open())
    true = [[float(row[axis]) for axis in "xyz"] for row in rows if row["joint"] == "right_shoulder"]
    gaps = []
    with Tracker(Rig([camera]), Settings(height=1.84)) as tracker:
        for frames, shoulder in zip(recording, true[:60], strict=False):
            (body,) = tracker.update(FrameSet(frames.time, [Frame(camera, frames.frames[0].image[:230], frames.time)]))
            gaps.append(body.joints["right_shoulder"] - shoulder)
    assert np.abs(gaps).mean(0)[[0, 2]].max() < 0.08
    assert np.linalg.norm(gaps, axis=1).mean() < 2 * body.sigma("right_shoulder")
    assert body.sigma("left_ankle") > body.sigma("right_shoulder") + 0.1
