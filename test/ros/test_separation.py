"""The separation node as a process, with a base that drives toward somebody who stands still."""

import math

import numpy as np
import pytest
from graph import PATIENCE_S
from markerless_mocap.msg import BodyArray, Separation
from rosgraph_msgs.msg import Clock
from support import START_NS
from tf2_msgs.msg import TFMessage

from markerless.analysis.occupancy import occupancy_of
from markerless.analysis.separation import Link, separation
from markerless.body import dimensions, sites, skeleton
from markerless.estimation.estimate import Body, Uncertainty
from markerless.io.messages.basics import header, stamp_ns, time_fields, transform
from markerless.io.messages.bodies import body_array_fields
from markerless.ros.nodes import LATCHED, send


def standing():
    pose = np.zeros(skeleton.POSE_SIZE)
    pose[:3] = 4.0, 0.0, 0.9
    sure = Uncertainty(np.tile(1e-4 * np.eye(3), (len(sites.JOINTS), 1, 1)), 1e-4 * np.eye(6), 1e-4 * np.eye(6))
    return Body(7, 0.0, True, np.concatenate([pose, dimensions.TYPICAL, 0 * pose]), sure)


def test_distance_speed_and_time_to_contact_and_never_a_clear_space_from_stale_input(graph):
    trackers = {"max_range": 5.0}  # from a parameter file that they share
    graph.start("separation", {"links": ["base_link", "bumper"], "radii": [0.3, 0.1], "use_sim_time": True, **trackers})
    heard, node, body = graph.listen(Separation, "separation"), graph.node, standing()
    clock, bodies = node.create_publisher(Clock, "/clock", 1), node.create_publisher(BodyArray, "bodies", 1)
    tf, static = node.create_publisher(TFMessage, "/tf", 100), node.create_publisher(TFMessage, "/tf_static", LATCHED)

    def at(seconds, people, condition, odometry=True):
        """The base drives along x at 1 m/s. All is sent again until the node answers for that moment."""
        now = START_NS + round(seconds * 1e9)

        def publish():
            past = [(now - round(ago * 1e9), (seconds - ago, 0, 0)) for ago in (0.15, 0.0)] * odometry
            send(tf, {"transforms": [transform(stamp, "odom", "base_link", x, (0, 0, 0)) for stamp, x in past]})
            send(clock, {"clock": time_fields(now)})
            if people is not None:
                send(bodies, body_array_fields(header(now, "odom"), people))

        graph.until(lambda: heard and stamp_ns(heard[-1]) == now and condition(heard[-1]), meanwhile=publish)
        return heard[-1]

    stale = [at(0, None, lambda _: True), at(0, [body], lambda message: "bumper" in message.reason)]
    send(static, {"transforms": [transform(0, "base_link", "bumper", (0.5, 0, 0.9), (0, 0, 0))]})
    near = at(1, [body], lambda message: message.status == Separation.TRACKING)
    expected = separation([Link("bumper", [1.5, 0, 0.9], [1, 0, 0], 0.1, 0.0)], [occupancy_of(body)])
    assert (near.header.frame_id, near.link, near.body) == ("odom", "bumper", 7)
    assert 1.5 < near.distance < 2.3  # the pelvis's center is 2.4 m from the bumper's surface
    assert near.distance == pytest.approx(expected.distance, abs=0.01)
    assert near.closing_speed == pytest.approx(1.0, abs=0.1)
    assert near.time_to_contact == pytest.approx(near.distance, rel=0.25)

    assert at(2, [], lambda message: message.status == Separation.NOBODY).distance == math.inf
    stale.append(at(3, None, lambda _: True))  # the tracker is silent
    stale.append(at(4, [], lambda message: "link" in message.reason, odometry=False))
    assert {(one.status, one.distance, one.time_to_contact) for one in stale} == {(Separation.STALE, 0.0, 0.0)}
    assert all(one.reason for one in stale)


def test_links_without_their_radii_are_refused(graph):
    node = graph.start("separation", {"links": "a,b,c", "radii": "0.1,0.2"})
    assert node.wait(PATIENCE_S) == 2
    assert "one for each of the 3 links" in graph.log(node)
