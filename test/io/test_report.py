"""The report, as Chromium shows it."""

import csv
import json
import re

import numpy as np
import pytest
from browser import CHROMIUM, chromium, open_report
from results import write_truth
from scipy.optimize import least_squares
from support import write_recording

from markerless.body import sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.geometry.camera import Rig
from markerless.io.report import motion
from markerless.pipelines.captures import Opened
from markerless.pipelines.report import report
from markerless.rendering.uncertainty import angle_sigmas
from markerless.simulation.scenes import Actor, Scene, camera_at, ring, walking

FPS = 15.0
SECONDS = 6.0
NAME = "<b>x<\N{FULLWIDTH SOLIDUS}b> &amp; <img src=x onerror=alert(1)> {{7*7}} <!--"
RIG = Rig([camera_at(NAME, (4, 0, 1.4), (160, 120)), camera_at("side", (0, 4, 1.4), (160, 120))])
SCENE = Scene(RIG, [Actor(walking(radius=1.0)), Actor(lambda t: None if 2 < t < 3 else walking((-1.5, 1), 0, 0)(t))])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    take = write_recording(folder / "take", SCENE, SECONDS, FPS)
    result = write_truth(
        folder / "<i>walk",
        SCENE,
        SECONDS,
        FPS,
        sigma=lambda time: 0.09 if abs(time - 4) < 0.01 else 0.03,
        recording=str(take),
        settings={"method": "</script><script>alert(2)</script>"},
    )
    with (result / "views.csv").open("w") as file:
        rows = [(frame, frame / FPS, 0, NAME, " ".join(sites.PART), int(frame < 7), 2.0) for frame in range(90)]
        rows += [(frame, frame / FPS, 0, "side", "head", 0, 5.0) for frame in range(45)]
        csv.writer(file).writerows([("frame", "time", "person", "camera", "parts", "network", "residual_px"), *rows])
    report(result, folder / "report.html", overwrite=False)
    return folder / "report.html"


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def opened(browser, path):
    return open_report(browser, path)


@pytest.fixture
def page(opened):
    page, faults = opened
    assert not faults
    page.evaluate("async () => { await choose(0, 0); await timeline.draw(timeline.whole); scrollTo(0, 0); }")
    yield page
    assert not faults


def picture(page):
    return page.evaluate("byId('view').toDataURL()")


def cells(page, table):
    return [row.locator("td").all_inner_texts() for row in page.locator(f"{table} tr").all()[1:]]


def test_names_stay_text_and_cameras_are_summed_up(page):
    assert page.inner_text("h1") == "<i>walk"
    assert "</script><script>alert(2)</script>" in page.inner_text("header")
    assert cells(page, "#cameras") == [
        [NAME, "160\N{MULTIPLICATION SIGN}120", "100 %", "100 %", "7", "2.0 px", "2.0 px"],
        ["side", "160\N{MULTIPLICATION SIGN}120", "50 %", "3 %", "0", "5.0 px", "5.0 px"],
    ]
    assert page.locator("#residuals .legendtext").all_text_contents() == [NAME, "side"]


def test_the_page_places_the_body_as_the_library_does(page):
    found = page.evaluate("[...data.model.links].map((_, site) => chosen.site(chosen.links(chosen.at(2)), site))")
    true = SCENE.truth(2.0)[0]
    assert np.array(found) == pytest.approx(np.concatenate([true.landmarks, true.vertices]), abs=0.002)
    assert page.evaluate("[1.9, 2.5, 3.1].map((time) => people[1].at(time) >= 0)") == [True, False, True]


def test_one_time_moves_the_view_and_the_cursor(page):
    before = picture(page)
    area = page.locator("#angles .nsewdrag").first.bounding_box()
    page.locator("#time").fill("3")
    assert picture(page) != before
    assert (page.locator("#cursor").bounding_box()["x"] - area["x"]) / area["width"] == pytest.approx(0.5, abs=0.01)
    page.mouse.click(area["x"] + area["width"] / 4, area["y"] + 30, delay=100)
    page.wait_for_function("() => Math.abs(now - 1.483) < 0.03")
    page.click("#play")
    page.wait_for_function("() => now > 1.7")
    page.evaluate("() => playing && document.getElementById('play').click()")  # a slow machine may be at the end
    assert page.inner_text("#clock") == f"{page.evaluate('now'):.2f} s"


def test_the_view_turns_and_the_angles_zoom(page):
    before = picture(page)
    view = page.locator("#view").bounding_box()
    for box, share in ((view, 0.5), (page.locator("#angles .nsewdrag").first.bounding_box(), 0.25)):
        page.mouse.move(box["x"] + share * box["width"], box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + (share + 0.25) * box["width"], box["y"] + 50, steps=3)
        page.mouse.up()
    assert picture(page) != before
    page.wait_for_function("() => timeline.span[0] > 1")
    assert page.evaluate("timeline.span") == pytest.approx([1.48, 2.97], abs=0.05)
    page.mouse.dblclick(box["x"] + 20, box["y"] + 50, delay=30)
    page.wait_for_function("() => timeline.span[0] === 0")


def test_angles_have_bands_and_gaps(page):
    page.select_option("#choices select >> nth=0", "shoulder_elevation")
    band, line = page.evaluate("byId('angles').data.slice(0, 2).map(({x, y}) => ({x, y}))")
    true = [np.degrees(walking()(time)[skeleton.COORDINATE["left_shoulder_elevation"]]) for time in line["x"]]
    assert line["y"] == pytest.approx(true, abs=0.05)
    widths = np.subtract(band["y"][:90], line["y"])
    assert widths[60] > 1.5 * widths[59] > 0
    page.select_option("#person", "1")
    assert page.evaluate("byId('angles').data[1].x").count(None) == 1


def test_the_worst_moment_comes_first_and_leads_there(page):
    card = page.locator("#worst button").first
    assert re.fullmatch(r"4\.00 s · person 0 · \w+ \w+ ±\s90\smm", card.inner_text().strip())
    assert card.locator("img").evaluate_all("(images) => images.map((image) => image.naturalWidth)") == [210, 210]
    card.click()
    assert page.inner_text("#clock") == "4.00 s"


def test_gait_and_actions_are_there(page):
    (walker,) = page.locator(".walker").all()
    assert float(re.search(r"Cycle\s+([\d.]+)", walker.inner_text())[1]) == pytest.approx(2 * np.pi / 5, abs=0.03)
    assert walker.locator(".scatterlayer .trace").count() == 12
    assert {("walking", "0"), ("standing", "1")} <= {tuple(row[:2]) for row in cells(page, "#actions")}


def test_the_browser_plays_the_overlay(cli, browser, path, tmp_path):
    assert cli("render", path.parent / "<i>walk", "-o", tmp_path / "a.mp4", "--speed", 4)[0] == 0
    (tmp_path / "a.html").write_text('<video src="a.mp4" muted></video>')
    page = browser.new_page()
    page.goto((tmp_path / "a.html").as_uri())
    played = "async (video) => { await video.play(); return [video.videoWidth, video.duration]; }"
    assert page.locator("video").evaluate(played) == pytest.approx([320, SECONDS / 4], abs=0.1)


def test_bands_are_the_scatter_of_angles_fitted_to_noisy_joints(tmp_path):
    (take,) = Opened(
        write_truth(tmp_path / "r", Scene(Rig([]), [Actor(walking())]), 1 / 30, sigma=lambda _: 0.01)
    ).capture.takes
    true = take.posed_body(0)
    random = np.random.default_rng(0)
    knee = skeleton.COORDINATE["left_knee_flexion"]

    def fitted(joints):
        def residuals(pose):
            return np.append(PosedBody(pose, true.shape).joints - joints, 0.01 * (pose - true.pose)[6:])

        return least_squares(residuals, true.pose, method="lm").x[knee]

    found = [fitted(true.joints + random.normal(0, 0.01 / np.sqrt(3), true.joints.shape)) for _ in range(60)]
    assert np.std(found) == pytest.approx(angle_sigmas(take)[0, knee - 6], rel=0.25)


def test_without_its_recording_or_anybody_or_all_samples(cli, tmp_path, monkeypatch):
    result = write_truth(tmp_path / "result", Scene(ring(2), [Actor(walking())]), 1, recording="/gone")
    monkeypatch.setattr(motion, "MAX_SAMPLES", 10)
    status, _, message = cli("report", result, "-o", tmp_path / "a.html")
    text = (tmp_path / "a.html").read_text()
    assert (status, "name it with --recording" in message) == (0, True)
    assert "data:image/jpeg" in text
    assert "one frame set in 3" in text
    assert json.loads(re.search(r'application/json">(.*?)</script>', text)[1])["step"] == pytest.approx(0.1)
    assert "pass --overwrite" in cli("report", result, "-o", tmp_path / "a.html")[2]
    assert cli("report", result, "-o", tmp_path / "b.html", "--recording", "/gone/too")[0] == 2

    assert cli("export", result, "-o", tmp_path / "bag.mcap")[0] == 0
    assert cli("report", tmp_path / "bag.mcap", "-o", tmp_path / "bag.html")[0] == 0
    assert "does not say how each camera was used" in (tmp_path / "bag.html").read_text()
    assert cli("report", write_truth(tmp_path / "empty", Scene(ring(2), []), 0.1), "-o", tmp_path / "c.html")[0] == 0
    assert "Nobody was tracked" in (tmp_path / "c.html").read_text()
