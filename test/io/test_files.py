"""Recordings, calibrations, settings, subjects, weights and results."""

import json
import shutil
import threading
import zipfile
from dataclasses import replace

import av
import cv2
import numpy as np
import pytest
from support import random_body, write_bag, write_recording

import markerless
from markerless import MarkerlessError, Settings
from markerless.geometry.camera import Known
from markerless.io import downloads, weights
from markerless.io.calibrations.file import read_calibration, write_calibration
from markerless.io.files.video_writer import write_video
from markerless.io.packaged import packaged
from markerless.io.results.joints import read_limb_joints
from markerless.io.results.opening import open_result
from markerless.io.results.subject import read_subject
from markerless.io.results.writer import ResultWriter
from markerless.io.settings_file import read_method, read_settings
from markerless.simulation.scenes import Actor, Scene, ring, walking

SCENE = Scene(ring(2, (160, 120)), [Actor(walking())])


@pytest.fixture
def take(tmp_path):
    return write_recording(tmp_path / "prise d'été", SCENE, 0.5)


def test_frames_are_the_scenes(take):
    frame_sets = list(markerless.open_recording(take))
    assert [frames.time for frames in frame_sets] == pytest.approx(np.arange(15) / 30)
    for frame in frame_sets[7]:
        assert np.abs(frame.image - SCENE.frame(frame.camera, 7 / 30).image.astype(int)).mean() < 5
        assert frame.camera.camera_from_world == pytest.approx(SCENE.rig[frame.camera.name].camera_from_world)


def test_other_rates_and_sizes_are_paired_by_time(take):
    write_video(take / "cam02.mp4", np.zeros((45, 240, 320, 3), np.uint8), (320, 240), 60.0)
    recording = markerless.open_recording(take)
    assert [len(frames) for frames in recording] == [2, 1] * 15 + [1] * 15
    assert recording.rig["cam02"].focal == pytest.approx(2 * SCENE.rig["cam02"].focal)


def test_image_folders_go_by_number_and_skip_what_is_damaged(take):
    (take / "cam02.mp4").unlink()
    (folder := take / "cam02").mkdir()
    for index in range(12):
        (folder / f"img{index}.PNG").write_bytes(cv2.imencode(".png", np.full((120, 160), index, np.uint8))[1])
    (folder / "img5.PNG").write_text("damaged")
    (folder / "notes.txt").touch()
    frames = [frames.frames[0] for frames in markerless.open_recording(take, cameras=["cam02"], fps=10)]
    assert [(frame.image[0, 0, 0], round(10 * frame.time)) for frame in frames] == [(i, i) for i in range(12) if i != 5]


def test_one_camera_needs_no_calibration(take, caplog):
    (camera,) = markerless.open_recording(take / "cam02.mp4").rig
    assert (camera.name, camera.size, camera.known) == ("cam02", (160, 120), Known.NOTHING)
    assert "is assumed" in caplog.text
    (camera,) = markerless.open_recording(take / "cam02.mp4", calibration=take / "calibration.toml").rig
    assert camera.position == pytest.approx(SCENE.rig["cam02"].position)
    video = (take / "cam02.mp4").rename(take / "phone.mp4")
    with pytest.raises(MarkerlessError, match=r"has cam01, cam02; the recording has phone.*--cameras"):
        markerless.open_recording(video, calibration=take / "calibration.toml")
    recording = markerless.open_recording(video, calibration=take / "calibration.toml", cameras=["cam02"])
    assert (recording.rig.names, len(list(recording))) == (("cam02",), 15)


def test_several_cameras_need_poses(take):
    write_calibration(take / "calibration.toml", markerless.Rig(replace(c, known=Known.LENS) for c in SCENE.rig))
    with pytest.raises(MarkerlessError, match=r"no pose for cam01, cam02.*markerless calibrate"):
        markerless.open_recording(take)
    assert markerless.open_recording(take, cameras=["cam01"]).rig["cam01"].known == Known.LENS


@pytest.mark.parametrize(("poses", "info"), [(None, True), (None, False), ("static", False)])
def test_a_bag_of_one_camera_does_with_what_it_has(tmp_path, poses, info):
    frame_sets = (markerless.FrameSet(frames.time, frames.frames[:1]) for frames in SCENE.frame_sets(0.1))
    (camera,) = markerless.open_recording(write_bag(tmp_path / "bag", frame_sets, poses=poses, info=info)).rig
    assert (Known.POSE in camera.known, Known.LENS in camera.known) == (bool(poses), info)
    assert not poses or camera.position == pytest.approx(SCENE.rig["cam01"].position)


def test_backgrounds_are_pictures_or_the_medians_of_videos(take):
    assert markerless.open_recording(take).backgrounds() == {}
    (take / "background").mkdir()
    (take / "background/cam01.png").write_bytes(cv2.imencode(".png", np.full((240, 320, 3), (1, 2, 3), np.uint8))[1])
    shades = [np.full((120, 160, 3), shade, np.uint8) for shade in (250, 100, 100, 0, 100)]
    write_video(take / "background/cam02.mp4", shades, (160, 120), 30.0)
    found = markerless.open_recording(take).backgrounds()
    assert np.array_equal(found["cam01"], np.full((120, 160, 3), (3, 2, 1)))
    assert found["cam02"].mean() == pytest.approx(100, abs=3)


def test_a_rotation_tag_is_obeyed(take):
    upright = SCENE.frame(SCENE.rig["cam01"], 0.0).image
    with av.open(str(take / "cam01.mp4"), "w") as file:
        stream = file.add_stream("libx264", 30, width=120, height=160)
        if not hasattr(stream, "set_display_rotation"):
            pytest.skip("this PyAV cannot write a rotation tag")
        stream.set_display_rotation(-90)
        file.mux(stream.encode(av.VideoFrame.from_ndarray(np.rot90(upright).copy())) + stream.encode())
    assert np.abs(next(iter(markerless.open_recording(take))).frames[0].image - upright.astype(int)).mean() < 6


def test_a_video_cut_short_gives_what_decodes(take):
    video = take / "cam01.mp4"
    video.write_bytes(video.read_bytes()[: video.stat().st_size * 3 // 4])
    assert 0 < sum(len(frames) == 2 for frames in markerless.open_recording(take)) < 15


def test_leaving_a_recording_early_ends_its_threads(take):
    for _ in markerless.open_recording(take):
        break
    assert not [thread for thread in threading.enumerate() if thread.name == "markerless-decode"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_calibration_as_windows_saves_it(tmp_path, encoding):
    write_calibration(path := tmp_path / "c.toml", SCENE.rig)
    path.write_text(path.read_text().replace("[160, 120]", "[160.0, 120.0]"), encoding, newline="\r\n")
    assert [(c.size, c.focal) for c in read_calibration(path)] == [(c.size, c.focal) for c in SCENE.rig]


def test_damaged_text_files_give_a_value_or_our_own_error(tmp_path):
    write_calibration(tmp_path / "calibration", SCENE.rig)
    write_result(tmp_path / "result", [[random_body(0)]])
    samples = {
        read_calibration: tmp_path / "calibration",
        read_settings: packaged("config") / "tracker.yaml",
        read_subject: tmp_path / "result/subjects/0.json",
        read_limb_joints: tmp_path / "result/joints.csv",
    }
    random, refused = np.random.default_rng(0), 0
    for read, sample in samples.items():
        for _ in range(150):
            text = bytearray(sample.read_bytes())
            at = random.integers(len(text))
            text[at : at + random.integers(12)] = bytes(
                random.choice(list(b'[]{}",:=\n-.e0\xff\0'), random.integers(4)).tolist()
            )
            (tmp_path / "damaged").write_bytes(text)
            try:
                read(tmp_path / "damaged")
            except MarkerlessError as fault:
                refused += "damaged" in str(fault)
    assert refused > 300


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("efort: 2", "no setting 'efort'; did you mean 'effort'"),
        ("effort: 99", "from 0.1 to 16"),
        ("effort: .nan", "from 0.1 to 16"),
        ("threads: 1.5", "whole number"),
        ("height: 175", "from 0.0 to 2.6"),
        ("method: atuo", "did you mean 'auto'"),
        ("cues: keypoints, flwo", "did you mean 'flow'"),
        ("- a list", "name: value"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, cause):
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(MarkerlessError, match=cause):
        read_method(read_settings(tmp_path / "s.yaml"))


def test_the_shipped_parameter_file_holds_the_defaults():
    assert read_settings(packaged("config") / "tracker.yaml") == Settings()


def write_result(folder, frames):
    writer = ResultWriter(folder, {}, overwrite=False)
    for index, bodies in enumerate(frames):
        writer.write(index / 30, bodies)
    writer.close(complete=True)


def test_a_result_reads_back_as_it_was_written(tmp_path):
    frames = [[random_body(3, 1), random_body(4, 2)], [], [random_body(3, 5)]]
    write_result(tmp_path / "r", frames)
    moments = list(open_result(tmp_path / "r"))
    assert [(moment.frame, len(moment.bodies)) for moment in moments] == [(0, 2), (1, 0), (2, 1)]
    for moment, bodies in zip(moments, frames, strict=True):
        for read, written in zip(moment.bodies, bodies, strict=True):
            assert read.angles == pytest.approx(written.angles, abs=1e-5)
            for name in written.joints:
                assert read.joints[name] == pytest.approx(written.joints[name], abs=3e-4)
                assert read.velocities[name] == pytest.approx(written.velocities[name], abs=0.05)
                assert read.sigma(name) == pytest.approx(written.sigma(name), abs=1e-4)


def test_a_folder_that_is_being_written_is_locked(tmp_path):
    writer = ResultWriter(tmp_path, {}, overwrite=False)
    writer.write(0.0, [random_body(0)])
    with pytest.raises(MarkerlessError, match="still going"):
        ResultWriter(tmp_path, {}, overwrite=True)
    assert len(read_limb_joints(tmp_path)) == 1
    writer.close(complete=True)


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(MarkerlessError, match="upgrade"):
        open_result(tmp_path)


def test_joints_as_a_european_spreadsheet_saves_them(tmp_path):
    write_result(tmp_path / "r", [[random_body(0)]])
    text = (tmp_path / "r/joints.csv").read_text().replace(",", ";").replace(".", ",").upper()
    (tmp_path / "j.csv").write_text("Take 1\n\n" + text + ";;;\n", "utf-16")
    assert read_limb_joints(tmp_path / "j.csv")[0]["0"] == pytest.approx(read_limb_joints(tmp_path / "r")[0]["0"])


@pytest.fixture
def index(tmp_path, monkeypatch):
    """pip, set to a local folder alone."""
    (folder := tmp_path / "index").mkdir()
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(folder))
    monkeypatch.setenv("MARKERLESS_CACHE", str(tmp_path / "cache"))
    return folder


def test_a_download_is_checked_by_its_hash(index, tmp_path):
    with zipfile.ZipFile(wheel := index / "sample-1-py3-none-any.whl", "w") as archive:
        archive.writestr("sample-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: sample\nVersion: 1\n")
        archive.writestr("sample-1.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        archive.writestr("inside", "content")
    with pytest.raises(MarkerlessError, match="SHA-256 differs"):
        downloads.Wheel("sample==1", "0" * 64).extract({"inside": tmp_path / "out"})
    assert not (tmp_path / "out").exists()
    downloads.Wheel("sample==1", downloads.sha256(wheel.read_bytes())).extract({"inside": tmp_path / "out"})
    assert (tmp_path / "out").read_text() == "content"


def test_without_a_connection_the_message_says_what_to_put_where(models, index, tmp_path):
    with pytest.raises(MarkerlessError, match=r"cache/models.*pose_detection\.tflite and pose_landmark_full\.tflite"):
        weights.fetch()
    shutil.copytree(models, tmp_path / "cache/models")
    assert weights.fetch() == tmp_path / "cache/models"


def test_weights_from_a_bundle_and_damaged_weights(models, tmp_path):
    with zipfile.ZipFile(tmp_path / "pose_landmarker_full.task", "w") as bundle:
        bundle.write(models / "pose_detection.tflite", "pose_detector.tflite")
        bundle.write(models / "pose_landmark_full.tflite", "pose_landmarks_detector.tflite")
    assert hasattr(weights.load_network(tmp_path), "locate")
    for name in ("pose_detection.tflite", "pose_landmark_full.tflite"):
        (tmp_path / name).write_text("not a model")
    with pytest.raises(MarkerlessError, match="cannot be used"):
        weights.load_network(tmp_path)
