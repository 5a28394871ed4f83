"""Exports, read back by other people's libraries."""

import csv
import shutil

import c3d
import numpy as np
import pytest
import readers
import trimesh
from results import write_truth
from scipy.spatial.transform import Rotation
from support import random_posed_body

from markerless.body import dimensions, sites, skeleton
from markerless.body.kinematics import advance, step_between
from markerless.io.exports.markers import Markers, write_c3d
from markerless.io.results.opening import open_result
from markerless.io.results.texture import texture_path, write_texture
from markerless.rendering import mesh
from markerless.simulation.scenes import Actor, Scene, ring, walking

FPS = 25.0
FRAMES = 20
AWAY = range(8, 12)
TIMES = np.arange(FRAMES) / FPS


def tumbling(time):
    """Any pose at all, and away for some frames."""
    return None if round(time * FPS) in AWAY else random_posed_body(round(time * FPS)).pose


def late(time):
    return walking((1, 1))(time) if time > 0.1 else None


SCENE = Scene(ring(2), [Actor(tumbling, random_posed_body(0).shape), Actor(late)])


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return write_truth(tmp_path_factory.mktemp("exports") / "result", SCENE, FRAMES / FPS, FPS, recording="/gone")


@pytest.fixture
def opensim():
    pytest.importorskip("opensim", reason="the opensim wheel needs Python 3.11 and numpy 2.1 or later")
    return readers.quiet_opensim()


def same(found, true):
    return found.keys() == true.keys() and readers.worst_mm(found, true) < 0.5


def test_trc_has_a_file_for_each_person_and_empty_gaps(cli, opensim, result, tmp_path):
    status, out, _ = cli("export", result, "-o", tmp_path / "a walk.trc")
    assert (status, out.count("Exported")) == (0, 2)
    for person in (0, 1):
        assert same(readers.trc(tmp_path / f"a walk_person{person}.trc"), readers.stored(result, person))


def test_mot_moves_its_model_to_the_joints(cli, opensim, result, tmp_path):
    assert cli("export", result, "-o", tmp_path / "a.mot", "--person", 0) == (
        0,
        f"Exported: {tmp_path / 'a.mot'}\nExported: {tmp_path / 'a.osim'}\n",
        "",
    )
    points, angles = readers.mot(tmp_path / "a.mot", FPS)
    assert same(points, readers.stored(result))
    found = [angles[15, name] for name in skeleton.ANGLES]
    assert np.degrees(np.abs(found - tumbling(15 / FPS)[6:])).max() < 0.01


def test_opensim_finds_our_angles_from_our_markers(cli, opensim, result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.trc", "a.mot"):
        assert cli("export", result, "-o", name, "--person", 1)[0] == 0
    tool = opensim.InverseKinematicsTool()
    model = opensim.Model("a.osim")
    tool.setModel(model)
    tool.setMarkerDataFileName("a.trc")
    tool.setOutputMotionFileName("found.mot")
    assert tool.run()
    ours, theirs = (opensim.TimeSeriesTable(name) for name in ("a.mot", "found.mot"))
    for name in ("left_knee_flexion", "right_elbow_flexion"):
        assert theirs.getDependentColumn(name).to_numpy() == pytest.approx(
            ours.getDependentColumn(name).to_numpy(), abs=0.5
        )
    assert 55 < model.getTotalMass(model.initSystem()) < 80


def test_c3d_has_everybody_and_invalid_gaps(cli, result, tmp_path):
    assert cli("export", result, "-o", tmp_path / "a.C3D")[0] == 0
    assert [path.name for path in tmp_path.iterdir()] == ["a.C3D"]
    for person in (0, 1):
        assert same(readers.c3d(tmp_path / "a.C3D", f"person{person}:"), readers.stored(result, person))


def test_c3d_counts_more_frames_than_its_header_can(tmp_path):
    count = 100_000
    markers = Markers("0", ["nose"], np.arange(count), np.arange(count) / 120, np.ones((count, 1, 3)))
    write_c3d(tmp_path / "a.c3d", [markers], 120)
    with (tmp_path / "a.c3d").open("rb") as file, pytest.warns(UserWarning, match="No analog"):
        assert c3d.Reader(file).frame_count == count


def test_bvh_holds_the_pose_through_a_gap(cli, result, tmp_path):
    assert cli("export", result, "-o", tmp_path / "a.bvh")[0] == 0
    for person in (1, 0):
        found = readers.bvh(tmp_path / f"a_person{person}.bvh")
        assert len(found) == 14 * FRAMES
        assert readers.worst_mm(found, readers.stored(result, person)) < 0.5
    assert found[AWAY[-1], "left_wrist"] == pytest.approx(found[AWAY[0] - 1, "left_wrist"])


def test_glb_hides_those_who_are_away_and_its_skin_is_the_surface(cli, result, tmp_path):
    copy = shutil.copytree(result, tmp_path / "result")
    write_texture(texture_path(copy, 1), np.full((*mesh.TEXTURE_SIZE[::-1], 3), (200, 30, 10), np.uint8))
    path = tmp_path / "a.glb"
    assert cli("export", copy, "-o", path)[0] == 0
    for person in (0, 1):
        assert same(readers.glb(path, TIMES, f"person{person}_"), readers.stored(result, person))
    scene = trimesh.load(path, process=False)
    assert scene.geometry["person1_surface"].visual.to_color().vertex_colors[5].tolist() == [200, 30, 10, 255]
    standing = scene.geometry["person1_surface"]
    assert standing.bounds[:, 1] == pytest.approx([0, dimensions.height(dimensions.TYPICAL)], abs=0.02)
    assert standing.extents[0] > 1.6
    assert standing.volume > 0
    own = sites.PART["left_forearm"] == mesh.VERTEX_PARTS
    moved = readers.glb_frames(path, TIMES[3:4])[0]["person0_LeftForeArm"]
    moved = moved @ np.linalg.inv(scene.graph["person0_LeftForeArm"][0])
    skin = trimesh.transform_points(scene.geometry["person0_surface"].vertices[own], moved)
    assert skin[:, [2, 0, 1]] == pytest.approx(mesh.vertices(SCENE.truth(TIMES[3])[0])[own], abs=0.001)


def test_a_shape_that_changes_is_kept_where_it_can_be_and_warned_of_elsewhere(cli, tmp_path):
    class Growing(Scene):
        def truth(self, time):
            self.actors = [Actor(walking(), dimensions.TYPICAL * (1 + time / 10))]
            return super().truth(time)

    result = write_truth(tmp_path / "result", Growing(ring(2), []), FRAMES / FPS, FPS)
    assert cli("export", result, "-o", tmp_path / "a.glb")[2] == ""
    assert same(readers.glb(tmp_path / "a.glb", TIMES), readers.stored(result))
    assert "Track with --smooth" in cli("export", result, "-o", tmp_path / "a.bvh")[2]


def test_a_world_with_y_up_is_turned_upright(cli, tmp_path):
    def turned(time):
        pose = walking()(time)
        turn = Rotation.from_euler("x", -90, degrees=True)
        pose[:3] = turn.apply(pose[:3])
        pose[3:6] = (turn * Rotation.from_rotvec(pose[3:6])).as_rotvec()
        return pose

    result = write_truth(tmp_path / "y", Scene(ring(2), [Actor(turned)]), 0.2, up=[0, 1, 0])
    upright = write_truth(tmp_path / "z", Scene(ring(2), [Actor(walking())]), 0.2)
    assert cli("export", result, "-o", tmp_path / "a.c3d")[0] == 0
    assert same(readers.c3d(tmp_path / "a.c3d"), readers.stored(upright))


def test_uneven_times_are_resampled(cli, tmp_path):
    start = walking()(0.0)
    end = walking()(0.2)
    scene = Scene(ring(2), [Actor(lambda time: advance(start, time * step_between(start, end)))])
    times = np.append(0, np.delete(TIMES[1:] + np.random.default_rng(0).uniform(-0.01, 0.01, FRAMES - 1), 5))
    result = write_truth(tmp_path / "uneven", scene, 0, FPS, times)
    even = write_truth(tmp_path / "even", scene, (FRAMES - 1) / FPS, FPS)
    for name, read in (("a.c3d", readers.c3d), ("a.bvh", readers.bvh)):
        assert cli("export", result, "-o", tmp_path / name)[0] == 0
        assert readers.worst_mm(read(tmp_path / name), readers.stored(even)) < 1


def test_a_bag_and_a_joints_file_without_its_result(cli, result, tmp_path):
    assert cli("export", result, "-o", bag := tmp_path / "a.mcap", "--person", 0)[0] == 0
    assert {body.id for moment in open_result(bag) for body in moment.bodies} == {0}
    assert cli("export", bag, "-o", tmp_path / "bag.c3d")[0] == 0
    assert same(readers.c3d(tmp_path / "bag.c3d"), readers.stored(result))

    with (result / "joints.csv").open() as file, (single := tmp_path / "single.csv").open("w") as out:
        names = {"person": "person", "0": "../<b>", "1": "=1+1"}
        csv.writer(out).writerows([*row[:2], names[row[2]], *row[3:7]] for row in csv.reader(file))
    assert cli("export", single, "-o", tmp_path / "single.c3d")[0] == 0
    true = {key: point for key, point in readers.stored(result).items() if key[1] != "nose"}
    assert same(readers.c3d(tmp_path / "single.c3d", "person0:"), true)
    assert "run.json" in cli("export", single, "-o", tmp_path / "single.bvh")[2]


def test_refusals_write_nothing(cli, result, tmp_path):
    (tmp_path / "a_person1.osim").write_text("mine")
    empty = write_truth(tmp_path / "empty", Scene(ring(2), []), 0.1)
    for arguments, cause in [
        ((result, "-o", tmp_path / "a.mot"), "a_person1.osim: it exists"),
        ((result, "-o", tmp_path / "a.fbx"), "must end in one of .trc"),
        ((result, "-o", tmp_path / "a.trc", "--person", 7), "no person 7; choose one of 0, 1"),
        ((empty, "-o", tmp_path / "a.glb"), "nobody was tracked"),
    ]:
        status, _, message = cli("export", *arguments)
        assert status == 2
        assert cause in message
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a_person1.osim", "empty"]
