"""The recorder as a process that is killed, or runs out of room."""

import itertools
import resource

import pytest
from markerless_mocap.msg import BodyArray
from support import START_NS, random_body

from markerless.io.messages.basics import header
from markerless.io.messages.bodies import body_array_fields
from markerless.io.results.joints import read_limb_joints
from markerless.io.results.opening import open_result
from markerless.ros.nodes import build


@pytest.mark.parametrize("fault", ["kill", "no room"])
def test_what_was_recorded_opens_and_is_marked(graph, tmp_path, caplog, fault):
    joints, stamps = tmp_path / "joints.csv", itertools.count(START_NS, 33_000_000)
    recorder = graph.start("recorder", {"output": str(tmp_path)})
    publisher, bodies = graph.node.create_publisher(BodyArray, "bodies", 10), [random_body(0), random_body(3)]

    def send():
        publisher.publish(build(BodyArray, body_array_fields(header(next(stamps), "map"), bodies)))

    graph.until(publisher.get_subscription_count)
    graph.until(lambda: joints.stat().st_size > 20_000, meanwhile=send)
    if fault == "kill":
        recorder.kill()
    else:
        resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (joints.stat().st_size + 5000,) * 2)
    graph.until(lambda: recorder.poll() is not None, meanwhile=send)
    if fault == "no room":
        assert recorder.returncode == 2
        assert "what was written is kept" in graph.log(recorder)
        assert "Traceback" not in graph.log(recorder)
    result = open_result(tmp_path)
    assert (result.run["complete"], result.run["world_frame"]) == (False, "map")
    assert "it is incomplete" in caplog.text
    counts = [len(moment.bodies) for moment in result]
    assert len(read_limb_joints(tmp_path)) >= len(counts) >= 7
    assert set(counts) == {2}


def test_a_change_of_frame_begins_another_result(graph, tmp_path):
    recorder = graph.start("recorder", {"output": str(tmp_path / "take")})
    publisher, stamps = graph.node.create_publisher(BodyArray, "bodies", 10), itertools.count(START_NS, 33_000_000)

    def send(frame, *bodies):
        publisher.publish(build(BodyArray, body_array_fields(header(next(stamps), frame), bodies)))

    graph.until(publisher.get_subscription_count)
    send("base_link")
    graph.until(
        lambda: (tmp_path / "take/joints.csv").stat().st_size > 2000, meanwhile=lambda: send("odom", random_body(0))
    )
    graph.until(lambda: "take-2" in graph.log(recorder), meanwhile=lambda: send("map", random_body(1)))
    assert graph.stop(recorder) == 0
    for name, frame, person in (("take", "odom", 0), ("take-2", "map", 1)):
        result = open_result(tmp_path / name)
        assert (result.run["world_frame"], result.run["complete"]) == (frame, True)
        assert {body.id for moment in result for body in moment.bodies} == {person}
