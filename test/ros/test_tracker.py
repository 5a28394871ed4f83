"""The tracker as a process, fed by cameras that the test plays."""

import array
import itertools
import os
from dataclasses import fields, replace

import cv2
import numpy as np
import pytest
from cv_bridge import CvBridge
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from markerless_mocap.msg import BodyArray
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_srvs.srv import Trigger
from support import START_NS, encoded
from tf2_msgs.msg import TFMessage

import markerless
from markerless.geometry.rotations import rigid
from markerless.io import demo_footage
from markerless.io.calibrations.file import write_calibration
from markerless.io.messages import images
from markerless.io.messages.basics import header, read_xyz, stamp_ns, time_fields
from markerless.io.messages.cameras import info_fields, pose_fields
from markerless.ros.nodes import LATCHED, build

STEP_NS = 33_000_000


@pytest.fixture(scope="module")
def still(models):
    """The demo's first frames at a third of their size, and the hips that the library finds in them."""
    recording = markerless.open_recording(demo_footage.fetch())
    small = [
        markerless.Frame(
            frame.camera.resized((360, 640)), cv2.resize(frame.image, (360, 640), interpolation=cv2.INTER_AREA), 0.0
        )
        for frame in next(iter(recording))
    ]
    with markerless.Tracker(recording.rig) as tracker:
        return {frame.camera.name: frame for frame in small}, tracker.update(markerless.FrameSet(0.0, small))[
            0
        ].position


class Cameras:
    """Publishes a still scene. Odd cameras are best effort and even ones reliable."""

    def __init__(
        self, graph, still, encodings=None, parameters=None, environment=None, *, static=True, no_info=(), no_tf=()
    ):
        self.graph, (self.frames, self.hips), self.stamp, self.no_info = graph, still, START_NS, no_info
        self.images, self.publishers, self.infos = {}, {}, {}
        for index, (name, frame) in enumerate(self.frames.items()):
            self.encode(name, (encodings or {}).get(name, "rgb8"))
            kind, qos = type(self.images[name]), qos_profile_sensor_data if index % 2 else 10
            self.publishers[name] = graph.node.create_publisher(
                kind, f"{name}/image_raw" + "/compressed" * (kind is not Image), qos
            )
            self.infos[name] = graph.node.create_publisher(CameraInfo, f"{name}/camera_info", qos), frame.camera
        self.tf = graph.node.create_publisher(TFMessage, *(("/tf_static", LATCHED) if static else ("/tf", 100)))
        if static:
            self.place([frame.camera for name, frame in self.frames.items() if name not in no_tf])
        topics = [publisher.topic_name for publisher in self.publishers.values()]
        self.tracker = graph.start("tracker", {"cameras": topics, **(parameters or {})}, environment=environment)
        self.bodies, self.reports = graph.listen(BodyArray, "bodies"), graph.listen(DiagnosticArray, "/diagnostics")
        graph.until(lambda: self.reports)

    def encode(self, name, encoding, **changes):
        layout = vars(encoded(self.frames[name].image, encoding, padding=8)) | changes
        self.images[name] = (Image if "step" in layout else CompressedImage)(
            **layout | {"data": array.array("B", layout["data"])}
        )

    def place(self, cameras, shift=0):
        poses = [pose_fields(self.stamp + shift, "world", camera.name, camera) for camera in cameras]
        self.tf.publish(build(TFMessage, {"transforms": poses}))

    def send(self, names=None, stagger_ns=0):
        self.stamp += STEP_NS
        for index, name in enumerate(names or self.frames):
            head, (publisher, camera) = header(self.stamp - index * stagger_ns, name), self.infos[name]
            info = build(CameraInfo, info_fields(head, camera))
            if name not in self.no_info:
                publisher.publish(info)
            self.images[name].header = info.header
            self.publishers[name].publish(self.images[name])
        self.graph.spin(0.06)

    def person(self, send=None, sets=8):
        """The body in the last of some new messages that have one."""
        self.graph.spin(0.3)
        self.bodies.clear()
        self.graph.until(lambda: sum(bool(message.bodies) for message in self.bodies) >= sets, 60, send or self.send)
        return next(message for message in reversed(self.bodies) if message.bodies).bodies[0]

    def miss(self, body, shift=0):
        return np.linalg.norm(read_xyz(body.pose.pose.position) - self.hips - shift)

    def state(self, name):
        return next(status for status in self.reports[-1].status if status.name.endswith(name))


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
    graph.until(lambda: cameras.state("tracking").message == "4 of 4 cameras work", 20, cameras.send)
    assert all((stamp_ns(message) - START_NS) % STEP_NS == 0 for message in cameras.bodies)
    assert cameras.bodies[-1].header.frame_id == "world"

    overlays = graph.listen(Image, "overlay")
    graph.until(lambda: overlays, 20, cameras.send)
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
    graph.until(lambda: "has 5 bytes" in cameras.state("cam03").message, 20, cameras.send)
    assert "'martian' is not known" in cameras.state("cam04").message
    graph.until(lambda: cameras.state("tracking").level == DiagnosticStatus.WARN, 20, cameras.send)


def test_what_a_camera_lacks_is_said_in_diagnostics_and_once_in_the_log(graph, still):
    cameras = Cameras(graph, still, no_info=["cam02"], no_tf=["cam03"])
    missing = {"cam01": "no image on", "cam02": "no CameraInfo on", "cam03": "no TF joins 'world' to 'cam03'"}
    graph.until(lambda: len(cameras.reports) > 5, 30, lambda: cameras.send(["cam02", "cam03", "cam04"]))
    for name, cause in missing.items():
        assert cause in cameras.state(name).message
        assert sum(f"{name}: " in line and cause in line for line in graph.log(cameras.tracker).splitlines()) == 1


def test_cameras_out_of_step_that_start_late_stop_and_come_back(graph, still):
    cameras = Cameras(graph, still)
    for names in (["cam01", "cam03"], None, ["cam02", "cam04"], ["cam04"], None):
        body = cameras.person(lambda names=names: cameras.send(names, stagger_ns=8_000_000))
        assert body.id == 0
        assert cameras.miss(body) < 0.08
        assert all(a < b for a, b in itertools.pairwise(map(stamp_ns, cameras.bodies)))


@pytest.mark.parametrize("clocked", [False, True])
def test_a_bag_that_loops_and_the_reset_service_start_afresh(graph, still, clocked):
    cameras, clock = (
        Cameras(graph, still, parameters={"use_sim_time": clocked}),
        graph.node.create_publisher(Clock, "/clock", 1),
    )

    def send():
        if clocked:
            clock.publish(build(Clock, {"clock": time_fields(cameras.stamp + STEP_NS)}))
        cameras.send()

    first = cameras.person(send).id
    cameras.stamp = START_NS
    second = cameras.person(send).id
    assert graph.call(Trigger, "tracker/reset").success
    assert first < second < cameras.person(send).id


def test_cameras_that_ride_on_a_robot_are_placed_at_each_images_stamp(graph, still):
    cameras = Cameras(graph, still, static=False)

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
        ({"cameras": "one"}, "two or more"),
        ({"cameras": "a,b", "effort": 99.0}, "effort"),
        ({"cameras": "a,b", "efort": 2.0}, "did you mean 'effort'"),
        ({"cameras": "a b,c"}, "a b"),
    ],
)
def test_a_bad_parameter_ends_the_node_with_a_message(graph, parameters, cause):
    tracker = graph.start("tracker", parameters)
    assert tracker.wait(120) == 2
    assert cause in graph.log(tracker)
    assert "Traceback" not in graph.log(tracker)
