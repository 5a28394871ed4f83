import json

import numpy as np
import pytest
from performers import STANCE, moved, perform, person, posed_body, walk, write_joints
from scipy.spatial.transform import Rotation
from support import random_body

from markerless.analysis.gait import CURVES, measure_gait
from markerless.analysis.trajectory import JOINTS
from markerless.analysis.vertical import VerticalEstimator
from markerless.io.results.joints import read_trajectories
from markerless.io.results.writer import ResultWriter


@pytest.mark.parametrize("fps", [15, 30, 100])
@pytest.mark.parametrize("way", [{}, {"belt": True}, {"radius": 2.0}])
def test_a_walk_is_measured_over_ground_on_a_treadmill_and_round_a_bend(way, fps):
    joints = moved(walk(6.3, fps=fps, **way), turn=2.0, shift=(3, -1, 0.4), noise=0.005)
    gait = measure_gait([person(joints, fps)])
    assert gait["cycle_period_s"] == pytest.approx(1.2, rel=0.01)
    assert gait["cadence_steps_per_min"] == pytest.approx(100, rel=0.01)
    assert (gait["stride_length_m"], gait["speed_m_per_s"]) == pytest.approx((1.2, 1.0), rel=0.04)
    assert gait["treadmill"] == ("belt" in way)
    assert gait["heel_strike_times_s"]["left"] == pytest.approx(1.2 * np.arange(1, 6), abs=0.07)
    assert gait["heel_strike_frames"]["right"] == pytest.approx(fps * 1.2 * (np.arange(5) + 0.5), abs=0.07 * fps + 0.5)
    assert list(gait["stance_share"].values()) == pytest.approx([STANCE] * 2, abs=0.08)
    outer_step_longer = 0.9 if "radius" in way else 1
    assert list(gait["symmetry"].values()) == pytest.approx([1, outer_step_longer, 1], abs=0.04)


def test_a_limp_shows_on_its_side():
    gait = measure_gait([person(walk(6, limp=0.05))])
    assert gait["step_time_s"] == pytest.approx({"left": 0.54, "right": 0.66}, abs=0.015)
    assert gait["step_length_m"] == pytest.approx({"left": 0.54, "right": 0.66}, abs=0.02)
    assert gait["symmetry"]["step_time"] == pytest.approx(0.54 / 0.66, abs=0.03)


def test_gaps_and_zeros_make_no_false_cycle():
    joints = walk(10)
    joints[100:160] = 0
    joints[30:34] = np.nan
    joints[200, 5] = 0
    gait = measure_gait([person(joints)])
    assert len(gait["walks_s"]) == 2
    assert (gait["cycle_period_s"], gait["stride_length_m"]) == pytest.approx((1.2, 1.2), rel=0.02)


def test_legs_that_are_swapped_for_a_moment_add_no_strike():
    joints = walk(6.3)
    for frames in (slice(49, 52), slice(109, 112)):
        joints[frames] = joints[frames][:, [0, 1, 2, 9, 10, 11, 6, 7, 8, 3, 4, 5, 13, 12, 15, 14]]
        joints[frames, [3, 9]] = joints[frames, [9, 3]]
    gait = measure_gait([person(joints)])
    assert (gait["steps"], len(gait["walks_s"])) == (9, 1)


def test_one_step_is_a_walk_only_in_a_glimpse():
    step = walk(1.5)[9:]
    assert measure_gait([person(step)])["cycle_period_s"] == pytest.approx(1.2, abs=0.03)
    assert not measure_gait([person(np.concatenate([step, step[[-1] * 150]]))])["walking"]


def test_legs_that_are_only_guessed_do_not_walk():
    sigmas = [0.4 if "ankle" in name else 0.1 for name in JOINTS]
    assert not measure_gait([person(walk(5), sigmas=sigmas)])["walking"]
    assert measure_gait([person(walk(5), sigmas=0.4)])["walking"]


def test_the_command_reports_whoever_walks_most_by_the_results_own_up(cli, tmp_path):
    people = perform(("squat", 2), ("wave", 2)), walk(3, period=1.0), walk(6)
    write_joints(tmp_path / "r/joints.csv", *(joints[..., [1, 2, 0]] * (-1, -1, 1) for joints in people))
    (tmp_path / "r/run.json").write_text('{"format_version": 1, "up": [0, -1, 0]}')
    status, out, _ = cli("gait", tmp_path / "r", "-o", tmp_path / "g.json")
    gait = json.loads((tmp_path / "g.json").read_text())
    assert (status, gait["format_version"], gait["person"]) == (0, 1, "2")
    assert [one["cycle_period_s"] or 0 for one in gait["people"]] == pytest.approx([0, 1.0, 1.2], rel=0.02)
    assert gait["curves"]["ankle_dorsiflexion_deg"] == {"left": None, "right": None}
    assert len(gait["curves"]["knee_flexion_deg"]["left"]["mean"]) == len(gait["curves"]["percent"])
    assert "Person 0 does not walk" in out
    assert "--overwrite" in cli("gait", tmp_path / "r", "-o", tmp_path / "g.json")[2]
    bare_file = (tmp_path / "r/joints.csv").rename(tmp_path / "bare.csv")
    assert cli("gait", bare_file, "--up", "-y")[1] == out


@pytest.mark.parametrize(
    "people", [(), (perform(("rest", 0.04)),), (moved(perform(("squat", 3), ("rest", 5)), noise=0.02),)]
)
def test_where_nobody_walks_it_says_so(cli, tmp_path, people):
    status, out, _ = cli("gait", write_joints(tmp_path / "j.csv", *people), "-o", tmp_path / "g.json")
    gait = json.loads((tmp_path / "g.json").read_text())
    assert (status, gait["walking"], gait["cycle_period_s"]) == (0, False, None)
    assert gait["heel_strike_frames"] == {"left": [], "right": []}
    assert "Nobody walks" in out


@pytest.mark.parametrize(
    ("joints", "options", "cause"),
    [
        (walk(1) * 0, {}, "other than as zeros"),
        (walk(1), {"names": JOINTS[:11]}, "no frame has all of the joints"),
        (walk(1), {"names": ["LShoulder"]}, "none of the joints"),
        (walk(1), {"fps": 0.03}, "give the time in seconds"),
        (walk(1), {"fps": 1e9}, "the same time"),
    ],
)
def test_a_bad_joints_file_is_named(cli, tmp_path, joints, options, cause):
    status, _, message = cli("gait", write_joints(tmp_path / "j.csv", joints, **options))
    assert status == 2
    assert "j.csv" in message
    assert cause in message


def test_a_bag_reads_as_its_result_does(cli, tmp_path):
    writer = ResultWriter(tmp_path / "r", {"world_frame": "head_optical"}, overwrite=False)
    for frame in range(3):
        writer.write(frame / 30, [random_body(4)])
    writer.close(complete=True)
    assert cli("export", tmp_path / "r", "-o", tmp_path / "r.mcap")[0] == 0
    (folder,) = read_trajectories(tmp_path / "r")
    (bag,) = read_trajectories(tmp_path / "r.mcap")
    assert bag.person == folder.person == "4"
    assert bag.joints == pytest.approx(folder.joints, abs=1e-3)
    assert bag.joints[0, 0, 2] == pytest.approx(-random_body(4).joints["left_shoulder"][1], abs=1e-3)


@pytest.mark.parametrize("frame", ["head_color_optical_frame", "camera_link"])
def test_a_cameras_tilt_is_found_from_people_who_stand(frame):
    camera = Rotation.from_euler("x", 115, degrees=True)
    vertical = VerticalEstimator(frame)
    lying = posed_body()[:, [0, 2, 1]]
    for joints in (*walk(1.2), *[lying] * 100, *perform(("squat", 1))):
        vertical.see(camera.apply(joints))
    assert vertical.up == pytest.approx(camera.apply((0, 0, 1)), abs=0.04)


@pytest.mark.parametrize("frame", ["map", "/robot/base_link"])
def test_a_level_frame_keeps_z_up_for_somebody_who_lies(frame):
    (vertical := VerticalEstimator(frame)).see(posed_body()[:, [0, 2, 1]])
    assert vertical.up.tolist() == [0, 0, 1]


def test_the_rendered_walk_matches_its_truth(data):
    true = json.loads((data / "rendered/side-walk-pan/subject.json").read_text())["gait"]
    gait = measure_gait(read_trajectories(data / "rendered/side-walk-pan/truth.csv"))
    assert gait["cycle_period_s"] == pytest.approx(true["cycle_period_seconds"], rel=0.005)
    for side, frames in true["heel_strike_frames"].items():
        assert gait["heel_strike_frames"][side] == pytest.approx(frames, abs=1)
    norms = np.loadtxt(data / "gait-norms/winter_adult_natural.csv", delimiter=",", skiprows=1)
    for name, norm in zip(CURVES, norms.T[1:], strict=True):
        assert np.corrcoef(gait["curves"][name]["left"]["mean"], norm)[0, 1] > 0.5


@pytest.mark.parametrize("scene", ["rendered/t-pose", "rendered/bend-sit", "rendered/dance", "real/opencap-squat"])
def test_other_exercise_is_no_walk(data, scene):
    assert not measure_gait(read_trajectories(data / scene / "truth.csv"))["walking"]
