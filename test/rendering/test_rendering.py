"""Pictures and videos, against simulated scenes."""

import json
import shutil
from dataclasses import replace

import av
import cv2
import numpy as np
import pytest
from results import write_truth
from skimage.metrics import peak_signal_noise_ratio
from support import write_bag, write_recording

from markerless.body import dimensions, sites
from markerless.geometry.camera import Rig
from markerless.geometry.rotations import matrix_from_vector, rigid, vector_from_matrix
from markerless.io.calibrations.file import write_calibration
from markerless.io.files.video_writer import write_video
from markerless.io.results.texture import read_texture, write_texture
from markerless.pipelines.captures import Opened
from markerless.rendering import mesh, overlay
from markerless.rendering.backdrop import view_of
from markerless.rendering.shading import ShadedBody, draw_people
from markerless.rendering.takes import locate
from markerless.rendering.texture import TextureRecovery, flat_colors
from markerless.rendering.viewpoints import FollowCamera, looking_at
from markerless.simulation.scenes import Actor, Scene, camera_at, ring, walking
from markerless.vision.frames import Frame

FPS = 10.0
SECONDS = 1.6
SIZE = (240, 180)
SCENE = Scene(ring(2, SIZE), [Actor(walking(pace=2.0))])


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rendering")
    take = write_recording(folder / "take", SCENE, SECONDS, FPS)
    return write_truth(folder / "result", SCENE, SECONDS, FPS, recording=str(take))


@pytest.fixture
def result(original, tmp_path):
    return shutil.copytree(original, tmp_path / "result")


@pytest.fixture
def rendered(cli, tmp_path):
    def render(*arguments):
        status, _, message = cli("render", *arguments, "-o", tmp_path / "out.mp4", "--overwrite")
        assert status == 0, message
        with av.open(str(tmp_path / "out.mp4")) as video:
            return np.array([frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)])

    return render


def edit_run(result, **entries):
    (result / "run.json").write_text(json.dumps(json.loads((result / "run.json").read_text()) | entries))


def photograph(camera, posed_bodies, texture, room=90):
    image = np.full((*camera.size[::-1], 3), room, np.uint8)
    draw_people(image, camera, [ShadedBody(mesh.vertices(f), np.ones(len(mesh.UV)), texture) for f in posed_bodies])
    return image


def test_samples_are_joined_but_not_across_gaps():
    frames = np.array([2, 3, 7])
    times = np.array([0.2, 0.3, 0.7])
    there, before, after, share = locate(frames, times, np.array([0.1, 0.16, 0.225, 0.301, 0.34, 0.5, 0.7, 0.8]), 0.1)
    assert (there.tolist(), before.tolist(), after.tolist()) == ([1, 2, 3, 4, 6], [0, 0, 1, 1, 2], [0, 1, 1, 1, 2])
    assert share == pytest.approx([0, 0.25, 0, 0, 0])


def test_the_fine_mesh_covers_what_the_trackers_does():
    camera = camera_at("a", (3, 1, 1.5))
    posed_body = SCENE.truth(0.3)[0]
    fine = photograph(camera, [posed_body], np.full((2, 2, 3), 255, np.uint8), room=0)[..., 0] > 127
    coarse = overlay.surface(camera, [posed_body]) >= 0
    assert (fine & coarse).sum() / (fine | coarse).sum() > 0.95


def test_a_known_texture_is_recovered_and_others_do_not_rub_off():
    blotches = np.random.default_rng(0).integers(0, 255, (5, 60, 3), np.uint8) * np.array([1, 0, 1], np.uint8)
    true = cv2.resize(blotches, mesh.TEXTURE_SIZE)
    green = np.full((2, 2, 3), (0, 255, 0), np.uint8)
    *three, fourth = ring(4, (320, 240))
    recovery = TextureRecovery()
    other = Scene(Rig([]), [Actor(walking((1.5, 1.0), 0.0))])
    for time in np.arange(0, 3.5, 0.3):
        posed_bodies = {0: SCENE.truth(time)[0], 1: other.truth(time)[0]}
        for camera in three:
            image = np.full((240, 320, 3), (0, 255, 0), np.uint8)
            people = [(posed_bodies[0], true), (posed_bodies[1], green)]
            draw_people(image, camera, [ShadedBody(mesh.vertices(f), np.ones(len(mesh.UV)), t) for f, t in people])
            recovery.add(Frame(camera, image, time), posed_bodies, {0})
    (found,) = recovery.textures().values()
    posed_body = SCENE.truth(0.45)[0]
    inside = overlay.surface(fourth, [posed_body]) >= 0
    seen, *rebuilt = (
        photograph(fourth, [posed_body], texture)[inside] for texture in (true, found, flat_colors(found))
    )
    textured, flat = (peak_signal_noise_ratio(seen, pixels) for pixels in rebuilt)
    assert textured > flat + 8
    assert found[..., 1].mean() < 12


def test_a_side_that_was_never_seen_is_filled_from_its_mirror_image():
    posed_body = Scene(Rig([]), [Actor(walking((0, 0), 0.0, 0.0))]).truth(0)[0]
    recovery = TextureRecovery()
    true = np.zeros((*mesh.TEXTURE_SIZE[::-1], 3), np.uint8)
    for start, end in zip(mesh.TILE_EDGES, mesh.TILE_EDGES[1:], strict=False):
        true[:, start + (end - start) // 4 : end - (end - start) // 4] = 255  # white in front
    left = camera_at("left", (0, 3, 1))
    right = camera_at("right", (0, -3, 1))
    recovery.add(Frame(left, photograph(left, [posed_body], true), 0), {0: posed_body}, {0})
    parts = sites.TRIANGLE_PARTS[labels := overlay.surface(right, [posed_body])]
    inside = (labels >= 0) & np.isin(parts, [sites.PART["head"], sites.PART["right_thigh"]])
    seen, rebuilt = (photograph(right, [posed_body], texture)[inside] for texture in (true, recovery.textures()[0]))
    assert np.mean((seen > 127) == (rebuilt > 127)) > 0.9


def test_resynthesis_is_like_the_video_and_then_needs_no_recording(rendered, result):
    first = rendered(result, "--style", "resynthesis", "--camera", "cam02")
    true = np.array([SCENE.frame(SCENE.rig["cam02"], index / FPS).image for index in range(16)])
    empty = Scene(SCENE.rig, []).frame(SCENE.rig["cam02"], 0).image
    assert peak_signal_noise_ratio(true, first) > peak_signal_noise_ratio(true, np.array([empty] * 16)) + 5
    opened = Opened(result)
    assert peak_signal_noise_ratio(empty, opened.backdrop(opened.camera("cam02"))) > 35
    edit_run(result, recording="/gone")
    assert peak_signal_noise_ratio(first, rendered(result, "--style", "resynthesis", "--camera", "cam02")) > 33


def test_a_turning_camera_is_followed_and_gets_a_mosaic(tmp_path):
    start = replace(camera_at("=pan", (4, 0, 1.3), SIZE), distortion=np.zeros(0))
    wall = cv2.resize(np.random.default_rng(0).integers(0, 255, (20, 40, 3), np.uint8), (720, 360))
    wide = start.matrix + np.array([[0, 0, 240], [0, 0, 90], [0, 0, 0]])
    turns = [matrix_from_vector(np.array([0, 0.03 * max(frame - 3, 0), 0])) for frame in range(16)]
    cameras = [replace(start, camera_from_world=rigid(turn, np.zeros(3)) @ start.camera_from_world) for turn in turns]
    rooms = [cv2.warpPerspective(wall, start.matrix @ turn @ np.linalg.inv(wide), SIZE) for turn in turns]
    images = [room.copy() for room in rooms]
    for frame, (image, camera) in enumerate(zip(images, cameras, strict=True)):
        image[overlay.surface(camera, [SCENE.truth(frame / FPS)[0]]) >= 0] = 0
    write_video(tmp_path / "renamed.mp4", images, SIZE, FPS, quality=10)
    result = write_truth(tmp_path / "result", Scene(Rig([start]), SCENE.actors), SECONDS, FPS)
    rows = [
        (frame, frame / FPS, "'=pan", *vector_from_matrix(c.rotation), *c.camera_from_world[:3, 3], c.focal)
        for frame, c in enumerate(cameras)
    ]
    lines = ["frame,time,camera,rx,ry,rz,tx,ty,tz,focal_px", *(",".join(map(str, row)) for row in rows[4:])]
    (result / "cameras.csv").write_text("\n".join(lines))
    opened = Opened(result, tmp_path / "renamed.mp4")
    path = opened.camera("=pan")
    for frame in (1, 3, 9):
        assert path.at(frame / FPS).camera_from_world == pytest.approx(cameras[frame].camera_from_world, abs=1e-6)
    for backdrop in (opened.backdrop(path), Opened(result).backdrop(path)):
        assert peak_signal_noise_ratio(rooms[9], view_of(backdrop, cameras[9])) > 28


def test_the_overlay_is_fainter_where_a_camera_was_not_chosen(rendered, result):
    rows = [f"{frame},{frame / FPS},0,cam01,chest head,0,1.5" for frame in range(16)]
    (result / "views.csv").write_text("\n".join(["frame,time,person,camera,parts,network,residual_px", *rows]))
    camera = SCENE.rig["cam01"]
    change = np.abs(rendered(result, "--camera", "cam01")[5].astype(int) - SCENE.frame(camera, 0.5).image).sum(2)
    labels = overlay.surface(camera, [SCENE.truth(0.5)[0]])
    (result / "views.csv").unlink()
    plain = np.abs(rendered(result, "--camera", "cam01")[5].astype(int) - SCENE.frame(camera, 0.5).image).sum(2)
    for part, share in (("chest", 1), ("abdomen", 0.35)):
        own = (labels >= 0) & (sites.TRIANGLE_PARTS[labels] == sites.PART[part])
        assert np.median(change[own]) / np.median(plain[own]) == pytest.approx(share, abs=0.2)


def test_a_moved_recording_is_asked_for_and_found_without_its_calibration(cli, rendered, original, result, tmp_path):
    edit_run(result, recording="/gone", options={"calibration": "/gone/too.toml"})
    for style in ("overlay", "textured"):
        status, _, message = cli("render", result, "-o", tmp_path / "a.mp4", "--style", style)
        assert (status, message) == (2, f"error: {result}: its recording is not at /gone; name it with --recording\n")
    moved = shutil.copytree(original.parent / "take", tmp_path / "moved", ignore=shutil.ignore_patterns("*.toml"))
    assert np.abs(rendered(result, "--recording", moved) - rendered(original).astype(int)).mean() < 2


def test_videos_are_as_browsers_want_them(rendered, original, tmp_path):
    assert rendered(original, "--style", "model", "--size", "161x121").shape == (16, 122, 162, 3)
    with av.open(str(tmp_path / "out.mp4")) as video:
        stream = video.streams.video[0]
        assert (stream.codec.name, stream.format.name, stream.average_rate) == ("h264", "yuv420p", FPS)
    data = (tmp_path / "out.mp4").read_bytes()
    assert data.index(b"moov") < data.index(b"mdat")


def test_other_speeds_backgrounds_and_trails(rendered, result, tmp_path):
    model = result, "--style", "model", "--camera", "cam01"
    usual = rendered(*model, "--trails", 0)
    slow = rendered(*model, "--trails", 0, "--speed", 0.5)
    assert (len(usual), len(slow), len(rendered(result, "--speed", 2))) == (16, 31, 8)
    assert peak_signal_noise_ratio(usual[5], slow[10]) > 32 > peak_signal_noise_ratio(usual[5], slow[11])
    assert (usual[12, ..., 0] > 190).sum() == 0 < (rendered(*model)[12, ..., 0] > 190).sum()
    cv2.imwrite(str(tmp_path / "red.png"), np.full((50, 20, 3), (0, 0, 200), np.uint8))
    assert rendered(*model, "--background", tmp_path / "red.png")[3, 5, 5] == pytest.approx((200, 0, 0), abs=6)
    write_video(tmp_path / "blink.mp4", [np.full((20, 20, 3), v, np.uint8) for v in (0, 200)], (20, 20), FPS / 2)
    corners = rendered(*model, "--background", tmp_path / "blink.mp4")[:6, 5, 5, 0]
    assert corners == pytest.approx([0, 0, 200, 200, 0, 0], abs=6)


def test_a_free_camera_stands_where_it_is_told_and_keeps_everybody_in_view(tmp_path):
    camera = looking_at(np.array([1.0, 0, 1]), np.pi / 2, np.pi / 6, 4, SIZE)
    assert camera.position == pytest.approx([1, 4 * np.cos(np.pi / 6), 3])
    assert camera.project([[1, 0, 1]])[0] == pytest.approx([119.5, 89.5])
    scene = Scene(Rig([]), [Actor(walking((2, 0), 1.5)), Actor(walking((-2, 1)))])
    capture = Opened(write_truth(tmp_path / "result", scene, 3, FPS)).capture
    for elevation in (0.2, np.pi / 2):
        follower = FollowCamera(capture, SIZE, 1.0, 0.0, elevation)
        for time in capture.clock():
            camera = follower.at(time)
            assert all(camera.contains(camera.project(f.joints)).all() for f in capture.posed_bodies(time).values())


def test_a_person_takes_on_the_motion_of_a_smaller_one_elsewhere(rendered, result, tmp_path):
    child = Scene(Rig([]), [Actor(walking((9, 9), 0.3, scale=0.7), 0.7 * dimensions.TYPICAL)])
    other = write_truth(tmp_path / "other", child, 1, FPS)
    (own,), (theirs,) = (Opened(path).capture.takes for path in (result, other))
    moved = own.moving_like(theirs)
    assert np.array_equal(moved.poses[:, 6:], theirs.poses[:, 6:])
    assert moved.median_shape == pytest.approx(own.median_shape)
    assert moved.floor == pytest.approx(own.floor, abs=0.02)
    assert moved.poses[:, :2].mean(0) == pytest.approx(own.poses[:, :2].mean(0))
    assert len(rendered(result, "--style", "resynthesis", "--motion", other)) == 10


def test_a_bag_of_bodies_is_drawn_over_a_bag_of_images(cli, rendered, original, tmp_path):
    assert cli("export", original, "-o", tmp_path / "bodies.mcap")[0] == 0
    images = write_bag(tmp_path / "images", SCENE.frame_sets(SECONDS, FPS), poses="moving")
    assert peak_signal_noise_ratio(rendered(original), rendered(tmp_path / "bodies.mcap", "--recording", images)) > 30
    assert (
        len(rendered(tmp_path / "bodies.mcap", "--style", "textured", "--recording", images, "--size", "64x64")) == 16
    )


def test_a_texture_file_has_a_version_and_may_be_repainted(cli, result, tmp_path):
    texture = np.random.default_rng(0).integers(0, 255, (*mesh.TEXTURE_SIZE[::-1], 3), np.uint8)
    path = result / "subjects/0.png"
    write_texture(path, texture)
    assert np.array_equal(read_texture(path), texture)
    path.write_bytes(path.read_bytes().replace(b"version\x001", b"version\x002"))
    assert "upgrade markerless" in cli("export", result, "-o", tmp_path / "a.glb")[2]
    cv2.imwrite(str(path), cv2.resize(texture, None, fx=2, fy=2))
    assert read_texture(path).shape[0] == 2 * len(texture)
    path.write_text("text")
    assert "0.png: this picture cannot be read; delete it" in cli("export", result, "-o", tmp_path / "a.glb")[2]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--style wire", "choose one of overlay, model"),
        ("--view 30", "--view is not for the overlay"),
        ("--style model --view 30,nan", "--view takes an azimuth"),
        ("--style model --view 30 --camera cam01", "give one kind"),
        ("--style model --size big", "--size takes"),
        ("--style model --size 100x100 --camera cam01", "which is 240x180"),
        ("--style model --background none.png", "none.png: there is no such file"),
        ("--speed 0", "--speed must be from"),
        ("--camera cam09", "choose one of cam01, cam02"),
        ("--person 4", "no person 4"),
    ],
)
def test_bad_options_are_named(cli, original, tmp_path, options, cause):
    status, _, message = cli("render", original, "-o", tmp_path / "a.mp4", *options.split())
    assert (status, message.count("\n")) == (2, 1)
    assert cause in message
    assert not list(tmp_path.iterdir())


def test_a_calibration_of_another_name_still_gives_its_time_offsets(tmp_path):
    scene = Scene(ring(3, (64, 64)), [Actor(walking())])
    take = write_recording(tmp_path / "take", scene, 0.1)
    (take / "calibration.toml").unlink()
    write_calibration(take / "Calib_board.toml", scene.rig, {"cam02": 0.1})
    opened = Opened(write_truth(tmp_path / "result", scene, 0.1, recording=str(take)))
    assert opened.source.recording.offsets["cam02"] == 0.1
