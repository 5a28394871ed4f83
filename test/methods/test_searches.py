"""The searches and measures of the methods that need no network, each by itself."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from markerless.body import dimensions, skeleton
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import LIMBS
from markerless.methods.chamfer.best_first import best_first
from markerless.methods.chamfer.distance import TRUNK, Chamfer, add_distances, labelled
from markerless.methods.foreground.axis import principal_axis
from markerless.methods.foreground.overlap import STILL, Overlap, screw, similarity
from markerless.methods.foreground.silhouettes import Silhouettes
from markerless.methods.two_view.facade import Arbiter
from markerless.methods.two_view.fit import ARM_RANGE, FINEST, LEG_RANGE
from markerless.methods.two_view.tritree import tritree
from markerless.simulation.scenes import Actor, Scene, empty_views, ring, t_posed
from markerless.tracking.model_view import ModelView

quick = settings(max_examples=60, deadline=None, derandomize=True)


def counted(function, asked):
    return lambda value: asked.append(value) or function(value)


def batched(cost):
    return lambda states: np.array([cost(tuple(state)) for state in states.tolist()])


@quick
@given(st.floats(-0.5, 0.5), st.integers(0, 1000))
@pytest.mark.parametrize(("width", "most"), [(ARM_RANGE, 9), (LEG_RANGE, 7)])
def test_the_tritree_finds_a_peak_within_its_count_of_matches(width, most, share, seed):
    asked, noisy, random = [], [], np.random.default_rng(seed)
    found = tritree(counted(lambda angle: -((angle - share * width) ** 2), asked), width, FINEST)
    tritree(counted(lambda _: random.random(), noisy), width, FINEST)
    assert abs(found - share * width) <= FINEST / 2 + 1e-9
    assert len(set(asked)) == len(asked) <= most
    assert len(noisy) <= most


def test_the_tritree_moves_its_region_inside_the_limits():
    asked = []
    assert tritree(counted(lambda angle: angle, asked), 64, 4, (-172, 8)) == 8  # the paper's example, from 172 degrees
    assert (min(asked), max(asked)) == (116 - 172, 180 - 172)
    assert tritree(lambda _: 1.0, 64, 4) == 0


@quick
@given(st.integers(0, 1000))
def test_best_first_keeps_to_its_ranges_and_budget_and_with_enough_finds_the_least(seed):
    ranges, costs = [(-2, 2), (0, 3), (-3, 1)], np.random.default_rng(seed).random((5, 4, 5))
    states, asked = list(itertools.product(*(range(low, high + 1) for low, high in ranges))), []
    assert best_first(batched(costs.__getitem__), ranges, 1000) == min(states, key=costs.__getitem__)
    found = best_first(batched(counted(costs.__getitem__, asked)), ranges, 20)
    assert len(set(asked) & set(states)) == len(asked) == 20
    assert found == min(asked, key=costs.__getitem__)


def test_best_first_goes_straight_down_a_bowl_of_nine_dimensions():
    asked = []
    bottom = (1, -2, 0, 3, 0, -1, 2, 0, 1)
    assert best_first(batched(counted(lambda state: math.dist(state, bottom), asked)), [(-3, 3)] * 9, 500, 2) == bottom
    assert len(asked) < 220


def test_the_principal_axis_is_not_turned_by_an_arm():
    random = np.random.default_rng(0)
    points = np.vstack(
        [random.uniform((-0.15, 0), (0.15, 1.7), (900, 2)), random.uniform((0.15, 1.4), (0.9, 1.5), (100, 2))]
    )
    assert abs(np.linalg.eigh(np.cov(points.T))[1][0, -1]) > 0.09
    assert abs(principal_axis(points)[1][0]) < 0.03


def test_similarity_is_the_papers():
    assert similarity(80, 60, 20) == pytest.approx(math.exp(-0.2 - 0.2) * 0.8)
    assert (similarity(80, 80, 0), similarity(0, 0, 0)) == (1, 0)


def test_the_arbiter_swaps_only_when_the_flank_is_clearly_wider():
    arbiter, facades = Arbiter("a", "b"), ""
    for widths in ((0.34, 0.22), (0.28, 0.3), (0.24, 0.33), (0.3, 0.28), (0.33, 0.23)):
        by_name = dict(zip("ab", widths, strict=True))
        arbiter.judge(by_name[arbiter.facade], by_name[arbiter.flank], dimensions.TYPICAL)
        facades += arbiter.facade
    assert facades == "aabba"


@pytest.fixture(scope="module")
def posed():
    """A true posed body, its silhouettes, and a function that lowers its left arm."""
    scene = Scene(ring(3), [Actor(t_posed(0.3))])
    true, silhouettes = scene.truth(0.0)[0], Silhouettes(empty_views(scene.rig))
    lift = np.eye(skeleton.POSE_SIZE)[LIMBS[0].coordinates.start]
    views = [silhouettes.of(scene.frame(camera, 0.0)) for camera in scene.rig]
    return true, views, lambda angle: PosedBody(true.pose - angle * lift, true.shape)


def test_a_trial_scores_as_the_whole_drawing_does(posed):
    true, views, lowered = posed
    overlap = Overlap(views[0], true, [], 0.5)
    best, trial = overlap.similarity(), overlap.scorer(lowered(0.5).vertices, LIMBS[0].parts)(STILL)
    overlap.draw(lowered(0.5).vertices, LIMBS[0].parts)
    assert best > 0.8
    assert best - 0.05 > trial == overlap.similarity()


def test_edges_go_to_their_unit_and_the_chamfer_distance_is_least_at_the_truth(posed):
    true, views, lowered = posed
    model_views = [ModelView(view.frame, lowered(0.15)) for view in views]
    edges, units = labelled(model_views[0], views[0])
    for unit, joint in ((0, LIMBS[0].joints[2]), (1, LIMBS[1].joints[2]), (TRUNK, -1)):
        near = np.linalg.norm(edges[:, :2] - views[0].frame.camera.project(true.joints[joint]), axis=1).argmin()
        assert np.flatnonzero(units[near]).tolist() == [unit]
    contour = Chamfer(model_views, views).contour(lowered(0.2), 0)
    hinge = true.links[LIMBS[0].coordinates.start - 5]
    lifts = [screw(np.array([hinge[:, 3], hinge[:, 4], np.zeros(3)]), 0.1 * step) for step in range(4)]
    states, distances = np.array([[step, 0] for step in range(4)]), np.zeros(4)
    add_distances(contour, np.array([lifts, [STILL] * 4]), states, np.zeros(16, np.float32), distances)
    assert distances[0] > distances[1] > distances[2] < distances[3]
