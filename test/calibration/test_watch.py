"""The monitor of a rig, beside a stand-in for the engine whose tracks are the truth."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from rigs import knocked

from markerless import Frame, FrameSet, Rig
from markerless.calibration import layout
from markerless.calibration.watch import CalibrationMonitor
from markerless.estimation.belief import POSE, SHAPE, SIZE, Belief
from markerless.geometry.rotations import rigid
from markerless.networks.pool import InferencePool
from markerless.simulation.scenes import Actor, Scene, SimulatedNetwork, ring, t_posed, walking

RIG = ring(4, (320, 240))
ALL = RIG.names
TURNED = knocked(RIG, "cam02", shift=(0, 0, 0), turn=(0, 0.25, 0))
STILL = Actor(walking(radius=0, pace=0))


class Rooms:
    """A network for which each camera shows only some of the actors, as if walls hid the rest."""

    points = SimulatedNetwork.points
    extras = SimulatedNetwork.extras

    def __init__(self, rig, actors):
        self._rig = rig
        self._networks = {name: SimulatedNetwork(Scene(rig, actors.get(name, [])), noise=0.01) for name in rig.names}
        self.runs = 0

    def detect(self, frame, region):
        name = frame.camera.name
        return self._networks[name].detect(replace(frame, camera=self._rig[name]), region)

    def locate(self, frame, crop, *, mask=False):
        self.runs += 1
        name = frame.camera.name
        return self._networks[name].locate(replace(frame, camera=self._rig[name]), crop)


def track_of(actor, cameras, born=-1.0, seen_at=0.0):
    mean = np.zeros(SIZE)
    mean[POSE] = actor.motion(0.0)
    mean[SHAPE] = actor.shape
    keypoints = {name: SimpleNamespace(frame=SimpleNamespace(time=seen_at)) for name in cameras}
    return SimpleNamespace(
        belief=Belief(0.0, mean, np.eye(SIZE)),
        health=SimpleNamespace(keypoints=keypoints),
        cameras=SimpleNamespace(requested_at={}),
        life=SimpleNamespace(born=born),
    )


def complaints(network, tracks, rig=RIG, seconds=1.0):
    """The cameras that are complained of after some seconds."""
    monitor = CalibrationMonitor(SimpleNamespace(pool=InferencePool(network, 0), named=tracks))
    image = np.ones((240, 320, 3), np.uint8)
    for time in np.arange(0, seconds, 0.1):
        monitor.screen(FrameSet(time, [Frame(camera, image, time) for camera in rig]))
    return list(monitor.complaints)


def moved(actor, by):
    def motion(time):
        pose = actor.motion(time)
        pose[:3] += by
        return pose

    return Actor(motion)


def test_a_person_whom_one_camera_sees_is_not_audited():
    """The second camera shows somebody else, who is not tracked, in nearly the same direction."""
    network = Rooms(RIG, {"cam01": [STILL], "cam02": [moved(STILL, (0, 0, 0.3))]})
    assert complaints(network, [track_of(STILL, ["cam01"])]) == []
    assert network.runs == 0
    assert complaints(network, [track_of(STILL, ["cam01", "cam02"])]) == ["cam01", "cam02"]


@pytest.mark.parametrize("aside_m", [0.3, 1.0])
def test_somebody_in_another_room_is_not_taken_for_the_audited_person(aside_m):
    other = moved(STILL, aside_m * RIG["cam02"].rotation[0])
    network = Rooms(RIG, {name: [other if name == "cam02" else STILL] for name in ALL})
    tracks = [track_of(STILL, ["cam01", "cam03", "cam04"]), track_of(other, ["cam02"], born=-0.5)]
    assert complaints(network, tracks) == []
    assert complaints(network, tracks[:1]) == ["cam02"]  # so it is the second track that saves the camera


@pytest.mark.parametrize(("newcomer", "blamed"), [(None, ["cam02"]), (Actor(t_posed()), [])])
def test_a_camera_that_was_turned_is_found_although_its_view_became_a_second_track(newcomer, blamed):
    """Unless that track is somebody else, who came in as the first was hidden."""
    second = moved(newcomer or STILL, RIG["cam02"].rotation[0])
    actors = {name: [second if newcomer and name == "cam02" else STILL] for name in ALL}
    tracks = [track_of(STILL, ALL, seen_at=-1.0), track_of(second, ["cam02"], born=-0.5)]
    assert complaints(Rooms(RIG if newcomer else TURNED, actors), tracks) == blamed


def test_each_group_of_cameras_is_audited_by_its_own_person():
    far = np.array([0.0, 0.0, 50.0])
    upstairs = [replace(c, name=f"up{c.name}") for c in layout.moved(RIG, rigid(np.eye(3), far))]
    rig = Rig([*RIG, *upstairs])
    above = moved(STILL, far)
    network = Rooms(knocked(rig, "upcam03", shift=(0.1, 0.15, 0)), dict.fromkeys(rig.names, (STILL, above)))
    unshared = moved(STILL, -far)
    tracks = [track_of(unshared, ["cam01"]), track_of(STILL, ALL), track_of(above, [c.name for c in upstairs])]
    assert complaints(network, tracks, rig) == ["upcam03"]
