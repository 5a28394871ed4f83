"""What a recording folder may hold beside its footage: depth, poses and the user's own boxes."""

import shutil

import cv2
import numpy as np
import pytest
from rigs import encode
from scipy.spatial.transform import Rotation

from markerless import MarkerlessError, Rig, open_recording
from markerless.errors import RecordingError
from markerless.geometry.camera import Known, assumed_camera
from markerless.io.calibrations.file import write_calibration
from markerless.io.files.number_rows import read_number_rows
from markerless.io.recordings.detections import Detections
from markerless.io.recordings.poses import PoseFile

SIZE, COUNT = (160, 120), 12
POSES = "# timestamp tx ty tz qx qy qz qw\n0.0 0.0 0.5 1.25 0 0 0 1\n0.4 0.8 0.5 1.25 0 0 0.6 0.8\n"
BOXES = "1,-1,10.5,20,30,60,0.9,-1,-1,-1\n3,-1,50,10,20,40.5,0.5,-1,-1,-1\n3,7,1,2,3,4,-1,-1,-1,-1\n"


def box_at(index, size=SIZE):
    mask = np.zeros(SIZE[::-1], np.uint8)
    mask[30:90, 40 + 2 * index : 80 + 2 * index] = 1
    return cv2.resize(mask, size, interpolation=cv2.INTER_NEAREST)


def write_depth(folder, names, size=(80, 60), shift=0):
    """The box is 2 m away and a millimeter more in each frame, before a wall at 4 m."""
    folder.mkdir(parents=True, exist_ok=True)
    for index, name in names.items():
        millimeters = np.where(np.roll(box_at(index, size), shift, 1), 2000 + index, 4000).astype(np.uint16)
        millimeters[0, :2] = 0, 65535
        cv2.imwrite(str(folder / name), millimeters)


def numbered(first=0, suffix=".png"):
    return {index: f"{index + first:06}{suffix}" for index in range(COUNT)}


def frames_of(*arguments, **options):
    return [frame for frames in open_recording(*arguments, **options) for frame in frames]


def depth_indices(frames):
    return [round(float(frame.depth.meters[30, 35]) * 1000) - 2000 if frame.depth else None for frame in frames]


@pytest.fixture
def take(tmp_path):
    encode(tmp_path / "cam01.mp4", [np.dstack([50 + 150 * box_at(index)] * 3) for index in range(COUNT)])
    write_calibration(tmp_path / "calibration.toml", Rig([assumed_camera("cam01", SIZE)]))
    return tmp_path


@pytest.mark.parametrize(("first", "suffix", "folder"), [(0, ".png", "cam01"), (1, ".tiff", "CAM1"), (0, ".png", "")])
def test_depth_arrives_with_its_frame(take, caplog, first, suffix, folder):
    write_depth(take / "depth" / folder, numbered(first, suffix))
    frames = frames_of(take)
    assert depth_indices(frames) == list(range(COUNT))
    assert frames[5].depth.time == frames[5].time
    assert frames[5].depth.meters[0, :4].tolist() == [0, 0, 4, 4]
    assert not caplog.text
    assert not any(frame.depth for frame in frames_of(take, depth="off"))


def test_missing_and_damaged_depth_costs_only_its_own_frames(take, caplog):
    write_depth(take / "depth/cam01", {index: name for index, name in numbered().items() if index not in (0, 4)})
    (take / "depth/cam01/000007.png").write_bytes(b"\x89PNG")
    assert depth_indices(frames_of(take)) == [None if index in (0, 4, 7) else index for index in range(COUNT)]
    assert "depth for 10 of 12 frames" in caplog.text
    assert "000007.png is damaged" in caplog.text


@pytest.mark.parametrize(("options", "cause"), [({"size": (60, 60)}, "another shape"), ({"shift": 6}, "not line up")])
def test_depth_that_is_not_aligned_is_left_out(take, caplog, options, cause):
    write_depth(take / "depth/cam01", numbered(), **options)
    assert not any(frame.depth for frame in frames_of(take))
    assert cause in caplog.text


def test_depth_that_is_named_must_be_depth(take):
    write_depth(take / "aligned_depth", numbered())
    assert depth_indices(frames_of(take, depth="aligned_depth")) == list(range(COUNT))
    for name in numbered().values():
        cv2.imwrite(str(take / "aligned_depth" / name), np.zeros((60, 80, 3), np.uint8))
    for choice, cause in (("aligned_depth", "save depth as 16-bit"), ("other", "no folder of depth 'other'")):
        with pytest.raises(MarkerlessError, match=cause):
            open_recording(take, depth=choice)


def test_images_and_depth_that_are_named_by_time(tmp_path):
    (tmp_path / "rgb").mkdir()
    for index in range(COUNT):
        cv2.imwrite(str(tmp_path / f"rgb/{1305031102 + index / 20:.6f}.png"), 50 + 150 * box_at(index))
    write_depth(tmp_path / "depth", {index: f"{1305031102.01 + index / 20:.6f}.png" for index in range(COUNT)})
    frames = frames_of(tmp_path)
    assert depth_indices(frames) == list(range(COUNT))
    assert (frames[4].time, frames[4].depth.time) == pytest.approx((0.2, 0.21), abs=1e-5)


def with_poses(take, text):
    (take / "poses").mkdir(exist_ok=True)
    (take / "poses/cam01.txt").write_text(text)
    return take


def test_poses_are_interpolated(take):
    recording = open_recording(with_poses(take, POSES))
    camera = frames_of(take)[6].camera
    assert recording.moving
    assert Known.MOTION in camera.known
    assert recording.rig["cam01"].position == pytest.approx([0, 0.5, 1.25])
    assert camera.position == pytest.approx([0.4, 0.5, 1.25])
    assert Rotation.from_matrix(camera.rotation.T).as_rotvec() == pytest.approx([0, 0, np.arcsin(0.6)])


def test_frames_without_a_pose_are_left_out_and_told(take, caplog):
    assert len(frames_of(with_poses(take, POSES.replace("0.4 ", "0.15 ")))) == 8
    assert "the 4 frames beyond that were left out" in caplog.text


def test_poses_on_another_clock(take, caplog):
    text = POSES.replace("\n0.", "\n1700000000.")
    assert frames_of(with_poses(take, text))[6].camera.position[0] == pytest.approx(0.4, abs=1e-4)
    assert "on another clock" in caplog.text
    with pytest.raises(MarkerlessError, match="count them from its first image"):
        open_recording(with_poses(take, text.replace("0.4 ", "9.4 ")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 0 0 0 0 1 0 0 0 0 1 0\n", "12 numbers"),
        (POSES.replace("0.6 0.8", "0.6 1.8"), "line 3: .*quaternion of length one"),
        (POSES.replace(" 0.8 0.5", " 800 0.5"), "give meters"),
        (POSES.replace("0.6", "O.6"), "line 3: qz is 'O.6'"),
        (POSES.replace(" 0.6 0.8", ""), "line 3: it has 6 cells"),
    ],
)
def test_a_wrong_pose_file_is_named(take, text, cause):
    with pytest.raises(MarkerlessError, match=rf"cam01\.txt.*{cause}"):
        open_recording(with_poses(take, text))


def test_the_poses_of_a_link_are_doubted(take, caplog):
    open_recording(with_poses(take, POSES.replace("0 0 0.6 0.8", "0 0.6 0 0.8")))
    assert not caplog.text
    open_recording(with_poses(take, POSES))
    assert "poses of a link with x forward" in caplog.text


def test_a_header_tells_the_order_of_a_quaternion(take):
    turned = frames_of(with_poses(take, POSES))[9].camera.rotation
    text = "t,x,y,z,q_w,q_x,q_y,q_z\n0,0,0.5,1.25,1,0,0,0\n0.4,0.8,0.5,1.25,0.8,0,0,0.6"
    assert frames_of(with_poses(take, text))[9].camera.rotation == pytest.approx(turned)


def test_boxes_count_frames_from_one(take):
    (take / "det.txt").write_text(BOXES)
    frames = frames_of(take, detections=take / "det.txt")
    assert frames[0].detections.tolist() == [[10.5, 20, 40.5, 80, 0.9]]
    assert frames[1].detections.shape == (0, 5)
    assert frames[2].detections.tolist() == [[50, 10, 70, 50.5, 0.5], [1, 2, 4, 6, 1]]
    assert frames_of(take)[0].detections is None


def test_a_rig_takes_a_folder_of_boxes(take, caplog):
    shutil.copy(take / "cam01.mp4", take / "cam02.mp4")
    write_calibration(take / "calibration.toml", Rig(assumed_camera(name, SIZE) for name in ("cam01", "cam02")))
    text = (take / "calibration.toml").read_text()
    (take / "calibration.toml").write_text(text.replace("size", "rotation = [0, 0, 0]\ntranslation = [0, 0, 1]\nsize"))
    (take / "boxes").mkdir()
    (take / "boxes/cam02.txt").write_text(BOXES)
    first, second, *_ = frames_of(take, detections=take / "boxes")
    assert (first.detections, len(second.detections)) == (None, 1)
    assert "no detections for cam01" in caplog.text
    with pytest.raises(MarkerlessError, match="give a folder with NAME"):
        open_recording(take, detections=(take / "boxes/cam02.txt").rename(take / "det.txt"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,-1,0.2,0.1,0.3,0.5,1\n", "shares of the image"),
        ("1,-1,100,20,140,110,1\n" * 20, "left, top, right, bottom"),
        ("1,-1,900,500,40,110,1\n", "outside the images of 160x120"),
        ("1,10,20,40,90,0.9\n", "have no height"),
        ("1.5,-1,10,20,40,10,1\n", "line 1: this is no box"),
        ("person 1\n", "no row with the numbers"),
    ],
)
def test_wrong_boxes_are_named(tmp_path, text, cause):
    (tmp_path / "det.txt").write_text(text)
    with pytest.raises(MarkerlessError, match=cause):
        Detections(tmp_path / "det.txt", SIZE, SIZE, COUNT)


SAVED = {
    "semicolons": lambda text: text.replace(" ", ";").replace(".", ",").encode(),
    "commas": lambda text: text.replace(" ", ", ").encode("utf-8-sig"),
    "tabs": lambda text: text.replace(" ", "\t").replace("\n", "\r\n").encode("utf-16"),
    "aligned": lambda text: text.replace(" ", "   ").replace("\n", "\r").upper().encode(),
    "title": lambda text: f"Take 3, 24.12.2026\n\n{text}\n,,,\n".encode(),
}


@pytest.mark.parametrize("saved", SAVED)
def test_poses_and_boxes_as_people_save_them(tmp_path, saved):
    (tmp_path / "poses").write_bytes(SAVED[saved](POSES))
    (tmp_path / "boxes").write_bytes(SAVED[saved](BOXES.replace(",", " ")))
    camera = PoseFile(tmp_path / "poses", 0.4).place(assumed_camera("a", SIZE), 0.2)
    assert camera.position == pytest.approx([0.4, 0.5, 1.25])
    assert Detections(tmp_path / "boxes", SIZE, SIZE, COUNT).at(0).tolist() == [[10.5, 20, 40.5, 80, 0.9]]


def test_the_robots_recording(data):
    recording = open_recording(data / "robot/corridor")
    (frame,) = next(iter(recording))
    assert frame.camera.position == pytest.approx([0, -5, 1.1])
    millimeters = cv2.imread(str(data / "robot/corridor/depth/cam01/000000.png"), cv2.IMREAD_UNCHANGED)
    assert np.isclose(1000 * frame.depth.meters, millimeters, atol=0.01).mean() > 0.99


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#NAME?", "#VALUE!"])
def test_a_row_that_begins_with_a_spreadsheets_error_is_no_comment(tmp_path, cell):
    (path := tmp_path / "rows.txt").write_text(f"#time,x,y\n0,1,2\n#1,1,2\n{cell},1,2\n")
    with pytest.raises(RecordingError, match="line 4: time is '#"):
        read_number_rows(path, {"time": (), "x": (), "y": ()}, 3)
