"""Which frame is the world, and where live cameras are in it."""

import time

import numpy as np
import pytest

from markerless.geometry.rotations import vector_from_matrix
from markerless.io.bags import build, typestore
from markerless.io.messages.basics import transform
from markerless.io.messages.placement import LINK_FROM_OPTICAL
from markerless.ros.camera_poses import CameraPoses
from markerless.ros.synchronizer import Arrival
from markerless.ros.timeline import receipt_ns

SECOND = 10**9
TO_OPTICAL = vector_from_matrix(LINK_FROM_OPTICAL[:3, :3].copy())


def add(poses, parent, child, stamp=None, x=0.0, rotation=(0, 0, 0), received=None):
    fields = {"transforms": [transform(stamp or 0, parent, child, (x, 0, 0), rotation)]}
    poses.tree.add(build("tf2_msgs/msg/TFMessage", fields, typestore()), static=stamp is None, received=received)


def test_the_default_world_is_the_root_as_the_tree_grows_and_a_chosen_one_stays():
    poses = CameraPoses(lambda: {"eye": "optical"})
    worlds = [poses.choose_world("world")]
    for parent, child in (("base_link", "optical"), ("odom", "base_link"), ("map", "odom"), ("map", "world")):
        add(poses, parent, child)
        world = poses.choose_world("world")
        worlds.append((world, poses.is_rooted("eye", world)))
    assert worlds == ["world", ("base_link", False), ("odom", True), ("map", True), ("world", True)]
    assert (poses.choose_world("odom"), poses.choose_world("lab")) == ("odom", "lab")


def driving(behind, frame="optical"):
    """A base at 1 m/s whose TF is received so many seconds after the image with its stamp. Gives the image at 10 s."""
    poses, now = CameraPoses(lambda: {"eye": frame}), time.monotonic()
    add(poses, "base_link", "optical", rotation=TO_OPTICAL)
    add(poses, "base_link", "camera_link")
    for at in np.arange(6.0, 14.0, 0.1):
        add(poses, "odom", "base_link", round(at * SECOND), at, received=receipt_ns(now + at - 10 + behind))
    return poses, Arrival(None, 10 * SECOND, 10 * SECOND, now)


@pytest.mark.parametrize(("behind", "x"), [(0.0, 10.0), (0.6, 10.0), (-0.6, 10.0), (3.0, 7.0)])
def test_stamps_are_believed_within_the_tolerance_and_beyond_it_tf_has_another_clock(behind, x):
    poses, arrival = driving(behind)
    for later in range(3):
        assert poses.pose("eye", "odom", arrival._replace(time=arrival.time + later))[0, 3] == pytest.approx(
            x, abs=0.01
        )
    assert bool(poses.notes("eye")) == (x != 10.0)


def test_only_tf_that_is_a_little_behind_is_waited_for():
    poses, _ = driving(0.0)
    waits = [poses.is_late("eye", "odom", round(at * SECOND), waited=0.1) for at in (13.0, 14.5, 16.0)]
    assert waits == [False, True, False]
    assert not poses.is_late("eye", "odom", round(14.5 * SECOND), waited=1.1)
    assert not poses.is_late("eye", "elsewhere", round(14.5 * SECOND), waited=0.1)


def test_images_that_are_stamped_with_a_link_look_along_its_x():
    poses, arrival = driving(0.0, "camera_link")
    assert poses.pose("eye", "odom", arrival)[:3, 2] == pytest.approx([1, 0, 0])
    assert poses.frame_from_world("eye") @ [12, 1, 0, 1] == pytest.approx([2, 1, 0, 1])
    assert "x forward" in poses.notes("eye")[0]
