from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from markerless.analysis.occupancy import Capsules, Occupancy, capsules_of, occupancy_of
from markerless.analysis.separation import Link, SeparationMonitor, Status, separation
from markerless.body import dimensions, sites, skeleton
from markerless.errors import SettingsError
from markerless.estimation.estimate import Body, Uncertainty, moved_body, posed_body_of
from markerless.io.messages.bodies import body_array_fields, read_bodies

STILL = np.zeros(3)


def body(position=(0, 0, 1), velocity=STILL, seed=None, sigma=0.03, velocity_sigma=0.15, id=0):
    """Standing, or with a seed in a random pose with swinging limbs."""
    pose, speeds = np.r_[position, STILL, skeleton.REST], np.r_[velocity, np.zeros(skeleton.POSE_SIZE - 3)]
    if seed is not None:
        random = np.random.default_rng(seed)
        pose[3:] = np.r_[random.normal(0, 1, 3), random.uniform(skeleton.LOWER, skeleton.UPPER)]
        speeds[3:] = random.normal(0, 1, skeleton.POSE_SIZE - 3)
    joints = np.tile(np.eye(3) * sigma**2 / 3, (len(sites.JOINTS), 1, 1))
    uncertainty = Uncertainty(joints, np.eye(6) * sigma**2 / 3, np.eye(6) * velocity_sigma**2 / 3)
    return Body(id, 10.0, True, np.r_[pose, dimensions.TYPICAL, speeds], uncertainty)


def holds(capsules, points):
    return capsules.distances(points).min(-1) <= 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_each_capsule_encloses_its_part_and_no_smaller_one_would(seed):
    one = body(seed=seed)
    capsules = capsules_of(one)
    parts = posed_body_of(one).vertices.reshape(len(capsules), -1, 3)
    assert [capsules.distances(part)[:, i].max() for i, part in enumerate(parts)] == pytest.approx([0] * 17, abs=1e-9)
    assert capsules.radii[capsules.parts.index("left_forearm")] == pytest.approx(0.04, abs=0.005)


def test_the_point_cloud_covers_the_outside_evenly():
    capsules = capsules_of(body(seed=1))
    coarse, fine = capsules.surface(0.05), capsules.surface(0.02)
    assert capsules.distances(coarse).min(1) == pytest.approx(np.zeros(len(coarse)), abs=1e-9)
    assert np.quantile(cKDTree(coarse).query(fine)[0], 0.99) < 0.05
    ball = Capsules(("head",), np.zeros((1, 2, 3)), np.array([0.5]))
    assert len(ball.surface(0.05)) == pytest.approx(np.pi / 0.05**2, rel=0.01)


def test_a_walker_is_inside_at_each_time_and_the_space_behind_is_free():
    walker = body(velocity=(1.5, 0, 0))
    occupancy = occupancy_of(walker, 0.5)
    for time in np.linspace(0, 0.5, 12):
        then = (occupancy.spans[:, 0] <= time) & (time <= occupancy.spans[:, 1])
        surface = posed_body_of(walker).vertices[::7] + time * walker.twist[:3]
        assert (occupancy.capsules.distances(surface)[:, then].min(1) < 0).all()
    assert holds(occupancy.capsules, [(1.2, 0, 1), (-0.4, 0, 1)]).tolist() == [True, False]


def test_each_end_of_a_capsule_moves_with_the_joint_beside_it():
    one = body(seed=2)
    occupancy, joints = occupancy_of(one, 0), one.joints
    for part, pair in {"forearm": ("wrist", "elbow"), "thigh": ("knee", "hip"), "foot": ("heel", "toe")}.items():
        index = occupancy.capsules.parts.index(f"left_{part}")
        for end, joint in enumerate(pair):
            assert np.linalg.norm(occupancy.capsules.ends[index, end] - joints[f"left_{joint}"]) < 0.07
            assert occupancy.velocities[index, end] == pytest.approx(one.velocities[f"left_{joint}"])


@pytest.mark.parametrize("probability", [0.5, 0.95, 0.99])
def test_the_margin_holds_the_stated_share_of_errors(probability):
    one = body(sigma=0.1)
    margins = occupancy_of(one, 0, probability).capsules.radii - capsules_of(one).radii
    errors = 0.1 / np.sqrt(3) * np.random.default_rng(0).standard_t(4, 100_000)
    assert (np.abs(errors) < margins[0]).mean() == pytest.approx(probability, abs=0.005)


def test_uncertainty_and_an_unknown_covariance_widen_it():
    unknown = body()
    unknown.twist_covariance[:] = 0
    unknown.twist_covariance[0, 0] = -1
    usual = occupancy_of(body()).capsules.radii
    for other in (body(sigma=0.1), body(velocity_sigma=0.5), unknown):
        assert (occupancy_of(other).capsules.radii > usual).all()


def test_it_is_the_same_in_any_frame():
    new_from_old = np.eye(4)
    new_from_old[:3] = np.c_[Rotation.from_rotvec((1, -2, 0.5)).as_matrix(), (3, 1, -2)]
    one = body(velocity=(1, 0.5, 0), seed=3)
    old, new = occupancy_of(one).capsules, occupancy_of(moved_body(one, new_from_old)).capsules
    assert new.ends == pytest.approx(old.ends @ new_from_old[:3, :3].T + new_from_old[:3, 3])
    assert new.radii == pytest.approx(old.radii)


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: occupancy_of(body(), -0.1), "horizon"),
        (lambda: occupancy_of(body(), np.nan), "horizon"),
        (lambda: occupancy_of(body(), 0.3, 95), "probability"),
        (lambda: capsules_of(body()).surface(0), "spacing"),
        (lambda: Link("tool", STILL, STILL, -1, 0), "radius of link 'tool'"),
        (lambda: Link("tool", (0, 0), STILL, 1, 0), "position of link 'tool'"),
        (lambda: SeparationMonitor(max_age=0), "max_age"),
    ],
)
def test_bad_values_are_named(call, word):
    with pytest.raises(SettingsError, match=word):
        call()


def brute_gaps(centers, radius, ends, radii):
    """(centers, capsules), by points along the axes."""
    axes = np.linspace(ends[:, 0], ends[:, 1], 25)
    return np.linalg.norm(centers[:, None, None] - axes, axis=-1).min(1) - radii - radius


def brute_contact(link, occupancy, times):
    capsules, (starts, stops) = occupancy.capsules, occupancy.spans.T
    beyond = np.maximum(times - occupancy.horizon, 0)[:, None]
    centers = link.position + times[:, None] * link.velocity - beyond * occupancy.drift
    clipped = np.minimum(times, occupancy.horizon)[:, None]
    touching = brute_gaps(centers, link.radius, capsules.ends, capsules.radii) <= 0
    return times[(touching & (starts <= clipped) & (clipped <= stops)).any(1)].min(initial=np.inf)


@pytest.mark.parametrize("seed", range(16))
def test_separation_agrees_with_brute_force(seed):
    random = np.random.default_rng(seed)
    people = [body(random.normal(0, 0.6, 3), random.normal(0, 0.5, 3), seed + 100 * id, id=id) for id in range(2)]
    occupancies = [occupancy_of(one, 0.25) for one in people]
    places = random.normal(0, 1.4, (2, 3))
    links = [Link(str(i), at, random.normal(-at, 0.8), random.uniform(0, 0.2), 10) for i, at in enumerate(places)]
    found = separation(links, occupancies)

    def gap(step):
        moved = [(o.capsules.ends + step * o.velocities, o.capsules.radii) for o in occupancies]
        return min(
            Capsules((), *capsules).distances(link.position + step * link.velocity).min() - link.radius
            for link in links
            for capsules in moved
        )

    gaps = {
        (link.name, o.body): brute_gaps(link.position[None], link.radius, o.capsules.ends, o.capsules.radii).min()
        for link in links
        for o in occupancies
    }
    assert found.distance == pytest.approx(max(min(gaps.values()), 0), abs=1e-3)
    assert (found.link, found.body) == min(gaps, key=gaps.get)
    assert np.linalg.norm(found.link_point - found.body_point) == pytest.approx(found.distance)
    assert found.closing_speed == pytest.approx((gap(0) - gap(1e-7)) / 1e-7, abs=1e-3)
    contact = min(brute_contact(link, o, np.arange(0, 2, 0.005)) for link in links for o in occupancies)
    assert min(found.time_to_contact, 2) == pytest.approx(min(contact, 2), abs=0.006)


@pytest.mark.parametrize(
    ("position", "velocity", "expected"),
    [
        ((2, 0, 0.5), (-1, 0, 0), (1.5, 1, 1.5)),
        ((0, 0, 3), (0, 0, -2), (1.5, 2, 0.75)),
        ((2, 0, 0.5), (1, 0, 0), (1.5, -1, np.inf)),
        ((2, 0, 0.5), (0, 0, 0), (1.5, 0, np.inf)),
        ((0.45, 0, 0.5), (0, 0, 0), (0, 0, 0)),
        ((0, 0, 0.5), (0, 0, 0), (0, 0, 0)),
    ],
)
def test_a_sphere_and_a_post(position, velocity, expected):
    post = Capsules(("chest",), np.array([[[0, 0, 0], [0, 0, 1.0]]]), np.array([0.4]))
    occupancy = Occupancy(0, 0, 0.3, 0.95, post, np.array([[0, 0.3]]), np.zeros((1, 2, 3)), STILL)
    found = separation([Link("tool", position, velocity, 0.1, 0)], [occupancy])
    assert (found.distance, found.closing_speed, found.time_to_contact) == pytest.approx(expected)


def base(time=10.0, position=(4, 0, 1), velocity=STILL):
    return Link("base", position, velocity, 0.3, time)


@pytest.mark.parametrize("bodies", [[], [body()]])
@pytest.mark.parametrize(
    ("stamp", "links", "reason"),
    [
        (None, [base()], "no bodies"),
        (9.4, [base()], "bodies is 0.60 s old"),
        (11, [base()], "future"),
        (np.nan, [base()], "not known"),
        (10, [base(), base(9)], "'base' is 1.00 s old"),
        (10, [base(), Link.unknown("tool")], "'tool' is not known"),
        (10, [base(velocity=(np.nan, 0, 0))], "'base' is not known"),
        (10, [], "no link"),
    ],
)
def test_stale_input_says_why_and_reads_as_contact(bodies, stamp, links, reason):
    monitor = SeparationMonitor()
    monitor.update(bodies, 10)
    monitor.reset() if stamp is None else monitor.update(bodies, stamp)
    found = monitor.measure(links, 10)
    assert (found.status, found.distance, found.time_to_contact) == (Status.STALE, 0, 0)
    assert reason in found.reason


def test_a_body_that_is_no_number_is_not_passed_over():
    monitor = SeparationMonitor()
    monitor.update([body(), body(velocity=(np.nan, 0, 0), id=7)], 10)
    assert monitor.measure([base()], 10).reason == "body 7 holds a value that is not a number"


def test_fresh_input_is_predicted_over_its_age():
    monitor = SeparationMonitor()
    monitor.update([], 10)
    assert (found := monitor.measure([base()], 10.1)).status == Status.NOBODY and found.distance == np.inf
    monitor.update([body(velocity=(1, 0, 0))], 10)
    first, later = (monitor.measure([base(velocity=(-0.5, 0, 0))], now) for now in (10, 10.2))
    assert first.status == later.status == Status.TRACKING
    assert first.closing_speed == pytest.approx(1.5, abs=0.01)
    assert first.distance - later.distance > 1.5 * 0.2


def test_a_message_gives_the_same_occupancy():
    def message(fields):
        if isinstance(fields, dict):
            return SimpleNamespace(**{name: message(value) for name, value in fields.items()})
        return [message(item) for item in fields] if isinstance(fields, list) else fields

    sent = body(velocity=(1, 0, 0.2), seed=4)
    (received,) = read_bodies(message(body_array_fields({}, [sent])), sent.time)
    before, after = occupancy_of(sent).capsules, occupancy_of(received).capsules
    assert after.ends == pytest.approx(before.ends) and after.radii == pytest.approx(before.radii)
