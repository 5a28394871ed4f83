"""Other tools' calibrations, files as people save them, the limits, and properties of our parsers."""

import json
import re
import struct
import sys
from dataclasses import replace
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from rigs import encode

import markerless
from markerless import MarkerlessError, Rig
from markerless.analysis.evaluation import LIMB_JOINTS
from markerless.calibration import layout
from markerless.io.calibrations.file import load_calibration, read_calibration, table_from_camera, write_calibration
from markerless.io.calibrations.points import read_corners, read_points
from markerless.io.calibrations.ros import LAUNCH_FILE, write_ros_calibration
from markerless.io.marks_file import read_marks, read_outline
from markerless.io.recordings.pairing import pair_names
from markerless.io.results.joints import read_limb_joints
from markerless.io.settings_file import read_settings
from markerless.simulation.scenes import ring

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

RIG = ring(3)
NO_POSE = np.zeros(3), np.zeros(3)


def _toml(path):
    document = tomllib.loads(path.read_text())
    for title, table in document.get("cameras", document).items():
        if "matrix" in table:
            yield (
                table.get("name", title),
                *(table[key] for key in ("matrix", "distortions", "rotation", "translation")),
            )


def _panoptic(path):
    for camera in json.loads(path.read_text())["cameras"]:
        yield [camera[key] for key in ("name", "K", "distCoef", "R", "t")]


def _ros(path):
    info = yaml.safe_load(path.read_text())
    yield info["camera_name"], info["camera_matrix"]["data"], info["distortion_coefficients"]["data"], *NO_POSE


def _kalibr(path):
    for name, camera in yaml.safe_load(path.read_text().partition("\n")[2]).items():
        (fx, fy, cx, cy), pose = camera["intrinsics"], np.array(camera["T_cam_imu"])
        yield name, [fx, 0, cx, 0, fy, cy, 0, 0, 1], camera["distortion_coeffs"], pose[:3, :3], pose[:3, 3]


def _storage(path, *keys):
    text = path.read_text()
    storage = cv2.FileStorage("%YAML:1.0\n" * (text[0] not in "%<") + text, cv2.FILE_STORAGE_MEMORY)
    return [storage.getNode(key).mat() for key in keys]


def _opencv(*keys):
    return lambda path: [(path.stem, *_storage(path, *keys), *NO_POSE)[:5]]


def _easymocap(path):
    for name in re.findall(r'- "(\w+)"', (path / "extri.yml").read_text()):
        lens = _storage(path / "intri.yml", f"K_{name}", f"dist_{name}")
        yield name, *lens, *_storage(path / "extri.yml", f"R_{name}", f"T_{name}")


def _qualisys(path):
    """The lenses by the file's own figures, and the poses from Pose2Sim's conversion of it."""
    poses = {name: pose for name, _, _, *pose in _toml(path.with_name("calibration.toml"))}
    for camera in ElementTree.parse(path).iter("camera"):
        own = {key: float(value) for key, value in camera.find("intrinsic").items()}
        fx, fy, cx, cy = (own[key + axis] / 64 for key in ("focalLength", "centerPoint") for axis in "UV")
        distortion = [own[f"{kind}Distortion{n}"] for kind in ("radial", "tangental") for n in (1, 2)]
        yield camera.get("serial"), [fx, 0, cx, 0, fy, cy, 0, 0, 1], distortion, *poses[camera.get("serial")]


@pytest.mark.parametrize(
    ("name", "reference", "meters"),
    [
        ("pose2sim_calib.toml", _toml, 1),
        ("anipose_calibration.toml", _toml, 0.01),  # a rig for mice: it does not say, and no unit suits a person
        ("freemocap_calibration.toml", _toml, 0.001),
        ("caliscope_camera_array.toml", _toml, 1),
        ("panoptic_160906_band1.json", _panoptic, 0.01),
        ("easymocap", _easymocap, 1),
        ("kalibr_imucam_chain.yaml", _kalibr, 1),
        ("ros_plumb_bob.yaml", _ros, 1),
        ("ros_rational_polynomial.yaml", _ros, 1),
        ("ros_equidistant.yaml", _ros, 1),
        ("opencv_left_intrinsics.yml", _opencv("camera_matrix", "distortion_coefficients"), 1),
        ("opencv_out_camera_data.xml", _opencv("Camera_Matrix", "Distortion_Coefficients"), 1),
        ("opencv_short_keys.yml", _opencv("K", "D"), 1),
        (
            "../real/utrecht-seated/opencv/cam02.xml",
            _opencv("CameraMatrix", "DistortionCoeffs", "RotationValues", "TranslationValues"),
            0.001,
        ),
        ("../real/pose2sim-single/Calib.qca.txt", _qualisys, 1),
    ],
)
def test_the_samples_project_as_opencv_does(cli, data, tmp_path, name, reference, meters):
    path = data / "calibration-files" / name
    assert cli("calibrate", path, "-o", tmp_path / "ours.toml")[0] == 0
    rig, cameras = read_calibration(tmp_path / "ours.toml"), list(reference(path))
    assert sorted(rig.names) == sorted(camera[0] for camera in cameras)
    for own, *values in cameras:
        matrix, distortion, turn, shift = (np.array(value, float).ravel() for value in values)
        turn = turn if len(turn) == 3 else cv2.Rodrigues(turn.reshape(3, 3))[0].ravel()
        points = (np.array([[0.5, -0.3, 3], [-0.4, 0.2, 2]]) / meters - shift) @ cv2.Rodrigues(turn)[0]
        project = cv2.fisheye.projectPoints if "equi" in name or "kalibr" in name else cv2.projectPoints
        expected = project(points[None], turn, shift, matrix.reshape(3, 3), distortion)[0].reshape(-1, 2)
        assert rig[own].project(meters * points) == pytest.approx(expected, abs=0.01)


def test_a_format_is_known_by_its_content(data, tmp_path):
    for name in ("pose2sim_calib.toml", "ros_equidistant.yaml", "opencv_out_camera_data.xml"):
        (tmp_path / "file.dat").write_text((data / "calibration-files" / name).read_text(), "utf-16")
        expected = read_calibration(data / "calibration-files" / name)
        assert [c.focal for c in read_calibration(tmp_path / "file.dat")] == [c.focal for c in expected]
    assert len(read_calibration(data / "calibration-files/easymocap/intri.yml")) == 11


def test_a_kalibr_chain_without_an_imu(tmp_path):
    def entry(camera, before):
        lens = {"camera_model": "pinhole", "distortion_model": "radtan", "resolution": list(camera.size)}
        lens |= {
            "intrinsics": camera.matrix[[0, 1, 0, 1], [0, 1, 2, 2]].tolist(),
            "distortion_coeffs": [-0.1, 0.02, 0, 0],
        }
        return lens | {"T_cn_cnm1": (camera.camera_from_world @ np.linalg.inv(before.camera_from_world)).tolist()}

    cameras = list(RIG)
    (tmp_path / "c").write_text(yaml.safe_dump({c.name: entry(c, cameras[i - 1]) for i, c in enumerate(cameras)}))
    point = np.array([0.2, 0.1, 1.2])
    seen = read_calibration(tmp_path / "c")["cam03"].project(layout.transformed(cameras[0].camera_from_world, point))
    assert seen == pytest.approx(RIG["cam03"].project(point))


def test_a_rig_goes_to_ros_and_back(cli, tmp_path):
    rig = Rig([*RIG, replace(RIG["cam01"], name="4 $(fish)", fisheye=True)])
    write_calibration(tmp_path / "c.toml", rig)
    assert cli("calibrate", tmp_path / "c.toml", "--ros", "-o", tmp_path / "ros")[0] == 0
    assert cli("calibrate", tmp_path / "c.toml", "--ros", "-o", tmp_path / "ros")[0] == 2
    assert "$" not in (tmp_path / "ros" / LAUNCH_FILE).read_text()
    info = yaml.safe_load((tmp_path / "ros/cam02.yaml").read_text())
    assert (info["distortion_model"], info["projection_matrix"]["cols"]) == ("plumb_bob", 4)
    for back, camera in zip(read_calibration(tmp_path / "ros"), rig, strict=True):
        assert back.project([0.3, 0.2, 1.5]) == pytest.approx(camera.project([0.3, 0.2, 1.5]), abs=1e-4)


@pytest.mark.parametrize("count", [12, 14])
def test_thin_prism_and_tilt_coefficients(tmp_path, count):
    distortion = np.array([0.4, 0.1, 1e-3, -1e-3, 0.01, 0.7, 0.1, 0.02, 2e-3, 1e-3, -2e-3, 1e-3, 0.02, -0.03])[:count]
    write_calibration(tmp_path / "c.toml", Rig([replace(RIG["cam01"], distortion=distortion)]))
    write_ros_calibration(tmp_path / "ros", read_calibration(tmp_path / "c.toml"), overwrite=False)
    for path in (tmp_path / "c.toml", tmp_path / "ros"):
        (camera,) = read_calibration(path)
        local = np.array([[0.9, -0.6, 3.0]])
        expected = cv2.projectPoints(local, *NO_POSE, camera.matrix, distortion)[0][0]
        world = layout.transformed(np.linalg.inv(camera.camera_from_world), local)
        assert camera.project(world) == pytest.approx(expected, abs=1e-3)


def test_our_own_file_keeps_offsets_and_a_very_large_rig(tmp_path):
    write_calibration(path := tmp_path / "c.toml", layout.scaled(RIG, 30), {"cam02": -0.25})
    found = load_calibration(path)
    assert (found.offsets, found.unit) == ({"cam02": -0.25}, "m")
    assert found.rig["cam01"].position == pytest.approx(30 * RIG["cam01"].position)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("translation", "tranlsation", "did you mean 'translation'"),
        ("fisheye", "fish_eye", "did you mean 'fisheye'"),
        ("format_version = 1", "format_version = 2", "upgrade"),
        ("format_version = 1", 'units = "furlongs"', "one of m, cm, mm"),
        ("[0.0, 0.0, 1.0]]", "[240.0, 180.0, 1.0]]", "transposed"),
        ("[480, 360]", "[48000, 36000]", "limit"),
    ],
)
def test_a_wrong_calibration_is_named(tmp_path, old, new, cause):
    write_calibration(path := tmp_path / "c.toml", RIG)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(MarkerlessError, match=rf"c\.toml: .*{cause}"):
        read_calibration(path)


def test_a_lens_without_a_size_takes_that_of_images_that_suit_it(tmp_path):
    (tmp_path / "k.yml").write_text("K: [300, 0, 165, 0, 300, 118, 0, 0, 1]\nD: [0, 0, 0, 0]")
    for name, shape in (("same.mp4", (240, 320, 3)), ("other.mp4", (480, 640, 3))):
        encode(tmp_path / name, [np.zeros(shape, np.uint8)])
    (camera,) = markerless.open_recording(tmp_path / "same.mp4", calibration=tmp_path / "k.yml").rig
    assert (camera.size, camera.focal) == ((320, 240), 300)
    with pytest.raises(MarkerlessError, match="gives no size"):
        markerless.open_recording(tmp_path / "other.mp4", calibration=tmp_path / "k.yml")


def _table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


SQUARE = [(10.5, 10), (90, 12.25), (80, 70), (15, 60)]
TABLES = {
    "marks": (read_marks, _table("frame,joint,x,y", [(2, joint, i + 0.5, 3) for i, joint in enumerate(LIMB_JOINTS)])),
    "joints": (
        read_limb_joints,
        _table(
            "frame,time,person,joint,x,y,z", [(0, 0.0, 1, joint, i / 8, -0.5, 1) for i, joint in enumerate(LIMB_JOINTS)]
        ),
    ),
    "points": (
        lambda path: {name: vars(seen) for name, seen in read_points(path, RIG).items()},
        _table("camera,u,v,x,y,z", [("cam02", u, v, u / 8, -v / 8, 0.5) for u, v in SQUARE]),
    ),
    "corners": (lambda path: read_corners(path, RIG), _table("camera,u,v", [("cam02", *corner) for corner in SQUARE])),
}
SAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "capitals": lambda text: text.upper().encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n").encode(),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "title": lambda text: f"Take 3, été\n{text}".encode(),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("kind", TABLES)
def test_tables_as_people_save_them(tmp_path, kind, saved):
    read, text = TABLES[kind]
    (tmp_path / "clean").write_text(text)
    (tmp_path / "saved").write_bytes(SAVED[saved](text))
    assert read(tmp_path / "clean")
    np.testing.assert_equal(read(tmp_path / "saved"), read(tmp_path / "clean"))


@pytest.mark.parametrize("rows", ["1.290;10\n20,5;90", "20,5;90\n1.290;10", "20.5;90\n1,290;10"])
def test_a_separator_of_thousands_is_not_taken_for_a_decimal_mark(tmp_path, rows):
    (tmp_path / "p.csv").write_text(f"x;y\n{rows}\n")
    with pytest.raises(MarkerlessError, match=r"line \d: '1.290' may have a separator of thousands"):
        read_outline(tmp_path / "p.csv", (1920, 1080), closed=False)


@pytest.mark.parametrize("saved", SAVED)
def test_settings_as_people_save_them(tmp_path, saved):
    (path := tmp_path / "s.yaml").write_bytes(SAVED[saved]("effort: 2.5\nmax_people: 3\n"))
    if cause := {"semicolons": "'effort' must be a number, not '2,5'", "title": "not valid YAML.*line 2"}.get(saved):
        with pytest.raises(MarkerlessError, match=cause):
            read_settings(path)
    else:
        assert read_settings(path) == markerless.Settings(effort=2.5, max_people=3)


_ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_calibration, "a = " + "[" * 100_000),
        (read_calibration, "a" + ".a" * 100_000 + " = 1"),
        (read_calibration, '{"a":' * 100 + "1" + "}" * 100),
        (read_calibration, "<a>" * 5000 + "</a>" * 5000),
        (read_calibration, "#" * (17 << 20)),
        (read_calibration, _ALIASES),
        (read_calibration, "".join(f"[c{n}]\nsize = [1, 1]\n" for n in range(1025))),
        (read_settings, _ALIASES),
        (read_settings, "a: " + "[" * 50 + "]" * 50),
        (read_settings, "#" * (2 << 20)),
        (read_marks, "x" * (2 << 20)),
        (read_limb_joints, _table("frame,person,joint,x,y,z", [(0, n, "left_hip", 0, 0, 0) for n in range(300)])),
    ],
    ids=lambda value: getattr(value, "__name__", None) or value[:8],
)
def test_text_beyond_the_limits_is_refused(tmp_path, read, text):
    (tmp_path / "file").write_text(text)
    with pytest.raises(MarkerlessError, match=r"file.*limit"):
        read(tmp_path / "file")


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
def test_a_huge_image_is_refused_by_its_header(tmp_path, suffix):
    data = bytearray(cv2.imencode(suffix, np.zeros((8, 8), np.uint8))[1])
    struct.pack_into(
        *((">II", data, 16) if suffix == ".png" else (">HH", data, data.index(b"\xff\xc0") + 5)), 30_000, 30_000
    )
    (tmp_path / f"0{suffix}").write_bytes(data)
    with pytest.raises(MarkerlessError, match="30000x30000 are beyond the limit"):
        markerless.open_recording(tmp_path)


def test_too_many_cameras_are_refused(tmp_path):
    write_calibration(tmp_path / "calibration.toml", rig := ring(65))
    for name in rig.names:
        (tmp_path / f"{name}.mp4").touch()
    with pytest.raises(MarkerlessError, match="65 cameras are beyond the limit of 64"):
        markerless.open_recording(tmp_path)


seeded = settings(
    max_examples=120, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
LENS = {"rows": 3, "cols": 3, "data": [300, 0, 160, 0, 300, 120, 0, 0, 1]}
DOCUMENTS = [
    {"a": table_from_camera(RIG["cam01"]), "b": table_from_camera(RIG["cam02"]), "metadata": {"units": "m"}},
    {
        "cameras": [
            {"name": "a", "resolution": [9, 9], "K": LENS["data"], "distCoef": [], "R": [0, 0, 1], "t": [1, 2, 3]}
        ]
    },
    {"cam0": {"camera_model": "pinhole", "intrinsics": [9, 9, 4, 4], "resolution": [9, 9], "distortion_coeffs": []}},
    {"names": ["1"], "K_1": LENS, "dist_1": [0] * 5, "R_1": [0, 1, 0], "T_1": [0, 0, 3], "W_1": 320, "H_1": 240},
    {"image_width": 320, "image_height": 240, "camera_matrix": LENS, "distortion_model": "plumb_bob", "D": [0] * 5},
    {"calibration": {"cameras": {"camera": [{"serial": "1", "intrinsic": {}, "transform": {}}]}}},
    {"launch": [{"node": {"exec": "static_transform_publisher", "args": "--child-frame-id a --x 1"}}]},
    {"effort": 2, "method": "auto", "cues": "flow"},
]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.sampled_from([10**400, 1e-300]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["data", "name", "size"]), inner),
    max_leaves=5,
)
TOKENS = [*'[]{}<>",;:=\n\t-.e0&*!#\0', "nan", "inf", "1e999", "9" * 30, "!!binary ", "!!int ", "2024-13-01", "\udcff"]


def value_or_own_error(read, path):
    try:
        return read(path)
    except MarkerlessError as fault:
        assert path.name in str(fault)


@seeded
@given(st.sampled_from(DOCUMENTS), st.lists(st.integers(0, 20), min_size=1, max_size=4), VALUES, st.booleans())
def test_any_value_in_a_document_gives_a_value_or_our_own_error(tmp_path, document, route, value, as_json):
    def put(inner, steps):
        if not (steps and inner and isinstance(inner, dict | list)):
            return value
        key, copy = list(inner if isinstance(inner, dict) else range(len(inner)))[steps[0] % len(inner)], inner.copy()
        copy[key] = put(inner[key], steps[1:])
        return copy

    (path := tmp_path / "changed").write_text((json.dumps if as_json else yaml.safe_dump)(put(document, route)))
    value_or_own_error(read_settings, path)
    for camera in value_or_own_error(read_calibration, path) or ():
        assert np.isfinite(camera.packed).all()


@seeded
@given(st.data())
@pytest.mark.parametrize("kind", [*TABLES, "settings", "toml", "xml"])
def test_any_edit_of_a_file_gives_a_value_or_our_own_error(tmp_path, kind, data):
    write_calibration(path := tmp_path / "edited", Rig([RIG["cam01"]]))
    read, text = (
        TABLES
        | {
            "settings": (read_settings, "effort: 2\nmethod: auto\n"),
            "toml": (read_calibration, path.read_text()),
            "xml": (
                read_calibration,
                "<opencv_storage><K><data>9 0 4 0 9 4 0 0 1</data></K><D>0 0 0 0</D></opencv_storage>",
            ),
        }
    )[kind]
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(text)))
        text = text[:at] + data.draw(st.sampled_from(TOKENS)) + text[at + data.draw(st.integers(0, 6)) :]
    path.write_text(text, "utf-8", "surrogateescape")
    value_or_own_error(read, path)


@seeded
@given(*[st.lists(st.text("aA_01", max_size=4), max_size=5, unique=True)] * 2)
def test_names_pair_one_to_one_and_equal_ones_always(names, others):
    pairs = pair_names(names, others)
    assert len(set(pairs.values())) == len(pairs)
    assert all(pairs[name] == name for name in names if name in others)
