"""The focal length of one camera with no calibration."""

import itertools
import json
import struct
from dataclasses import replace

import av
import cv2
import numpy as np
import pytest
from bvh_motion import read_joints

from markerless import Frame, api, open_recording
from markerless.calibration.focal import FocalEstimate, focal_from_walk, fuse
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.io.recordings.focal_tags import stated_focal_mm
from markerless.methods.appearance.linked_bones import focal_from_linked_bones
from markerless.networks.keypoints import Keypoints
from markerless.pipelines.focal import with_focal
from markerless.simulation.scenes import camera_at
from markerless.vision.self_calibration import FocalEvidence, focal_from_lines, focal_from_turning

KEY = "com.apple.quicktime.camera.focal_length.35mm_equivalent"
BLANK = np.full((360, 480, 3), 200, np.uint8)


def camera(position, focal):
    matrix = np.array([[focal, 0, 239.5], [0, focal, 179.5], [0, 0, 1]])
    return replace(camera_at("cam", position), matrix=matrix, distortion=[])


def lattice(seen_by):
    image = BLANK.copy()
    for start, axis in itertools.product(itertools.product((-1, 0.1, 1), (-1, 1), (0, 1.1, 2)), np.eye(3)):
        ends = (16 * seen_by.project([start, start + 0.8 * axis])).round().astype(int)
        cv2.line(image, *map(tuple, ends.tolist()), (20, 20, 20), 2, cv2.LINE_AA, 4)
    return image


def video(path, image=BLANK, **tags):
    with av.open(str(path), "w", options={"movflags": "use_metadata_tags"}) as file:
        file.metadata.update(tags)
        stream = file.add_stream("mpeg4", 10, width=480, height=360, bit_rate=8_000_000)
        for frame in [av.VideoFrame.from_ndarray(image, format="rgb24") for _ in range(2)] + [None]:
            file.mux(stream.encode(frame))
    return path


def box(kind, *contents):
    return struct.pack(">I4s", 8 + sum(map(len, contents)), kind) + b"".join(contents)


@pytest.mark.parametrize("focal", [330, 640])
def test_vanishing_points(focal):
    found = focal_from_lines(lattice(camera((4.5, 3, 2.2), focal)))
    assert found.pixels == pytest.approx(focal, rel=0.05)
    assert found.sigma < 0.1


def test_lines_at_random_tell_nothing():
    image = BLANK.copy()
    for ends in np.random.default_rng(0).integers(0, 400, (40, 2, 2)).tolist():
        cv2.line(image, *ends, (20, 20, 20), 2, cv2.LINE_AA)
    assert [focal_from_lines(each) for each in (image, BLANK)] == [None, None]


def test_turning_tells_and_zooming_does_not():
    matrix = camera((4, 0, 1), 330).matrix
    first = cv2.resize(np.random.default_rng(1).integers(0, 255, (45, 60, 3), np.uint8), (480, 360))

    def after(motion):
        return cv2.warpPerspective(first, matrix @ motion @ np.linalg.inv(matrix), (480, 360))

    turn = matrix_from_vector([0.03, 0.25, 0])
    assert focal_from_turning(first, after(turn)).pixels == pytest.approx(330, rel=0.05)
    assert [focal_from_turning(first, each) for each in (first, after(np.diag([1.3, 1.3, 1]) @ turn))] == [None, None]


def test_a_walk_along_the_view_tells_and_one_across_it_does_not(data):
    joints = read_joints(data / "cmu-mocap/07_01.bvh", 10)
    joints -= joints.mean((0, 1)) * (1, 1, 0)
    true, assumed = camera((5, 1.5, 1.3), 300), camera((5, 1.5, 1.3), 450)

    def found(true):
        pixels = (true.project(each) for each in joints)
        frames = (Frame(assumed, BLANK, k / 10) for k in itertools.count())
        return focal_from_walk(
            [Keypoints(f, None, 1, p, np.ones(17), None, None) for p, f in zip(pixels, frames, strict=False)]
        )

    pixels, sigma = found(true)
    assert abs(np.log(pixels / 300)) < 1.5 * sigma < 0.5
    quarter = rigid(matrix_from_vector([0, 0, 1.86]), np.zeros(3))
    assert found(replace(true, camera_from_world=true.camera_from_world @ quarter)) is None


def test_sources_count_by_their_precision_and_the_assumption_stays_without_them():
    sure, vague, other = FocalEvidence(900, 0.02), FocalEvidence(300, 0.6), FocalEvidence(600, 0.02)
    assert fuse(600, {"a": None, "b": vague}) == FocalEstimate(600, 0.3)
    found = fuse(600, {"a": sure, "b": vague})
    assert (found.pixels, found.sources) == (pytest.approx(900, rel=0.01), ("a",))
    assert fuse(600, {"a": sure, "b": other}).sigma > 4 * found.sigma


def test_what_files_state(tmp_path):
    assert stated_focal_mm(video(tmp_path / "tagged.mp4", **{KEY: "26"})) == 26
    for text in ("0", "nan", "wide"):
        assert stated_focal_mm(video(tmp_path / "odd.mp4", **{KEY: text})) is None
    keys = box(b"keys", bytes(8), box(b"mdta", b"other"), box(b"mdta", KEY.encode()))
    items = box(b"ilst", box(struct.pack(">I", 2), box(b"data", struct.pack(">II", 21, 0), b"\0\x30")))
    phone = box(b"ftyp", b"qt  ") + box(b"moov", box(b"trak", box(b"meta", box(b"hdlr", bytes(24)), keys, items)))
    tiff = b"MM\0*" + struct.pack(">IHHHII4xHHHIH6x", 8, 1, 0x8769, 4, 1, 26, 1, 0xA405, 3, 1, 48)
    for name, content in (("phone.mov", phone), ("0.JPG", b"\xff\xd8\xff\xe1\0\x40Exif\0\0" + tiff)):
        for end in range(len(content) + 1):
            (tmp_path / name).write_bytes(content[:end])
            assert stated_focal_mm(tmp_path / name) in (48, None)
        assert stated_focal_mm(tmp_path / name) == 48
    assert stated_focal_mm(tmp_path) == 48


def test_a_recording_gets_the_estimate_in_every_frame_or_keeps_its_assumption(tmp_path):
    plain = open_recording(video(tmp_path / "plain.mp4"))
    assert with_focal(plain, None) == (plain, FocalEstimate(450, 0.3))
    recording, found = with_focal(open_recording(video(tmp_path / "tagged.mp4", **{KEY: "50"})), None)
    assert (found.pixels, found.sources) == (pytest.approx(730, rel=0.03), ("metadata",))
    assert [frames.frames[0].camera.focal for frames in recording] == pytest.approx([found.pixels] * 2)


def test_the_result_says_what_was_found(tmp_path, models):
    api.track(video(tmp_path / "room.mp4", lattice(camera((4.5, 3, 2.2), 640))), output=tmp_path / "out")
    run = json.loads((tmp_path / "out/run.json").read_text())
    assert run["focal"]["sources"] == ["vanishing points"]
    assert run["cameras"][0]["matrix"][0][0] == pytest.approx(run["focal"]["pixels"]) == pytest.approx(640, rel=0.06)


def test_linked_bones_are_exact_for_exact_marks():
    points = np.cumsum([[0, -0.4, 2], [0.18, 0, 0], [0.1, 0.1, -0.24], [0, -0.25, 0]], axis=0)
    pixels, lengths = 700 * points[:, :2] / points[:, 2:], np.linalg.norm(np.diff(points, axis=0), axis=1)
    assert focal_from_linked_bones(pixels, lengths) == pytest.approx(700)
    assert focal_from_linked_bones(pixels, lengths * (1, 0.1, 1)) is None
