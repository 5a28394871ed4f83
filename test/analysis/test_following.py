import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import random_body

from markerless.analysis.following import PersonFollower, upright_rotation
from markerless.body import dimensions, skeleton
from markerless.estimation.estimate import Body

UP = np.array([0.0, 0.0, 1.0])
UNCERTAINTY = random_body(0)._uncertainty


def walker(person, time, x, rotation=(0, 0, 0)):
    pose, velocity = np.zeros((2, skeleton.POSE_SIZE))
    pose[:6], velocity[:3] = (x, 0, 0.9, *rotation), (1.0, 0, 0.3)
    return Body(person, time, True, np.concatenate([pose, dimensions.TYPICAL, velocity]), UNCERTAINTY)


def test_the_nearest_is_chosen_kept_through_occlusion_and_never_changed_for_a_stranger():
    follower = PersonFollower()

    def target(time, *people):
        found = follower.update([walker(person, time, x) for person, x in people], time, np.zeros(3), UP, timeout=3.0)
        return found and found.position.tolist()

    assert target(0.0) is None
    assert target(0.1, (4, 5.0), (9, 2.0)) == [2.0, 0.0, 0.9]
    assert target(1.0, (4, 1.0), (9, 3.0)) == [3.0, 0.0, 0.9]
    assert target(1.1, (4, 1.0)) == pytest.approx([3.1, 0.0, 0.9], abs=0.01)
    assert target(3.9, (4, 1.0)) == pytest.approx([4.0, 0.0, 0.9], abs=0.1)
    assert target(4.1, (4, 1.0)) is None
    assert target(9.0, (4, 1.0), (9, 6.0)) == [6.0, 0.0, 0.9]


@pytest.mark.parametrize(("pitch", "roll"), [(0, 0), (40, 0), (90, 0), (-90, 0), (0, 90)])
def test_the_heading_is_that_of_the_pelvis_even_when_lying(pitch, roll):
    rotation = Rotation.from_euler("ZYX", [70, pitch, roll], degrees=True).as_rotvec()
    expected = Rotation.from_euler("z", 70, degrees=True).as_matrix()
    assert upright_rotation(walker(0, 0.0, 0.0, rotation), UP) == pytest.approx(expected, abs=1e-6)
