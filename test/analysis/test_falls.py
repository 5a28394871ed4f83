import math

import numpy as np
import pytest
from performers import moved, perform, person, posed_body, write_joints
from scipy.spatial.transform import Rotation

from markerless.analysis.postures import builtin_events
from markerless.analysis.recognition import LiveRecognizer
from markerless.analysis.trajectory import JOINTS

STANDING, CHAIR, SQUAT, FLOOR = posed_body(), posed_body(90, 0), posed_body(115, -35, 35), posed_body(90, 90)


def tipped(degrees, axis="y"):
    joints = Rotation.from_euler(axis, degrees, degrees=True).apply(STANDING)
    return joints - (0, 0, joints[:, 2].min() - 0.02)


def topple(way=1, axis="y"):
    """As a rod does, whose angle grows about exponentially; it takes about a second."""
    return lambda u: tipped(way * 90 * math.expm1(3.3 * u) / math.expm1(3.3), axis)


def smooth(u):
    """With the least jerk, as people move on purpose."""
    return u**3 * (10 - 15 * u + 6 * u**2)


def sink(thigh, shank, lean, pace=smooth, start=(0, 0, 0)):
    def pose(u):
        angles = np.array(start) + pace(u) * (np.array([thigh, shank, lean]) - start)
        arm = ((max(angles[0] - angles[2], 0) / 2 + 0.4 * angles[0], 5),) * 2  # forward, clear of the floor
        return posed_body(*angles, left=arm, right=arm)

    return pose


def gravity(u):
    return u**2


def leap(height, pose=STANDING):
    return lambda u: pose + np.array([0, 0, 4 * height * u * (1 - u)])


LYING = sink(90, 90, -90)(1)
FALLS = {
    "forward": [(topple(), 1.0), (tipped(90), 2)],
    "backward": [(topple(-1), 1.0), (tipped(-90), 2)],
    "sideways": [(topple(1, "x"), 1.0), (tipped(90, "x"), 2)],
    "collapse": [(sink(90, 90, -90, gravity), 0.7), (LYING, 2)],
    "onto the seat": [(sink(90, 90, 0, gravity), 0.6), (FLOOR, 2)],
}
HARMLESS = {
    "lying down in 2 s": [(lambda u: tipped(90 * smooth(u) ** 0.6), 2), (tipped(90), 2)],
    "lying down by way of sitting": [(sink(90, 90, 0), 1.8), (sink(90, 90, -90, start=(90, 90, 0)), 0.8), (LYING, 2)],
    "dropping into a chair": [(sink(90, 0, 0, gravity), 0.4), (CHAIR, 2)],
    "ducking": [(sink(115, -35, 35), 0.5), (SQUAT, 2)],
    "jumping into a squat": [(leap(0.5), 0.64), (sink(115, -35, 35), 0.3), (SQUAT, 1)],
    "jumping off a table": [(lambda u: STANDING - (0, 0, u**2), 0.45), (SQUAT - (0, 0, 1), 1)],
    "bowing fast": [(sink(0, 0, 110), 0.5), (posed_body(lean=110), 1)],
}


def falls(one):
    return [event for event in builtin_events(one) if event.label == "fall"]


def acted(script, fps=30, noise=0.02, scale=1.0):
    return moved(perform(("rest", 1), *script, fps=fps), 0.7, (3, -1, 2), scale, noise)


@pytest.mark.parametrize("fps", [10, 12, 30, 60])
@pytest.mark.parametrize("name", FALLS)
def test_a_fall_is_reported_once_and_soon_and_live_as_offline(name, fps):
    one, observer = person(acted(FALLS[name], fps), fps), LiveRecognizer(None, 0.5)
    reports = [(one.times[i], *report) for i in range(len(one)) for report in observer.push(one[i : i + 1])]
    ((time, _, begun, ongoing),) = (report for report in reports if report[1] == "incident")
    landing = 1 + FALLS[name][0][1]
    assert ongoing and 1 <= begun.start < landing and time <= landing + 0.31
    assert "fall" in observer.labels
    assert [event for kind, event, _ in observer.finish() if kind == "incident"] == falls(one)


@pytest.mark.parametrize("fps", [10, 30, 60])
@pytest.mark.parametrize("name", HARMLESS)
def test_what_is_done_on_purpose_is_no_fall(name, fps):
    assert not falls(person(acted(HARMLESS[name], fps), fps))


@pytest.mark.parametrize("scale", [0.6, 1000])
def test_size_and_unit_do_not_matter(scale):
    assert len(falls(person(acted(FALLS["forward"], scale=scale)))) == 1


@pytest.mark.parametrize(("start", "seconds"), [(1.5, 0.3), (1.7, 0.4), (1.6, 0.7), (1.3, 0.9), (2.0, 0.8)])
def test_a_fall_is_found_across_a_gap(start, seconds):
    joints = acted(FALLS["backward"])
    joints[round(30 * start) : round(30 * (start + seconds))] = 0
    assert len(falls(person(joints))) == 1


@pytest.mark.parametrize("seconds", [0.5, 0.9, 2])
def test_a_gap_does_not_make_a_fall_of_lying_down(seconds):
    joints = acted([(sink(90, 90, -90), 3), (LYING, 2)])
    joints[round(75 - 15 * seconds) : round(75 + 15 * seconds)] = 0
    assert not falls(person(joints))


def test_single_wild_frames_are_no_fall():
    for held, wild in ((STANDING, LYING), (LYING, STANDING)):
        joints = perform((held, 3))
        joints[20::20] = wild
        assert not falls(person(joints))


def test_a_fall_is_found_with_the_legs_hidden():
    joints = acted(FALLS["forward"], noise=0)
    legs = [index for index, name in enumerate(JOINTS) if name.endswith(("knee", "ankle"))]
    joints[:, legs] = joints[:, [3]] + (joints[0, legs] - joints[0, 3])  # the tracker lets them hang
    assert len(falls(person(joints, sigmas=[0.4 if "ankle" in name else 0.1 for name in JOINTS]))) == 1


def test_a_fall_ends_on_getting_up_and_another_can_follow():
    script = [(topple(), 1), (tipped(90), 1), (lambda u: tipped(90 * (1 - u)), 2), ("rest", 1)]
    first, second = falls(person(acted(script * 2)))
    assert 3.2 < first.end < 4.2 and 6 < second.start < 7


def test_the_command_tells_a_fall_from_lying_down(cli, tmp_path):
    for name, script, label in (("a", FALLS["forward"], "fall"), ("b", HARMLESS["lying down in 2 s"], "lying")):
        source = write_joints(tmp_path / f"{name}.csv", acted(script))
        assert cli("recognize", source, "--whole", "-o", tmp_path / f"{name}-events.csv")[1].startswith(label)
