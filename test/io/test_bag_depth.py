"""Depth in messages and bags, against the true depth of the color camera's view."""

import re
import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest
from bag_entries import (
    IMAGE,
    INFO,
    MOUNT,
    camera,
    depth_message,
    frames_of,
    moved,
    ns,
    seen,
    shifted,
    stream,
    tf,
    write,
)

import markerless
from markerless import Frame, MarkerlessError
from markerless.io.bags import build
from markerless.io.messages import basics
from markerless.io.messages.choice import find_camera, find_depth
from markerless.io.messages.depth import decode_depth
from markerless.io.messages.placement import LINK_FROM_OPTICAL
from markerless.io.messages.rgbd import ColorSide, LiveDepth
from markerless.io.messages.topics import CameraTopic
from markerless.io.messages.transforms import TransformTree

COLOR = camera()
BESIDE = shifted(x=-0.06, turn=(0.01, 0.02, 0))
WIDE = moved(camera(size=(212, 120), focal=105.0), BESIDE)
FORMATS = [f"{bits}; compressedDepth{codec}" for bits in ("16UC1", "32FC1") for codec in ("", " png", " rvl")]
PLACED = tf("map", "color", MOUNT) + tf("color", "depth", BESIDE)
# A driver's color topic, its depth topic, whether that is aligned, and its encoding.
DRIVERS = {
    "realsense": ("/camera/camera/color/image_raw", "/camera/camera/depth/image_rect_raw", False, "16UC1"),
    "realsense aligned": ("/camera/color/image_raw", "/camera/aligned_depth_to_color/image_raw", True, "16UC1"),
    "zed": ("/zed/zed_node/rgb/image_rect_color", "/zed/zed_node/depth/depth_registered", True, "32FC1"),
    "zed 5.1": ("/zed/zed_node/rgb/color/rect/image", "/zed/zed_node/depth/depth_registered", True, "32FC1"),
    "oak": ("/oak/rgb/image_raw", "/oak/stereo/image_raw", True, "16UC1"),
    "orbbec": ("/camera/color/image_raw", "/camera/depth/image_raw/compressedDepth", False, FORMATS[2]),
    "azure kinect": ("/rgb/image_raw", "/depth_to_rgb/image_raw", True, "mono16"),
    "gazebo": ("/rgbd_camera/image", "/rgbd_camera/depth_image", True, "32FC1"),
    "gazebo classic": ("/depth_camera/image_raw", "/depth_camera/depth/image_raw", True, "32FC1"),
    "isaac": ("/rgb", "/depth", True, "32FC1"),
}


def right_share(frame, view=COLOR):
    """The share of a frame's depth pixels that are within 1 cm of the truth."""
    meters = frame.depth.meters
    return (np.abs(meters - seen(view.resized(meters.shape[::-1]))[1]) < 0.01).mean()


@pytest.mark.parametrize("encoding", ["16UC1", "mono16", "32FC1", *FORMATS])
def test_every_encoding_gives_meters_with_holes_as_zero(encoding):
    meters = np.random.default_rng(0).uniform(0.4, 6, (12, 16)).astype(np.float32)
    meters[3:5] = meters[0, 0] = meters[-1, -1] = 0
    assert decode_depth(build(*depth_message({}, meters, encoding))) == pytest.approx(meters, abs=0.004)


def test_infinite_depth_is_unknown_and_floats_may_be_millimeters():
    values = np.full((16, 16), 2500, ">f4")
    values[1, :3] = np.inf, -np.inf, np.nan
    fields = {"height": 16, "width": 16, "step": 64, "encoding": "32FC1", "is_bigendian": 1}
    meters = decode_depth(build(IMAGE, fields | {"data": values.view(np.uint8).ravel()}))
    assert meters[1, :4].tolist() == [0, 0, 0, 2.5]


@pytest.mark.parametrize("encoding", FORMATS[1:3])
@pytest.mark.parametrize("length", [5, 22, 200])
def test_depth_that_is_cut_short_is_named(encoding, length):
    kind, fields = depth_message({}, seen(COLOR)[1], encoding)
    with pytest.raises(MarkerlessError, match=r"damaged|cut short"):
        decode_depth(build(kind, fields | {"data": fields["data"][:length]}))


@pytest.mark.parametrize("driver", DRIVERS)
def test_each_drivers_depth_is_found_and_registered(tmp_path, caplog, driver):
    color, depth, aligned, encoding = DRIVERS[driver]
    entries = PLACED + stream(color, "color", COLOR)
    entries += stream(depth, *(("color", COLOR) if aligned else ("depth", WIDE)), encoding)
    recording = markerless.open_recording(write(tmp_path / "bag", entries))
    assert ([*recording.depth_sources.values()], caplog.messages) == ([depth], [])
    assert min(map(right_share, frames_of(recording))) > (0.999 if aligned else 0.96)
    types = {topic: kind for _, topic, kind, _ in entries}
    assert [one.image for one in find_depth(find_camera(color, types), types)] == [depth]


def test_aligned_depth_is_preferred_and_a_setting_overrides(tmp_path):
    aligned, raw = "/c/aligned_depth_to_color/image_raw", "/c/depth/image_rect_raw"
    entries = PLACED + stream("/c/color/image_raw", "color", COLOR) + stream(raw, "depth", WIDE, "16UC1")
    bag = write(tmp_path / "bag", entries + stream(aligned, "color", COLOR.resized((80, 60)), "16UC1"))
    for setting, expected in (("auto", [aligned]), ("off", []), (raw, [raw]), ("c/depth", [raw])):
        recording = markerless.open_recording(bag, depth=setting)
        assert [*recording.depth_sources.values()] == expected
        assert all((frame.depth is not None) == bool(expected) for frame in frames_of(recording))
    with pytest.raises(MarkerlessError, match=f"no depth on '/c/color/image_raw'; its depth is on {aligned}, {raw}"):
        markerless.open_recording(bag, depth="/c/color/image_raw")


def test_each_device_has_its_own_depth(tmp_path):
    views = {"front": COLOR, "side": moved(COLOR, shifted(x=0.5)), "plain": moved(COLOR, shifted(x=-0.5))}
    entries = []
    for name, view in views.items():
        entries += tf("map", name, np.linalg.inv(view.camera_from_world)) + stream(f"/{name}/color/image", name, view)
        entries += stream(f"/{name}/depth/image", name, view, "16UC1") * (name != "plain")
    recording = markerless.open_recording(write(tmp_path / "bag", entries))
    assert recording.depth_sources == {"front/color": "/front/depth/image", "side/color": "/side/depth/image"}


@pytest.mark.parametrize(
    ("depth", "cause"),
    [
        ({"change": lambda meters: np.roll(meters, 7, 1)}, "outlines lie about 7 pixels"),
        ({"change": lambda meters: meters[::-1]}, "outlines"),
        ({"change": lambda meters: 0 * meters + 4}, "blank"),
        ({"view": camera(focal=90.0), "frame": "elsewhere", "info": ""}, "no CameraInfo.*outlines"),
        ({"times": [9.0, 9.1]}, "none of its images was taken when"),
    ],
)
def test_depth_that_does_not_line_up_is_named_and_not_believed(tmp_path, caplog, depth, cause):
    entries = stream("/c/color/image", "color", COLOR)
    entries += stream("/c/depth/image", **{"frame": "color", "view": COLOR, "encoding": "16UC1"} | depth)
    recording = markerless.open_recording(write(tmp_path / "bag", entries))
    assert [frame.depth for frame in frames_of(recording)] == [None] * 6

    assert re.search(f"the depth on /c/depth/image is not used.*{cause}", caplog.text)


def test_depth_at_another_rate_and_stamp_is_moved_with_the_robot(tmp_path):
    def base(time):
        return shifted(x=time, turn=(0, 0, time - 0.15))

    def view(time):
        return camera(base(time) @ MOUNT)

    entries = [entry for time in np.arange(-0.05, 0.5, 0.02) for entry in tf("odom", "base", base(time), time)]
    entries += tf("base", "color", MOUNT) + stream("/c/color/image", "color", view, times=np.arange(10) / 30)
    entries += stream("/c/depth/image", "color", view, "32FC1", times=np.arange(5) / 15 + 0.012)
    frames = frames_of(markerless.open_recording(write(tmp_path / "bag", entries)))
    assert [frame.depth is not None for frame in frames] == [True, False] * 5
    for frame in frames[::2]:
        assert frame.depth.time - frame.time == pytest.approx(0.012)
        assert right_share(frame, view(frame.time)) > 0.92


def test_a_simulator_that_stamps_both_with_links(tmp_path):
    links = [np.linalg.inv(LINK_FROM_OPTICAL @ view.camera_from_world) for view in (COLOR, WIDE)]
    entries = tf("map", "color_link", links[0]) + tf("map", "depth_link", links[1])
    entries += stream("/c/color/image", "color_link", COLOR) + stream("/c/depth/image", "depth_link", WIDE, "32FC1")
    assert right_share(frames_of(markerless.open_recording(write(tmp_path / "bag", entries)))[0]) > 0.96


@pytest.mark.parametrize("pose", [BESIDE, np.linalg.inv(BESIDE)])
def test_realsense_viewers_bag_with_its_own_transforms_and_units(tmp_path, pose):
    color, depth, infrared = (f"/device_0/sensor_{name}" for name in ("1/Color_0", "0/Depth_0", "0/Infrared_1"))
    entries = []
    for name, view, encoding, extrinsics in (
        (color, COLOR, "rgb8", pose),
        (depth, WIDE, "mono16", np.eye(4)),
        (infrared, WIDE, "mono8", np.eye(4)),
    ):
        scale = (lambda meters: 4 * meters) if name == depth else None
        lens = {"distortion_model": "Inverse Brown Conrady", "d": np.full(5, 1e-5)}
        entries += stream(
            f"{name}/image/data", "0", view, encoding, info=f"{name}/info/camera_info", change=scale, **lens
        )
        transform = tf("", "", extrinsics)[0][3]["transforms"][0]["transform"]
        entries.append((0, f"{name}/tf/0", "geometry_msgs/msg/Transform", transform))
    for _, _, kind, fields in entries:
        fields["tail"] = struct.pack("<f", 0.00025) * (kind == IMAGE)
    (frame, *_) = frames_of(markerless.open_recording(write(tmp_path / "a.bag", entries, storage="ROS1")))
    assert (frame.camera.name, frame.camera.focal) == (color[1:], 130)
    assert right_share(frame) > 0.96


def test_live_depth_is_paired_registered_and_tested():
    tree = TransformTree()
    for _, _, kind, fields in PLACED:
        tree.add(build(kind, fields), static=True)
    color = ColorSide(replace(COLOR, camera_from_world=np.eye(4)), "color", tree)
    image, meters = seen(COLOR)[0], seen(WIDE)[1]

    def last_frame(live, meters):
        live.decoder.info = build(INFO, stream("/depth/image", "depth", WIDE)[1][3])
        for index in range(12):
            live.put(build(*depth_message(basics.header(0, "depth"), meters, "16UC1")), ns(index / 30 + 0.005))
            frame = live.attach(Frame(COLOR, image, index / 30), ns(index / 30), color, 1e9 / 30)
        return frame

    live = LiveDepth(CameraTopic("/depth/image"))
    assert (right_share(last_frame(live, meters)) > 0.96, live.fault) == (True, "")
    assert live.attach(Frame(COLOR, image, 1.0), ns(1), color, 1e9 / 30).depth is None
    live = LiveDepth(CameraTopic("/depth/image"))
    assert (last_frame(live, cv2.flip(meters, 1)).depth, "outlines" in live.fault) == (None, True)
