"""The tracker as a process, fed by cameras that the test plays."""

import array
import itertools
import os
from dataclasses import fields, replace

import numpy as np
import pytest
from cameras import STEP_NS, Cameras
from cv_bridge import CvBridge
from diagnostic_msgs.msg import DiagnosticStatus
from graph import PATIENCE_S
from rcl_interfaces.srv import DescribeParameters
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger
from support import START_NS, encoded

import markerless
from markerless.geometry.camera import assumed_camera
from markerless.geometry.rotations import rigid
from markerless.io.calibrations.file import write_calibration
from markerless.io.messages import images
from markerless.io.messages.basics import read_xyz, stamp_ns


def test_encodings_and_both_kinds_of_publisher_without_cv_bridge(graph, still, tmp_path):
    (tmp_path / "cv_bridge.py").write_text("raise ImportError('built for another numpy')")
    broken = {"PYTHONPATH": f"{tmp_path}:{os.environ['PYTHONPATH']}"}
    cameras = Cameras(
        graph, still, {"cam01": "yuv422_yuy2", "cam02": "nv21", "cam03": "jpeg", "cam04": "png"}, environment=broken
    )
    assert cameras.miss(cameras.person()) < 0.04
    for encodings in (("yuv422", "bayer_rggb8"), ("mono16", "bgr8")):
        for name, encoding in zip(("cam01", "cam02"), encodings, strict=True):
            cameras.encode(name, encoding)
        assert cameras.miss(cameras.person()) < 0.04
    cameras.says("tracking", "4 of 4 cameras work")
    assert all((stamp_ns(message) - START_NS) % STEP_NS == 0 for message in cameras.bodies)
    assert cameras.bodies[-1].header.frame_id == "world"

    overlays = graph.listen(Image, "overlay")
    graph.until(lambda: overlays, cameras.send)
    assert images.decode(overlays[0]).shape == (568, 1280, 3)
    assert graph.stop(cameras.tracker) == 0


@pytest.mark.parametrize("encoding", ["bgr8", "bgra8", "mono8", "bayer_rggb8"])
def test_our_decoder_is_cv_bridges(still, encoding):
    layout = vars(encoded(still[0]["cam01"].image, encoding))
    message = Image(**layout | {"data": array.array("B", layout["data"])})
    assert np.array_equal(images.decode(message), CvBridge().imgmsg_to_cv2(message, "rgb8"))


def test_bad_images_are_named_and_the_node_lives(graph, still):
    cameras = Cameras(graph, still)
    cameras.encode("cam03", "rgb8", data=b"short")
    cameras.images["cam04"].encoding = "martian"
    assert cameras.miss(cameras.person()) < 0.06
    cameras.says("cam03", "has 5 bytes")
    cameras.says("cam04", "'martian' is not known")
    graph.until(lambda: cameras.state("tracking").level == DiagnosticStatus.WARN, cameras.send)


def test_what_a_camera_lacks_is_said_in_diagnostics_and_logged_when_it_changes(graph, still):
    cameras = Cameras(graph, still, no_info=["cam02"], no_tf=["cam03"])
    missing = {"cam01": "no image on", "cam02": "no CameraInfo on", "cam03": "no TF joins 'world' to 'cam03'"}
    for name, cause in [*missing.items()] * 2:
        cameras.says(name, cause, lambda: cameras.send(["cam02", "cam03"], answered=False))
    for name, cause in missing.items():
        logged = [line.partition(f"{name}: ")[2] for line in graph.log(cameras.tracker).splitlines()]
        logged = [text for text in logged if text]
        assert any(cause in text for text in logged)
        assert all(a != b for a, b in itertools.pairwise(logged))


def test_cameras_out_of_step_that_start_late_stop_and_come_back(graph, still):
    cameras = Cameras(graph, still)
    for names in (["cam01", "cam03"], None, ["cam02", "cam04"], ["cam04"], None):
        body = cameras.person(lambda names=names: cameras.send(names, stagger_ns=8_000_000), sets=5)
        assert body.id == 0
        assert cameras.miss(body) < 0.08
        assert all(a < b for a, b in itertools.pairwise(map(stamp_ns, cameras.bodies)))


def test_a_bag_that_loops_and_the_reset_service_start_afresh(graph, still):
    """Without /clock; the test of replay.launch.py has one."""
    cameras = Cameras(graph, still)
    first = cameras.person().id
    cameras.stamp = START_NS
    cameras.send(answered=False)  # one stamp that jumps back may be a stray
    second = cameras.person(sets=3).id
    assert graph.call(Trigger, "tracker/reset").success
    assert first < second < cameras.person(sets=3).id


def test_cameras_that_ride_on_a_robot_are_placed_at_each_images_stamp(graph, still):
    cameras = Cameras(graph, still, parameters={"transform_tolerance": 10.0}, static=False)

    def travel(stamp):
        return np.array([0.3 * (stamp - START_NS) / 1e9, 0, 0])

    def send():
        back = rigid(np.eye(3), -travel(cameras.stamp + 15 * STEP_NS))  # TF runs half a second ahead of the images
        moved = [
            replace(f.camera, camera_from_world=f.camera.camera_from_world @ back) for f in cameras.frames.values()
        ]
        cameras.place(moved, 15 * STEP_NS)
        cameras.send()

    cameras.person(send, sets=25)
    (body,) = cameras.bodies[-1].bodies
    assert cameras.miss(body, travel(stamp_ns(cameras.bodies[-1]))) < 0.04
    assert body.twist.twist.linear.x == pytest.approx(0.3, abs=0.08)


def test_a_lone_camera_with_neither_camera_info_nor_tf_gives_bodies_in_its_images_frame(graph, still):
    frame = still[0]["cam01"]
    cameras = Cameras(graph, ({"cam01": frame}, still[1]), no_info=["cam01"], no_tf=["cam01"])
    found = read_xyz(cameras.person().pose.pose.position)
    assert cameras.bodies[-1].header.frame_id == "cam01"
    assumed = assumed_camera("cam01", frame.camera.size)
    pixel = assumed.matrix[:2] @ found / found[2]
    assert np.linalg.norm(pixel - frame.camera.project(cameras.hips)[0]) < 15
    true_depth = (frame.camera.camera_from_world @ [*cameras.hips, 1])[2]
    assert found[2] / assumed.focal == pytest.approx(true_depth / frame.camera.focal, rel=0.25)
    assert "focal length" in graph.log(cameras.tracker)


def test_a_calibration_file_replaces_camera_info_and_tf_and_parameters_are_the_settings(graph, still, tmp_path):
    write_calibration(tmp_path / "c.toml", markerless.Rig(frame.camera for frame in still[0].values()))
    parameters = {"calibration": str(tmp_path / "c.toml"), "world_frame": "lab", "effort": 2, "threads": 1}
    cameras = Cameras(graph, still, parameters=parameters, no_info=still[0], no_tf=still[0])
    assert cameras.miss(cameras.person()) < 0.04
    assert cameras.bodies[-1].header.frame_id == "lab"
    settings = fields(markerless.Settings)
    described = graph.call(
        DescribeParameters, "tracker/describe_parameters", names=[s.name for s in settings]
    ).descriptors
    for setting, descriptor in zip(settings, described, strict=True):
        ranges = [(r.from_value, r.to_value) for r in (*descriptor.integer_range, *descriptor.floating_point_range)]
        assert (descriptor.description, next(iter(ranges), None)) == (
            setting.metadata["description"],
            setting.metadata["limits"],
        )


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"cameras": ""}, "must name the image topics"),
        ({"cameras": "a", "viewers": "a"}, "given twice"),
        ({"cameras": "a,b", "effort": 99.0}, "effort"),
        ({"cameras": "a,b", "efort": 2.0}, "did you mean 'effort'"),
        ({"cameras": "a b,c"}, "a b"),
        ({"cameras": "a,b", "depth": "a/depth"}, "1 topics for 2 cameras"),
        ({"cameras": "a", "qos_overrides./bodies.publisher.reliability": "fast"}, "must be one of reliable"),
    ],
)
def test_a_bad_parameter_ends_the_node_with_a_message(graph, parameters, cause):
    tracker = graph.start("tracker", parameters)
    assert tracker.wait(PATIENCE_S) == 2
    assert cause in graph.log(tracker)
    assert "Traceback" not in graph.log(tracker)
