"""Results as arrays, against the motion that was written into them."""

import csv
import lzma
import shutil
from pathlib import Path

import numpy as np
import pytest
from results import write_truth

from markerless import MarkerlessError, api, open_result
from markerless.body import dimensions, skeleton
from markerless.estimation.estimate import Uncertainty
from markerless.estimation.smoother import Smoothed
from markerless.io.results.spool import Spool
from markerless.io.results.writer import ResultWriter
from markerless.simulation.scenes import Actor, Scene, ring, walking

SAMPLES = Path(__file__).parents[1] / "samples"
SCENE = Scene(ring(2, (64, 64)), [Actor(walking()), Actor(walking((1.0, 1.0), 0.3, 0.6))])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_truth(tmp_path_factory.mktemp("two") / "result", SCENE, 0.2, sigma=lambda time: 0.03 + time)


@pytest.mark.parametrize("kind", ["folder", "bag"])
def test_each_persons_arrays_hold_their_motion(folder, tmp_path, kind):
    path = folder if kind == "folder" else api.export(folder, output=tmp_path / "bodies.mcap")[0]
    result = open_result(str(path))
    assert (Path(result), result.complete, result.warnings) == (path, True, [])
    assert [person.id for person in result.people] == [0, 1]
    for person in result.people:
        true = [SCENE.truth(time)[person.id] for time in np.arange(6) / 30]
        poses = np.array([body.pose for body in true])
        assert person.frames.tolist() == list(range(6))
        assert person.times == pytest.approx(np.arange(6) / 30, abs=1e-6)
        assert person.joints == pytest.approx(np.array([body.joints for body in true]), abs=3e-4)
        assert np.hstack([person.position, person.rotation, person.angles]) == pytest.approx(poses, abs=1e-4)
        assert person.sigmas == pytest.approx(np.tile(0.03 + person.times[:, None], 17), abs=1e-4)
        assert person.subject.shape == pytest.approx(true[-1].shape, abs=1e-3)


def test_columns_are_the_tables_cells_under_their_names():
    person = open_result(SAMPLES / "result").person(0)
    columns = person.columns()
    assert {values.shape for values in columns.values()} == {(6,)}
    for row in csv.DictReader((SAMPLES / "result/angles.csv").read_text().splitlines()):
        assert {name: columns[name][int(row["frame"])] for name in row} == {n: float(v) for n, v in row.items()}
    for row in csv.DictReader((SAMPLES / "result/joints.csv").read_text().splitlines()):
        for name in ("x", "y", "z", "vx", "vy", "vz", "sigma"):
            assert columns[f"{row['joint']}_{name}"][int(row["frame"])] == float(row[name])
    assert person.joint("left_wrist")[:, 2].tolist() == columns["left_wrist_z"].tolist()
    assert person.angle("left_knee_flexion").tolist() == columns["left_knee_flexion"].tolist()


def test_the_first_releases_folder_and_bag_give_the_same_arrays(tmp_path):
    (bag := tmp_path / "bodies.mcap").write_bytes(lzma.decompress((SAMPLES / "first/bodies.mcap.xz").read_bytes()))
    stored, recorded = (open_result(path).person(0).columns() for path in (SAMPLES / "first/result", bag))
    for name, values in stored.items():
        assert recorded[name] == pytest.approx(values, abs=2e-3), name


def test_what_was_seen_and_how_surely_survives_the_spool_and_the_tables(tmp_path):
    true = SCENE.truth(0.0)[0]
    mean = np.concatenate([true.pose, true.shape, np.zeros(skeleton.POSE_SIZE)])
    uncertainty = Uncertainty(np.tile(1e-4 * np.eye(3), (17, 1, 1)), np.eye(6), np.eye(6))
    by_shape = np.zeros((skeleton.POSE_SIZE, dimensions.COUNT))
    visible = np.array([np.arange(17) % 3 == 0, np.zeros(17, bool)])
    writer = ResultWriter(tmp_path, {}, overwrite=False)
    spool = Spool(tmp_path)
    for time, flags, confidence in zip((0.0, 0.1), visible, (0.875, 0.25), strict=True):
        spool.add(time, [Smoothed(4, time, flags.any(), mean, uncertainty, by_shape, confidence, flags)])
    for time, bodies in spool.with_final_shapes():
        writer.write(time, bodies)
    spool.close()
    writer.close(complete=True)

    person = open_result(tmp_path).person(4)
    assert (person.visible.tolist(), person.confidence.tolist()) == (visible.tolist(), [0.875, 0.25])
    assert person.columns()[f"{person.joint_names[3]}_seen"].tolist() == [True, False]
    bodies = [body for moment in open_result(tmp_path) for body in moment.bodies]
    assert [(body.seen, body.confidence) for body in bodies] == [(True, 0.875), (False, 0.25)]
    assert list(bodies[0].visible.values()) == visible[0].tolist()
    (tmp_path / "joints.csv").write_text((tmp_path / "joints.csv").read_text().replace(",0.250\n", ",25\n"))
    with pytest.raises(MarkerlessError, match="line 19: confidence must be from 0 to 1"):
        _ = open_result(tmp_path).people


def test_a_result_from_before_those_columns_counts_as_seen_and_sure():
    person = open_result(SAMPLES / "result").person(0)
    assert (person.visible.tolist(), person.confidence.tolist()) == ([[True] * 17] * 6, [1.0] * 6)


def test_a_result_that_was_cut_short_gives_its_whole_frame_sets(folder, tmp_path):
    cut = shutil.copytree(folder, tmp_path / "cut")
    (cut / "joints.csv").write_bytes((folder / "joints.csv").read_bytes()[:-30])
    with pytest.raises(MarkerlessError, match=r"joints\.csv"):
        _ = open_result(cut).people
    (cut / "run.json").write_text((folder / "run.json").read_text().replace('"complete": true', '"complete": false'))
    result = open_result(cut)
    assert (result.complete, [len(person.times) for person in result.people]) == (False, [6, 5])


def test_what_is_not_there_is_named_with_what_is(folder, tmp_path):
    result = open_result(folder)
    empty = open_result(write_truth(tmp_path / "empty", Scene(SCENE.rig, []), 0.1))
    assert empty.people == []
    for ask, message in (
        (lambda: open_result(tmp_path), "neither a bag nor a folder with run.json"),
        (lambda: result.person(2), "no person 2; choose one of 0, 1"),
        (lambda: empty.person(0), "nobody was tracked"),
        (lambda: result.person(0).joint("wrist"), "no joint 'wrist'.*left_wrist"),
        (lambda: result.person(0).angle("knee"), "no angle 'knee'.*left_knee_flexion"),
    ):
        with pytest.raises(MarkerlessError, match=message):
            ask()
