"""Hermite outlines: the search against brute force, shapes with known outlines, and the command."""

import itertools

import cv2
import numpy as np
import pytest
from outline_scenes import SIZE, case, distance, picture, shapes

from markerless.io.files.video_writer import write_video
from markerless.io.recordings.footage import Video
from markerless.outlines.evidence import ImageTerms
from markerless.outlines.follower import OutlineTracker, find
from markerless.outlines.hermite import Hermite
from markerless.outlines.search import OutlinePrior, SearchRegion, cheapest_path, deform


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_dynamic_program_equals_brute_force(closed, seed):
    rng = np.random.default_rng(seed)
    knots = 3
    segments = rng.random((knots - (not closed), 3, 2, 3, 2))
    moves = rng.random((knots, 3))
    kinks = rng.random((knots, 2, 2))
    kinks[0] *= closed

    def total(place, before, after):
        ends = [(i, (i + 1) % knots) for i in range(len(segments))]
        at_knots = sum(moves[i, place[i]] + kinks[i, before[i], after[i]] for i in range(knots))
        return at_knots + sum(segments[i, place[i], after[i], place[j], before[j]] for i, j in ends)

    every = itertools.product(*(itertools.product(range(count), repeat=knots) for count in (3, 2, 2)))
    energy, choices = cheapest_path(segments, moves, kinks)
    assert energy == pytest.approx(min(itertools.starmap(total, every)))
    assert energy == pytest.approx(total(*choices))


@pytest.mark.parametrize(("closed", "energy"), [(True, "gradients"), (False, "levels")])
def test_no_outline_in_the_region_has_less_energy(closed, energy):
    image, _, rough = case("square", 0)
    start = Hermite.through(rough[:3] @ (1, 1j), closed=closed, roundness=0.3)
    evidence = ImageTerms.of(image, energy, 2.0)
    prior = OutlinePrior(3, 0.1, 0.2, 0.15, 2)
    count = len(start.leaving)
    best, least = deform(start, start, evidence, SearchRegion(across=(-2, 2), turns=(-0.1, 0.1)), prior)

    def energy_of(curve):
        return deform(curve, start, evidence, SearchRegion(), prior)[1]

    energies = []
    for signs in itertools.product((-1, 1), repeat=3 + 2 * count):
        knots = start.knots + 2 * start.normals * signs[:3]
        factors = np.abs(start.with_knots(knots).chords / start.chords) * np.exp(0.1j * np.reshape(signs[3:], (2, -1)))
        energies.append(energy_of(Hermite(knots, start.leaving * factors[0], start.arriving * factors[1])))
    assert least == pytest.approx(min(energies))
    assert least == pytest.approx(energy_of(best))


def test_dividing_a_curve_keeps_it():
    curve = Hermite.through(shapes()["pie"][1], closed=True, roundness=0.5)
    finer = curve.subdivided(20)
    assert len(finer.knots) > 3 * len(curve.knots)
    assert distance(finer.polyline(20), curve.polyline(2000) @ (1, 1j)) < 0.05


@pytest.mark.parametrize(("name", "energy"), [*zip(shapes(), itertools.cycle(["gradients", "levels"]))])
def test_noisy_shapes_with_corners_and_gaps_are_found_within_a_pixel(name, energy):
    image, outline, rough = case(name, seed=7)
    assert distance(rough, outline) > 1.2
    assert distance(find(image, rough, closed=True, energy=energy).polyline(8), outline) < 1


def test_a_traced_line_and_a_large_outline_are_found_too():
    image, outline, _ = case("arch", 1)
    traced = 4 * np.column_stack([outline.real, outline.imag])[::20] + (8, -6)
    found = find(cv2.resize(image, None, fx=4, fy=4), traced, closed=True, energy="gradients")
    assert len(found.knots) < 40
    assert distance((found.polyline(8) - 1.5) / 4, outline) < 1


def _moving(count):
    """A square that travels, turns and bulges, away from a dark bar which it first lies against."""
    rng = np.random.default_rng(0)
    square = 0.6 * shapes()["square"][0]
    for k in range(count):
        bulged = square * (1 + 0.008 * k * np.cos(3 * np.angle(square)))
        outline = bulged * np.exp(0.03j * k) + complex(70 + 5 * k, 110 + k)
        image = picture(outline, rng, noise=6, gaps=0)
        bar = image[:, 24:30]
        bar[bar < 130] //= 5
        yield image, outline


_CORNERS = [(33, 73), (107, 69), (111, 147), (33, 150)]


@pytest.mark.parametrize("energy", ["gradients", "levels"])
def test_an_outline_is_followed_and_found_again(energy):
    (first, _), *rest = _moving(18)
    tracker = OutlineTracker(first, find(first, np.array(_CORNERS, float), closed=True, energy=energy), energy)
    for index, (image, outline) in enumerate(rest):
        if index in (8, 9, 10):
            tracker.update(picture(outline + 2 * SIZE, np.random.default_rng(index), noise=6, gaps=0))
            assert not tracker.held
        else:
            assert distance(tracker.update(image).polyline(8), outline) < (2 if index in (11, 12) else 1)
            assert tracker.held


def _points(path, points):
    path.write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in points))
    return path


def test_the_command_writes_each_frame_and_an_overlay(cli, tmp_path):
    images, outlines = zip(*_moving(6), strict=True)
    write_video(tmp_path / "a.mp4", images, (SIZE, SIZE), 25, quality=10)
    command = "outline", tmp_path / "a.mp4", "--start", _points(tmp_path / "p.csv", _CORNERS), "-o", tmp_path / "a.csv"
    assert cli(*command)[0] == 0
    assert (tmp_path / "a.csv").read_text().startswith("frame,time,point,x,y\n")
    table = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1).reshape(6, -1, 5)
    np.testing.assert_allclose(table[:, 0, :2], np.outer(range(6), (1, 0.04)))
    assert max(distance(rows[:, 3:], outline) for rows, outline in zip(table, outlines, strict=True)) < 1
    assert Video(tmp_path / "a_overlay.mp4", None).count == 6
    status, _, message = cli(*command)
    assert (status, "--overwrite" in message) == (2, True)


def test_an_open_outline_on_an_image(cli, tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), next(_moving(1))[0][:-1, :-1])
    start = _points(tmp_path / "p.csv", [(45, 74), (106, 73), (112, 135)])
    assert cli("outline", tmp_path / "a.png", "--start", start, "-o", tmp_path / "a.csv", "--open")[0] == 0
    x, y = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)[:, 3:].T
    assert np.minimum(abs(y - 71), abs(x - 109)).mean() < 0.5
    assert np.hypot(x[0] - x[-1], y[0] - y[-1]) > 80
    assert cv2.imread(str(tmp_path / "a_overlay.png")).shape == (SIZE - 1, SIZE - 1, 3)


@pytest.mark.parametrize(
    ("points", "options", "cause"),
    [
        (_CORNERS[:2], [], "three or more"),
        ([(0.1, 0.2), (0.8, 0.2), (0.5, 0.9)], [], "in pixels"),
        ([*_CORNERS, (900, 20)], [], "line 6: (900, 20) is outside the image"),
        ([*_CORNERS, (90, "")], [], "both be numbers"),
        (_CORNERS, ["--energy", "snake"], "gradients or levels"),
        (_CORNERS, ["--reach", "nan"], "--reach"),
        (_CORNERS, ["-o", "p.csv", "--overwrite"], "one of the inputs"),
    ],
)
def test_bad_input_is_named(cli, tmp_path, monkeypatch, points, options, cause):
    monkeypatch.chdir(tmp_path)
    cv2.imwrite("a.png", np.zeros((SIZE, SIZE), np.uint8))
    status, _, message = cli(
        "outline", "a.png", "--start", _points(tmp_path / "p.csv", points), "-o", "a.csv", *options
    )
    assert (status, cause in message) == (2, True), message
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.png", "p.csv"]


@pytest.mark.parametrize(
    "points", [[(0, 0), (239, 0), (239, 239)], [(20, 20), (60, 20), (100, 20)], [(9, 9), (18, 9), (12, 14), (18, 9)]]
)
def test_odd_outlines_on_a_blank_image_stay_finite(points):
    blank = np.zeros((SIZE, SIZE, 3), np.uint8)
    tracker = OutlineTracker(blank, find(blank, np.array(points, float), closed=True, energy="gradients"), "gradients")
    assert np.isfinite(tracker.update(blank).polyline(8)).all()
