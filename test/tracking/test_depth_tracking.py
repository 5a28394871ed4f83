"""Depth, floors and stereo pairs against simulated truth, and short cuts of recorded scenes."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support import engine_on, follow, joint_errors, random_posed_body

import markerless
from markerless.analysis.evaluation import LIMB_JOINTS, Comparison
from markerless.body import dimensions, sites
from markerless.body.kinematics import COLUMNS, advance
from markerless.estimation import filter as kalman
from markerless.estimation.belief import SHAPE, SIZE
from markerless.estimation.estimate import moved_body
from markerless.geometry.camera import Known, Rig
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.io.results.joints import read_limb_joints
from markerless.rendering.depth import residuals
from markerless.simulation.depth import DepthSensor
from markerless.simulation.scenes import Actor, Scene, SimulatedNetwork, camera_at, walking
from markerless.tracking.cues.depth import PlaneDistances
from markerless.tracking.cues.proportions import ProportionCue
from markerless.tracking.cues.protocols import Query
from markerless.tracking.floor import sensed_floor
from markerless.tracking.monocular.floor_level import FloorLevel
from markerless.tracking.recovery.reinitialize import from_one_view
from markerless.tracking.twins import TwinFilter
from markerless.vision.frames import DepthImage, FrameSet

CAMERA = camera_at("cam", (0.5, -3.5, 1.3), (320, 240))
UP = np.array([0.0, 0.0, 1.0])
FPS = 15.0
SAME = np.eye(4)
AT_AXLE = rigid(np.eye(3), -0.13 * UP)
COUNTER = (-1.0, -0.9, 0.0), (1.0, -0.6, 0.85)


def scene_of(size=1.0, pace=1.0, radius=0.6):
    return Scene(Rig([CAMERA]), [Actor(walking(radius=radius, pace=pace, scale=size), size * dimensions.TYPICAL)])


class NetworkInWorld(SimulatedNetwork):
    """For frames whose cameras are given in another world than the scene's."""

    def __init__(self, scene, new_from_old):
        super().__init__(scene)
        self._old_from_new = np.linalg.inv(new_from_old)

    def detect(self, frame, region):
        return super().detect(in_world(frame, self._old_from_new), region)

    def locate(self, frame, crop, *, mask=False):
        return super().locate(in_world(frame, self._old_from_new), crop, mask=mask)


def tracked(scene, frame_sets, world=SAME, change=lambda frame: frame, **settings):
    """Each body that is reported, in the scene's own world, with the true one."""
    engine = engine_on(scene, NetworkInWorld(scene, world), threads=1, **settings)
    given = (FrameSet(frames.time, [in_world(change(frame), world) for frame in frames]) for frames in frame_sets)
    steps = follow(engine, given)
    assert len(steps[-1][1]) == 1
    return [(moved_body(body, np.linalg.inv(world)), scene.truth(time)[0]) for time, bodies in steps for body in bodies]


def in_world(frame, new_from_old):
    pose = frame.camera.camera_from_world @ np.linalg.inv(new_from_old)
    return replace(frame, camera=replace(frame.camera, camera_from_world=pose))


@pytest.mark.parametrize("seed", range(2))
def test_the_jacobian_of_plane_distances(seed):
    posed_body = random_posed_body(seed)
    belief = kalman.initial(0.0, posed_body.pose, posed_body.shape, np.eye(dimensions.COUNT))
    random = np.random.default_rng(seed)
    chosen = np.sort(random.choice(len(sites.LINKS), 60, replace=False))
    planes = PlaneDistances(0.0, chosen, *random.normal(size=(2, 60, 3)), np.ones(60), np.zeros(60))
    found = planes.linearize(belief)
    dense = np.zeros((60, COLUMNS + 1))
    np.put_along_axis(dense, found.columns[found.groups], found.jacobian[:, 0], axis=1)
    for column, step in enumerate(1e-6 * np.eye(SIZE)[:COLUMNS]):
        ahead, behind = (planes.linearize(replace(belief, mean=advance(belief.mean, s))) for s in (step, -step))
        assert (behind.residuals - ahead.residuals)[:, 0] / 2e-6 == pytest.approx(dense[:, column], abs=1e-5)


def test_the_recurring_prior_restores_proportions_and_leaves_a_child_its_size():
    shape = 0.65 * dimensions.TYPICAL
    shape[dimensions.INDEX["pelvis_half_depth"]] *= 0.6
    covariance = dimensions.prior(0.65, 0.01)[1]
    belief = kalman.initial(0.0, walking()(0.0), shape, covariance)
    update = kalman.Update(belief, 0.0)
    update.step(ProportionCue(1.0).measure(Query(belief, belief, [], {}, np.zeros(0))))
    index = dimensions.INDEX["pelvis_half_depth"]
    assert 1.2 < update.belief.mean[SHAPE][index] / shape[index] < 1 / 0.6
    assert dimensions.height(update.belief.mean[SHAPE]) == pytest.approx(dimensions.height(shape), abs=0.01)


@pytest.mark.parametrize("size", [0.7, 1.1])
def test_depth_gives_distance_and_height_through_holes_and_over_a_raised_zero(size):
    scene = scene_of(size)
    random = np.random.default_rng(0)

    def worsened(frame):
        holes = np.kron(random.random((30, 40)) < 0.3, np.ones((4, 4), bool))
        return replace(frame, depth=DepthImage(np.where(holes, np.nan, frame.depth.meters), frame.time))

    body, true = tracked(scene, DepthSensor(scene).frame_sets(0.7, FPS), AT_AXLE, worsened)[-1]
    assert joint_errors(body, true).mean() < 0.035
    assert body.subject.height == pytest.approx(dimensions.height(true.shape), abs=0.03)


def test_legs_behind_a_counter_are_hidden_and_stand_on_the_floor():
    scene = scene_of(pace=0.0, radius=0.0)
    body, true = tracked(scene, DepthSensor(scene, [COUNTER]).frame_sets(0.7, FPS))[-1]
    assert body.visible["nose"]
    assert not any(body.visible[f"{side}_{kind}"] for side in ("left", "right") for kind in ("knee", "ankle"))
    assert body.joints["left_heel"][2] == pytest.approx(0.02, abs=0.06)
    assert body.sigma("left_ankle") > 1.5 * body.sigma("right_shoulder")
    assert (joint_errors(body, true) < 2 * np.array([body.sigma(name) for name in LIMB_JOINTS])).all()


@pytest.mark.parametrize("size", [0.85, 1.15])
def test_depth_that_comes_late_corrects_a_guessed_distance(size):
    scene = scene_of(size, pace=0.5)

    def late(frame):
        return frame if frame.time > 0.2 else replace(frame, depth=None)

    # The world's zero is far below, so the floor tells nothing.
    steps = tracked(scene, DepthSensor(scene).frame_sets(1.4, FPS), rigid(np.eye(3), 5 * UP), late)
    assert joint_errors(*steps[0]).mean() > 0.3
    body, true = steps[-1]
    assert body.id == steps[0][0].id
    assert joint_errors(body, true).mean() < 0.04
    assert body.subject.height == pytest.approx(dimensions.height(true.shape), abs=0.04)


def test_somebody_who_stands_has_no_velocity_before_a_camera_that_drives():
    scene = scene_of(pace=0.0, radius=0.0)
    sensor = DepthSensor(scene)
    times = np.arange(20) / 30
    cameras = [camera_at("cam", (0.5 * time, -3.5 + 0.8 * time, 1.3), CAMERA.size) for time in times]
    cameras = [replace(camera, known=camera.known | Known.MOTION) for camera in cameras]
    frame_sets = (FrameSet(time, [sensor.frame(camera, time)]) for time, camera in zip(times, cameras, strict=True))
    steps = follow(engine_on(scene, threads=1), frame_sets)
    assert np.linalg.norm(np.mean([body.twist[:3] for _, (body,) in steps[-8:]], axis=0)) < 0.05


def test_the_sensed_floor_is_not_the_counters_top_and_may_be_tilted():
    turn = matrix_from_vector(np.array([0.05, -0.03, 0.0]))
    frame = in_world(DepthSensor(scene_of(), [COUNTER]).frame(CAMERA, 0.0), rigid(turn, -0.13 * UP))
    floor = sensed_floor(frame, UP)
    assert floor.up == pytest.approx(turn @ UP, abs=0.01)
    assert floor.heights(frame.camera.position) == pytest.approx(1.3, abs=0.015)


@pytest.mark.parametrize("with_depth", [False, True])
def test_a_world_with_y_up(with_depth):
    scene = scene_of(0.93)
    turn = matrix_from_vector(np.array([-np.pi / 2, 0, 0]))
    frame_sets = (DepthSensor(scene) if with_depth else scene).frame_sets(0.6, FPS)
    body, true = tracked(scene, frame_sets, rigid(turn, np.zeros(3)))[-1]
    assert joint_errors(body, true).mean() < (0.04 if with_depth else 0.12)


@pytest.mark.parametrize(
    ("size", "given", "known", "level"),
    [
        (1.0, None, Known.MOTION, 0.0),
        (0.6, None, Known.MOTION, 0.0),  # a child
        (0.87, None, Known.POSE, 0.0),  # a calibration is made on the floor
        (0.87, None, Known.MOTION, -0.13),
        (1.0, 1.1, Known.MOTION, -0.13),
    ],
)
def test_a_newcomers_size_weighs_the_floors_level(size, given, known, level):
    levels = FloorLevel()
    levels.observe(size, 1.3, given)
    floor = levels.floor(replace(CAMERA, known=CAMERA.known | known), UP)
    assert floor.level == pytest.approx(level, abs=0.03 if level else 0.0)


def test_one_color_camera_over_a_raised_zero_owns_to_its_error():
    scene = scene_of(1.02)

    def on_a_robot(frame):
        return replace(frame, camera=replace(frame.camera, known=frame.camera.known | Known.MOTION))

    for height, most in ((0.0, 0.4), (1.02 * dimensions.height(dimensions.TYPICAL), 0.13)):
        body, true = tracked(scene, scene.frame_sets(0.4, FPS), AT_AXLE, on_a_robot, height=height)[-1]
        error = joint_errors(body, true).mean()
        assert error < min(most, 2 * body.sigma("left_hip"))


def beside(camera, name, baseline):
    pose = rigid(np.eye(3), np.array([-baseline, 0, 0])) @ camera.camera_from_world
    return replace(camera, name=name, camera_from_world=pose)


def test_a_stereo_pair_is_no_worse_than_one_eye():
    one = scene_of()
    pair = Scene(Rig([CAMERA, beside(CAMERA, "right", 0.12)]), one.actors)
    left, both = ([joint_errors(*step) for step in tracked(each, each.frame_sets(0.4, FPS))] for each in (one, pair))
    assert len(both) == len(left)
    assert np.mean(both) < np.mean(left) + 0.005


def test_of_twins_the_one_with_depth_is_kept_and_the_other_stands_in():
    rig = Rig([CAMERA, beside(CAMERA, "twin", 0.05), beside(CAMERA, "apart", 0.6)])
    first, twin, apart = next(Scene(rig, []).frame_sets(1.0))
    sensing = replace(twin, depth=DepthImage(np.ones((3, 4)), 0.0))
    twins = TwinFilter()
    given = [first, twin, apart], [first, sensing], [first, twin], [first, apart]
    kept = [[frame.camera.name for frame in twins.distinct(FrameSet(0.0, frames))] for frames in given]
    assert kept == [["cam", "apart"], ["twin"], ["twin"], ["cam", "apart"]]


@pytest.mark.parametrize("scene", ["follow", "workbench"])
def test_a_cut_of_a_robots_scene(data, models, scene):
    recording = markerless.open_recording(data / "robot" / scene)
    found = {}
    with markerless.Tracker(recording.rig, models=models) as tracker:
        for index, frames in enumerate(itertools.islice(recording, 20)):
            bodies = tracker.update(frames)
            found[index] = {str(b.id): np.array([[*b.joints[j], b.sigma(j)] for j in LIMB_JOINTS]) for b in bodies}
    truth = read_limb_joints(data / "robot" / scene / "truth.csv")
    scores = Comparison({index: truth[index] for index in found}, found).scores()
    assert scores["coverage"] > 0.85
    assert scores["error_mm"] < 55
    assert scores["within_2_sigma"] > 0.93


def test_the_fit_lies_on_a_real_sensors_surface(data, models):
    recording = markerless.open_recording(data / "depth-real/realsense-pointing")
    with markerless.Tracker(recording.rig, models=models) as tracker:
        for frames in itertools.islice(recording, 12):
            tracker.update(frames)
        (track,) = tracker._engine.named
        gaps, _ = residuals(tracker._engine.frames.frames[0], [track.belief.posed_body])
    assert np.nanmedian(np.abs(gaps)) < 0.03


@pytest.mark.parametrize("has_depth", [True, False])
def test_one_stray_trunk_does_not_restart_a_body_that_depth_bears_out(has_depth):
    scene = scene_of(pace=0.0)
    frame_sets = list(DepthSensor(scene).frame_sets(0.5, FPS) if has_depth else scene.frame_sets(0.5, FPS))
    engine = engine_on(scene, threads=1)
    follow(engine, frame_sets)
    (track,) = engine.tracks
    track.estimator.predict(track.belief.time + 1 / FPS, 0.0)
    keypoints = track.health.keypoints["cam"]
    stray = replace(keypoints, pixels=keypoints.pixels + np.array([0.17 * track.views[0].scale, 0]))
    from_one_view(track, stray, [])
    assert bool(track.estimator.reinitialized) != has_depth
