import numpy as np
import pytest
from support import random_posed_body

from markerless.body import dimensions, limbs, sites, skeleton, urdf
from markerless.body.kinematics import COLUMNS, USED_COLUMNS, PosedBody, advance, step_between
from markerless.body.skeleton import POSE_SIZE
from markerless.body.subject import Subject
from markerless.estimation.measurements import ImagePoints
from markerless.simulation.scenes import ring, walking


def differences(posed_body, function):
    def at(step):
        return function(PosedBody(advance(posed_body.pose, step[:POSE_SIZE]), posed_body.shape + step[POSE_SIZE:]))

    return np.stack([(at(step) - at(-step)) / 2e-6 for step in 1e-6 * np.eye(COLUMNS)], axis=-1)


@pytest.mark.parametrize("seed", range(3))
def test_joint_jacobians(seed):
    posed_body = random_posed_body(seed)
    assert posed_body.joint_jacobians == pytest.approx(differences(posed_body, lambda f: f.joints), abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_measurement_jacobians_of_landmarks_and_surface_points(seed):
    posed_body = random_posed_body(seed)
    random = np.random.default_rng(seed)
    chosen = np.r_[: sites.FIRST_VERTEX, sites.FIRST_VERTEX : len(sites.LINKS) : 13]
    points = [random.normal(0, 0.01, (len(chosen), *shape)) for shape in ((3,), (2,), (2, 2), (), ())]
    found = ImagePoints(ring(2)["cam01"], 0.0, chosen, *points)
    _, sparse, groups = found.against(posed_body)
    dense = np.zeros((len(chosen), 2, COLUMNS + 1))
    np.put_along_axis(dense, USED_COLUMNS[groups][:, None].repeat(2, 1), sparse, axis=2)
    assert dense[..., :-1] == pytest.approx(differences(posed_body, lambda f: -found.against(f)[0]), abs=1e-6)


def test_step_between_undoes_advance():
    start = random_posed_body(1)
    end = random_posed_body(2)
    assert PosedBody(advance(start.pose, step_between(start.pose, end.pose)), end.shape).joints == pytest.approx(
        end.joints
    )


def test_no_ball_joint_locks_within_its_limits():
    balls = [skeleton.LINK[name] for name in skeleton.ANGLES if name.endswith(("rotation", "turn_left"))]
    assert len(balls) == 7
    for seed in range(200):
        links = random_posed_body(seed).links
        assert min(abs(np.linalg.det(links[last - 2 : last + 1, :, 4])) for last in balls) > 0.15


@pytest.mark.parametrize(
    ("angle", "joint", "way"),
    [
        ("left_elbow_flexion", "left_wrist", (1, 0, 0)),
        ("right_knee_flexion", "right_ankle", (-1, 0, 0)),
        ("right_hip_abduction", "right_knee", (0, -1, 0)),
        ("left_hip_internal_rotation", "left_toe", (0, -1, 0)),
        ("right_shoulder_elevation", "right_elbow", (0.7, -0.7, 0)),
        ("left_shoulder_forward", "left_elbow", (0.7, -0.7, 0)),
        ("right_clavicle_protraction", "right_shoulder", (1, 0, 0)),
        ("waist_lean_left", "nose", (0, 1, 0)),
        ("left_ankle_dorsiflexion", "left_toe", (0.3, 0, 0.95)),
    ],
)
def test_a_positive_angle_does_what_its_name_says(angle, joint, way):
    motion = PosedBody(np.zeros(POSE_SIZE), dimensions.TYPICAL).joint_jacobians[
        limbs.JOINT[joint], :, skeleton.COORDINATE[angle]
    ]
    assert motion @ way > 0.95 * np.linalg.norm(motion)


def test_normals_point_out_of_every_part():
    posed_body = random_posed_body(0)
    vertices = posed_body.vertices.reshape(len(sites.PARTS), -1, 3)
    assert (((vertices - vertices.mean(1, keepdims=True)).reshape(-1, 3) * posed_body.normals).sum(1) > 0).all()


def test_height_is_the_surfaces():
    heights = PosedBody(np.zeros(POSE_SIZE), dimensions.TYPICAL).vertices[:, 2]
    assert np.ptp(heights) == pytest.approx(dimensions.height(dimensions.TYPICAL), abs=0.01)


def test_a_limb_reaches_any_pose_in_its_range():
    for seed in range(40):
        true = random_posed_body(seed)
        for limb in limbs.LIMBS:
            if true.pose[limb.coordinates][3] > 0.5:
                start = true.pose.copy()
                start[limb.coordinates] = 0
                reached = PosedBody(limbs.reach(PosedBody(start, true.shape), limb, true.joints), true.shape)
                assert reached.joints[limb.joints] == pytest.approx(true.joints[limb.joints], abs=1e-6)


def test_pose_and_size_from_joints():
    true = PosedBody(walking()(0.7), 0.8 * dimensions.TYPICAL)
    assert limbs.size_of(true.joints) == pytest.approx(0.8)
    assert (
        np.abs(PosedBody(limbs.pose_from_joints(true.joints, true.shape), true.shape).joints - true.joints).max() < 0.03
    )


def test_a_subject_with_one_length_is_scaled_to_it():
    assert Subject({"thigh": 0.415 / 2}).shape == pytest.approx(dimensions.TYPICAL / 2)


def test_a_urdf_takes_a_number_or_a_whole_id():
    assert urdf.describe("hall_b3", dimensions.TYPICAL) == urdf.describe(3, dimensions.TYPICAL).replace(
        "_b3", "_hall_b3"
    )
