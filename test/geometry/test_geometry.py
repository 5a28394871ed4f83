import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from markerless import Camera, MarkerlessError, Rig
from markerless.geometry import lens, raster, triangulation
from markerless.geometry.rotations import compose, rigid
from markerless.simulation.scenes import ring

MATRIX = np.array([[520.0, 0, 330], [0, 515, 236], [0, 0, 1]])
TURN = np.array([0.2, -0.3, 0.1])
SHIFT = np.array([0.1, -0.2, 3.0])
LENSES = {
    "plumb bob, four": ([-0.2, 0.05, 0.001, -0.002], False),
    "plumb bob, five": ([-0.2, 0.05, 0.001, -0.002, 0.01], False),
    "rational": ([0.3, -0.1, 0.001, -0.002, 0.02, 0.5, -0.05, 0.03], False),
    "fisheye": ([0.05, -0.02, 0.004, -0.001], True),
}
POINTS = np.random.default_rng(0).uniform(-1, 1, (50, 3))


@pytest.fixture(params=LENSES)
def camera(request):
    distortion, fisheye = LENSES[request.param]
    return Camera("c", (640, 480), MATRIX, distortion, rigid(Rotation.from_rotvec(TURN).as_matrix(), SHIFT), fisheye)


def test_projection_is_opencvs(camera):
    project = cv2.fisheye.projectPoints if camera.fisheye else cv2.projectPoints
    expected = project(POINTS[:, None], TURN, SHIFT, MATRIX, np.array(camera.distortion))[0].reshape(-1, 2)
    assert camera.project(POINTS) == pytest.approx(expected, abs=1e-6)


def test_rays_pass_through_their_points(camera):
    offsets = POINTS - camera.position
    assert camera.rays(camera.project(POINTS)) == pytest.approx(
        offsets / np.linalg.norm(offsets, axis=1)[:, None], abs=1e-7
    )


def test_projection_jacobian(camera):
    jacobian = np.empty((2, 3))
    for point in POINTS[:10]:
        lens.project_with_jacobian(camera.packed, *point, jacobian)
        numeric = (camera.project(point + 1e-6 * np.eye(3)) - camera.project(point - 1e-6 * np.eye(3))).T / 2e-6
        assert jacobian == pytest.approx(numeric, abs=1e-4)


def test_what_is_behind_or_beyond_the_lens_is_not_folded_into_view():
    camera = Camera("c", (640, 480), MATRIX, [-0.3, 0, 0, 0])
    assert np.isnan(camera.project([[0, 0, -2], [1.8, 0, 1]])).all()


def test_a_resized_camera_keeps_the_image_corners(camera):
    assert camera.resized((320, 240)).project(POINTS) + 0.5 == pytest.approx((camera.project(POINTS) + 0.5) / 2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"matrix": np.zeros((3, 3))}, "not calibrated"),
        ({"distortion": [1, 2, 3]}, "3 distortion coefficients"),
        ({"camera_from_world": np.diag([1, 1, -1, 1])}, "rotation"),
        ({"size": (0, 4)}, "size"),
    ],
)
def test_an_impossible_camera_is_named(change, cause):
    with pytest.raises(MarkerlessError, match=f"camera 'c'.*{cause}"):
        Camera(**{"name": "c", "size": (640, 480), "matrix": MATRIX} | change)


def test_a_rig_refuses_two_cameras_of_one_name():
    with pytest.raises(MarkerlessError, match="two cameras are named 'c'"):
        Rig(Camera("c", (4, 4), MATRIX) for _ in range(2))


def test_composition_is_scipys():
    for first, second in np.random.default_rng(1).normal(0, 2, (50, 2, 3)):
        expected = (Rotation.from_rotvec(second) * Rotation.from_rotvec(first)).as_rotvec()
        assert compose(tuple(second), tuple(first)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("views", "wrong"), [(2, 0), (4, 1), (16, 3), (64, 20)])
def test_triangulation_ignores_wrong_views_with_a_bounded_number_of_tries(views, wrong, monkeypatch):
    rig = ring(views)
    random = np.random.default_rng(views)
    solves = []
    solve = triangulation._nearest
    monkeypatch.setattr(triangulation, "_nearest", lambda *a: solves.append(1) or solve(*a))
    pixels = np.array([camera.project(POINTS / 2 + (0, 0, 1)) for camera in rig]) + random.normal(
        0, 0.3, (views, 50, 2)
    )
    pixels[:wrong] += random.choice([-1, 1], (wrong, 50, 2)) * random.uniform(40, 90, (wrong, 50, 2))
    rays = np.array([camera.rays(seen) for camera, seen in zip(rig, pixels, strict=True)])
    points, agree = triangulation.triangulate(np.array([c.position for c in rig]), rays, np.ones((views, 50)), 0.05)
    assert np.linalg.norm(points - POINTS / 2 - (0, 0, 1), axis=1).max() < 0.02
    assert agree[wrong:].all()
    assert not agree[:wrong].any()
    assert len(solves) <= 25


def test_one_view_gives_no_point():
    points, _ = triangulation.triangulate(
        np.eye(3)[:2], np.tile([0, 0, 1.0], (2, 1, 1)), np.array([[1.0], [0.0]]), 0.05
    )
    assert np.isnan(points).all()


def test_the_nearer_triangle_hides_the_farther_and_backs_are_not_drawn():
    corners = np.array([[0, 0, 2], [0, 40, 2], [40, 0, 2], [0, 0, 1], [0, 20, 1], [20, 0, 1]], float)
    depth, drawn = raster.blank(50, 50)
    areas = np.zeros(3)
    triangles = np.array([[3, 4, 5], [0, 1, 2], [3, 5, 4]], np.uint32)
    raster.rasterize(corners, triangles, np.arange(3, dtype=np.int32), np.array([0, 0, 1.0]), depth, drawn, areas)
    assert (drawn[5, 5], drawn[15, 15], drawn[30, 30]) == (0, 1, -1)
    assert areas.tolist() == [21 * 22 / 2, 41 * 42 / 2, 0]
