"""ROS messages and bags, without ROS."""

import gzip
import struct
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from scipy.spatial.transform import Rotation, Slerp
from support import START_NS, encoded, random_body, write_bag

import markerless
from markerless import FrameSet, MarkerlessError
from markerless.geometry import lens
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.io.bags import build
from markerless.io.calibrations.file import write_calibration
from markerless.io.messages import basics, cameras, images
from markerless.io.messages.transforms import TransformTree
from markerless.io.results.bag import write_mcap
from markerless.io.results.joints import read_limb_joints
from markerless.io.results.opening import open_result
from markerless.io.results.writer import ResultWriter
from markerless.simulation.scenes import Actor, Scene, ring, walking

SCENE = Scene(ring(2, (160, 120)), [Actor(walking())])
CAMERA = SCENE.rig["cam01"]
RAMP = np.dstack([*np.mgrid[60:180, 40:200], np.full((120, 160), 200)]).astype(np.uint8)
POINTS = np.random.default_rng(0).uniform(-0.5, 0.5, (9, 3)) + np.array([0, 0, 3])
COLOR = ["rgb8", "bgr8", "bgra8", "yuv422", "yuv422_yuy2", "nv21", "jpeg", "png"]


@pytest.mark.parametrize("padding", [0, 6])
@pytest.mark.parametrize(
    "encoding", [*COLOR, "mono8", "mono16", *(f"bayer_{p}8" for p in ("rggb", "bggr", "gbrg", "grbg"))]
)
def test_encodings(encoding, padding):
    expected = (RAMP @ [0.299, 0.587, 0.114])[..., None] if encoding.startswith("mono") else RAMP
    assert np.abs(images.decode(encoded(RAMP, encoding, padding)).astype(int) - expected).mean() < 2


GRAY = RAMP[..., :1]


@pytest.mark.parametrize(
    ("format_", "stored", "expected"),
    [
        ("rgb8; tiff compressed ", RAMP, RAMP),
        ("bgr8; tiff compressed ", RAMP[..., ::-1], RAMP),
        ("rgba8; tiff compressed ", np.dstack([RAMP, 0 * GRAY + 255]), RAMP),
        ("rgb16; tiff compressed ", RAMP.astype(np.uint16) << 8, RAMP),
        ("rgb8; png compressed bgr8", RAMP[..., ::-1], RAMP),
        ("rgb8; png compressed ", RAMP[..., ::-1], RAMP),
        ("rgb16; png compressed bgr16", RAMP[..., ::-1].astype(np.uint16) << 4, RAMP),
        ("mono16; png compressed ", GRAY.astype(np.uint16) << 4, GRAY),
    ],
)
def test_compressed_images_as_image_transport_writes_them(format_, stored, expected):
    data = cv2.imencode(".tiff" if "tiff" in format_ else ".png", stored)[1].tobytes()
    assert (images.decode(SimpleNamespace(format=format_, data=data)) == expected).all()


def test_the_zstd_transport():
    data = struct.pack("<IIBII", 120, 160, 0, 480, 4) + b"rgb8" + gzip.compress(RAMP.tobytes())
    assert np.array_equal(images.decode(SimpleNamespace(format="zstd", data=data)), RAMP)


@pytest.mark.parametrize("encoding", ["mono16", "16UC1"])
def test_a_glint_does_not_darken_infrared(encoding):
    values = GRAY.astype("<u2") << 2
    values[:3, :3] = 65535
    message = SimpleNamespace(encoding=encoding, height=120, width=160, step=320, is_bigendian=0, data=values.tobytes())
    assert (images.decode(message, infrared=True)[3:] == GRAY[3:]).all()


def test_nv24():
    assert np.abs(images.decode(encoded(RAMP, "nv24")).astype(int) - RAMP).mean() < 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"encoding": "xyz"}, "'xyz' is not known"),
        ({"data": b"123"}, "has 3 bytes"),
        ({"step": 4}, "step of 4"),
        ({"encoding": "16UC1"}, "depth"),
    ],
)
def test_a_bad_image_is_named(change, cause):
    with pytest.raises(MarkerlessError, match=cause):
        images.decode(SimpleNamespace(**vars(encoded(RAMP, "rgb8")) | change))


def info(**changes):
    return build("sensor_msgs/msg/CameraInfo", cameras.info_fields(basics.header(0, "c"), CAMERA) | changes)


def test_camera_info_with_binning_and_a_region():
    whole = cameras.camera_from_info("c", info(), rectified=False)
    roi = {"x_offset": 20, "y_offset": 10, "width": 100, "height": 80}
    part = cameras.camera_from_info("c", info(binning_x=2, binning_y=2, roi=roi), rectified=False)
    assert part.size == (50, 40)
    assert part.project(POINTS) == pytest.approx((whole.project(POINTS) - (20, 10)) / 2)


def test_rectified_images_use_p_and_r():
    turn, p = matrix_from_vector([0.02, -0.05, 0.01]), np.array([[150.0, 0, 70, 0], [0, 150, 65, 0], [0, 0, 1, 0]])
    expected = POINTS @ turn.T @ p[:, :3].T
    camera = cameras.camera_from_info("c", info(r=turn.ravel(), p=p.ravel()), rectified=True)
    assert camera.project(POINTS) == pytest.approx(expected[:, :2] / expected[:, 2:])


def test_fourteen_coefficients_are_opencvs():
    d = np.array([0.1, -0.05, 0.002, -0.001, 0.01, 0.02, -0.01, 0.003, 0.02, -0.01, 0.015, 0.01, 0.05, -0.08])
    camera = cameras.camera_from_info("c", info(d=d, distortion_model="rational_polynomial"), rectified=False)
    points = POINTS * (3, 3, 1)
    pixels, jacobian = cv2.projectPoints(points, np.zeros(3), np.zeros(3), np.array(camera.matrix), d)
    assert camera.project(points) == pytest.approx(pixels[:, 0], abs=1e-6)
    assert camera.rays(pixels[:, 0]) == pytest.approx(points / np.linalg.norm(points, axis=1, keepdims=True))
    own = np.empty((2, 3))
    lens.project_with_jacobian(camera.packed, *points[0], own)
    assert own == pytest.approx(jacobian[:2, 3:6])
    assert cameras.info_fields({}, camera)["d"] == pytest.approx(d)


def test_a_camera_info_of_zeros_is_named():
    with pytest.raises(MarkerlessError, match="all zeros"):
        cameras.camera_from_info("c", info(k=np.zeros(9)), rectified=False)


def test_transforms_are_chained_and_interpolated():
    tree, turns = TransformTree(), [[0.1, 0.2, 3.0], [0.3, -0.1, -3.0]]

    def add(*arguments, static=False):
        tree.add(build("tf2_msgs/msg/TFMessage", {"transforms": [basics.transform(*arguments)]}), static=static)

    add(0, "base", "/camera", (0, 0, 1), (0, 0, 0), static=True)
    add(10**9, "map", "base", (0, 0, 0), turns[0])
    add(2 * 10**9, "map", "base", (4, 0, 0), turns[1])
    turn = Slerp([0, 1], Rotation.from_rotvec(turns))(0.25).as_matrix()
    expected = rigid(turn, turn[:, 2] + (1, 0, 0))
    assert tree.lookup("map", "camera", 1_250_000_000) == pytest.approx(expected)
    assert tree.lookup("camera", "map", 1_250_000_000) == pytest.approx(np.linalg.inv(expected))
    with pytest.raises(MarkerlessError, match=r"1\.00 s older"):
        tree.lookup("map", "camera", 3 * 10**9)
    with pytest.raises(MarkerlessError, match="no TF joins 'world' to 'camera'"):
        tree.lookup("world", "camera", 10**9)


@pytest.mark.parametrize("name", ["ros1.bag", "sqlite", "mcap"])
@pytest.mark.parametrize("poses", ["static", "moving"])
def test_a_bag_gives_the_frames_and_cameras_that_were_written(tmp_path, name, poses):
    def frame(camera, time):
        shift = rigid(np.eye(3), [time * (poses == "moving"), 0, 0])
        return SCENE.frame(replace(camera, camera_from_world=camera.camera_from_world @ shift), time)

    written = [
        FrameSet(k / 20, [frame(camera, k / 20 + 0.01 * i) for i, camera in enumerate(SCENE.rig)]) for k in range(30)
    ]
    recording = markerless.open_recording(write_bag(tmp_path / name, written, poses=poses))
    assert (recording.start_stamp_ns, recording.world_frame, round(recording.fps)) == (START_NS, "map", 20)
    for read_set, written_set in zip(recording, written, strict=True):
        for read, original in zip(read_set, written_set, strict=True):
            assert read.time == pytest.approx(original.time)
            assert np.array_equal(read.image, original.image)
            assert read.camera.project(POINTS / 3) == pytest.approx(original.camera.project(POINTS / 3))


def test_a_bag_with_a_calibration_file_and_chosen_cameras(tmp_path):
    bag = write_bag(tmp_path / "mcap", SCENE.frame_sets(0.2), compressed=True, poses=None, info=False)
    with pytest.raises(MarkerlessError, match="no CameraInfo on /cam01/camera_info"):
        markerless.open_recording(bag)
    write_calibration(tmp_path / "c.toml", SCENE.rig)
    recording = markerless.open_recording(
        bag / "mcap.mcap", calibration=tmp_path / "c.toml", cameras=["/cam02/image_raw"]
    )
    assert recording.rig["cam02"].position == pytest.approx(SCENE.rig["cam02"].position)
    assert [len(frames) for frames in recording] == [1] * 6


def test_a_bag_without_tf_is_named(tmp_path):
    with pytest.raises(MarkerlessError, match=r"TF does not tell.*cam01_optical"):
        markerless.open_recording(write_bag(tmp_path / "bag", SCENE.frame_sets(0.1), poses=None))


def test_other_peoples_bags(data):
    (frames,) = markerless.open_recording(data / "bags/ros1_aruco_images.bag")
    assert frames.frames[0].image.shape == (960, 1280, 3)
    for name, topic in (("ros2_mcap_fluid_pressure", "/fluid_pressure"), ("ros2_sqlite3_cdr_test", "/array_topic")):
        with pytest.raises(MarkerlessError, match=f"no color or gray images.*{topic}"):
            markerless.open_recording(data / "bags" / name)


def test_an_export_is_read_by_the_mcap_library_and_by_us(tmp_path):
    body, writer = random_body(7), ResultWriter(tmp_path / "r", {"start_stamp_ns": START_NS}, overwrite=False)
    writer.write(0.0, [body])
    writer.close(complete=True)
    write_mcap(open_result(tmp_path / "r"), path := tmp_path / "r.mcap")
    with path.open("rb") as file:
        decoded = make_reader(file, decoder_factories=[DecoderFactory()]).iter_decoded_messages()
        messages = {channel.topic: message for _, channel, _, message in decoded}
    assert basics.stamp_ns(messages["/bodies"]) == START_NS
    for joint in messages["/bodies"].bodies[0].joints:
        assert basics.read_xyz(joint.position) == pytest.approx(body.joints[joint.name], abs=3e-4)
    tree = TransformTree()
    tree.add(messages["/tf"], static=False)
    assert tree.lookup("world", "l_wrist_b7", START_NS)[:3, 3] == pytest.approx(body.joints["left_wrist"], abs=3e-4)
    assert {marker.ns for marker in messages["/markers"].markers} == {"shape_b7", "uncertainty_b7"}
    assert read_limb_joints(path)[0]["7"] == pytest.approx(read_limb_joints(tmp_path / "r")[0]["7"], abs=3e-4)
