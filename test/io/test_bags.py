"""Bags as people have them: their topics, frames, clocks and damage."""

import shutil
import sqlite3
from dataclasses import replace

import numpy as np
import pytest
from bag_entries import MOUNT, camera, frames_of, moved, ns, seen, shifted, stream, tf, write

import markerless
from markerless import Known, MarkerlessError
from markerless.io.calibrations.file import write_calibration
from markerless.io.messages.choice import find_camera
from markerless.io.messages.placement import LINK_FROM_OPTICAL

VIEW = camera(size=(64, 48), focal=52.0)
PLACED = tf("map", "eye", MOUNT)
TIMES = np.arange(45) / 30


@pytest.fixture
def opened(tmp_path):
    def open_(entries, **options):
        writing = {key: options.pop(key) for key in ("clock", "storage") if key in options}
        path = tmp_path / f"take{len([*tmp_path.iterdir()])}{'.bag' * (writing.get('storage') == 'ROS1')}"
        return markerless.open_recording(write(path, entries, **writing), **options)

    return open_


def pose_of(view):
    return np.linalg.inv(view.camera_from_world)


def projection(baseline):
    return np.c_[VIEW.matrix, [-baseline * VIEW.focal, 0, 0]].ravel()


@pytest.mark.parametrize(
    ("topic", "encoding", "change"),
    [
        ("/cam/a", "mono8", lambda image: 255 * (image[..., :1] > 100).repeat(3, 2).astype(np.uint8)),
        ("/cam/image", "mono8", None),
        ("/cam/image_debug", "rgb8", None),
        ("/yolo/out", "rgb8", lambda image: 255 - image),
        ("/left/image_raw", "rgb8", None),
        ("/cam/infra1/image_rect_raw", "mono8", lambda image: image[::-1].copy()),
    ],
)
def test_what_is_no_further_camera_is_left_and_told(opened, caplog, topic, encoding, change):
    own = "/cam/color/image_raw" if "infra" in topic else "/cam/image_raw"
    other = stream(topic, "eye", VIEW, encoding, change=change, info="" if "yolo" in topic else None)
    recording = opened(PLACED + stream(own, "eye", VIEW) + other)
    assert [*recording.source_names.values()] == [own]
    assert f"{topic} is left out" in caplog.text


def test_one_imager_under_two_frames_in_one_place(opened):
    entries = PLACED + tf("eye", "twin", np.eye(4)) + stream("/z/rgb/image", "eye", VIEW)
    assert opened(entries + stream("/z/left/image", "twin", VIEW)).rig.names == ("z/rgb",)


def test_any_topic_name_is_taken(opened):
    other = moved(VIEW, shifted(x=1))
    entries = PLACED + tf("map", "other", pose_of(other))
    entries += stream("/front", "eye", VIEW, info="/front/camera_info") + stream("/rear", "other", other, info="/lens")
    assert opened(entries).rig.names == ("front", "rear")
    assert opened(entries, cameras=["/rear"]).rig["rear"].position == pytest.approx(other.position)
    types = {topic: kind for _, topic, kind, _ in entries + stream("/cam/image_color", "eye", VIEW)}
    assert [find_camera(text, types).info for text in ("/front", "/cam")] == ["/front/camera_info", "/cam/camera_info"]
    assert find_camera("/absent", types) is None


def test_two_cameras_in_one_namespace(opened):
    other = moved(VIEW, shifted(x=1))
    entries = PLACED + tf("map", "other", pose_of(other))
    entries += stream("/rig/image_a", "eye", VIEW, info="/rig/camera_info_a")
    entries += stream("/rig/image_b", "other", other, info="/rig/camera_info_b")
    assert opened(entries).rig.names == ("rig/image_a", "rig/image_b")


@pytest.mark.parametrize("frame", ["eye", "second"])
@pytest.mark.parametrize("cameras", [[], ["s/right"]])
def test_a_stereo_baseline_counts_once(opened, frame, cameras):
    right = moved(VIEW, shifted(x=0.12))
    entries = PLACED + tf("eye", "second", shifted(x=0.12)) + stream("/s/left/image_rect", "eye", VIEW)
    entries += stream("/s/right/image_rect", frame, right, p=projection(0.12))
    assert opened(entries, cameras=cameras).rig["s/right"].position == pytest.approx(right.position)


def test_raw_stereo_images_are_turned_back_from_their_rectified_axes(opened):
    turns = shifted(turn=(0.01, 0.04, 0)), shifted(turn=(-0.02, -0.03, 0.01))
    right = moved(VIEW, np.linalg.inv(turns[0]) @ shifted(x=0.1) @ turns[1])
    entries = PLACED + stream("/s/left/image_raw", "eye", VIEW, r=turns[0][:3, :3].ravel())
    entries += stream("/s/right/image_raw", "eye", right, r=turns[1][:3, :3].ravel(), p=projection(0.1))
    assert opened(entries).rig["s/right"].camera_from_world == pytest.approx(right.camera_from_world)


def test_non_square_pixels_are_made_square(opened):
    (frame, *_) = frames_of(opened(PLACED + stream("/cam/image", "eye", VIEW.resized((32, 48)))))
    assert frame.camera.matrix == pytest.approx(VIEW.matrix)
    assert np.abs(frame.image.astype(int) - seen(VIEW)[0]).mean() < 5


@pytest.mark.parametrize("names", [["camera_link"], ["cam"], ["a_link", "b_optical", "c"]])
def test_links_are_recognized_and_named(opened, caplog, names):
    poses = [
        shifted(y=index, turn=(0, 0, 2 * index)) @ MOUNT @ shifted(turn=(-0.4, 0, 0)) for index in range(len(names))
    ]
    entries = []
    for name, pose in zip(names, poses, strict=True):
        entries += tf("map", name, pose if "optical" in name else pose @ np.linalg.inv(LINK_FROM_OPTICAL))
        entries += stream(f"/{name}/image", name, VIEW)
    assert np.array([*map(pose_of, opened(entries).rig)]) == pytest.approx(np.array(poses))
    assert [f"'{name}'" in caplog.text for name in names] == ["optical" not in name for name in names]


def test_optical_frames_are_believed_whatever_their_name_or_the_worlds_up(opened, caplog):
    assert pose_of(opened(tf("map", "link", MOUNT) + stream("/a/image", "link", VIEW)).rig["a"]) == pytest.approx(MOUNT)
    y_up = [shifted(x=index, turn=(0, 2 * index, 0)) @ shifted(turn=(0, 0, np.pi)) for index in range(3)]
    entries = []
    for name, pose in zip("abc", y_up, strict=True):
        entries += tf("map", name, pose) + stream(f"/{name}/image", name, VIEW)
    assert np.array([*map(pose_of, opened(entries).rig)]) == pytest.approx(np.array(y_up))
    assert caplog.messages == []


@pytest.mark.parametrize("world", ["world", "odom"])
def test_a_camera_that_tf_does_not_place_is_in_no_frame_of_tf(opened, caplog, world):
    recording = opened(tf("odom", "base", np.eye(4), 0.0) + stream("/cam/image", "eye", VIEW), world_frame=world)
    assert (recording.world_frame, Known.POSE in recording.rig["cam"].known) == ("estimated_world", False)
    assert "TF does not place the camera's frame 'eye'" in caplog.text


def test_a_calibration_of_the_lens_alone_leaves_the_pose_to_tf(opened, tmp_path):
    write_calibration(tmp_path / "c.toml", markerless.Rig([replace(VIEW, name="cam", known=Known.LENS)]))
    recording = opened(PLACED + stream("/cam/image", "eye", VIEW, info=""), calibration=tmp_path / "c.toml")
    assert (recording.world_frame, pose_of(recording.rig["cam"])) == ("map", pytest.approx(MOUNT))


@pytest.mark.parametrize("root", ["map", "odom"])
def test_two_robots_trees_stay_apart(opened, root):
    entries = []
    for y, name in enumerate(("/one", "/two")):
        entries += tf("base", "eye", MOUNT, namespace=name) + stream(
            f"{name}/image", "eye", camera(shifted(y=y) @ MOUNT)
        )
        entries += [tf(root, "base", shifted(y=y), time + y / 200, namespace=name)[0] for time in TIMES[:8]]
    assert {frame.camera.position[1].round(6) for frame in frames_of(opened(entries, cameras=["two"]))} == {1}
    if root == "map":
        assert [one.position[1] for one in opened(entries).rig] == pytest.approx([0, 1])
    else:
        with pytest.raises(MarkerlessError, match=r"a TF tree each \(/one, /two\)"):
            opened(entries)


def driving(image=lambda time: time, odometry=lambda time: time, lead=0.0):
    """A robot at 1 m/s, with the clocks of its camera and of its TF, and a localizer that dates ahead."""
    entries = tf("base", "eye", MOUNT) + stream("/cam/image", "eye", VIEW, times=TIMES, stamp=image)
    for time in np.arange(0, 1.6, 0.02):
        entries += tf("odom", "base", shifted(x=time), time + 0.005, stamp=odometry(time))
    for time in np.arange(0.06, 1.6, 0.2):
        entries += tf("map", "odom", shifted(y=2), time, stamp=odometry(time) + lead)
    return entries


def step(seconds):
    return lambda time: time + seconds * (time > 0.51)


@pytest.mark.parametrize(
    ("clocks", "recorder", "told"),
    [
        ({"lead": 1.0}, None, ""),
        ({"lead": -0.5}, None, ""),
        ({"image": lambda time: time - 1.7e9}, None, "behind TF"),
        ({"image": lambda time: time + 0.6, "lead": 1.0}, None, "ahead of TF"),
        ({"image": lambda time: -1.7e9}, None, "do not advance"),
        ({"image": lambda time: time + 99 * (abs(time - 0.5) < 0.01)}, None, "1 stray"),
        ({"image": step(-5)}, None, "set back by 5.00 s"),
        ({"image": step(1e7), "odometry": step(1e7)}, None, "set ahead by 116 days"),
        ({"image": step(-5), "odometry": step(-5), "lead": 1.0}, None, "set back by 5.00 s"),
        ({"odometry": step(1e7)}, None, ""),
        ({"image": step(1e7), "odometry": step(1e7)}, step(1e7), "recorder's clock was set ahead"),
        ({"image": step(-0.8), "odometry": step(-0.8)}, step(-0.8), "recorder's clock was set back"),
    ],
)
def test_no_image_of_a_driving_robot_is_lost_or_misplaced(opened, caplog, clocks, recorder, told):
    frames = frames_of(opened(driving(**clocks), clock=recorder or (lambda time: time)))
    assert [frame.time for frame in frames] == pytest.approx(TIMES, abs=0.005)
    assert np.array([frame.camera.position for frame in frames]) == pytest.approx(
        np.c_[TIMES, 0 * TIMES + 2, 0 * TIMES + 1], abs=0.03
    )
    assert told in caplog.text


@pytest.mark.parametrize("storage", ["SQLITE3", "ROS1"])
def test_a_recorders_clock_that_is_set_back_does_not_shuffle_the_images(opened, storage):
    entries = driving(step(-0.8), step(-0.8))
    frames = frames_of(opened(entries, clock=step(-0.8), storage=storage))
    assert [frame.camera.position[0] for frame in frames] == pytest.approx(TIMES, abs=0.03)


def test_a_camera_whose_images_are_slow_to_come_keeps_its_stamps(opened, caplog):
    slow = [(time + 0.3 * (topic == "/b/image"), topic, *rest) for time, topic, *rest in stream("/b/image", "b", VIEW)]
    recording = opened(PLACED + tf("map", "b", shifted(y=1) @ MOUNT) + stream("/a/image", "eye", VIEW) + slow)
    assert ([len(frames) for frames in recording], caplog.messages) == ([2] * 6, [])


def test_cameras_with_offsets_of_their_own_make_whole_sets(opened, caplog):
    entries = []
    for y, (name, lag) in enumerate({"a": 0.1, "b": 0.85, "c": 1.7e9}.items()):
        entries += tf("map", name, shifted(y=y) @ MOUNT)
        entries += stream(f"/{name}/image", name, VIEW, stamp=lambda time, lag=lag: time - lag)
    assert [len(frames) for frames in opened(entries)] == [3] * 6
    assert "/b/image are 0.75 s behind those on /a/image" in caplog.text


def noisy():
    """Images that do not compress, so that a cut falls among them."""
    random = np.random.default_rng(0)
    return PLACED + stream(
        "/cam/image", "eye", camera(), times=TIMES, change=lambda one: random.integers(0, 255, one.shape, np.uint8)
    )


STORAGES = [
    *(("MCAP", mode) for mode in (None, "STORAGE", "MESSAGE", "FILE")),
    *(("SQLITE3", mode) for mode in (None, "FILE")),
    *(("ROS1", mode) for mode in (None, "LZ4", "BZ2")),
]


@pytest.mark.parametrize(("storage", "compression"), STORAGES)
def test_every_storage_is_read_whole_and_cut(tmp_path, caplog, storage, compression):
    entries = noisy()
    written = [fields["data"] for *_, fields in entries if "data" in fields]
    path = write(tmp_path / "take.bag", entries, storage=storage, compression=compression)
    assert np.array_equal([frame.image.ravel() for frame in frames_of(markerless.open_recording(path))], written)
    assert caplog.messages == []
    file = path if path.is_file() else next(path.glob("take*"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 7 // 10])
    read = [frame.image.ravel() for frame in frames_of(markerless.open_recording(path))]
    assert 18 <= len(read) <= 32
    assert np.array_equal(read, written[: len(read)])
    assert "cut short" in caplog.text


def test_a_damaged_chunk_loses_only_its_own_images(tmp_path, caplog):
    file = next(write(tmp_path / "take", noisy(), compression="STORAGE").glob("*.mcap"))
    data = bytearray(file.read_bytes())
    second = data.index(b"zstd", data.index(b"zstd") + 1) + 12
    data[second : second + 8] = bytes(8)
    file.write_bytes(data)
    frames = frames_of(markerless.open_recording(file))
    assert (20 < len(frames) < 30, frames[-1].time) == (True, pytest.approx(TIMES[-1]))
    assert "some of it is damaged" in caplog.text


def test_a_split_bag_without_metadata_and_with_an_empty_last_part(tmp_path, caplog):
    (tmp_path / "take").mkdir()
    for number, times in ((2, TIMES[:20]), (10, TIMES[20:])):
        part = write(tmp_path / f"part{number}", PLACED + stream("/cam/image", "eye", VIEW, times=times))
        shutil.move(next(part.glob("*.mcap")), tmp_path / f"take/take_{number}.mcap")
    (tmp_path / "take/take_11.mcap").touch()
    assert [frame.time for frame in frames_of(markerless.open_recording(tmp_path / "take"))] == pytest.approx(TIMES)
    assert "no metadata.yaml" in caplog.text
    assert "take_11.mcap is left out: it is empty" in caplog.text


def test_messages_in_sqlites_journal_are_read(tmp_path):
    bag = write(tmp_path / "take", PLACED + stream("/cam/image", "eye", VIEW), storage="SQLITE3")
    database = sqlite3.connect(next(bag.glob("*.db3")))
    rows = database.execute("SELECT * FROM messages WHERE timestamp > ?", [ns(0.1)]).fetchall()
    database.executescript(f"DELETE FROM messages WHERE timestamp > {ns(0.1)}; PRAGMA journal_mode = WAL")
    database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
    database.commit()
    shutil.copytree(bag, tmp_path / "killed")
    database.close()
    assert len(frames_of(markerless.open_recording(tmp_path / "killed"))) == 6


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "it is empty"), (b"hello", "neither MCAP"), (b"\x89MCAP0\r\n\1", "cut")]
)
def test_a_file_with_nothing_whole_is_named(tmp_path, content, cause):
    (tmp_path / "take.mcap").write_bytes(content)
    with pytest.raises(MarkerlessError, match=f"take.mcap: this bag cannot be read.*{cause}"):
        markerless.open_recording(tmp_path / "take.mcap")


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3", "ROS1"])
def test_no_damage_gives_a_traceback(tmp_path, storage):
    tiny = camera(size=(16, 12), focal=13.0)
    entries = PLACED + stream("/c/color/image", "eye", tiny) + stream("/c/depth/image", "eye", tiny, "16UC1")
    path = write(tmp_path / "take.bag", entries, storage=storage)
    file = path if path.is_file() else next(path.glob("take*"))
    whole, random, read = file.read_bytes(), np.random.default_rng(0), 0
    for _ in range(25):
        data = np.frombuffer(whole, np.uint8).copy()
        data[random.integers(len(data), size=8)] = random.integers(256, size=8)
        file.write_bytes(data.tobytes())
        try:
            read += bool(frames_of(markerless.open_recording(path)))
        except MarkerlessError:
            continue
    assert read > 10
