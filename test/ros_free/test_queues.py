"""The nodes' way from messages to frame sets, which needs no ROS."""

import pytest

from markerless.ros.message_filter import MessageFilter
from markerless.ros.synchronizer import FrameSynchronizer, MessageSet
from markerless.ros.timeline import Timeline

MS = 1_000_000


def test_the_synchronizer_keeps_a_few_whole_sets_for_a_busy_worker_and_its_times_rise():
    synchronizer, step = FrameSynchronizer("ab"), 50 * MS
    for index in range(12):
        for name in "ab":
            synchronizer.put(name, index, 10**9 + index * step, stamp=index)
    sets = synchronizer.take(0.01)
    taken = sets[-1]
    assert [[arrival.message for arrival in one.arrivals.values()] for one in sets] == [[i, i] for i in range(3, 12)]
    assert (taken.stamp, synchronizer.lanes["a"].dropped, synchronizer.take(0.01)) == (11, 3, [])
    synchronizer.put("a", 6, taken.time + step)
    assert [*synchronizer.take(1.0)[0].arrivals] == ["a"]
    synchronizer.put("b", 6, taken.time + step)
    assert not synchronizer.take(0.01)
    synchronizer.put("a", 0, step)
    assert synchronizer.take(1.0)[0][::2] == (step, True)


def play(tf_period, tf_delay, work, image_delay=0, tolerance=1000, stall=0, patience=0.0):
    """Three seconds of images at 30 Hz, in milliseconds. Gives each image that is worked on, and its latency."""
    now, done, coming = 0, {}, list(range(0, 3000, 33))

    def must_wait(messages, waited):
        newest_tf = (now - tf_delay) // tf_period * tf_period
        return newest_tf < messages.time / MS and waited < tolerance / 1000

    queue = MessageFilter(must_wait, lambda _: None, lambda: now / 1000)
    while now < 5000:
        while coming and coming[0] + image_delay <= now:
            queue.put(MessageSet(coming.pop(0) * MS, {}, False))
        if taken := queue.take(patience):
            done[taken.time // MS] = now - taken.time // MS
        now += work + stall * (len(done) % 30 == 0) if taken else 1
    assert [*done] == sorted(done)
    return done


@pytest.mark.parametrize(("period", "delay", "image_delay"), [(20, 200, 0), (500, 0, 0), (500, 0, 60), (500, 400, 30)])
def test_late_or_slow_transforms_lose_no_image(period, delay, image_delay):
    done = play(period, delay, work=20, image_delay=image_delay)
    assert len(done) == 91
    assert max(done.values()) <= period + delay + 20


@pytest.mark.parametrize(("period", "delay"), [(1, 0), (20, 200), (500, 0)])
def test_a_slow_consumer_builds_up_no_backlog(period, delay):
    done = play(period, delay, work=100)
    assert len(done) >= 28
    assert max(done.values()) <= 2 * (period + delay) + 133


def test_a_consumer_with_time_to_spare_catches_up_after_a_short_stall_and_skips_after_a_long_one():
    assert len(play(1, 0, work=20, stall=120)) < 91
    assert len(play(1, 0, work=20, stall=120, patience=0.15)) == 91
    assert max(play(1, 0, work=20, stall=500, patience=0.15).values()) < 150 + 33


def test_nothing_waits_beyond_the_tolerance_or_survives_a_restart():
    assert max(play(20, 10_000, work=1, tolerance=300).values()) < 650
    dropped = []
    queue = MessageFilter(lambda messages, _: messages.time > 5, dropped.append)
    queue.put(MessageSet(9, {}, False))
    assert queue.take() is None
    queue.put(MessageSet(1, {}, True))
    assert (queue.take(), dropped) == (MessageSet(1, {}, True), [MessageSet(9, {}, False)])


def timed(stamps):
    """Stamps in frames, received evenly. Gives their times in frames, and the indices at which time restarted."""
    times, restarts, start = [], [], 10**18
    timeline = Timeline(lambda: restarts.append(len(times)))
    for index, stamp in enumerate(stamps):
        placed = timeline.place("eye", start + stamp * 33 * MS, start + index * 33 * MS)
        times.append(placed and round((placed.time - start) / (33 * MS)))
    return times, restarts


def test_a_loop_restarts_time_and_a_stray_stamp_or_a_step_ahead_does_not():
    assert timed([*range(20), *range(5)]) == ([*range(20), None, 1, 2, 3, 4], [21])
    assert timed([*range(20), -9000, 21, 22]) == ([*range(20), None, 21, 22], [])
    assert timed([*range(20), *range(9000, 9005)]) == ([*range(25)], [])
