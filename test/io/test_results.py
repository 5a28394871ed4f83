"""Results as arrays, against the motion that was written into them."""

import csv
import lzma
import shutil
from pathlib import Path

import numpy as np
import pytest
from results import write_truth

from markerless import MarkerlessError, api, open_result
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
