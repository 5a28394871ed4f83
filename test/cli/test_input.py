"""The input that users bring, through the command line: it gives the clean input's result, or is named."""

import json
import re
import shutil
from dataclasses import replace

import av
import cv2
import numpy as np
import pytest
from rigs import CodeReader, changed, encode, errors, film, knocked, save, stamped, tracked, use_network, write_take
from rosbags import rosbag2
from support import START_NS, encoded

from markerless import Rig
from markerless.calibration import layout
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.io.bags import build, typestore
from markerless.io.calibrations.file import write_calibration
from markerless.io.messages.basics import header
from markerless.io.messages.cameras import info_fields, pose_fields
from markerless.simulation.scenes import Actor, Scene, camera_at, ring, walking

SIZE, SECONDS, NOISE_M = (320, 240), 0.4, 0.035
SCENE = Scene(ring(3, SIZE), [Actor(walking())])
BLENDER = np.diag([1.0, -1.0, -1.0, 1.0])
LINK = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return write_take(tmp_path_factory.mktemp("clean") / "take", SCENE, SECONDS)


@pytest.fixture
def take(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "prise d'été 1")


@pytest.fixture
def track(cli, monkeypatch, tmp_path):
    """Tracks into tmp_path/out, and returns the exit status and the messages."""

    def run(take, *options, scene=SCENE, network=None):
        use_network(monkeypatch, network or CodeReader(scene))
        status, _, messages = cli("track", take, "-o", tmp_path / "out", "--overwrite", *options)
        return status, messages

    return run


@pytest.fixture
def same(track, tmp_path):
    """Asserts that the actor is tracked throughout and within noise, and returns the messages."""

    def run(take, *options, scene=SCENE, world=None, frames=12, **keywords):
        status, messages = track(take, *options, scene=scene, **keywords)
        assert status == 0, messages
        misses = errors(scene, tmp_path / "out", world)
        assert len(misses) >= frames
        assert misses.mean() < NOISE_M
        return messages

    return run


def recalibrate(take, rig):
    write_calibration(take / "calibration.toml", rig)
    text = (take / "calibration.toml").read_text()
    (take / "calibration.toml").write_text(text.partition("[metadata]")[0])
    return take


def test_the_clean_input_gives_no_message_and_twice_the_same_output(same, take, tmp_path):
    assert same(take) == ""
    first = (tmp_path / "out/joints.csv").read_bytes()
    same(take)
    assert (tmp_path / "out/joints.csv").read_bytes() == first


@pytest.mark.parametrize(("factor", "unit"), [(1000, "millimeters"), (100, "centimeters")])
def test_other_units(same, take, factor, unit):
    assert f"taken as {unit}" in same(recalibrate(take, layout.scaled(SCENE.rig, factor)))


@pytest.mark.parametrize(("factor", "remedy"), [(4, "no usual unit"), (0.2, "no usual unit"), (300, "no usual unit")])
def test_a_unit_that_gives_no_persons_size_is_named(track, take, factor, remedy):
    status, message = track(recalibrate(take, layout.scaled(SCENE.rig, factor)))
    assert status == 2
    assert re.search(f"calibration.toml.*would be .* m tall; {remedy}", message)


@pytest.mark.parametrize(
    ("change", "names", "cause"),
    [
        (np.linalg.inv, None, "the poses are likely inverted: camera-to-world"),
        (lambda pose: BLENDER @ pose, None, "the poses are likely in another axis convention"),
        (lambda pose: BLENDER @ pose, ["cam02"], "camera 'cam02' is likely in another axis convention"),
        (lambda pose: LINK @ pose, None, "the poses are likely in another axis convention: x is forward"),
        (lambda pose: np.linalg.inv(BLENDER @ pose), None, "inverted.*and in another axis convention"),
    ],
)
def test_other_conventions_are_named(track, take, change, names, cause):
    status, message = track(recalibrate(take, changed(SCENE.rig, change, names)))
    assert status == 2, message
    assert re.search(f"calibration.toml: .*{cause}", message)


@pytest.mark.parametrize(
    ("world", "up"),
    [
        (rigid(matrix_from_vector([-np.pi / 2, 0, 0]), np.zeros(3)), [0, 1, 0]),
        (SCENE.rig["cam01"].camera_from_world, [0, -1, 0]),
    ],
)
def test_other_worlds(same, take, tmp_path, world, up):
    same(recalibrate(take, layout.moved(SCENE.rig, world)), world=world)
    assert json.loads((tmp_path / "out/run.json").read_text())["up"] == up


def test_other_resolutions(same, track, take):
    assert same(recalibrate(take, Rig(camera.resized((1280, 960)) for camera in SCENE.rig))) == ""
    assert "cropped or padded" in same(recalibrate(take, Rig(replace(c, size=(319, 239)) for c in SCENE.rig)))
    for size in ((640, 360), (240, 320)):
        status, message = track(recalibrate(take, Rig(camera.resized(size) for camera in SCENE.rig)))
        assert status == 2
        assert re.search(r"cam01.mp4: its images are 320x240.*another shape; calibrate", message)


def test_mixed_sizes_and_lens_models(same, tmp_path):
    first, second, third = SCENE.rig
    rig = Rig(
        [
            replace(first, distortion=np.array([0.05, -0.01, 0.002, 0]), fisheye=True),
            replace(second.resized((480, 360)), distortion=np.array([0.4, 0.1, 0.001, 0, 0.01, 0.7, 0.1, 0.02])),
            replace(third, distortion=np.array([-0.3, 0.1, 0.001, -0.001, 0.02])),
            camera_at("cam04", (1, -4, 2), (240, 320)),
        ]
    )
    scene = Scene(rig, SCENE.actors)
    assert same(write_take(tmp_path / "mixed", scene, SECONDS), scene=scene) == ""


@pytest.mark.parametrize(("count", "wrong"), [(4, ["cam02"]), (16, ["cam02", "cam07", "cam13"])])
def test_moved_cameras_are_named_and_left_out(track, tmp_path, count, wrong):
    scene = Scene(ring(count, SIZE), SCENE.actors)
    status, messages = track(
        recalibrate(write_take(tmp_path / "take", scene, 0.9, 10 if count > 4 else 20), knocked(scene.rig, *wrong)),
        scene=scene,
    )
    assert status == 0
    assert sorted(re.findall(r"cam\d\d", messages)) == wrong
    assert re.search(r"1\d cm from where the other cameras do, and is left out", messages)
    assert errors(scene, tmp_path / "out")[-3:].mean() < NOISE_M
    # Linear in the cameras: each has a first sweep, and a crop in each audit.
    assert json.loads((tmp_path / "out/run.json").read_text())["network_runs"] < 60 + 32 * count


@pytest.mark.parametrize("pattern", ["CAM{:02}", "cam{}", "take3_cam{:02}", "Camera {}", "{:03}"])
def test_names_that_certainly_pair(same, take, pattern):
    for number in (1, 2, 3):
        (take / f"cam{number:02}.mp4").rename(take / f"{pattern.format(number)}.mp4")
    assert same(take) == ""


@pytest.mark.parametrize("names", [("left", "middle", "right"), ("cam0", "cam1", "cam2")])
def test_names_that_do_not_are_listed(track, take, names):
    for number, name in enumerate(names, 1):
        (take / f"cam{number:02}.mp4").rename(take / f"{name}.mp4")
    status, message = track(take)
    assert status == 2
    assert f"has cam01, cam02, cam03; the recording has {', '.join(names)}" in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_calibrations_as_windows_and_opencv_save_them(same, take, encoding):
    file = take / "calibration.toml"
    file.write_text(file.read_text().replace("[320, 240]", "[320.0, 240.0]"), encoding, newline="\r\n")
    assert same(take) == ""
    for camera in SCENE.rig:
        storage = cv2.FileStorage(".yml", cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
        values = camera.matrix, camera.distortion[None], camera.rotation, camera.camera_from_world[:3, 3:]
        for key, value in zip(("K", "D", "R", "T"), values, strict=True):
            storage.write(key, np.array(value))
        (take / "lenses").mkdir(exist_ok=True)
        (take / f"lenses/{camera.name}.yml").write_text(storage.releaseAndGetString(), encoding, newline="\r\n")
    assert same(take, "--calibration", take / "lenses") == ""


def test_rotation_tags_and_cameras_on_their_side(same, tmp_path):
    rolls = {"cam01": 0, "cam02": np.pi / 2, "cam03": np.pi}
    scene = Scene(Rig(camera_at(n, SCENE.rig[n].position, SIZE, roll) for n, roll in rolls.items()), SCENE.actors)
    take = write_take(tmp_path / "take", scene, SECONDS)
    if hasattr(av.VideoStream, "set_display_rotation"):
        encode(take / "cam01.mp4", [np.rot90(image) for image in film(scene, "cam01", SECONDS)], rotation=-90)
    assert same(take, scene=scene) == ""


def test_unequal_lengths_and_rates(same, take):
    encode(take / "cam01.mp4", film(SCENE, "cam01", 0.5, 25), 25)
    encode(take / "cam02.mp4", film(SCENE, "cam02", 0.4, 60), 60)
    encode(take / "cam03.mp4", film(SCENE, "cam03", 0.5, 30000 / 1001), 30000 / 1001)
    assert same(take, frames=24) == ""
    times = np.cumsum([0, 1, 3, 1, 2, 4, 1, 1, 3, 2, 4, 2]) / 60
    encode(take / "cam02.mp4", [stamped(SCENE, SCENE.rig["cam02"], time) for time in times], times=times)
    assert same(take) == ""


def test_a_late_camera_is_reported_and_its_offset_applied(cli, same, track, tmp_path):
    scene = Scene(ring(4, SIZE), [Actor(walking(radius=1.0, pace=1.3))])
    take = write_take(tmp_path / "take", scene, 1.6)
    encode(take / "cam02.mp4", film(scene, "cam02", 1.6, late=5 / 30))
    status, messages = track(take, scene=scene)
    frames, seconds = re.search(
        r"'cam02' is out of sync.* (\S+) frames .* late; put time_offset = (\S+)", messages
    ).groups()
    assert (status, float(frames)) == (0, pytest.approx(5, abs=0.5))
    file = take / "calibration.toml"
    file.write_text(file.read_text().replace('name = "cam02"', f'name = "cam02"\ntime_offset = {seconds}'))
    assert same(take, scene=scene, frames=48) == ""
    assert cli("check", take)[0] == 0


def test_containers_image_folders_and_stray_files(same, take):
    for name in SCENE.rig.names:
        (take / f"{name}.mp4").unlink()
    encode(take / "cam01.MOV", film(SCENE, "cam01", SECONDS))
    encode(take / "cam02.avi", film(SCENE, "cam02", SECONDS), codec="mjpeg")
    encode(take / "cam03.mkv", film(SCENE, "cam03", SECONDS))
    for stray in ("notes.txt", "Thumbs.db", ".DS_Store", "._cam01.MOV", "rig.jpg"):
        (take / stray).write_text("stray")
    assert same(take) == ""
    (take / "cam03.mkv").unlink()
    (take / "cam02.avi").unlink()
    encode(take / "cam02.MP4", film(SCENE, "cam02", SECONDS))
    for index, image in enumerate(film(SCENE, "cam03", SECONDS)):
        save(take / f"cam03/image {index}.JPG", image)
    (take / "cam03/Thumbs.db").write_text("stray")
    assert same(take, "--fps", 30) == ""


@pytest.mark.parametrize("damage", ["overstated", "cut", "frame"])
def test_what_decodes_is_tracked_with_a_warning(same, take, damage):
    (take / "cam03.mp4").unlink()
    encode(video := take / "cam03.avi", film(SCENE, "cam03", SECONDS), codec="mjpeg")
    data = bytearray(video.read_bytes())
    starts = [match.start() for match in re.finditer(b"\xff\xd8\xff", data)]
    if damage == "overstated":
        data[data.index(b"strh") + 40] = 200
    elif damage == "cut":
        del data[starts[8] - 8 :]
    else:
        data[starts[5] : starts[6] - 8] = bytes(starts[6] - 8 - starts[5])
    video.write_bytes(data)
    assert re.search("warning: .*cam03.avi: .*the frames that decode are used", same(take))


@pytest.mark.parametrize(
    "change",
    [
        lambda image, name, _: cv2.cvtColor(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB),
        lambda image, name, index: image // 2 if index > 5 else image,
        lambda image, name, index: 0 * image if index > 5 and name == "cam02" else image,
    ],
    ids=["gray", "dimmed", "black"],
)
def test_gray_dimmed_and_black_images(track, take, tmp_path, change):
    for name in SCENE.rig.names:
        encode(take / f"{name}.mp4", [change(image, name, i) for i, image in enumerate(film(SCENE, name, SECONDS))])
    assert track(take) == (0, "")
    misses = errors(SCENE, tmp_path / "out")
    assert (len(misses), misses.max() < 0.08) == (12, True)


def test_nobody_in_view(track, tmp_path):
    scene = Scene(SCENE.rig, [])
    status, message = track(write_take(tmp_path / "take", scene, 0.2), scene=scene)
    assert status == 0
    assert re.search(r"nobody was found in 6 frame sets \(0.2 s\) of cam01 \(320x240\), cam02", message)
    assert (tmp_path / "out/joints.csv").read_text().count("\n") == 1


def test_images_that_show_nothing_are_named_by_check_and_track(cli, track, take):
    for name in SCENE.rig.names:
        encode(take / f"{name}.mp4", [np.full((*SIZE[::-1], 3), 3, np.uint8)] * 6)
    status, message = track(take)
    assert (status, "the images of cam01 are black" in message) == (0, True)
    status, _, message = cli("check", take)
    assert (status, "the images of cam01 are black" in message) == (2, True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda pose: BLENDER @ pose, "y and z are negated"),
        (lambda pose: LINK @ pose, "x is forward and z up"),
    ],
)
def test_one_cameras_convention_is_named(cli, track, take, change, cause):
    recalibrate(take, changed(SCENE.rig, change))
    assert re.search(f"camera 'cam02' is likely .*{cause}", track(take, "--cameras", "cam02")[1])
    assert cause in "".join(cli("check", take, "--cameras", "cam02")[1:])


def test_one_camera_that_hangs_upside_down_is_not_blamed(track, tmp_path):
    scene = Scene(Rig([camera_at("cam01", SCENE.rig["cam01"].position, SIZE, np.pi)]), SCENE.actors)
    status, messages = track(write_take(tmp_path / "take", scene, SECONDS), scene=scene)
    assert (status, "likely" in messages) == (0, False)


def test_cameras_that_look_apart_at_two_people_are_fit(cli, monkeypatch, tmp_path):
    front = camera_at("cam01", (0, -3.5, 1.1), SIZE)
    about = rigid(matrix_from_vector([0, 0, np.pi]), np.array([0, -7.4, 0]))
    rear = replace(front, name="cam02", camera_from_world=front.camera_from_world @ about)
    scene = Scene(Rig([front, rear]), [Actor(walking()), Actor(walking((0.3, -7.4), pace=0), clothes=2)])
    take = write_take(tmp_path / "take", scene, 0.6, 15)
    use_network(monkeypatch, CodeReader(scene))
    status, report, message = cli("check", take)
    assert (status, message) == (0, "")
    assert "Fit to track" in report
    assert "doubt" not in report


def test_sides_swapped_in_one_view(same, take):
    assert same(take, network=CodeReader(SCENE, swaps=lambda f: f.camera.name == "cam02" and f.time < 0.3)) == ""


def test_a_bystander_in_one_camera_is_no_ghost(same, take):
    crowd = Scene(SCENE.rig, [*SCENE.actors, Actor(walking((0, 1.5), pace=0), clothes=2)])
    encode(take / "cam01.mp4", film(crowd, "cam01", SECONDS))

    class Mirror(CodeReader):
        def _people(self, frame):
            return super()._people(frame)[: 2 if frame.camera.name == "cam01" else 1][::-1]

    assert same(take, network=Mirror(crowd)) == ""


def test_a_side_that_one_camera_alone_sees_goes_on_with_a_larger_sigma(track, take, tmp_path):
    def sigmas():
        return tracked(tmp_path / "out")[1][-4:, :, 3].mean()

    track(take)
    seen_by_all = sigmas()
    for name in ("cam02", "cam03"):
        encode(take / f"{name}.mp4", [image * (i < 4) for i, image in enumerate(film(SCENE, name, SECONDS))])
    assert track(take)[0] == 0
    assert len(errors(SCENE, tmp_path / "out")) == 12
    assert sigmas() > 1.05 * seen_by_all


def test_a_still_person_with_a_gap_each_second(same, tmp_path):
    scene, take = Scene(SCENE.rig, [Actor(walking(pace=0))]), tmp_path / "take"
    take.mkdir()
    times = [index / 30 for index in range(66) if index % 30 < 25]
    for camera in scene.rig:
        encode(take / f"{camera.name}.mp4", [stamped(scene, camera, time) for time in times], times=times)
    same(recalibrate(take, scene.rig), scene=scene, frames=len(times))
    joints = tracked(tmp_path / "out")[1][15:, :, :3]
    assert np.linalg.norm(np.diff(joints, axis=0), axis=2).mean() < 0.003


def bag(path, encodings, *, names=SCENE.rig.names, damage=None, info=None):
    """A bag in which each camera has its own encoding. `damage` changes the last camera's fifth image."""
    store, connections = typestore(), {}
    with rosbag2.Writer(path, version=8) as writer:

        def write(topic, kind, stamp, fields):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], stamp, store.serialize_cdr(build(kind, fields), kind))

        poses = [pose_fields(START_NS, "world", name, SCENE.rig[name]) for name in names]
        write("/tf_static", "tf2_msgs/msg/TFMessage", START_NS, {"transforms": poses})
        for index in range(12):
            for name, encoding in zip(names, encodings, strict=True):
                head = header(stamp := START_NS + round(index * 1e9 / 30), name)
                fields = vars(encoded(stamped(SCENE, SCENE.rig[name], index / 30), encoding, padding=4))
                fields |= {"header": head, "data": np.frombuffer(fields["data"], np.uint8)}
                fields |= damage if damage and (name, index) == (names[-1], 4) else {}
                topic, kind = ("", "Image") if "step" in fields else ("/compressed", "CompressedImage")
                write(f"/{name}/image_raw{topic}", f"sensor_msgs/msg/{kind}", stamp, fields)
                lens = info_fields(head, SCENE.rig[name]) | (info or {})
                write(f"/{name}/camera_info", "sensor_msgs/msg/CameraInfo", stamp, lens)
    return path


@pytest.mark.parametrize(
    "encodings", [("yuv422_yuy2", "yuv422", "nv21"), ("bayer_rggb8", "mono16", "jpeg"), ("png", "bgr8", "bayer_gbrg8")]
)
def test_encodings_in_a_bag(same, tmp_path, encodings):
    assert same(bag(tmp_path / "bag", encodings)) == ""


@pytest.mark.parametrize(
    ("damage", "cause"), [({"encoding": "hsv9"}, "'hsv9' is not known"), ({"data": np.zeros(9, np.uint8)}, "9 bytes")]
)
def test_a_bad_image_in_a_bag_is_dropped_and_named(same, tmp_path, damage, cause):
    messages = same(bag(tmp_path / "bag", ["rgb8"] * 3, damage=damage))
    assert re.search(f"1 images on /cam03/image_raw were left out: .*{cause}", messages)


def test_a_camera_info_of_zeros(track, tmp_path):
    zeros = {"k": np.zeros(9), "p": np.zeros(12), "d": np.zeros(0)}
    status, message = track(bag(tmp_path / "three", ["rgb8"] * 3, info=zeros))
    assert (status, "camera 'cam01': its CameraInfo is all zeros; calibrate it" in message) == (2, True)
    status, message = track(bag(tmp_path / "one", ["rgb8"], names=["cam01"], info=zeros))
    assert status == 0
    assert re.search(r"all zeros, so a focal length of \d+ pixels is assumed", message)
    assert len(tracked(tmp_path / "out")[0]) > 8
