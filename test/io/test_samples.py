"""Files that the product once wrote still open, and hold what they held. Never make the samples again.

Both results are of `WALKER`, tracked with the simulated network. That in first/ is from the first release.
"""

import csv
import json
import lzma
import re
import shutil
from pathlib import Path

import numpy as np
import performers
import pytest
from head_scenes import pose
from support import joint_errors

from markerless import MarkerlessError
from markerless.analysis.actions.features import Clip
from markerless.analysis.gait import measure_gait
from markerless.body import dimensions, sites
from markerless.geometry.rotations import matrix_from_vector
from markerless.io import head_files
from markerless.io.actions.model import read_model
from markerless.io.calibrations.file import load_calibration
from markerless.io.files.text import read_versioned
from markerless.io.results.backdrop import read_backdrop
from markerless.io.results.joints import read_limb_joints, read_trajectories
from markerless.io.results.opening import open_result
from markerless.io.results.subject import read_subject
from markerless.io.results.texture import read_texture
from markerless.pipelines.batch import summary
from markerless.pipelines.batch.order import Outcome
from markerless.pipelines.captures import Opened
from markerless.rendering import mesh
from markerless.simulation.scenes import Actor, Scene, empty_views, ring, walking

SAMPLES = Path(__file__).parents[1] / "samples"
WALKER = Scene(ring(3, (240, 180)), [Actor(walking())])


def _check_bodies(path, count):
    moments = list(open_result(path))
    assert [moment.time for moment in moments] == pytest.approx(np.arange(count) / 30, abs=1e-5)
    for moment in moments:
        (body,) = moment.bodies
        assert joint_errors(body, WALKER.truth(moment.time)[0]).mean() < 0.03
        assert body.id == 0
        assert 0.02 < body.sigma("left_wrist") < 0.1


@pytest.mark.parametrize(("name", "count"), [("first/result", 4), ("result", 6)])
def test_results(name, count):
    _check_bodies(SAMPLES / name, count)
    (person,) = read_trajectories(SAMPLES / name)
    assert len(person) == count
    assert read_subject(SAMPLES / name / "subjects/0.json").shape == pytest.approx(dimensions.TYPICAL, abs=0.03)
    for path, camera in zip(Opened(SAMPLES / name).paths.values(), WALKER.rig, strict=True):
        assert path.at(0.0).position == pytest.approx(camera.position, abs=1e-4)


def test_a_bag_of_bodies(tmp_path):
    (bag := tmp_path / "bodies.mcap").write_bytes(lzma.decompress((SAMPLES / "first/bodies.mcap.xz").read_bytes()))
    _check_bodies(bag, 4)


def test_a_results_cameras_and_views():
    opened = Opened(SAMPLES / "result")
    turned = matrix_from_vector(np.array([0, 0.01, 0])) @ WALKER.rig["cam01"].rotation
    assert opened.paths["cam01"].at(0.1).rotation == pytest.approx(turned, abs=1e-5)
    assert not opened.paths["cam02"].moving
    assert opened.views.residuals[:2].tolist() == [0.62, 0.66]
    assert opened.views.chosen(0, "cam02")[0][[sites.PART["head"], sites.PART["right_thigh"]]].tolist() == [True, False]


def test_a_background():
    seen = read_backdrop(SAMPLES / "result/backgrounds/0.json").view(WALKER.rig["cam01"])[0]
    assert np.median(np.abs(seen - empty_views(WALKER.rig)["cam01"].astype(float))) < 6


def test_a_texture():
    tiles = np.split(read_texture(SAMPLES / "result/subjects/0.png"), mesh.TILE_EDGES[1:-1], 1)
    for part in map(sites.PART.get, ("chest", "head", "left_thigh")):
        worn = WALKER.actors[0].colors()[part == sites.TRIANGLE_PARTS].mean(0)
        assert np.median(tiles[part], (0, 1)) == pytest.approx(worn, abs=25)


def test_a_calibration():
    calibration = load_calibration(SAMPLES / "calibration.toml")
    assert calibration.offsets == {"cam02": 0.1}
    for found, true in zip(calibration.rig, WALKER.rig, strict=True):
        assert (found.name, found.size) == (true.name, true.size)
        assert found.packed == pytest.approx(true.packed)


@pytest.mark.parametrize("kind", ["dtw", "hmm", "symbols"])
@pytest.mark.parametrize("action", ["wave", "point"])
def test_models_of_actions(kind, action):
    person = performers.person(performers.perform(("rest", 0.3), (action, 1.6), ("rest", 0.3)))
    event = read_model(SAMPLES / f"actions/{kind}.json").classify(Clip(person, "right_arm"))
    assert (event.label, event.score > 0.5) == (action, True)


def test_a_gait_file_has_what_is_written_today():
    stored = json.loads((SAMPLES / "gait.json").read_text())
    today = measure_gait([performers.person(performers.walk(6))])
    assert stored.keys() <= today.keys()
    for name in ("format_version", "cycle_period_s", "stride_length_m", "speed_m_per_s", "stance_share"):
        assert today[name] == pytest.approx(stored[name], abs=0.01)


def test_a_batchs_table_is_what_is_written_today(tmp_path):
    summary.write_summary(tmp_path, [summary.entry_of("walk", "walk", SAMPLES / "result", Outcome("skipped"))])
    (stored,), (today,) = (csv.DictReader((f / summary.NAME).read_text().splitlines()) for f in (SAMPLES, tmp_path))
    assert stored.items() <= today.items()


def test_a_heads_result_is_what_is_written_today(tmp_path):
    facts = read_versioned(SAMPLES / "head/head.json", head_files.FORMAT_VERSION)
    assert facts["spans"] == [{"head": 0, "first_frame": 0, "last_frame": 4}]
    true = [pose(yaw) for yaw in range(0, 20, 4)]
    head_files.write_poses(tmp_path, [(frame, frame / 30, one) for frame, one in enumerate(true)])
    stored, today = (
        np.genfromtxt(f / head_files.POSES, delimiter=",", names=True) for f in (SAMPLES / "head", tmp_path)
    )
    assert stored.dtype.names == today.dtype.names
    assert np.array(stored.tolist()) == pytest.approx(np.array(today.tolist()), abs=0.06)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("result/run.json", lambda path: open_result(path.parent)),
        ("result/run.json", lambda path: read_limb_joints(path.parent)),
        ("result/run.json", lambda path: read_trajectories(path.parent, np.array([0, 0, 1.0]))),
        ("result/subjects/0.json", read_subject),
        ("result/subjects/0.png", read_texture),
        ("result/backgrounds/0.json", read_backdrop),
        ("actions/hmm.json", read_model),
        ("calibration.toml", load_calibration),
    ],
)
def test_a_newer_version_is_refused(tmp_path, name, read):
    path = shutil.copytree(SAMPLES, tmp_path / "samples") / name
    path.write_bytes(re.sub(rb'(format_version"?[ :=]+|texture_version\0)1', rb"\g<1>2", path.read_bytes()))
    with pytest.raises(MarkerlessError, match=rf"{path.name}.*upgrade markerless"):
        read(path)
