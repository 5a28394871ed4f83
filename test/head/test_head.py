"""Following a drawn head, losing and finding it, its shape, and the command."""

import json

import numpy as np
import pytest
import trimesh
from head_scenes import CAMERA, Bust, degrees_between, pose, turn_errors, turning

from markerless.errors import DownloadError
from markerless.geometry.camera import Rig, assumed_camera
from markerless.geometry.rotations import matrix_from_vector, rigid, vector_from_matrix
from markerless.head import generic
from markerless.head.history import History
from markerless.head.shape import shape_of
from markerless.head.tracker import HeadTracker
from markerless.io import weights
from markerless.io.calibrations.file import write_calibration
from markerless.io.files.video_writer import write_video
from markerless.io.recordings.footage import Video


@pytest.fixture(scope="module")
def bust():
    return Bust()


@pytest.fixture(scope="module")
def network(models):
    return weights.load_face_network()


def _track(bust, poses, network=None, camera=CAMERA, edit=lambda index, frame: frame):
    tracker = HeadTracker(camera, network)
    history = History(camera.focal)
    for index, placed in enumerate(poses):
        frame = edit(index, bust.frame(placed, index / 30))
        head = tracker.update(frame, None if network or index else bust.marks(placed))
        history.add(frame, head, tracker.track)
    return history


def _errors(history, poses):
    frames, _, found = zip(*history.poses(), strict=True)
    return turn_errors(found, [poses[frame] for frame in frames])


def test_the_generic_head_is_closed_and_of_a_heads_size():
    mesh = trimesh.Trimesh(generic.VERTICES, generic.TRIANGLES)
    assert mesh.is_watertight
    assert 0.003 < mesh.volume < 0.0045
    assert (generic.normals_of(generic.VERTICES) * (generic.VERTICES - generic.CENTER)).sum(1).mean() > 0.07


def test_from_marks_features_are_replaced_out_to_a_profile_and_the_shape_is_learned(bust):
    poses = turning(90, yaw=80)
    history = _track(bust, poses)
    assert len(history.heads) == 90
    assert _errors(history, poses).mean() < 3
    assert len(history.gallery.track.filter.anchors) > 4
    shape = shape_of(history.gallery)
    normals = generic.normals_of(bust.vertices)
    seen = (generic.VERTICES[:, 0] > -0.12) & ~generic.UNDERSIDE
    before, after = (
        np.abs(((v - bust.vertices) * normals).sum(1))[seen].mean() for v in (generic.VERTICES, shape.vertices)
    )
    assert after < min(0.7 * before, 0.003)
    rows, columns = shape.texture.shape[:2]
    assert shape.texture[rows // 8, columns // 2, 0] < 110 < shape.texture[rows // 2, 3 * columns // 8, 0]  # hair, skin


def test_the_network_starts_it_and_the_covariance_covers_the_error(bust, network):
    poses = turning(50)
    history = _track(bust, poses, network)
    assert len(history.heads) == 50
    assert _errors(history, poses).mean() < 3
    for (_, head), true in zip(history.heads.values(), poses, strict=True):
        found = head.camera_from_head
        error = np.r_[found[:3, 3] - true[:3, 3], vector_from_matrix(found[:3, :3] @ true[:3, :3].T)]
        assert error @ np.linalg.solve(head.covariance, error) < 17
        assert np.sqrt(np.diag(head.covariance)).max() < 0.1


@pytest.mark.parametrize("by_network", [False, True])
def test_a_lost_head_is_found_again_under_its_id(bust, request, by_network):
    poses = [*(pose(yaw) for yaw in range(0, 16, 2)), *[None] * 5, *(pose(yaw, aside=0.08) for yaw in range(-8, 8, 2))]
    history = _track(bust, poses, request.getfixturevalue("network") if by_network else None)
    first, second = history.spans()
    assert first == {"head": 0, "first_frame": 0, "last_frame": 7}
    assert (second["head"], second["last_frame"]) == (0, 20)
    assert 13 <= second["first_frame"] <= 15
    assert degrees_between(history.heads[20][1].camera_from_head, poses[20]) < 5


def test_another_person_gets_another_id(bust, network):
    other = Bust(seed=1)
    poses = [pose()] * 3 + [None] * 2 + [pose()] * 3
    other.texture[:] = other.texture[:, ::-1] // 2 + 60
    history = _track(bust, poses, network, edit=lambda k, frame: other.frame(poses[k], frame.time) if k > 4 else frame)
    assert [span["head"] for span in history.spans()] == [0, 1]


def test_it_does_not_go_with_something_that_passes_before_the_face(bust, network):
    board = np.random.default_rng(0).integers(0, 255, (48, 14, 3), np.uint8).repeat(5, 0).repeat(5, 1)

    def hidden(index, frame):
        frame.image[:, 8 * index : 8 * index + 70] = board
        return frame

    history = _track(bust, [pose()] * 32, network, edit=hidden)
    assert degrees_between(history.heads[31][1].camera_from_head, history.heads[0][1].camera_from_head) < 2


def test_an_unknown_focal_length_moves_toward_the_truth(bust):
    guess = assumed_camera("front", CAMERA.size)
    history = _track(bust, turning(50), camera=guess)
    assert abs(history.focal - CAMERA.focal) < 0.6 * abs(guess.focal - CAMERA.focal)


@pytest.fixture
def clip(bust, tmp_path, monkeypatch):
    """A video with a gap, its calibration and its marks, in the current folder."""
    monkeypatch.chdir(tmp_path)
    poses = [*(pose(yaw) for yaw in range(0, 20, 4)), None, None, pose(8), pose(4)]
    write_video(tmp_path / "a.mp4", (bust.frame(placed, 0).image for placed in poses), CAMERA.size, 30, quality=10)
    write_calibration(tmp_path / "lens.toml", Rig([CAMERA]))
    rows = (f"0,{name},{x},{y}\n" for name, (x, y) in bust.marks(poses[0]).items())
    (tmp_path / "marks.csv").write_text("frame,joint,x,y\n" + "".join(rows))
    return poses


def test_the_command_works_from_marks_with_no_weights(cli, clip, tmp_path, monkeypatch):
    monkeypatch.setattr(weights, "fetch", None)
    command = "head", "a.mp4", "-o", "out", "--calibration", "lens.toml", "--marks", "marks.csv"
    status, _, message = cli(*command)
    assert (status, "no face was in view in 2 of its 9 frames" in message) == (0, True), message
    assert (tmp_path / "out/head_pose.csv").read_text().startswith("frame,time,rx,ry,rz,tx,ty,tz\n")
    table = np.loadtxt("out/head_pose.csv", delimiter=",", skiprows=1)
    assert table[:, 0].tolist() == [0, 1, 2, 3, 4, 7, 8]
    for row in table:
        found = rigid(matrix_from_vector(row[2:5]), row[5:])
        true = clip[int(row[0])]
        assert degrees_between(found, true) < 3
        np.testing.assert_allclose(found[:3, 3], true[:3, 3], atol=0.01)
    (mesh,) = trimesh.load("out/head.glb").geometry.values()
    assert mesh.visual.material.baseColorTexture.size == (768, 512)
    np.testing.assert_allclose(mesh.vertices[mesh.vertices[:, 2].argmax()], (0, -0.039, 0.025), atol=0.008)  # the nose
    assert Video(tmp_path / "out/overlay.mp4", None).count == 9
    assert json.loads((tmp_path / "out/head.json").read_text())["format_version"] == 1
    status, _, message = cli(*command)
    assert (status, "--overwrite" in message) == (2, True)


def test_with_no_face_it_says_so_and_leaves_no_old_mesh(cli, bust, network, tmp_path):
    write_video(tmp_path / "wall.mp4", [bust.wall] * 3, CAMERA.size, 30)
    (tmp_path / "head.glb").write_bytes(b"old")
    status, _, message = cli("head", tmp_path / "wall.mp4", "-o", tmp_path, "--overwrite")
    assert (status, "no face was found" in message) == (0, True)
    assert len((tmp_path / "head_pose.csv").read_text().splitlines()) == 1
    assert not (tmp_path / "head.glb").exists()


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text.replace("nose", "knee"), "no face point 'knee'"),
        (lambda text: text.replace("chin", "nose"), "marked twice"),
        (lambda text: "\n".join(text.splitlines()[:4]), "needs 4 or more"),
        (lambda text: text.replace("left", "l").replace("right", "left").replace("l_", "right_"), "the person's own"),
    ],
)
def test_bad_marks_are_named(cli, clip, tmp_path, edit, cause):
    (tmp_path / "marks.csv").write_text(edit((tmp_path / "marks.csv").read_text()))
    status, _, message = cli("head", "a.mp4", "-o", "out", "--marks", "marks.csv")
    assert (status, cause in message) == (2, True), message
    assert not (tmp_path / "out").exists()


def test_missing_or_wrong_weights_are_named(cli, clip, tmp_path):
    status, _, message = cli("head", "a.mp4", "-o", "out", "--models", ".")
    assert (status, "face_landmark.tflite" in message, "--marks" in message) == (2, True, True)
    for name in ("face_detection_short_range", "face_landmark"):
        (tmp_path / f"{name}.tflite").write_bytes(b"not a model")
    with pytest.raises(DownloadError, match="cannot be used"):
        weights.load_face_network(tmp_path)
