"""A recorder's own clock can be set during a take, along with the stamps. This gives it one that never is."""

from collections.abc import Mapping

import numpy as np

from markerless.runtime import Array

# Nanoseconds, chosen by trial.
_SET_BACK = 200_000_000  # a recorder's threads swap messages by less
_SET_AHEAD = 3600 * 10**9  # a shorter silence on all topics is a pause
_SAME_STEP = 500_000_000  # topics' own measures of one step differ by up to their periods
_MOST_STEPS = 3  # with more, the messages were just not written in order


def steadied(receipts: Mapping[str, Array]) -> tuple[dict[str, Array], list[str]]:
    """Each topic's times of receipt, in the order of writing, with the steps taken out; and a sentence on each step.

    The last stretch keeps its times, since a clock is set to make it right.
    """
    steps: list[int] = []
    steady = {}
    for topic in sorted(receipts, key=lambda topic: -len(receipts[topic])):  # the busiest measures a step best
        times = steady[topic] = receipts[topic].copy()
        gaps = np.diff(times)
        back = np.flatnonzero(gaps < -_SET_BACK)
        for index in back if len(back) <= _MOST_STEPS and len(gaps) > 4 * len(back) else ():
            measured = int(np.median(gaps)) - int(gaps[index])
            step = next((known for known in steps if abs(known - measured) < _SAME_STEP), measured)
            steps += [step] * (step not in steps)
            times[: index + 1] -= step
    notes = [f"the recorder's clock was set back by {step / 1e9:.2f} s" for step in steps]
    everything = np.sort(
        np.concatenate([np.zeros(0, np.int64), *(times for times in steady.values() if len(times) > 1)])
    )
    shifts = {topic: np.zeros_like(times) for topic, times in steady.items()}
    for index in np.flatnonzero(np.diff(everything) > _SET_AHEAD):
        before = everything[index]
        astride = [times for times in steady.values() if len(times) > 2 and times.min() <= before < times.max()]
        if astride:
            busiest = np.sort(max(astride, key=len))
            after = np.searchsorted(busiest, before, "right")
            step = int(busiest[after] - busiest[after - 1]) - int(np.median(np.diff(busiest)))
            step = min(step, int(everything[index + 1] - before) + _SET_BACK // 2)
            notes.append(f"the recorder's clock was set ahead by {step / 3.6e12:.1f} hours")
            for topic, times in steady.items():
                shifts[topic] += step * (times <= before)
    return {topic: times + shifts[topic] for topic, times in steady.items()}, [
        f"{note}; that is taken out" for note in notes
    ]
