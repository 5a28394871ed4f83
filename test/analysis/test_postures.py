import csv
import math

import numpy as np
import pytest
from performers import moved, perform, person, posed_body, walk, write_joints
from scipy.spatial.transform import Rotation

from markerless.analysis.postures import builtin_events
from markerless.analysis.recognition import LiveRecognizer
from markerless.analysis.trajectory import JOINTS

UP, FLAT = ((0, 170),) * 2, ((0, 90),) * 2


def laid(axis, degrees):
    return Rotation.from_euler(axis, degrees, degrees=True).apply(posed_body())


def labels(joints, **options):
    return [event.label for event in builtin_events(person(joints, **options))]


@pytest.mark.parametrize(
    ("pose", "expected"),
    [
        (posed_body(), ["standing"]),
        (posed_body(lean=85), ["standing"]),
        (posed_body(left=FLAT, right=FLAT), ["standing"]),
        (posed_body(90, 0), ["sitting"]),
        (posed_body(80, 20, -20), ["sitting"]),
        (posed_body(85, -10, 30), ["sitting"]),
        (posed_body(90, 90), ["sitting"]),
        (posed_body(110, -25, 10), ["crouching"]),
        (posed_body(70, -35, 40), ["crouching"]),
        (posed_body(0, -90), ["crouching"]),
        (posed_body(0, -90, 85), ["crouching"]),
        (laid("y", 90), ["lying"]),
        (laid("y", -90), ["lying"]),
        (laid("x", 90), ["lying"]),
        (posed_body(left=UP), ["standing", "left_hand_raised"]),
        (posed_body(90, 0, right=((0, 90), (0, 180))), ["sitting", "right_hand_raised"]),
        (posed_body(left=UP, right=UP), ["standing", "both_hands_raised"]),
    ],
)
@pytest.mark.parametrize("scale", [0.6, 1000])
def test_a_held_pose_is_one_steady_event_at_any_place_and_size(pose, expected, scale):
    assert sorted(labels(moved(perform((pose, 2)), 2.5, (4, 1, -2), scale, noise=0.01))) == sorted(expected)


@pytest.mark.parametrize("fps", [10, 30, 120])
@pytest.mark.parametrize("hertz", [0.8, 2.5])
def test_a_wave_is_found_from_its_start_to_its_end(fps, hertz):
    def wave(u):
        return posed_body(left=((0, 80), (0, 175 + 25 * math.sin(math.tau * hertz * 3 * u))))

    joints = moved(perform(("rest", 1), (wave, 3), ("rest", 2), fps=fps), turn=1.0, noise=0.005)
    (event,) = (event for event in builtin_events(person(joints, fps)) if event.label == "waving")
    assert (event.start, event.end) == pytest.approx((1, 4), abs=0.2 + 0.3 / hertz)


def test_walking_is_standing_and_no_gesture():
    assert labels(moved(walk(4), noise=0.01)) == ["standing"]


def test_a_short_gap_is_bridged_and_a_long_one_is_not():
    joints = perform(("rest", 4))
    joints[20:25], joints[60:90] = 0, 0
    spans = [(event.start, event.end) for event in builtin_events(person(joints))]
    assert np.ravel(spans) == pytest.approx([0, 2, 3, 4], abs=0.04)


def test_unseen_legs_give_a_gesture_and_no_posture():
    sigmas = [0.4 if "ankle" in name else 0.1 for name in JOINTS]
    assert labels(perform((posed_body(left=UP), 1)), sigmas=sigmas) == ["left_hand_raised"]


def test_live_reports_begin_and_end_what_is_found_offline():
    one, observer = (
        person(perform(("rest", 1), ("cheer", 2), ("squat", 2), (laid("y", 90), 1))),
        LiveRecognizer(None, 0.5),
    )
    reports = [report for i in range(len(one)) for report in observer.push(one[i : i + 1])]
    assert observer.labels == ["lying", "fall"]  # it took one frame
    reports += observer.finish()
    begun, ended = (
        sorted((e for _, e, on in reports if on is state), key=lambda e: e.start) for state in (True, False)
    )
    assert [(e.label, e.start, e.end) for e in ended] == [(e.label, e.start, e.end) for e in builtin_events(one)]
    assert [(e.label, e.start) for e in begun] == [(e.label, e.start) for e in ended]
    assert [e.label for e in ended] == ["standing", "both_hands_raised", "crouching", "standing", "fall", "lying"]


def test_the_command_needs_no_model(cli, tmp_path):
    source = write_joints(tmp_path / "j.csv", perform(("rest", 1), ("cheer", 2)), perform((posed_body(90), 3)))
    assert cli("recognize", source, "-o", tmp_path / "e.csv")[0] == 0
    rows = list(csv.DictReader((tmp_path / "e.csv").read_text().splitlines()))
    assert list(rows[0]) == ["source", "person", "label", "start", "end", "score"]
    assert [(r["person"], r["label"]) for r in rows] == [
        ("0", "standing"),
        ("1", "sitting"),
        ("0", "both_hands_raised"),
    ]
    assert cli("recognize", source, "--whole", "-o", tmp_path / "e.csv", "--overwrite")[1].startswith("both_hands")
