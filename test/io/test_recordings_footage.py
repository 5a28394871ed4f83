"""Footage as people have it: its pixels, its times, its containers, and other tools' layouts."""

from dataclasses import replace
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs import encode

from markerless import MarkerlessError, Rig, open_recording
from markerless.io.calibrations.file import write_calibration
from markerless.io.files.kinds import is_bag
from markerless.io.files.pictures import read_image
from markerless.io.recordings.archive import find_recordings, fingerprint
from markerless.io.recordings.timed_images import rate_of
from markerless.simulation.scenes import ring

SIZE = 64, 48
RIG = ring(2, SIZE)
RAMP = np.tile(np.linspace(10, 240, 320).astype(np.uint8), (240, 1))


def shades(indices, size=SIZE):
    """Images whose shade tells their index."""
    return [np.full((*size[::-1], 3), 20 + 10 * index, np.uint8) for index in indices]


def timeline(*arguments, fps_of_indices=30, **options):
    """By camera, each image's index by its shade and by its time."""
    found = {}
    for frames in open_recording(*arguments, **options):
        for frame in frames:
            shown = round((frame.image.mean() - 20) / 10)
            found.setdefault(frame.camera.name, []).append((shown, round(frame.time * fps_of_indices, 1)))
    return found


def on_time(indices):
    return [(index, index) for index in indices]


def write_cameras(folder, suffix=".mp4", names=RIG.names):
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        encode(folder / f"{name}{suffix}", shades(range(6)))
    return folder


def write_stream(path, images, codec="libx264", options=None, aspect=1):
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, 25, options=options)
        stream.height, stream.width = images[0].shape[:2]
        stream.pix_fmt = {"mjpeg": "yuvj420p", "ffv1": "gray16le"}.get(codec, "yuv420p")
        stream.codec_context.sample_aspect_ratio = Fraction(aspect)
        for image in images:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(image, "gray16le" if image.ndim == 2 else "rgb24")))
        file.mux(stream.encode())
    return path


@pytest.mark.parametrize("suffix", [".png", ".tiff", ".pgm"])
@pytest.mark.parametrize("bits", [8, 10, 12, 14, 16])
def test_deep_pixels_with_a_glint(tmp_path, suffix, bits):
    pixels = RAMP.astype(np.uint16) << (bits - 8)
    pixels[:6, :6] = 65535
    cv2.imwrite(str(file := tmp_path / f"0{suffix}"), pixels)
    assert (read_image(file)[6:] == RAMP[6:, :, None]).all()


@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(16), np.float32(1 / 255)])
def test_color_tiffs_keep_their_channels(tmp_path, scale):
    rgb = np.dstack([RAMP, RAMP // 2, RAMP // 4])
    cv2.imwrite(str(tmp_path / "0.tif"), rgb[..., ::-1] * scale, [cv2.IMWRITE_TIFF_COMPRESSION, 1])
    assert (read_image(tmp_path / "0.tif") == rgb).all()


def test_brightness_does_not_flicker(tmp_path):
    for index, level in enumerate((1100, 1000, 1100)):
        cv2.imwrite(str(tmp_path / f"{index}.png"), np.full((8, 8), level, np.uint16))
    assert [frame.image.max() for (frame,) in open_recording(tmp_path)] == [68, 62, 68]


def test_twelve_bits_in_a_gray_video(tmp_path):
    (frame,) = next(iter(open_recording(write_stream(tmp_path / "ir.mkv", [RAMP.astype(np.uint16) * 16], "ffv1"))))
    assert (frame.image == RAMP[..., None]).all()


def test_pixels_that_are_not_square(tmp_path):
    image = np.zeros((48, 48, 3), np.uint8)
    image[16:32, 18:30] = 255
    video = write_stream(tmp_path / "cam01.mp4", [image], aspect=Fraction(4, 3))
    (tmp_path / "det.txt").write_text("1,-1,18,16,12,16")
    (frame,) = next(iter(open_recording(video, detections=tmp_path / "det.txt")))
    assert (frame.image[24, :, 0] > 127).sum() == (frame.image[:, 32, 0] > 127).sum() == 16
    assert frame.detections.tolist() == [[24, 16, 40, 32, 1]]
    camera = RIG["cam01"]
    square = replace(camera, size=(48, 48))  # measured so, which shows the tag to be wrong
    for calibrated, expected in ((camera, camera), (camera.resized((48, 48)), camera), (square, square)):
        write_calibration(tmp_path / "calibration.toml", Rig([calibrated]))
        (frame,) = next(iter(open_recording(tmp_path)))
        assert frame.camera.size == expected.size
        assert frame.camera.matrix == pytest.approx(expected.matrix)


def test_a_calibration_alone_can_tell_that_pixels_are_not_square(tmp_path):
    write_calibration(tmp_path / "calibration.toml", Rig([RIG["cam01"].resized((48, 48))]))
    cv2.imwrite(str(tmp_path / "0.png"), shades([0], (48, 48))[0])
    (frame,) = next(iter(open_recording(tmp_path)))
    assert frame.camera.size == SIZE
    assert frame.camera.matrix == pytest.approx(RIG["cam01"].matrix)


@pytest.mark.parametrize("suffix", [".h264", ".m2ts", ".ts", ".flv", ".3GP"])
def test_containers(tmp_path, caplog, suffix):
    write_calibration(write_cameras(tmp_path, suffix) / "calibration.toml", RIG)
    assert timeline(tmp_path) == dict.fromkeys(RIG.names, on_time(range(6)))
    assert not caplog.text


def test_a_stream_that_states_no_rate(tmp_path, caplog):
    options = {"x265-params": "vui-timing-info=0:log-level=none"}
    for name, codec in (("a.mjpeg", "mjpeg"), ("b.hevc", "libx265")):
        file = write_stream(tmp_path / name, shades(range(4), (64, 64)), codec, options if "x265" in codec else None)
        assert timeline(file) == {name[0]: on_time(range(4))}
        assert f"{name}: it states no rate of frames, so 30 a second is assumed" in caplog.text
    (tmp_path / "b.pts").write_text("# timecode format v2\n0.000\n100.000\n200.000\n400.000\n")
    assert timeline(file, fps_of_indices=10)["b"] == [(0, 0), (1, 1), (2, 2), (3, 4)]


def test_a_resolution_that_changes(tmp_path, caplog):
    parts = [(range(2), SIZE), (range(2, 4), (128, 96)), ([4], (48, 48)), ([5], SIZE)]
    data = [write_stream(tmp_path / "part.h264", shades(*part)).read_bytes() for part in parts]
    (tmp_path / "call.h264").write_bytes(b"".join(data))
    assert timeline(tmp_path / "call.h264", fps_of_indices=25)["call"] == on_time([0, 1, 2, 3, 5])
    assert "1 frames were left out" in caplog.text


def test_a_browsers_rate_is_taken_from_its_times(tmp_path):
    times = np.arange(20) / 30 + np.random.default_rng(0).uniform(0, 0.006, 20)
    encode(tmp_path / "a.mkv", shades(range(20)), 1000, times=times)
    assert open_recording(tmp_path / "a.mkv").fps == 30


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([4, 15, 29.97, 30, 120]), st.integers(0, 1000), st.floats(0, 0.2), st.floats(0, 0.25))
def test_the_rate_survives_jitter_and_drops(rate, seed, jitter, dropped):
    random = np.random.default_rng(seed)
    times = (np.arange(300) + random.uniform(0, jitter, 300)) / rate
    assert rate_of(times[random.random(300) >= dropped]) == pytest.approx(rate, rel=0.01 if jitter else 1e-6)


KEPT = {"cam01": [0, 1, 2, 3, 4, 5, 6, 7], "cam02": [1, 2, 3, 5, 6, 7]}
ROWS = [(name[-1], 5000 + index / 30) for name, indices in KEPT.items() for index in indices]


@pytest.fixture
def dropped(tmp_path):
    write_calibration(tmp_path / "calibration.toml", RIG)
    for name, indices in KEPT.items():
        encode(tmp_path / f"{name}.mp4", shades(indices))
    return tmp_path


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("timestamps.csv", "cam_id,frame_time\n" + "".join(f"{camera},{time}\n" for camera, time in ROWS)),
        ("frame_time_history.csv", "n,port,frame_time\n" + "".join(f"0,{c},{t}\n" for c, t in reversed(ROWS))),
        (
            "Timestamps.CSV",
            "Take 3\nCAM ID;Frame Time\r\n\r\n" + "".join(f"{c};{t}\r\n" for c, t in ROWS).replace(".", ","),
        ),
        ("timestamps.txt", "camera\ttimestamp\n" + "".join(f"cam0{c}\t{(1.7e9 + t) * 1e9:.0f}\n" for c, t in ROWS)),
    ],
    ids=["caliscope", "older", "spreadsheet", "nanoseconds"],
)
def test_a_table_of_true_times(dropped, caplog, name, text):
    (dropped / name).write_text(text)
    assert timeline(dropped) == {name: on_time(indices) for name, indices in KEPT.items()}
    assert not caplog.text


@pytest.mark.parametrize(
    ("header", "row"), [("", "{time}"), ("", "{n},{time}"), ("frame,time (s)\n", "{n},{time}"), ("time\n", "{comma}")]
)
def test_a_file_of_times_for_each_camera(dropped, header, row):
    for name, indices in KEPT.items():
        rows = (
            row.format(n=n, time=t, comma=str(t).replace(".", ",")) for n, t in enumerate(70 + np.divide(indices, 30))
        )
        (dropped / f"{name}_timestamps.csv").write_text(header + "\n".join(rows))
    assert timeline(dropped) == {name: on_time(indices) for name, indices in KEPT.items()}


@pytest.mark.parametrize(
    ("rows", "cause"), [(ROWS[:-4], "2 times for the 6 frames of cam02"), ([*ROWS, (1, "x")], "line 16")]
)
def test_times_that_cannot_serve_are_named(dropped, caplog, rows, cause):
    (dropped / "timestamps.csv").write_text("cam_id,frame_time\n" + "".join(f"{c},{t}\n" for c, t in rows))
    assert len(timeline(dropped)["cam02"]) == 6
    assert cause in caplog.text


@pytest.mark.parametrize("named", [lambda n: f"frame_{n}", lambda n: f"{1_700_000_000 * 10**9 + n * 10**9 // 30}"])
def test_numbers_and_times_in_the_names_of_images(tmp_path, named):
    write_calibration(tmp_path / "calibration.toml", RIG)
    for name, indices in KEPT.items():
        (tmp_path / name).mkdir()
        cv2.imwrite(str(tmp_path / name / "thumbnail.png"), RAMP)
        for index, image in zip(indices, shades(indices), strict=True):
            cv2.imwrite(str(tmp_path / name / f"{named(index)}.png"), image)
    assert timeline(tmp_path) == {name: on_time(indices) for name, indices in KEPT.items()}


@pytest.mark.parametrize("chapters", [("GX010042", "GX020042"), ("GOPR0042", "GP010042")])
def test_chapters_are_joined(tmp_path, chapters):
    write_calibration(tmp_path / "calibration.toml", RIG)
    for name in RIG.names:
        (tmp_path / name).mkdir()
        encode(tmp_path / name / f"{chapters[0]}.MP4", shades(range(3)))
        encode(tmp_path / name / f"{chapters[1]}.MP4", shades(range(3, 6)))
    assert timeline(tmp_path) == dict.fromkeys(RIG.names, on_time(range(6)))
    assert timeline(tmp_path / "cam01") == {chapters[0]: on_time(range(6))}
    assert [found.path for found in find_recordings(tmp_path, tmp_path / "out")] == [tmp_path]
    (tmp_path / "cam02" / f"{chapters[1]}.MP4").rename(tmp_path / "cam02/other.mp4")
    with pytest.raises(MarkerlessError, match=r"cam02: it holds 2 videos.*join them"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("videos", "calibration", "others", "named"),
    [
        (
            "videos",
            "calibration/Calib_scene.toml",
            ["calibration/Calib.qca.txt", "pose/cam01_pose.mp4"],
            ["", "videos"],
        ),
        ("Trial_1/videos", "calibration/Calib.toml", ["calibration/intrinsics/cam01/a.mp4"], ["", "Trial_1"]),
        ("recordings/walk", "camera_array.toml", ["calibration/extrinsic/cam_1.mp4"], ["", "recordings/walk"]),
        ("recordings/walk", "config.toml", ["calibration/extrinsic/port_1.mp4"], ["", "recordings/walk"]),
        ("synchronized_videos", "a_camera_calibration.toml", ["annotated_videos/a.mp4"], ["", "synchronized_videos"]),
    ],
    ids=["pose2sim", "pose2sim-trials", "caliscope", "older-caliscope", "freemocap"],
)
def test_other_tools_projects(tmp_path, videos, calibration, others, named):
    write_cameras(tmp_path / videos)
    for name in (calibration, *others):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    write_calibration(tmp_path / calibration, RIG)
    for name in named:
        assert open_recording(tmp_path / name).calibration == tmp_path / calibration
        assert timeline(tmp_path / name) == dict.fromkeys(RIG.names, on_time(range(6)))
    (found,) = find_recordings(tmp_path, tmp_path / "out")
    assert open_recording(found.path).rig.names == RIG.names


def test_a_project_with_several_takes_lists_them(tmp_path):
    for take in ("run", "walk"):
        write_cameras(tmp_path / "recordings" / take)
    with pytest.raises(MarkerlessError, match=r"2 takes \(recordings/run, recordings/walk\)"):
        open_recording(tmp_path)


def test_a_folder_without_footage_says_what_it_holds(tmp_path):
    for name in ("a.svo2", "b.svo2"):
        (tmp_path / name).touch()
    with pytest.raises(MarkerlessError, match=r"only \.svo2 \(2\)"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["a_0.mcap"], True),
        (["a_0.db3", "a_0.db3-wal", "a_1.db3", "notes.txt"], True),
        (["a_0.mcap.zstd"], True),
        (["a.mcap", "b.mcap"], False),
        (["cam01.mp4", "metadata.yaml"], False),
        (["cam01.mp4", "imu.mcap"], False),
    ],
)
def test_a_bags_folder_is_known_by_its_content(tmp_path, names, expected):
    (folder := tmp_path / "take.bag").mkdir()
    for name in names:
        (folder / name).touch()
    assert is_bag(folder) == expected


def test_an_archive_takes_depth_and_poses_as_part_of_their_recording(tmp_path):
    write_cameras(take := tmp_path / "take", names=["cam01"])
    for name in ("depth/cam01/0.png", "depth/cam01/1.png", "poses/cam01.txt"):
        (take / name).parent.mkdir(parents=True, exist_ok=True)
        (take / name).write_text("1")
    (found,) = find_recordings(tmp_path, tmp_path / "out")
    before = fingerprint(found.parts, [])
    (take / "poses/cam01.txt").write_text("2")
    assert fingerprint(found.parts, []) != before
