"""The tracker on a mobile base with a RealSense, whose TF and CameraInfo come as they do on real robots."""

import os

import numpy as np
import pytest
from cameras import STEP_NS
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from markerless_mocap.msg import BodyArray, OccupancyArray
from moveit_msgs.msg import CollisionObject
from rclpy.qos import qos_profile_sensor_data
from robot import OPTICAL, Robot, first_frames
from sensor_msgs.msg import PointCloud2
from vision_msgs.msg import Detection2DArray, Detection3DArray

import markerless
from markerless.io.messages.basics import read_xyz, stamp_ns
from markerless.ros import graphs

MONOCULAR_M = 0.45  # one camera's error in depth at 3 m; a wrong frame is meters off


def test_a_header_names_the_frame_of_its_numbers_while_tf_grows(graph, still):
    robot = Robot(graph, still)
    robot.person()
    assert robot.bodies[-1].header.frame_id == OPTICAL
    assert robot.error(robot.bodies[-1]) < MONOCULAR_M
    assert robot.says("color", f"bodies are given in '{OPTICAL}'").level == DiagnosticStatus.WARN
    assert robot.state("tracking").level == DiagnosticStatus.WARN

    robot.mount()
    for frame, send in (("base_link", robot.send), ("odom", robot.drive)):
        graph.until(lambda frame=frame: robot.bodies[-1].header.frame_id == frame and robot.bodies[-1].bodies, send)
    graph.until(lambda: robot.state("tracking").level == DiagnosticStatus.OK, robot.drive)
    assert max(robot.error(message) for message in robot.bodies if message.bodies) < MONOCULAR_M


def test_a_world_frame_that_tf_lacks_is_not_named_and_any_topic_and_missing_packages_serve(graph, still, tmp_path):
    for package in ("vision_msgs", "moveit_msgs"):
        (tmp_path / f"{package}.py").write_text("raise ImportError")
    without = {"PYTHONPATH": f"{tmp_path}:{os.environ['PYTHONPATH']}"}
    robot = Robot(graph, still, {"world_frame": "map", "detections": "boxes"}, environment=without, topic="rgb")
    robot.mount()
    robot.person(robot.drive)
    assert {message.header.frame_id for message in robot.bodies} == {OPTICAL}
    assert robot.error(robot.bodies[-1]) < MONOCULAR_M
    assert "vision_msgs is not installed, so the boxes" in robot.says("rgb", "no TF joins 'map'", robot.drive).message
    assert "moveit_msgs is not installed" in graph.log(robot.tracker)


def test_camera_info_that_is_latched_and_odometry_that_is_late_or_slow(graph, still):
    robot = Robot(graph, still, {"world_frame": "odom"}, latched_info=True)
    robot.mount()
    robot.person(robot.drive_with_late_odometry)
    assert robot.bodies[-1].header.frame_id == "odom"
    assert robot.error(robot.bodies[-1]) < MONOCULAR_M
    graph.until(lambda: robot.state("color").message == "ok", robot.drive_with_late_odometry)

    # At 2 Hz, fifteen images wait for each transform. A tracker that is short of time skips some after the first.
    robot.odometry(start := robot.stamp)
    graph.until(lambda: stamp_ns(robot.bodies[-1]) == start)
    for _ in range(15):
        robot.send(answered=False)
    assert stamp_ns(robot.bodies[-1]) == start
    robot.odometry(robot.stamp)
    graph.until(lambda: stamp_ns(robot.bodies[-1]) == start + 15 * STEP_NS)
    waited = [message for message in robot.bodies if stamp_ns(message) > start]
    assert stamp_ns(waited[0]) == start + STEP_NS
    assert max(map(robot.error, waited)) < MONOCULAR_M

    # The computer's clock is set ahead by an hour.
    person = robot.bodies[-1].bodies[0].id
    robot.stamp += 3600 * 10**9
    robot.standstill_ns = 3600 * 10**9
    assert robot.person(robot.drive, sets=12).id == person
    assert robot.error(robot.bodies[-1]) < MONOCULAR_M
    graph.until(lambda: "was set ahead" in robot.facts("color").get("clock", ""), robot.drive)


def test_the_outputs_for_nav2_moveit_and_detection_consumers_of_a_managed_tracker(graph, still):
    best_effort = {f"qos_overrides.{graph.namespace}/body_points.publisher.reliability": "best_effort"}
    robot = Robot(graph, still, {"autostart": False, "id_prefix": "amr_", "detections": "boxes", **best_effort})
    robot.mount()

    def change(transition):
        return graph.call(ChangeState, "tracker/change_state", transition=Transition(id=transition)).success

    def subscriptions():
        return {name for name, _ in graph.node.get_subscriber_names_and_types_by_node("tracker", graph.namespace)}

    assert not change(Transition.TRANSITION_ACTIVATE)
    assert change(Transition.TRANSITION_CONFIGURE)
    graph.until(lambda: ("tracker", graph.namespace) in graph.node.get_node_names_and_namespaces())
    assert subscriptions() <= {"/parameter_events"}
    assert change(Transition.TRANSITION_ACTIVATE)
    heard = {
        "bodies": robot.bodies,
        "points": graph.listen(PointCloud2, "body_points", qos_profile_sensor_data),
        "boxes": graph.listen(Detection3DArray, "body_detections"),
        "pose": graph.listen(PoseStamped, "followed_pose"),
        "objects": graph.listen(CollisionObject, "body_collision_objects"),
        "occupancy": graph.listen(OccupancyArray, "occupancy"),
    }
    robot.person(robot.drive)

    def last_of_each():
        by_stamp = [{stamp_ns(message): message for message in messages} for messages in heard.values()]
        common = set.intersection(*map(set, by_stamp))
        return common and [messages[max(common)] for messages in by_stamp]

    bodies, cloud, boxes, followed, solid, occupancy = graph.until(last_of_each, robot.drive)
    (body,), (box,), (space,) = bodies.bodies, boxes.detections, occupancy.occupancies
    hips = read_xyz(body.pose.pose.position)
    assert robot.error(bodies) < MONOCULAR_M
    assert {message.header.frame_id for message in (bodies, boxes, followed, solid, occupancy)} == {"odom"}
    assert cloud.header.frame_id == OPTICAL  # from whose origin Nav2 measures ranges
    odom_from_optical = robot.odom_from_base(stamp_ns(cloud)) @ robot.base_from_optical
    points = np.frombuffer(cloud.data, "<f4").reshape(-1, 3) @ odom_from_optical[:3, :3].T + odom_from_optical[:3, 3]
    assert max(np.linalg.norm(points - read_xyz(joint.position), axis=1).min() for joint in body.joints) < 0.25
    assert np.linalg.norm(points - hips, axis=1).max() < 1.3
    (offer,) = graph.node.get_publishers_info_by_topic(f"{graph.namespace}/body_points")
    assert offer.qos_profile.reliability == qos_profile_sensor_data.reliability
    assert (box.id, box.results[0].hypothesis.class_id) == (f"amr_b{body.id}", "person")
    assert 0.5 <= box.results[0].hypothesis.score <= 1
    assert box.bbox.size.z == pytest.approx(body.shape.height, abs=0.25)
    assert read_xyz(followed.pose.position) == pytest.approx(hips)
    assert (solid.id, solid.operation) == (f"body_amr_b{body.id}", CollisionObject.ADD)
    assert (space.body, max(capsule.latest for capsule in space.capsules)) == (body.id, pytest.approx(0.3))

    assert graph.set("tracker", horizon=1, effort=2.0).successful
    assert "from 0.5 to 0.999" in graph.set("tracker", horizon=0.1, probability="sure").reason
    assert not graph.set("tracker", world_frame="map").successful
    graph.until(lambda: heard["occupancy"][-1].horizon == 1.0, robot.drive)

    robot.says("color", "no Detection2DArray has come", robot.drive)
    detector = graph.node.create_publisher(Detection2DArray, "boxes", 1)

    def detect():
        robot.drive()
        detector.publish(Detection2DArray(header=robot.image.header))

    graph.until(lambda: "with_boxes" in robot.facts("color") and robot.state("color").message == "ok", detect)

    assert change(Transition.TRANSITION_DEACTIVATE)
    graph.until(lambda: heard["objects"][-1].operation == CollisionObject.REMOVE)
    graph.until(lambda: subscriptions() <= {"/parameter_events"})
    assert change(Transition.TRANSITION_ACTIVATE)
    assert robot.person(robot.drive, sets=3).id > body.id
    assert graph.stop(robot.tracker) == 0


def test_a_recording_with_depth_on_a_moving_base_gives_the_bodies_of_the_library(graph, models, data, tmp_path):
    take = first_frames(data / "robot/follow", tmp_path / "take", 20)
    messages, reports = graph.listen(BodyArray, "bodies"), graph.listen(DiagnosticArray, "/diagnostics")
    arguments = {"recording": str(take), "output": str(tmp_path / "result"), "wait_for": "probe"}
    nodes = graph.launch(graphs.processes("experiment", arguments))
    graph.until(lambda: nodes["player"].poll() is not None)
    reports.clear()
    facts = {pair.key: pair.value for pair in graph.until(lambda: reports)[-1].status[1].values}
    recording = markerless.open_recording(take)
    with markerless.Tracker(recording.rig) as tracker:
        offline = [tracker.update(frames) for frames in recording]
    assert (len(messages), messages[-1].header.frame_id) == (20, "world")
    assert int(facts["with_depth"]) >= 15
    found = np.array([read_xyz(body.pose.pose.position) for body in messages[-1].bodies])
    assert np.linalg.norm(found - offline[-1][0].position, axis=1).min() < 0.05
