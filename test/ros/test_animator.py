import io
import os

import numpy as np
import pytest
import yourdfpy
from geometry_msgs.msg import TwistStamped
from hri_msgs.msg import IdsList, NormalizedRegionOfInterest2D, Skeleton2D
from markerless_mocap.msg import BodyArray
from sensor_msgs.msg import Image, JointState
from std_msgs.msg import String
from support import START_NS, random_body
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from markerless.geometry.rotations import matrix_from_vector
from markerless.io.calibrations.file import write_calibration
from markerless.io.messages.basics import header, read_xyz
from markerless.io.messages.bodies import body_array_fields
from markerless.io.messages.images import image_fields
from markerless.io.messages.transforms import TransformTree
from markerless.ros import graphs
from markerless.ros.nodes import LATCHED, build
from markerless.simulation.scenes import ring

REP_155_LINKS = ["body", "waist", "torso", "head", *(f"{axis}_head" for axis in "rpy")] + [
    f"{side}_{link}"
    for side in "lr"
    for link in ("y_shoulder", "p_shoulder", "shoulder", "elbow", "wrist", "y_hip", "p_hip", "hip", "knee", "ankle")
]


@pytest.fixture
def send(graph):
    publisher = graph.node.create_publisher(BodyArray, "bodies", 10)
    return lambda *bodies: publisher.publish(build(BodyArray, body_array_fields(header(START_NS, "world"), bodies)))


def test_tf_is_the_urdfs_forward_kinematics_and_the_bodys_joints(graph, send):
    graph.start("animator", {"timeout": 60.0})
    frames, states = graph.listen(TFMessage, "/tf"), graph.listen(JointState, "/humans/bodies/b5/joint_states")
    for seed in range(3):  # each with another build
        body = random_body(5, seed)
        graph.spin(0.3)
        frames.clear(), states.clear()
        graph.until(lambda: frames and states, meanwhile=lambda body=body: send(body))
        late = graph.listen(String, "/humans/bodies/b5/urdf", LATCHED)
        robot = yourdfpy.URDF.load(io.StringIO(graph.until(lambda late=late: late)[-1].data))
        robot.update_cfg(dict(zip(states[-1].name, states[-1].position, strict=True)))
        tree = TransformTree()
        tree.add(frames[-1], static=False)
        assert {f"{link}_b5" for link in REP_155_LINKS} <= robot.link_map.keys()
        for link in robot.link_map:
            assert tree.lookup("body_b5", link, START_NS) == pytest.approx(robot.get_transform(link), abs=1e-4)
        for name, position in body.joints.items():
            link = name.replace("left_", "l_").replace("right_", "r_")
            assert np.linalg.norm(tree.lookup("world", f"{link}_b5", START_NS)[:3, 3] - position) < 0.001


def test_rep_155_topics_and_markers(graph, send, tmp_path):
    rig, body = ring(2, (480, 640)), random_body(1)
    write_calibration(tmp_path / "c.toml", rig)
    graph.start("animator", {"cameras": "cam01", "calibration": str(tmp_path / "c.toml")})
    kinds = {"roi": NormalizedRegionOfInterest2D, "skeleton2d": Skeleton2D, "cropped": Image, "velocity": TwistStamped}
    heard = {name: graph.listen(kind, f"/humans/bodies/b1/{name}") for name, kind in kinds.items()}
    tracked, markers = graph.listen(IdsList, "/humans/bodies/tracked"), graph.listen(MarkerArray, "markers")
    camera = graph.node.create_publisher(Image, "cam01/image_raw", 1)
    picture = build(Image, image_fields(header(START_NS, "cam01"), np.zeros((640, 480, 3), np.uint8)))
    graph.until(
        lambda: all([*heard.values(), tracked, markers]), meanwhile=lambda: (camera.publish(picture), send(body))
    )

    wrist, roi = heard["skeleton2d"][-1].skeleton[7], heard["roi"][-1]
    assert (480 * wrist.x, 640 * wrist.y) == pytest.approx(rig["cam01"].project(body.joints["left_wrist"])[0], abs=0.01)
    assert roi.xmin < wrist.x < roi.xmax
    assert heard["cropped"][-1].width == pytest.approx(480 * (roi.xmax - roi.xmin), abs=2)
    assert matrix_from_vector(body.rotation) @ read_xyz(heard["velocity"][-1].twist.linear) == pytest.approx(
        body.twist[:3]
    )
    assert tracked[-1].ids == ["b1"]
    ellipsoid = next(marker for marker in markers[-1].markers if marker.ns == "uncertainty_b1" and marker.id == 2)
    assert np.linalg.norm(read_xyz(ellipsoid.scale)) / 4 == pytest.approx(body.sigma("left_wrist"))
    # The tracker falls silent.
    graph.until(lambda: not tracked[-1].ids and all(marker.action == marker.DELETE for marker in markers[-1].markers))


def test_no_publisher_is_left_after_a_hundred_people(graph, send):
    graph.start("animator", {"timeout": 60.0})
    tracked = graph.listen(IdsList, "/humans/bodies/tracked")

    def personal():
        topics = graph.node.get_publisher_names_and_types_by_node("animator", graph.namespace)
        return [name for name, _ in topics if name.startswith("/humans/bodies/b")]

    for first in range(0, 100, 5):
        bodies = [random_body(person) for person in range(first, first + 5)]
        graph.until(
            lambda first=first: tracked and f"b{first}" in tracked[-1].ids,
            meanwhile=lambda bodies=bodies: send(*bodies),
        )
    graph.until(lambda: len(personal()) == 5 * 4)
    graph.until(lambda: not personal(), meanwhile=send)


def test_without_hri_msgs_the_rest_is_published(graph, send, tmp_path):
    (tmp_path / "hri_msgs.py").write_text("raise ImportError")
    animator = graph.start("animator", environment={"PYTHONPATH": f"{tmp_path}:{os.environ['PYTHONPATH']}"})
    frames, states = graph.listen(TFMessage, "/tf"), graph.listen(JointState, "/humans/bodies/b0/joint_states")
    graph.until(lambda: frames and states, meanwhile=lambda: send(random_body(0)))
    assert "hri_msgs is not installed" in graph.log(animator)


def test_two_pipelines_share_tf_and_the_list_of_bodies(graph):
    publishers = {}
    for name in ("left", "right"):
        (animator,) = (
            process
            for process in graphs.processes("cameras", {"namespace": name, "cameras": "eye"})
            if process.executable == "animator"
        )
        graph.start("animator", animator.parameters, namespace=f"/{name}")
        publishers[name] = graph.node.create_publisher(BodyArray, f"{name}/bodies", 10)
    tracked = graph.listen(IdsList, "/humans/bodies/tracked", keep=lambda message: sorted(message.ids))
    roots = graph.listen(TFMessage, "/tf", keep=lambda message: message.transforms[0].child_frame_id)
    states = graph.listen(JointState, "/humans/bodies/right_b0/joint_states")
    message = build(BodyArray, body_array_fields(header(START_NS, "world"), [random_body(0)]))

    def both():
        for publisher in publishers.values():
            publisher.publish(message)
        graph.spin(0.05)

    graph.until(lambda: states and len({*roots}) == 2 and tracked[-10:] == [["left_b0", "right_b0"]] * 10, both)
    assert {*roots} == {"body_left_b0", "body_right_b0"}
    assert states[-1].name[0].endswith("_right_b0")
    graph.until(lambda: tracked[-1] == ["left_b0"], meanwhile=lambda: publishers["left"].publish(message))
