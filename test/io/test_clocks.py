"""Repairing clocks: seeded properties, over links with jitter, stalls and lost messages."""

import numpy as np
import pytest

from markerless.io.messages.clocks import BagClocks, Clocks

EPOCH = 1_700_000_000 * 10**9
SEEDS = range(25)


def link(random, count=90, *, stalls=True, period=None):
    """True times and times of receipt, in seconds."""
    period = period or 1 / random.choice([10, 15, 30, 60])
    taken = (np.arange(count) + random.uniform()) * period
    taken = taken[random.uniform(size=count) > 0.05]
    received = taken + random.uniform(0.01, 0.03) + random.exponential(0.003, len(taken))
    if stalls:
        received[random.integers(len(taken))] += random.uniform(0.1, 1.0)
    return taken, np.maximum.accumulate(received)


def pairs(received, stamps):
    return [(EPOCH + round(a * 1e9), EPOCH + round(b * 1e9)) for a, b in zip(received, stamps, strict=True)]


def repaired(streams, leaders=None):
    """Each stream's times in seconds, in the order of receipt; none may be lost. And the notes."""
    clocks = BagClocks({name: pairs(*stream) for name, stream in streams.items()}, leaders or {})
    times = {name: [clocks.times[name][i] - EPOCH for i in range(len(streams[name][0]))] for name in streams}
    return {name: np.array(one) / 1e9 for name, one in times.items()}, " ".join(clocks.notes.values())


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("playback", ["real", "slow", "fast", "paused", "epoch"])
def test_sound_stamps_are_never_changed(seed, playback):
    random = np.random.default_rng(seed)
    receive = {
        "real": lambda time: time,
        "slow": lambda time: time * 5,
        "fast": lambda time: time / 4,
        "paused": lambda time: time + 20 * (time > 1),
        "epoch": lambda time: time + 1e9,
    }[playback]
    links = {name: link(random, period=1 / 30) for name in "abc"}
    times, notes = repaired({name: (receive(received), taken) for name, (taken, received) in links.items()})
    assert notes == ""
    for name, (taken, _) in links.items():
        assert times[name] == pytest.approx(taken, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_offsets_and_other_epochs_are_taken_out(seed):
    random = np.random.default_rng(seed)
    offsets = dict(
        zip("abcd", random.permutation([0, random.uniform(-0.9, -0.2), random.uniform(2, 60), -1.7e9]), strict=True)
    )
    links = {name: link(random, stalls=False) for name in offsets}
    times, notes = repaired({name: (received, taken + offsets[name]) for name, (taken, received) in links.items()})
    assert notes.count("shifted to match") == 3
    for name, (taken, _) in links.items():
        assert times[name] == pytest.approx(taken, abs=0.03)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_wrong_clock_leaves_the_others_as_they_are(seed):
    random = np.random.default_rng(seed)
    links = {name: link(random, stalls=False) for name in "abc"}
    wrong, offset = random.choice([*"abc"]), random.choice([-1, 1]) * 10 ** random.uniform(-0.6, 8)
    times, notes = repaired({name: (came, taken + offset * (name == wrong)) for name, (taken, came) in links.items()})
    assert (notes.count("shifted"), f"stamps on {wrong} are" in notes) == (1, True)
    for name, (taken, _) in links.items():
        assert times[name] == pytest.approx(taken, abs=0.03 if name == wrong else 1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_step_is_joined_up_and_cameras_stay_in_step(seed):
    random = np.random.default_rng(seed)
    links = {name: link(random, stalls=False, period=1 / 30) for name in "ab"}
    step, at = random.choice([-1, 1]) * 10 ** random.uniform(-0.5, 8), random.uniform(0.4, 2.5)
    times, notes = repaired(
        {name: (received, taken + step * (taken > at)) for name, (taken, received) in links.items()}
    )
    assert notes.count("was set ahead" if step > 0 else "was set back") == 2
    errors = np.concatenate([times[name] - taken for name, (taken, _) in links.items()])
    assert np.abs(errors).max() < 0.02
    assert len(np.unique(errors.round(5) + 0.0)) <= 2


@pytest.mark.parametrize("seed", SEEDS)
def test_stray_stamps_disturb_no_others(seed):
    random = np.random.default_rng(seed)
    taken, received = link(random)
    stamps, strays = taken.copy(), random.choice(np.arange(0, len(taken), 3), 5, replace=False)
    stamps[strays] += random.choice([-1.7e9, -30, 5, 1e6], 5)
    times, notes = repaired({"a": (received, stamps)})
    assert "stray" in notes
    assert np.delete(times["a"], strays) == pytest.approx(np.delete(taken, strays), abs=1e-6)
    assert (np.diff(times["a"]) > 0).all()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("stamp", [lambda time: 0 * time - 1.7e9, np.floor], ids=["zero", "whole seconds"])
def test_stamps_that_do_not_advance_give_way_to_receipts(seed, stamp):
    taken, received = link(np.random.default_rng(seed), stalls=False, period=1 / 30)
    times, notes = repaired({"a": (received, stamp(taken))})
    assert "do not advance" in notes
    assert np.ptp(times["a"] - taken) < 0.06
    assert abs(times["a"][0]) < 1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_stray_stamp_in_one_camera_leaves_a_rig_in_step(seed):
    random = np.random.default_rng(seed)
    links = {name: link(random, stalls=False, period=1 / 30) for name in "ab"}
    streams = {name: (received, taken.copy()) for name, (taken, received) in links.items()}
    streams["ab"[seed % 2]][1][seed // 2] = -1.7e9
    times, notes = repaired(streams)
    assert notes.count("times of receipt") == 1
    for name, (taken, _) in links.items():
        assert np.delete(times[name], seed // 2) == pytest.approx(np.delete(taken, seed // 2), abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("unset", ["a", "b", "ab"])
def test_cameras_without_stamps_join_a_rig(seed, unset):
    random = np.random.default_rng(seed)
    links = {name: link(random, stalls=False, period=1 / 30) for name in "ab"}
    times, _ = repaired(
        {name: (came, 0 * taken - 1.7e9 if name in unset else taken) for name, (taken, came) in links.items()}
    )
    errors = [np.median(times[name] - taken) for name, (taken, _) in links.items()]
    assert (np.ptp(errors) < 0.025, np.abs(errors).max() < 0.05) == (True, True)


@pytest.mark.parametrize(
    "receive", [lambda time: 5 * time, lambda time: time + 30 * (time > 4.9)], ids=["slow", "paused"]
)
def test_a_camera_that_starts_late_in_a_simulator_keeps_its_stamps(receive):
    taken = np.arange(300) / 30
    times, notes = repaired({"a": (receive(taken), taken), "b": (receive(taken[150:]) + 0.01, taken[150:])})
    assert (times["b"], notes) == (pytest.approx(taken[150:], abs=1e-6), "")


@pytest.mark.parametrize("seconds", [0, 1e-3])
def test_receipts_that_a_converter_made_up_are_ignored(seconds):
    taken = np.arange(600) / 30
    times, notes = repaired({name: ((np.arange(600) + 600 * i) * seconds, taken) for i, name in enumerate("ab")})
    assert (times["b"], notes) == (pytest.approx(taken, abs=1e-6), "")


def test_a_message_that_was_overtaken_is_put_back_and_one_that_came_twice_is_left():
    stamps = np.array([0, 1, 2, 3, 5, 4, 6, 6, 7]) / 30
    received = np.array([0, 1, 2, 3, 5, 5.1, 6, 6.01, 7]) / 30
    clocks = BagClocks({"a": pairs(received, stamps)}, {})
    assert ([*clocks.times["a"]], clocks.notes) == ([0, 1, 2, 3, 5, 4, 6, 8], {})


def test_depth_may_come_later_than_its_color_and_shares_its_offset():
    taken = np.arange(30) / 30
    streams = {"a": (taken + 0.02, taken), "b": (taken + 0.02, taken - 0.7), "depth": (taken + 0.25, taken - 0.7)}
    times, _ = repaired(streams, {"depth": "b"})
    assert times["depth"] == pytest.approx(taken, abs=1e-6)


def test_a_drifting_clock_is_followed():
    taken = np.arange(3000) / 5
    times, _ = repaired({"a": (taken + 0.02, taken), "b": (taken + 0.02, 500 + taken * (1 + 3e-4))})
    assert np.abs(times["b"] - taken).max() < 0.03


@pytest.mark.parametrize("seed", SEEDS)
def test_live_times_go_on_through_a_step_which_is_told_once(seed):
    random = np.random.default_rng(seed)
    taken, received = link(random, stalls=False, period=1 / 30)
    stamps = taken - 60 * (taken > 1)
    clocks = Clocks()
    timed = [clocks.repair("a", stamp, came) for came, stamp in pairs(received, stamps)]
    assert (np.array([one.time - EPOCH for one in timed]) / 1e9) == pytest.approx(taken, abs=0.02)
    assert [one.step / 1e9 for one in timed if one.step] == pytest.approx([-60], abs=0.02)
    assert timed[-1].stamp == pairs(received, stamps)[-1][1]
