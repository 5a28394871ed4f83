"""Putting the stamps of several cameras on one timeline, by comparing them with the times of receipt.

A stamp is precise but its clock may be wrong. A time of receipt is on the right clock but late by a varying amount. So

    time = stamp + offset,

where each stream's offset is zero until the receipts refute it, and is then measured from the least delay,
`received - time`, of its recent messages. Nodes repair message by message with `Clocks`; bags use `BagClocks`, which
runs the same rules and carries what they learn back to the messages before. All times are nanoseconds.
"""

import heapq
import math
import statistics
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

_MS = 1_000_000


@dataclass(frozen=True)
class ClockParameters:
    """Chosen by trial on simulated links, with jitter, stalls, lost messages and slow simulators."""

    tolerance: int = 100 * _MS  # what the latencies of sound cameras differ by; beyond it a clock is taken to be wrong
    follower_tolerance: int = 300 * _MS  # the same for depth against its color, since depth is slow to compress
    first_gap: int = 2000 * _MS  # the tolerance while a stream has no rate yet
    gross: int = 10_000 * _MS  # no latency and no speed of playback explains this much
    window: int = 128  # messages that delays and pace are taken over: more than a stall holds up
    settling: int = 8  # messages after which a new offset is measured again, and kept
    fresh: int = 2000 * _MS  # a stream that has been silent for longer is not compared with
    same_message: int = 2 * _MS  # receipts this close with one stamp are one image sent twice
    pace: float = 1.25  # stamps that run faster or slower than receipts by this factor are a simulator's or a replay's
    drifted: int = 10 * _MS  # how far a clock of its own may be off before its offset follows
    drift: float = 1e-3  # the fastest that an offset follows a drifting clock; quartz drifts by under 1e-4


PARAMETERS = ClockParameters()


class Timed(NamedTuple):
    """When a message was taken.

    Attributes:
        time: On the timeline that all streams share, which goes on evenly when a clock is set.
        stamp: On the reference camera's clock as it stands now: for TF, and for the header of a result.
        step: By how much its stream's clock was set, on the second message after that; else zero.
    """

    time: int
    stamp: int
    step: int = 0


@dataclass(eq=False)
class _Stream:
    """`offset` is in force. `kept` is the one before it until a second message bears it out, and then the same."""

    name: str
    leader: str
    offset: int = 0
    kept: int = 0
    recent: deque[tuple[int, int]] = field(default_factory=lambda: deque(maxlen=PARAMETERS.window))  # receipt, time
    periods: deque[int] = field(default_factory=lambda: deque(maxlen=9))
    run: int = 0  # messages since the offset changed
    strays: int = 0  # messages since the last one that `kept` was right for
    kept_time: int = 0  # the time of that one
    target_delay: int | None = None  # what the least delay must come to, while a measured offset settles
    aligned: bool = False
    own_clock: bool = False
    history: list[int] | None = None  # for a recording: the time of each message, kept up with corrections

    @property
    def period(self) -> int:
        return statistics.median_low(self.periods) if self.periods else 0

    @property
    def is_unset(self) -> bool:
        """Whether its stamps have stood still, or been wild, for some time."""
        return self.strays > 2 or (self.strays > 0 and not self.periods)

    @property
    def pace(self) -> float:
        """Seconds of stamps to a second of receipts."""
        (first_receipt, first), (last_receipt, last) = self.recent[0], self.recent[-1]
        return (last - first) / max(last_receipt - first_receipt, 1) if len(self.recent) > 1 else 1.0

    @property
    def keeps_pace(self) -> bool:
        return len(self.recent) < PARAMETERS.settling or 1 / PARAMETERS.pace < self.pace < PARAMETERS.pace

    def delays(self, count: int = PARAMETERS.window) -> tuple[int, int]:
        """The least and the upper quartile of the last messages' delays."""
        delays = sorted(received - time for received, time in [*self.recent][-count:])
        return delays[0], delays[len(delays) * 3 // 4]

    def expected(self, received: int) -> int:
        """The time of a message, by its receipt alone."""
        last_receipt, last = self.recent[-1]
        time = received - self.delays()[0] if self.keeps_pace else last + round(self.pace * (received - last_receipt))
        is_next = len(self.periods) > 2 and time < last + 3 * self.period // 2  # its rate is known, and none was lost
        return last + self.period if is_next else max(time, last + _MS)

    def jumped(self, time: int, received: int) -> bool:
        """Whether a time cannot be right. One that is merely late can, as after a stall or a pause."""
        last = self.recent[-1][1]
        if time <= last:
            apart = min(abs(time - other) for _, other in self.recent)
            overtaken = 0 < self.period < 2 * apart and time > max(self.recent[0][1], last - PARAMETERS.tolerance)
            return not overtaken
        if 2 * (time - last) < 3 * self.period:
            return False
        early = time - (received - self.delays()[0])
        if self.pace > PARAMETERS.pace:
            return early > PARAMETERS.gross
        return early > (PARAMETERS.tolerance if len(self.recent) > 1 else PARAMETERS.first_gap)

    def returned(self, stamp: int, received: int) -> bool:
        """Whether a stamp is on the old clock again, after stray ones."""
        time = stamp + self.kept
        if not self.strays or time <= self.kept_time:
            return False
        expected = self.expected(received)
        possible = time < received - self.delays()[0] + PARAMETERS.tolerance
        if possible and not self.is_unset and self.jumped(stamp + self.offset, received):
            return True
        in_step = 2 * abs(time - self.kept_time - (self.strays + 1) * self.period) < self.period
        return in_step or abs(time - expected) < min(PARAMETERS.tolerance, abs(stamp + self.offset - expected))

    def shift(self, change: int, count: int) -> None:
        """Correct the offset, for so many of the last messages too."""
        self.offset += change
        self.kept += change
        self.kept_time += change
        if self.history:
            self.history[-count:] = [time + change for time in self.history[-count:]]
        for index in range(max(len(self.recent) - count, 0), len(self.recent)):
            received, time = self.recent[index]
            self.recent[index] = received, time + change


class Clocks:
    """Repairs stamps as messages come. One thread at a time may use it.

    Args:
        compare: False if the user has measured the cameras' offsets, so that only gross ones are repaired.

    Attributes:
        notes: What has been repaired, as a sentence for each stream and kind of fault.
    """

    def __init__(self, *, compare: bool = True) -> None:
        self.notes: dict[tuple[str, str], str] = {}
        self._streams: dict[str, _Stream] = {}
        self._reference: _Stream | None = None
        self._tolerance = PARAMETERS.tolerance if compare else PARAMETERS.gross
        self._steps: deque[int] = deque(maxlen=8)
        self._strays: dict[str, int] = {}

    def repair(self, name: str, stamp: int, received: int, leader: str = "") -> Timed | None:
        """The time of a stream's next message, or None for one that came twice.

        Times rise, but for a message that another overtook, and just after an offset is corrected.

        Args:
            name: The stream, as notes should call it.
            stamp: The time in its header.
            received: When it came, on a clock that is never set, and that is near the right date.
            leader: For depth, the stream of its color, which alone it is compared with.
        """
        stream = self._streams.get(name) or self._streams.setdefault(name, _Stream(name, leader))
        step = 0
        if not stream.recent:
            stream.offset = stream.kept = self._offset_among_peers(stream, received, received - stamp)
        elif self._came_twice(stream, stamp + stream.offset, received):
            return None
        elif stream.returned(stamp, received):
            self._note_strays(stream, stream.strays)
            for _ in range(min(stream.strays, len(stream.recent) - 1) * (not stream.is_unset)):
                stream.recent.pop()  # their times were guesses, and too late if the link had stalled
            stream.offset = stream.kept
            stream.run = stream.strays = 0
            stream.target_delay = None
        elif stream.jumped(stamp + stream.offset, received):
            self._jump(stream, stamp, received)
        else:
            step = self._go_on(stream, stamp + stream.offset)
        stream.recent.append((received, stamp + stream.offset))
        if stream.history is not None:
            stream.history.append(stamp + stream.offset)
        stream.run += 1
        self._settle(stream)
        time = stamp + stream.offset
        if not stream.strays:
            stream.kept_time = time
        reference = self._reference or stream
        if reference.strays >= PARAMETERS.settling:  # it has no clock to speak of
            return Timed(time, time + reference.delays()[0])
        return Timed(time, time - reference.kept, step)

    @staticmethod
    def _came_twice(stream: _Stream, time: int, received: int) -> bool:
        soon = received - stream.recent[-1][0] < max(PARAMETERS.same_message, stream.period // 2)
        return soon and any(time == other for _, other in stream.recent)

    def _jump(self, stream: _Stream, stamp: int, received: int) -> None:
        """Place a message by its receipt. Cameras on one computer share a step, so that they stay in step."""
        measured = stream.expected(received) - stamp
        least, upper = stream.delays()
        slack = PARAMETERS.tolerance + upper - least if stream.keeps_pace else PARAMETERS.tolerance
        shared = [stream.kept - step for step in self._steps if stamp + stream.kept - step > stream.recent[-1][1]]
        offset = min(shared, key=lambda one: abs(one - measured), default=measured)
        stream.offset = offset if abs(offset - measured) < slack else measured
        stream.target_delay = least if stream.keeps_pace and stream.offset == measured else None
        if abs(step := stream.kept - stream.offset) > 2 * PARAMETERS.tolerance and not stream.strays:
            self._steps.append(step)
        stream.run = 0
        stream.strays += 1
        if stream.strays == PARAMETERS.settling:
            self._note_unset(stream)

    def _note_unset(self, stream: _Stream) -> None:
        self.notes[stream.name, "unset"] = f"the stamps on {stream.name} do not advance; times of receipt are used"

    def _go_on(self, stream: _Stream, time: int) -> int:
        """Take a message that follows from the one before. If that had jumped, the clock was set."""
        if time > stream.recent[-1][1]:
            stream.periods.append(time - stream.recent[-1][1])
        if not stream.strays:
            return 0
        step = stream.kept - stream.offset
        self._note_strays(stream, stream.strays - 1)
        self.notes[stream.name, "step"] = (
            f"the clock of {stream.name} was set {'ahead' if step > 0 else 'back'} by {_seconds(step)}; "
            "its messages are joined up by their times of receipt"
        )
        stream.kept = stream.offset
        stream.strays = 0
        stream.own_clock = True
        return step

    def _note_strays(self, stream: _Stream, count: int) -> None:
        if count:
            total = self._strays[stream.name] = self._strays.get(stream.name, 0) + count
            self.notes[stream.name, "stray"] = f"{total} stray stamps on {stream.name} are replaced by times of receipt"

    def _peers(self, stream: _Stream, received: int) -> list[_Stream]:
        """The streams that one is compared with."""
        return [
            other
            for other in self._streams.values()
            if other is not stream and other.recent and received - other.recent[-1][0] < PARAMETERS.fresh
            if (other.name == stream.leader if stream.leader else not other.leader)
        ]

    def _offset_among_peers(self, stream: _Stream, received: int, delay: int) -> int:
        """A first offset, good enough to begin with: that of a peer with about the same clock, or else a new one."""
        peers = self._peers(stream, received)
        for peer in peers:
            if abs(delay - peer.kept - peer.delays(1)[0]) < PARAMETERS.gross:
                return peer.kept
        return delay - peers[0].delays(PARAMETERS.settling)[0] if peers else 0

    def _settle(self, stream: _Stream) -> None:
        """Measure an offset again once there are enough messages, and from then on follow its drift."""
        if stream.target_delay is not None and stream.run == PARAMETERS.settling:
            error = stream.delays(stream.run)[0] - stream.target_delay
            stream.target_delay = None
            if 2 * abs(error) > stream.period:
                stream.shift(error, stream.run)
        peers = self._peers(stream, stream.recent[-1][0])
        if not stream.aligned and len(stream.recent) >= PARAMETERS.settling:
            catching_up = any(stream.pace > PARAMETERS.pace * peer.pace for peer in peers)  # its delays say nothing yet
            if not catching_up or len(stream.recent) == PARAMETERS.window:
                self._align(stream.name)
        reference = self._streams.get(stream.leader) or self._reference
        if stream.own_clock and reference and reference in peers and stream.kept != reference.kept:
            error = stream.delays()[0] - reference.delays()[0]
            if stream.keeps_pace and len(stream.recent) == PARAMETERS.window and abs(error) > PARAMETERS.drifted:
                change = round(math.copysign(PARAMETERS.drift * stream.period, error))
                stream.offset += change
                stream.kept += change

    def _align(self, name: str) -> None:
        """Settle a stream's clock against the others', once."""
        stream = self._streams[name]
        if stream.aligned:
            return
        peers = self._peers(stream, stream.recent[-1][0])
        if stream.leader and peers:
            self._align(stream.leader)
        elif not stream.leader and self._reference is None:
            self._reference = min([stream, *peers], key=lambda one: _unlikeliness(one, [stream, *peers]))
            self._reference.aligned = True
        peers = sorted((peer for peer in peers if peer.aligned), key=lambda peer: peer is not self._reference)
        was_reference = stream.aligned
        stream.aligned = True
        if was_reference or not peers:
            return
        tolerance = PARAMETERS.follower_tolerance if stream.leader else self._tolerance
        alike = next((peer for peer in peers if _apart(stream, peer) <= tolerance), None)
        (own_delay, _), (delay, _) = _common_delays(stream, peers[0])
        stream.shift(alike.kept - stream.kept if alike else own_delay - delay, len(stream.history or stream.recent))
        stream.own_clock = alike is None
        if (ahead := peers[0].kept - stream.kept) and not (stream.is_unset or peers[0].is_unset):
            self.notes[name, "offset"] = (
                f"by their times of receipt, the stamps on {name} are {_seconds(ahead)} "
                f"{'ahead of' if ahead > 0 else 'behind'} those on {peers[0].name}; they are shifted to match"
            )


def _common_delays(a: _Stream, b: _Stream) -> list[tuple[int, int]]:
    """Two streams' `delays` since both began. In slow playback delays grow, so only those of one time compare."""
    start = max(a.recent[0][0], b.recent[0][0])
    return [one.delays(max(sum(received >= start for received, _ in one.recent), 1)) for one in (a, b)]


def _apart(a: _Stream, b: _Stream) -> float:
    """The gap between the ranges of two streams' delays, by their own stamps. Jitter and slow playback narrow it."""
    if a is not b and (a.is_unset or b.is_unset):
        return math.inf
    (a_least, a_upper), (b_least, b_upper) = _common_delays(a, b)
    return max(a_least + a.kept - b_upper - b.kept, b_least + b.kept - a_upper - a.kept, 0)


def _unlikeliness(stream: _Stream, streams: Sequence[_Stream]) -> tuple[bool, int, int]:
    """The reference is a stream with stamps, that most others agree with, and whose clock is nearest the receipts'."""
    agreeing = sum(_apart(stream, other) <= PARAMETERS.tolerance for other in streams)
    return stream.is_unset, -agreeing, abs(stream.delays()[0] + stream.kept)


def _seconds(nanoseconds: int) -> str:
    seconds = abs(nanoseconds) / 1e9
    return f"{seconds:.2f} s" if seconds < 2 * 86_400 else f"{seconds / 86_400:.0f} days"


class BagClocks(Clocks):
    """The same repair for whole recordings, in which what is learned later serves the earlier messages too.

    Args:
        streams: Each one's pairs of receipt and stamp, in the order of receipt.
        leaders: For the streams of depth, those of their color.
        compare: As for `Clocks`.

    Attributes:
        times: For each stream, its messages' times by their index, in strictly rising order. The timeline is the
            reference camera's clock, in the stretch where that is nearest to the receipts.
    """

    def __init__(
        self, streams: Mapping[str, Sequence[tuple[int, int]]], leaders: Mapping[str, str], *, compare: bool = True
    ) -> None:
        super().__init__(compare=compare)
        if _written_afterwards([pairs for name, pairs in streams.items() if pairs and name not in leaders]):
            streams = {name: [(stamp, stamp) for _, stamp in pairs] for name, pairs in streams.items()}
        self._streams = {name: _Stream(name, leaders.get(name, ""), history=[]) for name in streams if streams[name]}
        taken: dict[str, list[tuple[int, bool]]] = {name: [] for name in self._streams}  # index, and whether stray
        numbered = [[(*pair, name, index) for index, pair in enumerate(pairs)] for name, pairs in streams.items()]
        for received, stamp, name, index in heapq.merge(*numbered, key=lambda entry: entry[0]):
            if self.repair(name, stamp, received):
                taken[name].append((index, self._streams[name].strays > 0))
        for stream in self._streams.values():
            self._align(stream.name)
            if stream.strays > 1:
                self._note_unset(stream)
            else:
                self._note_strays(stream, stream.strays)
        origin = self._origin(streams, taken)
        self.times: dict[str, dict[int, int]] = {name: {} for name in streams}
        for name, stream in self._streams.items():
            times = _between_neighbors(stream.history or [], [stray for _, stray in taken[name]])
            first_at = {time: index for time, (index, _) in reversed([*zip(times, taken[name], strict=True)])}
            self.times[name] = {first_at[time]: time - origin for time in sorted(first_at)}

    def _origin(self, streams: Mapping[str, Sequence[tuple[int, int]]], taken: Mapping[str, list[Any]]) -> int:
        """What to take from all times, to have them on the reference's clock; or on the receipts', if it has none."""
        if self._reference is None:
            return 0
        name = self._reference.name
        pairs = [streams[name][index] for index, _ in taken[name]]
        offsets = [time - stamp for time, (_, stamp) in zip(self._reference.history or [], pairs, strict=True)]
        stretches = [[*group] for _, group in groupby(range(len(pairs)), offsets.__getitem__)]
        stamped = [stretch for stretch in stretches if len(stretch) > 1 or len(pairs) == 1]
        if not stamped:
            return -self._reference.delays()[0]
        nearest = min(stamped, key=lambda stretch: abs(pairs[stretch[0]][0] - pairs[stretch[0]][1]))
        return offsets[nearest[0]]


def _written_afterwards(streams: Sequence[Sequence[tuple[int, int]]]) -> bool:
    """Whether receipts say nothing: cameras that ran at one time were written one after another, or all at once."""
    firsts = [stream[0] for stream in streams]
    lasts = [stream[-1] for stream in streams]
    overlap = (
        [min(last[i] for last in lasts) - max(first[i] for first in firsts) for i in (0, 1)] if streams else [1, 1]
    )
    return overlap[0] <= 0 < overlap[1]


def _between_neighbors(times: Sequence[int], strays: Sequence[bool]) -> list[int]:
    """The times, with stray ones spread evenly between their sound neighbors where a late receipt put them beyond."""
    result = [*times]
    for stray, group in groupby(range(len(times)), strays.__getitem__):
        indices = [*group]
        before = indices[0] - 1
        after = indices[-1] + 1
        if stray and before >= 0 and after < len(times) and times[before] < times[after] <= times[after - 1]:
            for index in indices:
                result[index] = times[before] + (times[after] - times[before]) * (index - before) // (after - before)
    return result
