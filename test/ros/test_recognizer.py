import math

import numpy as np
import pytest
from graph import PATIENCE_S
from hri_msgs.msg import BodyPosture, Gesture
from markerless_mocap.msg import Action, BodyArray
from support import START_NS, random_body
from visualization_msgs.msg import MarkerArray

from markerless.analysis.actions.features import Clip
from markerless.analysis.actions.learning import learn
from markerless.analysis.trajectory import gather, joints_of
from markerless.body import dimensions, skeleton
from markerless.estimation.estimate import Body
from markerless.io.actions.model import write_model
from markerless.io.messages.basics import header
from markerless.io.messages.bodies import body_array_fields
from markerless.ros import graphs
from markerless.ros.nodes import build

UNCERTAINTY = random_body(0)._uncertainty


def body(bow=0.0, rotation=(0, 0, 0)):
    pose = np.zeros(skeleton.POSE_SIZE)
    pose[2], pose[3:6], pose[skeleton.COORDINATE["waist_flexion"]] = 0.9, rotation, bow
    return Body(3, 0.0, True, np.concatenate([pose, dimensions.TYPICAL, 0 * pose]), UNCERTAINTY)


def bowing(frames):
    return [body(math.sin(math.pi * i / frames) ** 2) for i in range(frames)]


def seconds(stamp):
    return stamp.sec - START_NS // 10**9 + stamp.nanosec / 1e9


def test_from_cameras_to_the_raised_arms_of_t_pose(graph, models, data, tmp_path):
    actions, gestures = graph.listen(Action, "actions"), graph.listen(Gesture, "/humans/bodies/b0/gesture")
    graph.start("recognizer", {"timeout": 3600.0})
    graph.until(lambda: graph.node.count_publishers(f"{graph.namespace}/actions"))
    arguments = {"recording": str(data / "rendered/t-pose"), "cameras": "cam01,cam02", "output": str(tmp_path)}
    tracker, player, _ = graphs.processes("experiment", arguments)
    tracker.parameters.update(max_people=1, wait_for=["player", "recognizer"])
    graph.launch([tracker, player])
    (raised,) = graph.until(lambda: [a for a in actions if a.label == "both_hands_raised" and not a.ongoing])
    standing = actions[0]
    assert (standing.label, standing.kind, standing.ongoing) == ("standing", Action.POSTURE, True)
    assert (standing.start.sec, standing.start.nanosec) == (1, 0)  # the player's stamp for the first frame
    assert (raised.body, raised.kind) == (0, Action.GESTURE)
    span = [seconds(at) - seconds(standing.start) for at in (raised.start, raised.end)]
    assert span == pytest.approx([3.3, 4.2], abs=0.25)
    assert {message.gesture for message in gestures} == {Gesture.OTHER, Gesture.BOTH_HANDS_RAISED}


def test_a_taught_action_a_fall_and_a_departure(graph, tmp_path):
    (example,) = gather(("0", i, i / 30, joints_of(one)) for i, one in enumerate(bowing(50)))
    write_model(tmp_path / "m.json", learn({"bow": [Clip(example, "body")]}, "dtw", "body"))
    graph.start("recognizer", {"model": str(tmp_path / "m.json"), "timeout": 3600.0})
    actions, markers = graph.listen(Action, "actions"), graph.listen(MarkerArray, "markers")
    postures = graph.listen(BodyPosture, "/humans/bodies/b3/posture")
    publisher, sent = graph.node.create_publisher(BodyArray, "bodies", 100), []

    def send(*bodies):
        publisher.publish(build(BodyArray, body_array_fields(header(START_NS + len(sent) * 50_000_000, "map"), bodies)))
        sent.append(bodies)

    graph.until(lambda: markers and postures and postures[-1].posture, meanwhile=lambda: send(body()))
    began = len(sent) / 20
    for one in bowing(40):
        send(one)
        graph.spin(0.03)
    (bow,) = graph.until(lambda: [a for a in actions if a.kind == Action.TAUGHT], meanwhile=lambda: send(body()))
    assert (bow.label, bow.body, bow.ongoing) == ("bow", 3, False)
    assert [seconds(bow.start), seconds(bow.end)] == pytest.approx([began, began + 2], abs=0.4)
    graph.until(lambda: markers[-1].markers[0].text == "standing\nbow", meanwhile=lambda: send(body()))
    graph.until(lambda: postures[-1].posture == BodyPosture.LAYING, meanwhile=lambda: send(body(rotation=(1.5, 0, 0))))
    send()
    graph.until(lambda: (actions[-1].label, actions[-1].ongoing) == ("lying", False))
    graph.until(lambda: markers[-1].markers[0].action == markers[-1].markers[0].DELETE)
    graph.until(lambda: not graph.node.count_publishers("/humans/bodies/b3/posture"))


def test_a_model_of_a_newer_version_ends_it_with_one_message(graph, tmp_path):
    (tmp_path / "m.json").write_text('{"format_version": 99}')
    node = graph.start("recognizer", {"model": str(tmp_path / "m.json")})
    assert node.wait(PATIENCE_S) == 2
    assert "upgrade markerless" in graph.log(node)
