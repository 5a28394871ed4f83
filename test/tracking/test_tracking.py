"""The engine on simulated scenes, against their truth."""

import gc
import tracemalloc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from support import engine_on, follow, joint_errors, mean_error

from markerless import Frame, FrameSet, Rig
from markerless.body import dimensions, limbs, sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.body.subject import Subject
from markerless.estimation import filter as kalman
from markerless.estimation.belief import Belief
from markerless.estimation.smoother import Smoother
from markerless.geometry.rotations import matrix_from_vector, rigid, vector_from_matrix
from markerless.simulation.scenes import Actor, Scene, SimulatedNetwork, camera_at, ring, walking
from markerless.tracking.model_view import ModelView
from markerless.tracking.view_choice import choose_views

WALKER = Scene(ring(4), [Actor(walking())])


def ids(steps):
    return {body.id for _, bodies in steps for body in bodies}


@pytest.mark.parametrize(("cameras", "fps"), [(2, 30), (4, 10), (4, 120), (16, 30)])
def test_rigs_and_rates(cameras, fps):
    scene = Scene(ring(cameras), [Actor(walking())])
    steps = follow(engine_on(scene), scene.frame_sets(1.5, fps))
    assert ids(steps) == {0}
    assert mean_error(scene, steps) < 0.022


def test_each_image_cue_improves_on_keypoints_alone():
    errors = {
        cues: mean_error(WALKER, follow(engine_on(WALKER, cues=f"keypoints,{cues}"), WALKER.frame_sets(1.5)))
        for cues in ("", "flow", "contours")
    }
    assert errors["flow"] < 0.8 * errors[""]
    assert errors["contours"] < 0.5 * errors[""]


def test_velocity_build_and_sigma():
    shape = 1.08 * dimensions.TYPICAL
    shape[[dimensions.INDEX["thigh_radius"], dimensions.INDEX["forearm"]]] += 0.02
    scene = Scene(ring(4), [Actor(walking(scale=1.08), shape)])
    steps = follow(engine_on(scene), scene.frame_sets(2.0))
    time, (body,) = steps[-1]
    true = (scene.truth(time)[0].joints - scene.truth(time - 1 / 30)[0].joints) * 30
    assert (
        np.linalg.norm([*body.velocities.values()] - true, axis=1).mean() < 0.15 * np.linalg.norm(true, axis=1).mean()
    )
    for name in ("thigh_radius", "forearm", "shank"):
        assert body.subject.dimensions[name] == pytest.approx(shape[dimensions.INDEX[name]], abs=0.012)
    assert joint_errors(body, scene.truth(time)[0])[2] < 2 * body.sigma("left_wrist") < 0.08


def test_a_given_subject_is_held_and_one_of_another_size_is_not_forced():
    for scale, used in ((1.03, True), (0.7, False)):
        subject = Subject.from_shape(scale * dimensions.TYPICAL)
        engine = engine_on(WALKER, subject=subject)
        _, (body,) = follow(engine, WALKER.frame_sets(0.5))[-1]
        assert (abs(body.subject.height - subject.height) < 0.001) == used == engine.used_given_shape


def test_the_same_input_gives_the_same_output_with_any_threads():
    runs = [follow(engine_on(WALKER, threads=threads), WALKER.frame_sets(0.7)) for threads in (1, 3)]
    assert np.array_equal(*([[*bodies[0].joints.values()] for _, bodies in run] for run in runs))


def test_a_returning_person_keeps_their_id_and_a_stranger_gets_another():
    def during(*spans):
        return lambda time: walking()(time) if any(start <= time < end for start, end in spans) else None

    scene = Scene(ring(4), [Actor(during((0.2, 1.0), (3.6, 9))), Actor(during((2.0, 2.7)), clothes=5)])
    present = {
        round(time, 2): [body.id for body in bodies] for time, bodies in follow(engine_on(scene), scene.frame_sets(4.1))
    }
    assert [present[time] for time in (0.1, 0.5, 1.9, 2.5, 3.5, 4.0)] == [[], [0], [], [1], [], [0]]


def test_two_people_who_circle_each_other_keep_their_ids():
    partner = walking(radius=0.3)
    scene = Scene(ring(4), [Actor(walking(radius=0.3)), Actor(lambda time: partner(time + np.pi / 0.9), clothes=3)])
    steps = follow(engine_on(scene), scene.frame_sets(2.5))[15:]
    pairs = {
        (b.id, i)
        for time, bodies in steps
        for b in bodies
        for i, f in scene.truth(time).items()
        if joint_errors(b, f).mean() < 0.04
    }
    assert len(pairs) == len(ids(steps)) == 2
    assert all(len(bodies) == 2 for _, bodies in steps)


def test_no_more_than_max_people():
    scene = Scene(ring(3), [Actor(walking((0, y), 0.0), clothes=i) for i, y in enumerate((-0.5, 0.5))])
    assert ids(follow(engine_on(scene, max_people=1), scene.frame_sets(0.7))) == {0}


def test_somebody_in_one_camera_only_is_no_body():
    empty = Scene(WALKER.rig, [])

    class Poster(SimulatedNetwork):
        def _people(self, frame):
            return super()._people(frame) if frame.camera.name == "cam01" else []

    assert not ids(follow(engine_on(empty, Poster(WALKER)), empty.frame_sets(1.0)))


def test_sides_that_one_view_confuses_do_not_reach_the_result():
    network = SimulatedNetwork(WALKER, swaps=lambda frame: frame.camera.name == "cam01")
    assert mean_error(WALKER, follow(engine_on(WALKER, network), WALKER.frame_sets(1.5))) < 0.02


@pytest.mark.parametrize("fault", ["arm", "leg", "mirror", "jump"])
def test_recovery_within_half_a_second(fault):
    engine, frame_sets = engine_on(WALKER), list(WALKER.frame_sets(1.6))
    follow(engine, frame_sets[:30])
    (track,) = engine.tracks
    mean = track.belief.mean.copy()
    if fault == "mirror":
        mean[3:6] = vector_from_matrix(matrix_from_vector(mean[3:6]) @ np.diag([-1.0, -1, 1]))
    elif fault == "jump":
        mean[0] += 0.4
    else:
        mean[skeleton.COORDINATE["left_shoulder_elevation" if fault == "arm" else "left_hip_flexion"]] += 1.5
    track.estimator.belief, track.views = Belief(track.belief.time, mean, track.belief.covariance), []
    assert joint_errors(track.report(), WALKER.truth(29 / 30)[0]).max() > 0.3
    time, (body,) = follow(engine, frame_sets[30:45])[-1]
    assert body.id == 0
    assert joint_errors(body, WALKER.truth(time)[0]).max() < 0.07


def test_cameras_out_of_step_sideways_and_moving():
    rig = Rig(
        [
            camera_at("a", (4, 0, 1.3), roll=np.pi / 2),
            camera_at("b", (0, 4, 1.5), roll=np.pi),
            camera_at("c", (-3, -2, 2)),
        ]
    )
    scene = Scene(rig, [Actor(walking())])

    def frame(camera, time):
        turn = rigid(matrix_from_vector([0, 0, 0.3 * time * (camera.name == "c")]), np.zeros(3))
        return scene.frame(replace(camera, camera_from_world=camera.camera_from_world @ turn), time)

    sets = (FrameSet(k / 30, [frame(camera, k / 30 + 0.011 * i) for i, camera in enumerate(rig)]) for k in range(45))
    assert mean_error(scene, follow(engine_on(scene), sets)[5:]) < 0.015


def test_gaps_and_a_black_camera_change_no_id():
    def darkened(frames):
        return FrameSet(
            frames.time, [Frame(f.camera, f.image * (f.camera.name != "cam02" or f.time < 0.5), f.time) for f in frames]
        )

    steps = follow(
        engine_on(WALKER), (darkened(frames) for k, frames in enumerate(WALKER.frame_sets(2.5)) if k % 30 < 25)
    )
    assert ids(steps) == {0}
    assert mean_error(WALKER, steps) < 0.025


def test_sigma_grows_when_no_camera_sees_and_then_the_person_is_dropped():
    engine = engine_on(WALKER)
    _, (seen,) = follow(engine, WALKER.frame_sets(1.0))[-1]
    blind = follow(engine, (FrameSet(1 + k / 30, []) for k in range(30)))
    (unseen,) = blind[12][1]
    assert (seen.seen, unseen.seen, blind[-1][1]) == (True, False, [])
    assert unseen.sigma("left_wrist") > 4 * seen.sigma("left_wrist")


def test_time_that_runs_backwards_starts_afresh():
    engine = engine_on(WALKER)
    follow(engine, WALKER.frame_sets(0.5))
    assert ids(again := follow(engine, WALKER.frame_sets(0.2))) == {1}
    assert mean_error(WALKER, again) < 0.03


def test_effort_and_the_time_available_set_the_networks_share():
    def runs(effort, available=None):
        engine = engine_on(WALKER, effort=effort)
        for frames in WALKER.frame_sets(1.5):
            engine.update(frames, available)
        return engine.pool.runs

    assert runs(4.0) > 1.5 * runs(1.0)
    assert runs(4.0, available=1e-5) < 0.6 * runs(4.0, available=100.0)


def test_views_are_chosen_by_visibility_and_by_the_motion_that_they_show():
    pose = np.zeros(skeleton.POSE_SIZE)
    pose[2] = 0.9
    pose[[skeleton.COORDINATE[f"{side}_shoulder_forward"] for side in ("left", "right")]] = -0.05
    rig = Rig([camera_at("front", (4, 0, 1.0)), camera_at("left", (0, 4, 1.0)), camera_at("right", (0, -4, 1.0))])
    scene, belief = Scene(rig, []), kalman.initial(0.0, pose, *dimensions.prior(1.0, 0.01))
    model_views = [ModelView(scene.frame(camera, 0.0), PosedBody(pose, dimensions.TYPICAL)) for camera in rig]
    assert choose_views(model_views, belief, 3)[:, sites.PART["left_upper_arm"]].tolist() == [True, True, False]
    for hinge, best in (("left_hip_flexion", 1), ("left_hip_abduction", 0)):
        mean = belief.mean.copy()
        mean[skeleton.COORDINATE[hinge] - skeleton.POSE_SIZE] = 2.0
        chosen = choose_views(model_views, Belief(0.0, mean, belief.covariance), 1)
        assert np.flatnonzero(chosen[:, limbs.LIMBS[2].parts[1]]).tolist() == [best]


def test_smoothing_is_truer_and_holds_few_frames():
    engine, smoother, live, smoothed = engine_on(WALKER, cues="keypoints", effort=4.0), Smoother(), [], []
    for frames in WALKER.frame_sets(4.0):
        live += follow(engine, [frames])
        smoothed += smoother.push(frames.time, engine.tracks)
        assert len(live) - len(smoothed) < 80
    smoothed = [(time, [body.body() for body in bodies]) for time, bodies in (*smoothed, *smoother.flush())]
    assert [time for time, _ in smoothed] == [time for time, _ in live]
    assert mean_error(WALKER, smoothed) < 0.75 * mean_error(WALKER, live)


def test_memory_does_not_grow_with_length():
    scene = Scene(ring(2, (240, 180)), [Actor(walking())])
    engine, sizes = engine_on(scene), []
    follow(engine, scene.frame_sets(0.2))
    tracemalloc.start()
    for index, frames in enumerate(scene.frame_sets(6.0)):
        engine.update(frames)
        if index % 60 == 59:
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < sizes[0] + 1_000_000


def test_nothing_is_kept_of_the_pictures_of_who_left_and_after_a_while_nothing_of_them():
    network = SimulatedNetwork(WALKER)
    engine, empty, images = engine_on(WALKER, network), Scene(WALKER.rig, []), []
    for frames in WALKER.frame_sets(0.5):
        engine.update(frames)
        images += [weakref.ref(frame.image) for frame in frames]
    color_model = weakref.ref(engine.tracks[0].color_model)
    network._scene = empty
    for time, remembered in ((2.0, True), (40.0, False)):
        for moment in (time, time + 0.1):
            engine.update(frames := FrameSet(moment, [empty.frame(camera, moment) for camera in empty.rig]))
        gc.collect()
        assert not any(image() is not None for image in images)
        assert (color_model() is not None) == remembered
