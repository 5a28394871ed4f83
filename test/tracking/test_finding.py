"""The search for people and the life of their tracks, on simulated scenes."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from support import engine_on, follow, joint_errors

from markerless import FrameSet, Rig, Settings
from markerless.body import dimensions
from markerless.errors import SettingsError
from markerless.geometry.camera import assumed_camera
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.simulation.depth import DepthSensor
from markerless.simulation.scenes import Actor, Scene, SimulatedNetwork, camera_at, ring, walking
from markerless.tracking.detection.tiles import TilePyramid
from markerless.vision.frames import DepthImage

FRONT = camera_at("front", (4, 0, 1.2))


def standing(x=0.0, y=0.0, **options):
    return Actor(walking((x, y), 0.0, pace=0.0), **options)


def crossing(start, speed):
    """Walking along y."""
    steps = walking(radius=0.0)

    def pose_at(time):
        pose = steps(time)
        pose[1] = start + speed * time
        pose[5] = np.pi / 2
        return pose

    return Actor(pose_at)


def turned(camera, name, angle):
    """The camera turned on the spot, about the world's z."""
    rotation = camera.rotation @ matrix_from_vector(np.array([0.0, 0.0, angle]))
    return replace(camera, name=name, camera_from_world=rigid(rotation, -rotation @ camera.position))


def ids(steps):
    return {body.id for _, bodies in steps for body in bodies}


def error(scene, steps):
    time, (body,) = steps[-1]
    return joint_errors(body, scene.truth(time)[0]).mean()


class NoDetector(SimulatedNetwork):
    def detect(self, frame, region):
        return []


@pytest.mark.parametrize("size", [(320, 240), (768, 576), (1080, 1920), (3840, 2160)])
def test_each_level_of_the_first_sweep_covers_the_picture(size):
    tiles = TilePyramid(assumed_camera("a", size))
    regions = [tiles.region(tile, 0.0) for tile in tiles.sweep(1000, turned=False)]
    pixels = np.random.default_rng(0).uniform(0, np.subtract(size, 1), (300, 2))
    for side in {region.side for region in regions}:
        centers = np.array([region.center for region in regions if region.side == side])
        assert (np.abs(pixels[:, None] - centers).max(2).min(1) <= side / 2).all()
    assert not tiles.sweeping


@pytest.mark.parametrize("fps", [4, 60])
def test_everybody_is_found_at_the_start_and_has_one_track(fps):
    scene = Scene(ring(3), [standing(0, y, clothes=i) for i, y in enumerate((-0.9, 0.0, 0.9))])
    steps = follow(engine_on(scene), scene.frame_sets(8 / fps, fps))
    assert [len(bodies) for _, bodies in steps[3:]] == [3] * 5
    assert ids(steps) == {0, 1, 2}


def test_somebody_far_who_stands_still_is_found_in_a_large_picture():
    camera = camera_at("far", (24, 0, 1.5), (1920, 1080))
    scene = Scene(Rig([camera]), [standing()])
    assert ids(follow(engine_on(scene), scene.frame_sets(0.3))) == {0}


def test_a_toddler_is_tracked_at_their_size():
    scene = Scene(ring(4), [Actor(walking(scale=0.45), 0.45 * dimensions.TYPICAL)])
    steps = follow(engine_on(scene), scene.frame_sets(0.5))
    assert error(scene, steps) < 0.03
    assert steps[-1][1][0].subject.height == pytest.approx(0.45 * dimensions.height(dimensions.TYPICAL), abs=0.06)


def test_cameras_need_not_overlap():
    scene = Scene(Rig([FRONT, turned(FRONT, "rear", np.pi)]), [standing(), standing(8, 0, clothes=2)])
    time, bodies = follow(engine_on(scene), scene.frame_sets(0.5))[-1]
    errors = [min(joint_errors(body, true).mean() for body in bodies) for true in scene.truth(time).values()]
    assert len(bodies) == 2
    assert max(errors) < 0.25


def test_somebody_keeps_their_id_from_one_camera_to_the_next():
    scene = Scene(Rig([turned(FRONT, "left", 0.5), turned(FRONT, "right", -0.5)]), [crossing(-1.6, 1.3)])
    steps = follow(engine_on(scene), scene.frame_sets(2.6, 15))
    assert ids(steps[:3]) == ids(steps[-3:]) == ids(steps) == {0}
    assert error(scene, steps) < 0.3


def test_somebody_comes_out_from_behind_a_pillar_with_their_id():
    scene = Scene(Rig([FRONT]), [crossing(-1.3, 1.0)])

    class Pillar(SimulatedNetwork):
        def _people(self, frame):
            return [] if 0.8 < frame.time < 1.8 else super()._people(frame)

    steps = follow(engine_on(scene, Pillar(scene)), scene.frame_sets(2.4, 15))
    assert not steps[25][1]
    assert ids(steps[:3]) == ids(steps[-3:]) == ids(steps) == {0}


def test_an_empty_room_costs_few_runs_after_the_first_sweep():
    scene = Scene(ring(4), [])
    engine = engine_on(scene)
    frame_sets = list(scene.frame_sets(3.0, 10))
    follow(engine, frame_sets[:10])
    swept = engine.pool.runs
    follow(engine, frame_sets[10:])
    assert 0 < engine.pool.runs - swept <= 6


def test_the_users_boxes_find_whom_the_detector_misses():
    scene = Scene(Rig([FRONT]), [standing()])
    pixels = FRONT.project(scene.truth(0.0)[0].joints)
    box = np.array([[*pixels.min(0) - 15, *pixels.max(0) + 10, 0.9]])
    plain = list(scene.frame_sets(0.2))
    boxed = [FrameSet(frames.time, [replace(frames.frames[0], detections=box)]) for frames in plain]
    assert not ids(follow(engine_on(scene, NoDetector(scene)), plain))
    assert ids(follow(engine_on(scene, NoDetector(scene)), boxed)) == {0}


def test_depth_finds_whom_the_detector_misses():
    scene = Scene(Rig([FRONT]), [standing(1, 0)])
    assert not ids(follow(engine_on(scene, NoDetector(scene)), scene.frame_sets(0.3)))
    assert error(scene, follow(engine_on(scene, NoDetector(scene)), DepthSensor(scene).frame_sets(0.3))) < 0.1


def test_a_poster_is_no_person_and_the_message_says_why():
    scene = Scene(Rig([FRONT]), [standing(1, 0)])
    wall = np.full((180, 240), 3.0, np.float32)
    engine = engine_on(scene)
    frame_sets = [
        FrameSet(frames.time, [replace(frames.frames[0], depth=DepthImage(wall, frames.time))])
        for frames in scene.frame_sets(0.3)
    ]
    assert not ids(follow(engine, frame_sets))
    assert "flat" in engine.why_nobody()


@pytest.mark.parametrize(
    ("settings", "kept"),
    [({}, {-1, 1}), ({"ignore_region": "-1,0 1,2"}, {-1}), ({"ignore_region": "-1,-2 1,-2 0,0; 5,5 6,6"}, {1})],
)
def test_a_region_of_the_floor_is_ignored(settings, kept):
    scene = Scene(ring(3), [standing(0, -1), standing(0, 1, clothes=2)])
    _, bodies = follow(engine_on(scene, **settings), scene.frame_sets(0.2))[-1]
    assert {round(body.joints["left_hip"][1]) for body in bodies} == kept


def test_people_beyond_the_range_are_ignored():
    scene = Scene(Rig([FRONT]), [standing(0.5, -0.6), standing(-2, 1, clothes=2)])
    for max_range, count in ((0.0, 2), (5.0, 1), (2.0, 0)):
        assert len(ids(follow(engine_on(scene, max_range=max_range), scene.frame_sets(0.2)))) == count


@pytest.mark.parametrize("text", ["1,2", "0,0 1", "0,0 a,b", "0,0 nan,1"])
def test_a_region_that_is_none_is_refused(text):
    with pytest.raises(SettingsError, match="two or more corners"):
        Settings(ignore_region=text)


def test_confidence_falls_when_the_person_is_gone():
    scene = Scene(Rig([FRONT]), [Actor(lambda time: standing().motion(time) if time < 0.5 else None)])
    steps = follow(engine_on(scene), scene.frame_sets(1.2))
    confidences = [body.confidence for _, bodies in steps for body in bodies]
    assert max(confidences) > 0.95
    assert confidences[-1] < 0.6
    assert not steps[-1][1]


def test_live_the_first_sweep_is_spread_over_more_frame_sets():
    scene = Scene(Rig([FRONT]), [])
    runs = []
    for available in (None, 100.0):
        engine = engine_on(scene)
        engine.update(next(scene.frame_sets(1.0)), available)
        runs.append(engine.pool.runs)
    assert 0 < runs[1] <= runs[0] / 2


class Logged(SimulatedNetwork):
    """It misses small people as BlazePose does, and notes when it is run."""

    def __init__(self, scene):
        super().__init__(scene)
        self.detected = []
        self.located_aside = []

    def detect(self, frame, region):
        self.detected.append(frame.time)
        return [found for found in super().detect(frame, region) if found.crop.side > region.side / 2]

    def locate(self, frame, crop, *, mask=False):
        if threading.current_thread().name.startswith("markerless-search"):
            self.located_aside.append(frame.time)
        return super().locate(frame, crop, mask=mask)


def test_a_rigs_sweep_slows_down_once_somebody_is_tracked_and_its_cameras_take_turns():
    scene = Scene(ring(4), [standing()])
    network = Logged(scene)
    follow(engine_on(scene, network), scene.frame_sets(1.0))
    later = [time for time in network.detected if time > 0]
    assert 12 <= len(later) <= 16
    assert len(set(later)) == len(later)


def test_somebody_still_is_verified_beside_the_frame_sets_and_threads_change_nothing():
    rig = Rig([camera_at("near", (4, 0, 1.2), (640, 480)), camera_at("far", (4, 2.5, 1.2), (640, 480))])
    scene = Scene(rig, [standing(1.0, 0.6), standing(-7.0, -4.0, clothes=1)])
    frame_sets = list(scene.frame_sets(3.0))
    network = Logged(scene)
    steps, alone = (follow(engine_on(scene, network, threads=threads), frame_sets) for threads in (2, 1))
    assert len(steps[0][1]) == 1
    assert network.located_aside
    assert len(steps[-1][1]) == 2
    assert min(joint_errors(body, scene.truth(0)[1]).mean() for body in steps[-1][1]) < 0.15
    assert [[body.position.tolist() for body in bodies] for _, bodies in steps] == [
        [body.position.tolist() for body in bodies] for _, bodies in alone
    ]


def test_each_of_a_crowd_gets_fewer_crops_than_one_alone():
    def crops_for_each(spots):
        scene = Scene(ring(4), [standing(x, y, clothes=index) for index, (x, y) in enumerate(spots)])
        engine = engine_on(scene, max_people=len(spots), threads=1)
        frame_sets = list(scene.frame_sets(1.2))
        follow(engine, frame_sets[:6])
        before = engine.pool.runs
        assert all(len(bodies) == len(spots) for _, bodies in follow(engine, frame_sets[6:]))
        return (engine.pool.runs - before) / len(spots)

    assert 4 <= crops_for_each([(0.9, 0.3), (-0.3, 0.9), (-0.9, -0.3), (0.3, -0.9)]) < 0.9 * crops_for_each([(0, 0)])
