"""The bench's frame: its page, its copies of scenes, and the baseline's advantages."""

import sys

import cv2
import numpy as np
import page
import pytest
import run
from baseline_tuning import as_joints, one_euro, tuned
from runs import Bench, spread, table

from markerless.analysis.evaluation import Comparison
from markerless.io.files.video_writer import write_video


def _section(value):
    return run.Section("Its method.\n\n    At length.", lambda _: table("T", ["a"], {"row": {"a": value}}))


def test_only_the_sections_that_ran_are_replaced_and_a_failure_stops_no_other(tmp_path):
    path = tmp_path / "page.md"
    path.write_text(f"Introduction\n\n{page.MARK}\n")
    bench = Bench(tmp_path, tmp_path, tmp_path)
    known = {"one": _section(1), "two": _section(2614.2), "three": _section(3)}
    assert run.measure(bench, known, ["three", "two", "one"], path) == []
    known |= {"one": run.Section("Fails.", lambda _: sys.exit("no")), "three": _section(spread([1, 9, 4]))}
    assert run.measure(bench, known, ["one", "three"], path) == ["one"]
    text = path.read_text()
    assert text.startswith("Introduction")
    assert [line for line in text.splitlines() if line.startswith(("###", "| row"))] == [
        *("### one", "| row | 1 |"),
        *("### two", "| row | 2614 |"),
        *("### three", "| row | 4 (1 to 9) |"),
    ]
    assert text.count("Its method.\n\nAt length.\n\n| T |") == text.count(page.hardware()) == 3


def test_the_page_names_the_sections_that_it_lacks(tmp_path):
    (path := tmp_path / "page.md").write_text(page.MARK)
    page.record("one", "First.", ["one", "two", "three"], path)
    assert path.read_text().endswith("not here: `two`, `three`.\n")
    page.record("two", "Second.", ["one", "two"], path)
    assert path.read_text() == f"{page.MARK}\n\n### one\n\nFirst.\n\n### two\n\nSecond.\n"


def test_the_readme_gets_the_headline_table_without_its_method(tmp_path):
    (path := tmp_path / "docs/page.md").parent.mkdir()
    path.touch()
    (readme := tmp_path / "README.md").write_text(f"Before\n{page.README_MARK}\n| old |\n<!-- end -->\nAfter\n")
    run.measure(Bench(tmp_path, tmp_path, tmp_path), {"headline": _section(7)}, ["headline"], path)
    lines = [line for line in readme.read_text().splitlines() if line and line[0] not in "<`"]
    assert lines == ["Before", "| T | a |", "| --- | --- |", "| row | 7 |", "After"]


def test_every_section_states_its_method():
    assert all(section.method for section in run.sections([]).values())


def test_a_thinned_copy_keeps_depth_and_poses_with_their_frames_and_holds_no_truth(tmp_path):
    scene = tmp_path / "scene"
    (scene / "depth/cam01").mkdir(parents=True)
    (scene / "poses").mkdir()
    (scene / "truth.csv").touch()
    write_video(scene / "cam01.mp4", np.zeros((7, 48, 64, 3), np.uint8), (64, 48), 30.0)
    np.savetxt(scene / "poses/cam01.txt", [[i / 30, i, 0, 0, 0, 0, 0, 1] for i in range(7)])
    for i in range(7):
        cv2.imwrite(str(scene / f"depth/cam01/{i:06}.png"), np.full((2, 2), i, np.uint16))
    copy = Bench(tmp_path, tmp_path, tmp_path).recording("scene", every=3)
    assert {path.name for path in copy.iterdir()} == {"cam01.mp4", "depth", "poses"}
    assert [cv2.imread(str(file), cv2.IMREAD_UNCHANGED)[0, 0] for file in sorted(copy.glob("depth/*/*"))] == [0, 3, 6]
    assert np.loadtxt(copy / "poses/cam01.txt")[:, :2] == pytest.approx(np.array([[0, 0], [0.1, 3], [0.2, 6]]))


def test_the_one_euro_filter_is_a_low_pass_that_opens_with_speed():
    step = np.zeros((3, 1, 3))
    step[1:] = 1
    gain = 1 / (1 + 30 / (2 * np.pi))
    assert one_euro(step, 30, 1, 0)[:, 0, 0] == pytest.approx([0, gain, gain * (2 - gain)])
    assert one_euro(step, 30, 1, 100)[1, 0, 0] > 0.99


def test_the_baseline_is_scaled_by_the_floor_and_filtered():
    random = np.random.default_rng(0)
    body = random.uniform([-0.3, 3.7, 0.1], [0.3, 4.3, 1.5], (17, 3))
    body[13:, 2] = 0.03
    true = body + np.linspace(0, 0.5, 60)[:, None, None] * [1, 0, 0]
    center = np.array([0, 0, 1.5])
    found = center + 0.8 * (true - center) + random.normal(0, 0.005, true.shape)
    raw = {"joints": found, "centers": np.tile(center, (60, 1)), "fps": 30, "views": 1, "sensed": False}
    truth = as_joints(true)
    plain = Comparison(truth, as_joints(found), 2).scores()
    helped = Comparison(truth, tuned(raw, truth, height=0, filtered=True, smooth=False), 2).scores()
    assert helped["error_mm"] < 50 < 700 < plain["error_mm"]
    assert helped["jitter_mm"] < plain["jitter_mm"] / 2
