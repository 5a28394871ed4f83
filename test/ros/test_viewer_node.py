"""Viewers and their tracker as processes, which are killed, started again, and set up wrongly."""

import pytest
from cameras import Cameras
from diagnostic_msgs.msg import DiagnosticStatus
from graph import PATIENCE_S
from markerless_mocap.msg import Packet

import markerless
from markerless.distributed.exchange import Prediction
from markerless.io.messages.basics import header
from markerless.io.messages.packets import VERSION, prediction_fields, read_report
from markerless.ros import graphs
from markerless.ros.nodes import build
from markerless.ros.viewer_links import LOSSY


def start_viewer(graph, name, **arguments):
    return graph.launch(graphs.processes("viewer", {"camera": name, **arguments}))["viewer"]


def measured(packet):
    return any("contours" in found.cues for found in read_report(packet, "camera", 0.0).findings.values())


def test_a_viewer_and_then_the_tracker_are_killed_and_started_again(graph, still):
    viewers = {name: start_viewer(graph, name) for name in ("cam01", "cam02")}
    cameras = Cameras(graph, still, parameters={"cameras": ["cam03"], "viewers": [*viewers]})
    graph.until(lambda: all(cameras.state(name, "viewer").message for name in viewers))
    heard = {name: graph.listen(Packet, f"{name}/image_raw/cues", LOSSY, keep=measured) for name in viewers}

    def until(condition):
        graph.until(condition, meanwhile=cameras.send)

    def all_measure():
        for each in heard.values():
            each.clear()
        until(lambda: all(map(any, heard.values())) and cameras.state("tracking").message == "3 of 3 cameras work")

    all_measure()
    first = cameras.person()
    assert cameras.miss(first) < 0.06
    assert [cameras.publishers[name].get_subscription_count() for name in viewers] == [1, 1]

    viewers["cam01"].kill()
    cameras.says("cam01", "no report on")
    viewers["cam01"] = start_viewer(graph, "cam01")
    graph.until(lambda: "listening to" in graph.log(viewers["cam01"]))
    all_measure()
    assert {body.id for message in cameras.bodies for body in message.bodies} == {first.id}
    assert all(message.bodies for message in cameras.bodies)

    cameras.tracker.kill()
    cameras.says("cam02", "no prediction on", lambda: cameras.send(answered=False), "viewer")
    tracker = graph.start("tracker", cameras.parameters)
    graph.until(lambda: "listening to" in graph.log(tracker))
    all_measure()
    assert cameras.miss(cameras.person()) < 0.06
    assert [graph.stop(process) for process in (tracker, *viewers.values())] == [0, 0, 0]


def test_packets_that_cannot_be_used_are_named_and_the_tracker_lives(graph, still):
    faults = {
        "old": ("world", VERSION + 1, "install the same release"),
        "astray": ("map", VERSION, "the same world_frame"),
        "short": ("world", VERSION, "is cut short"),
    }
    cameras = Cameras(graph, still, parameters={"viewers": [*faults]})
    publishers = {name: graph.node.create_publisher(Packet, f"{name}/image_raw/cues", LOSSY) for name in faults}

    def send():
        cameras.send()
        for name, (world, version, _) in faults.items():
            packet = Packet(version=version, data=b"few")
            packet.header.stamp, packet.header.frame_id = cameras.images["cam01"].header.stamp, world
            publishers[name].publish(packet)

    graph.until(lambda: all(cause in cameras.state(name).message for name, (*_, cause) in faults.items()), send)
    assert cameras.miss(cameras.person(send)) < 0.04
    graph.until(lambda: cameras.state("tracking").level == DiagnosticStatus.WARN, send)


def test_a_viewer_assumes_nothing_of_its_camera_and_tells_of_another_clock(graph, still):
    start_viewer(graph, "cam01")
    cameras = Cameras(graph, still, parameters={"cameras": ["cam02"]}, no_tf=["cam01"])
    reports = graph.listen(Packet, "cam01/image_raw/cues", LOSSY)
    for _ in range(3):  # a lone camera would have stopped waiting by then
        cameras.says("cam01", "no TF joins", lambda: cameras.send(["cam01"], answered=False), "viewer")
    assert not reports

    cameras.place([still[0]["cam01"].camera])
    publisher = graph.node.create_publisher(Packet, "predictions", LOSSY)

    def send():
        cameras.send(["cam01"], answered=False)
        fields = prediction_fields(header(cameras.stamp + 5 * 10**9, "world"), Prediction(0.0, [], 1.0, [], []))
        publisher.publish(build(Packet, fields))

    graph.until(lambda: "stamps are +5." in cameras.state("cam01", "viewer").message, meanwhile=send)


def test_both_sides_get_their_arguments(graph, tmp_path):
    viewer = start_viewer(graph, "cam01", background=str(tmp_path))
    assert viewer.wait(PATIENCE_S) == 2
    assert "one picture for 'cam01'" in graph.log(viewer)
    tracker = graphs.processes("cameras", {"viewers": "a,b", "models": "weights"})[0].parameters
    assert (tracker["viewers"], tracker["models"], "cameras" in tracker) == ("a,b", "weights", False)
    with pytest.raises(markerless.MarkerlessError, match="give camera:="):
        graphs.processes("viewer", {})
