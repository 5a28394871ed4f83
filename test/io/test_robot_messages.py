"""The messages for the rest of a robot, read as their consumers read them."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import random_body

from markerless.analysis.occupancy import capsules_of
from markerless.estimation.estimate import posed_body_of
from markerless.io.messages import robot
from markerless.io.messages.basics import header
from markerless.io.messages.detections import read_boxes

HEADER = header(1, "odom")


def in_pose(points, pose):
    rotation = Rotation.from_quat([pose["orientation"][axis] for axis in "xyzw"])
    return rotation.inv().apply(points - [pose["position"][axis] for axis in "xyz"])


@pytest.mark.parametrize("seed", range(3))
def test_a_collision_objects_primitives_hold_the_body_and_little_more(seed):
    body = random_body(2, seed)
    fields = robot.collision_object_fields(HEADER, "b2", capsules_of(body))

    def inside(points):
        found = np.zeros(len(points), bool)
        for primitive, pose in zip(fields["primitives"], fields["primitive_poses"], strict=True):
            local = in_pose(points, pose)
            if primitive["type"] == 2:
                found |= np.linalg.norm(local, axis=1) <= primitive["dimensions"][0] + 1e-6
            else:
                height, radius = primitive["dimensions"]
                found |= (abs(local[:, 2]) <= height / 2) & (np.hypot(*local[:, :2].T) <= radius + 1e-6)
        return found

    assert inside(posed_body_of(body).vertices).all()
    cubic_meters = 8 * inside(body.position + np.random.default_rng(0).uniform(-1, 1, (20_000, 3))).mean()
    assert cubic_meters < 0.25
    assert robot.collision_object_fields(HEADER, "b2", None)["id"] == fields["id"] == "body_b2"


def test_a_detections_box_is_upright_and_just_holds_the_surface():
    body = random_body(2, 1)
    box = robot.detection_fields(HEADER, "b2", body, np.array([0, 0, 1.0]))["bbox"]
    local = in_pose(posed_body_of(body).vertices, box["center"])
    assert 2 * local.max(axis=0) == pytest.approx([*box["size"].values()]) == -2 * local.min(axis=0)
    assert [box["center"]["orientation"][axis] for axis in "xy"] == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize("count", [0, 5])
def test_a_cloud_has_its_points_at_the_offsets_that_it_declares(count):
    points = np.arange(3.0 * count).reshape(3, count).T
    cloud = robot.cloud_fields(HEADER, points)
    layout = {"names": [*"xyz"], "formats": ["<f4"] * 3, "itemsize": cloud["point_step"]}
    read = np.frombuffer(cloud["data"], np.dtype(layout | {"offsets": [one["offset"] for one in cloud["fields"]]}))
    assert [[*point] for point in read.tolist()] == points.tolist()
    assert (cloud["width"], cloud["row_step"]) == (count, len(cloud["data"]))


def detection(*hypotheses, theta=0.0, width=20.0):
    center = SimpleNamespace(position=SimpleNamespace(x=100.0, y=50.0), theta=theta)
    results = [SimpleNamespace(hypothesis=SimpleNamespace(class_id=name, score=score)) for name, score in hypotheses]
    return SimpleNamespace(bbox=SimpleNamespace(center=center, size_x=width, size_y=60.0), results=results)


def test_only_sound_boxes_of_people_are_read():
    detections = [
        detection(("dog", 0.9), ("Person", 0.4)),
        detection(("chair", 0.9)),
        detection(theta=np.pi / 2),
        detection(("person", 0.9), width=np.nan),
        detection(("person", 0.9), width=0.0),
    ]
    boxes = read_boxes(SimpleNamespace(detections=detections), ["person"])
    assert boxes == pytest.approx(np.array([[90, 20, 110, 80, 0.4], [70, 40, 130, 60, 1.0]]))
    assert read_boxes(SimpleNamespace(detections=[]), ["person"]).shape == (0, 5)
