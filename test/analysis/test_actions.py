import csv
import functools
import json
import math

import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from hypothesis import given, settings
from hypothesis import strategies as st
from performers import ACTIONS, moved, perform, person, posed_body, walk, write_joints

from markerless.analysis.actions.features import LIMBS, Clip, FeatureStream
from markerless.analysis.actions.learning import LEARNERS, learn
from markerless.analysis.actions.outputs import DiagonalGaussians
from markerless.analysis.actions.spotting import Spotter, spot
from markerless.analysis.actions.warping import NO_PATH, STRETCH_PENALTY, advance_paths, forward_cost
from markerless.io.actions.model import read_model, write_model

TAUGHT = ("wave", "point", "bow")
SCRIPT = [("rest", 2), ("point", 1.6), ("rest", 1), ("squat", 2), ("wave", 2.6), ("bow", 2), ("cheer", 2), ("rest", 1)]
EXPECTED = {"point": 2.8, "wave": 7.9, "bow": 10.2}


def take(action, number=0, fps=30.0):
    joints = perform(("rest", 0.5 + number / 2), (action, 1.8 + 0.2 * number), ("rest", 0.5), fps=fps)
    return moved(joints, number, (number, 1, 0), 1 + number / 10, 0.004, number)


@functools.cache
def model(learner, count=3):
    return learn({a: [Clip(person(take(a, n)), "body") for n in range(count)] for a in TAUGHT}, learner, "body")


def middles(events):
    assert len({event.label for event in events}) == len(events)
    return {event.label: (event.start + event.end) / 2 for event in events}


def features(one):
    return FeatureStream("body").push(one.times, one.joints)[1]


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture
def examples(tmp_path):
    for action in TAUGHT:
        for number in range(1 if action == "bow" else 3):
            write_joints(tmp_path / "examples" / action / f"{number}.csv", take(action, number))
    (tmp_path / "examples/wave/notes.txt").write_text("by the window")
    return tmp_path / "examples"


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-4, 4), st.floats(-50, 50), st.floats(0.3, 1000), st.sampled_from([25, 60, 120]))
def test_features_ignore_heading_place_size_and_rate(turn, shift, scale, fps):
    plain = features(person(perform(("squat", 2), ("point", 2))))
    other = features(person(moved(perform(("squat", 2), ("point", 2), fps=fps), turn, shift, scale), fps))
    assert plain.shape == other.shape == (60, len(LIMBS["body"]))
    assert np.abs(plain - other).mean() < 0.005


def test_a_limbs_features_ignore_the_other_limbs():
    alone, busy = (person(perform((lambda u, k=k: posed_body(k * u, left=((k * u, 5),) * 2), 1))) for k in (0, 80))
    assert features(alone)[:, LIMBS["right_arm"]] == pytest.approx(features(busy)[:, LIMBS["right_arm"]], abs=1e-6)
    assert features(alone)[:, LIMBS["left_arm"]] != pytest.approx(features(busy)[:, LIMBS["left_arm"]], abs=0.1)


def test_the_forward_pass_agrees_with_hmmlearn():
    random = np.random.default_rng(0)
    dwells = np.array([2.0, 5.0, 3.0])
    theirs = GaussianHMM(3, "diag")
    variances = random.uniform(0.5, 2, (3, 4))
    theirs.startprob_ = np.eye(3)[0]
    theirs.means_ = random.normal(0, 1, (3, 4))
    theirs.covars_ = variances
    theirs.transmat_ = np.array([[0.5, 0.5, 0], [0, 0.8, 0.2], [0, 0, 1]])
    seen = random.normal(0, 1, (9, 4))
    costs = DiagonalGaussians(theirs.means_, 0.5 / variances, np.log(math.tau * variances).sum(1) / 2).costs(seen)
    likelihood, posteriors = theirs.score_samples(seen)
    assert -forward_cost(costs, dwells) == pytest.approx(likelihood + math.log(posteriors[-1, -1]))


def test_the_incremental_kernel_finds_the_best_of_all_paths():
    costs = np.random.default_rng(1).uniform(0, 2, (14, 5))
    limit = 0.9
    weight = 1.5 + STRETCH_PENALTY / 2

    def paths(tick, row):
        if row < 0:
            yield 0.0
        elif tick >= 0:
            yield from (p + 2 * (costs[tick, row] - limit) for p in paths(tick - 1, row - 1))
            if row:
                slow = costs[tick - 1, row]
                fast = costs[tick, row - 1]
                for other, earlier in ((slow, paths(tick - 2, row - 1)), (fast, paths(tick - 1, row - 2))):
                    yield from (p + weight * (costs[tick, row] + other) - 3 * limit for p in earlier)

    sums = np.full((3, 5), NO_PATH)
    starts = np.zeros((3, 5), np.int64)
    for tick in range(14):
        advance_paths(costs[[tick, tick - 1]], np.arange(5), np.full(5, limit), tick, sums, starts)
        assert sums[tick % 3, -1] == pytest.approx(min(paths(tick, 4), default=NO_PATH))


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("learner", LEARNERS)
def test_taught_actions_are_spotted_and_others_are_not(learner, count):
    joints = moved(np.concatenate([perform(*SCRIPT, fps=24), walk(3, fps=24)]), 4.0, (2, 2, 1), 0.7, 0.004, 9)
    assert middles(spot(model(learner, count), person(joints, 24))) == pytest.approx(EXPECTED, abs=0.3)


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_whole_clip_gets_its_best_label_or_none(learner):
    for action in ACTIONS:
        clip = Clip(person(take(action, 4, fps=50), 50), "body")
        assert model(learner).classify(clip, 0.5).label == (action if action in TAUGHT else "none")
        assert model(learner).classify(clip).label in TAUGHT


def test_frame_by_frame_gives_the_same_events_soon_after_they_end():
    one = person(moved(perform(*SCRIPT), noise=0.004))
    spotter = Spotter(model("dtw"))
    live = [
        (e, one.times[i]) for i in range(len(one)) for e in spotter.push(one.times[i : i + 1], one.joints[i : i + 1])
    ]
    assert middles([event for event, _ in live]) == pytest.approx(middles(spot(model("dtw"), one)))
    assert len(live) == 3
    assert all(time - event.end < 0.6 for event, time in live)


@pytest.mark.parametrize("seconds", [1.2, 3.4])
def test_jitter_and_another_pace_lose_nothing_and_add_nothing(seconds):
    script = [part for action in ("rest", *TAUGHT, "rest") for part in ((action, seconds), ("rest", 4))]
    events = spot(model("dtw"), person(moved(perform(*script, (posed_body(90), 5)), noise=0.01)))
    assert tuple(event.label for event in events) == TAUGHT


def test_gaps_and_zeros_in_a_stream():
    joints = perform(*SCRIPT)
    joints[80:84] = 0
    joints[140:180] = np.nan
    joints[295:318] = 0
    assert middles(spot(model("dtw"), person(joints))) == pytest.approx({"point": 2.8, "wave": 7.9}, abs=0.3)


@pytest.mark.parametrize("learner", ["dtw", "hmm"])
def test_a_held_pose_can_be_taught(learner):
    wide = posed_body(left=((0, 90),) * 2, right=((0, 90),) * 2)
    taught = learn({"wide": [Clip(person(moved(perform((wide, 2)), noise=0.004)), "body")]}, learner, "body")
    events = spot(taught, person(moved(perform(("rest", 3), (wide, 3), ("wave", 2), ("rest", 2)), noise=0.004, seed=1)))
    assert middles(events) == pytest.approx({"wide": 4.5}, abs=0.5)


@pytest.mark.parametrize("learner", ["dtw", "hmm"])
@pytest.mark.parametrize("swing", [0, 12])
def test_a_slight_action_is_not_found_in_stillness(learner, swing):
    def slight(u):
        return posed_body(right=((0, 5), (60 + swing * math.sin(6 * math.pi * u), 5)))

    taught = learn({"slight": [Clip(person(perform((slight, 2))), "body")]}, learner, "body")
    stream = perform(("rest", 3), (slight, 2), *[(slight(0), 3)] * bool(swing))
    assert middles(spot(taught, person(stream))) == pytest.approx({"slight": 4}, abs=0.4)


def test_unlike_examples_of_a_label_get_a_pattern_each():
    clips = [Clip(person(take(action, n)), "body") for action in ("wave", "left_wave") for n in range(2)]
    taught = learn({"hello": clips}, "dtw", "body")
    assert len(taught.chains) == 2
    assert len(spot(taught, person(perform(("left_wave", 2), ("bow", 2), ("wave", 2))))) == 2


def test_one_limb_is_recognized_whatever_the_rest_does():
    def seated(u):
        joints = posed_body(90, left=((90 * u, 5),) * 2)
        joints[6:9] = ACTIONS["wave"](u)[6:9] - ACTIONS["wave"](u)[6] + joints[6]
        return joints

    stream = person(perform((seated(0), 1), (seated, 2), (seated(1), 1)))
    taught = learn({"wave": [Clip(person(take("wave")), "right_arm")]}, "dtw", "right_arm")
    assert middles(spot(taught, stream)) == pytest.approx({"wave": 2}, abs=0.2)


@pytest.mark.parametrize("options", [(), ("--method", "hmm"), ("--method", "hmm", "--symbols")])
def test_from_examples_to_a_table_of_events(cli, examples, tmp_path, options):
    status, out, _ = cli("learn", examples, "-o", tmp_path / "m.json", *options)
    assert status == 0
    assert [line.split()[1:] for line in out.splitlines()[3:5]] == [["point", ".", "3", "."], ["wave", ".", ".", "3"]]
    assert "one example: not tested" in out
    stream = write_joints(tmp_path / "s.csv", perform(("rest", 2)), perform(*SCRIPT))
    table = tmp_path / "e.csv"
    assert cli("recognize", stream, "--model", tmp_path / "m.json", "-o", table)[0] == 0
    assert [(row["person"], row["label"]) for row in rows(table)] == [("1", label) for label in EXPECTED]
    inputs = (
        examples / "bow/0.csv",
        write_joints(tmp_path / "empty.csv"),
        write_joints(tmp_path / "1.csv", take("wave")[:1]),
    )
    assert cli("recognize", *inputs, "--model", tmp_path / "m.json", "--whole", "-o", table, "--overwrite")[0] == 0
    assert [row["source"] for row in rows(table)] == [*map(str, inputs)]
    assert [row["label"] for row in rows(table)][:2] == ["bow", "none"]


def test_spans_teach_and_a_table_of_events_is_spans_again(cli, tmp_path):
    stream = write_joints(tmp_path / "s.csv", perform(*SCRIPT))
    spans = tmp_path / "spans.csv"
    spans.write_text("Label;Start;End\n=SUM(1);1,7;3,9\nnone;4,6;6,6\nüber, wave;6,6;9,2\n", encoding="utf-8-sig")
    assert cli("learn", stream, "--spans", spans, "-o", tmp_path / "m")[0] == 0
    assert cli("recognize", stream, "--model", tmp_path / "m", "-o", tmp_path / "e.csv")[0] == 0
    assert [row["label"] for row in rows(tmp_path / "e.csv")] == ["'=SUM(1)", "über, wave"]
    assert cli("learn", tmp_path / "e.csv", "-o", tmp_path / "again")[0] == 0
    assert list(read_model(tmp_path / "again").limits) == ["=SUM(1)", "über, wave"]
    for span, cause in (("a,50,60", "not in the result"), ("a,3,2", "before its end"), ("a,2,2.1", "too short")):
        spans.write_text(f"label,start,end\n{span}\n")
        status, _, message = cli("learn", stream, "--spans", spans, "-o", tmp_path / "bad")
        assert (status, "spans.csv, line 2" in message, cause in message) == (2, True, True)


@pytest.mark.parametrize(
    ("people", "cause"), [([take("bow")[:3]], "too short"), ([take("bow") * 0], "zeros"), ([], "nobody is in")]
)
def test_a_useless_example_is_named(cli, examples, tmp_path, people, cause):
    write_joints(examples / "bow/bad.csv", *people)
    status, _, message = cli("learn", examples, "-o", tmp_path / "m.json")
    assert (status, "bad.csv" in message, cause in message) == (2, True, True)
    assert not (tmp_path / "m.json").exists()


@pytest.mark.parametrize("learner", LEARNERS)
def test_the_shortest_example_and_a_frozen_one_are_learned(learner):
    brief = perform(("point", 0.24))
    frozen = perform(("rest", 1))
    taught = learn(
        {"brief": [Clip(person(brief), "body")], "frozen": [Clip(person(frozen), "body")] * 2}, learner, "body"
    )
    assert [taught.classify(Clip(person(j), "body"), 0.5).label for j in (brief, frozen)] == ["brief", "frozen"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "upgrade markerless"),
        ({"kind": None}, "not a model of actions"),
        ({"limb": "tail"}, "'limb' is not one of"),
        ({"limb": "legs"}, "'centers' has the wrong size"),
        ({"offsets": [math.nan]}, "'offsets' is out of range"),
        ({"chains": [{"label": "wave"}]}, "lacks 'dwells'"),
        ({"labels": []}, "damaged"),
    ],
)
def test_a_model_that_cannot_be_used_is_named(cli, tmp_path, change, cause):
    write_model(path := tmp_path / "m.json", model("dtw"))
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    status, _, message = cli("recognize", write_joints(tmp_path / "j.csv"), "--model", path, "-o", tmp_path / "e.csv")
    assert (status, "m.json" in message, cause in message) == (2, True, True)
