"""The life of a track: the evidence that its person is there, and which cameras bear them out.

Somebody is tentative while the search gathers evidence (`detection/camera_search.py`), confirmed while they have
a track, hidden while the registry expects them back (`detection/identities.py`), and then gone.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from markerless.estimation.belief import Belief
from markerless.runtime import Array
from markerless.tracking.detection.verification import presence_log_odds


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes and the two streets."""

    unseen_after_s: float = 0.3
    gone_after_s: float = 0.6
    lost_after_s: float = 0.13  # of misses, from which the search may find the person anew
    # The log odds that the person is there. Crops that follow each other closely tell little more than one,
    # so each counts for the time since the last.
    most_odds: float = 5.0
    proven_odds: float = 2.5  # a track that never reached these is not expected back
    least_odds: float = -1.5  # at which the track ends
    longest_count_s: float = 0.3
    presence_gain_hz: float = 3.0  # on the log odds of the network's presence, less
    neutral_presence_odds: float = 0.5
    miss_hz: float = 16.0
    covered_miss_share: float = 0.3  # of that, for somebody who is wholly behind others: such a miss is expected
    leaving_miss_gain: float = 4.0  # and for the share of them that has left the picture
    # A camera that misses the person so often in a row, while another does not, has something in its way.
    blocked_after: int = 2
    probe_interval_s: float = 0.4
    velocity_memory_s: float = 0.5
    # The shape may drift at first, while the fit converges: this share of its prior's variance a second, decaying.
    shape_drift: float = 0.05
    shape_decay_s: float = 4.0


_P = _Parameters()
SURE_ODDS = _P.most_odds


@dataclass(eq=False)
class _Camera:
    """How one camera has lately done with a person."""

    viewed_at: float = -math.inf
    confirmed_at: float = -math.inf
    probed_at: float = -math.inf
    misses: int = 0
    blocked: bool = True  # until it has shown them once


@dataclass(eq=False)
class Life:
    """Times are the frame sets'.

    Attributes:
        confirmed_at: When the network, or else the method's initializer, last found the person.
        log_odds: That this is a person and is still there.
        proven: Whether those were ever high.
        found_in: How many cameras found them.
        shape_is_given: Whether their shape is that of the user's subject.
        shape_is_held: Whether it was given or measured, and so does not drift.
        last_confirmed: The belief after the last frame set in which they were confirmed.
        velocity: The pelvis's mean velocity up to then.
    """

    born: float
    confirmed_at: float
    log_odds: float = SURE_ODDS
    found_in: int = 2
    shape_is_given: bool = False
    shape_is_held: bool = False
    id: int = -1
    proven: bool = False
    last_confirmed: Belief | None = None
    velocity: Array | None = None
    _drifts_since: float = math.inf
    _counted_at: float | None = None
    _missed_at: float = -math.inf
    _cameras: dict[str, _Camera] = field(default_factory=dict)

    def _camera(self, name: str) -> _Camera:
        return self._cameras.setdefault(name, _Camera())

    def note_cameras(self, time: float, cameras: Iterable[str]) -> None:
        """Note which cameras measure the person."""
        for name in cameras:
            self._camera(name).viewed_at = time
            self._camera(name).blocked = False

    def camera_count(self, time: float) -> int:
        """How many lately have."""
        return sum(time - each.viewed_at < _P.unseen_after_s and not each.blocked for each in self._cameras.values())

    def is_blocked(self, camera: str) -> bool:
        """Whether a camera does not show the person, although they may be in its field."""
        return self._camera(camera).blocked

    def take_probe(self, camera: str, time: float) -> bool:
        """Whether it is time to try a blocked camera again. If so, that is noted."""
        if due := time - self._camera(camera).probed_at >= _P.probe_interval_s:
            self._camera(camera).probed_at = time
        return due

    def _count(self, time: float, rate: float) -> None:
        elapsed = time - (self.born if self._counted_at is None else self._counted_at)
        self.log_odds = min(self.log_odds + rate * min(elapsed, _P.longest_count_s), _P.most_odds)
        self._counted_at = time
        self.proven |= self.log_odds >= _P.proven_odds

    def hit(self, time: float, camera: str, presence: float) -> None:
        """Count a crop that held the person."""
        self.confirmed_at = time
        self._cameras[camera] = _Camera(self._camera(camera).viewed_at, time, blocked=False)
        self._count(time, _P.presence_gain_hz * (presence_log_odds(presence) - _P.neutral_presence_odds))

    def miss(self, time: float, camera: str, covered: float = 0.0, outside: float = 0.0) -> None:
        """Count a crop that did not, with these shares of the body hidden, and out of view or in free space."""
        own = self._camera(camera)
        own.misses += 1
        if any(not each.misses and time - each.confirmed_at < _P.gone_after_s for each in self._cameras.values()):
            own.blocked |= own.misses >= _P.blocked_after
            own.probed_at = time
        else:
            self._missed_at = time
            expected = 1 - (1 - _P.covered_miss_share) * covered
            self._count(time, -_P.miss_hz * (expected + _P.leaving_miss_gain * outside))

    def keep(self, belief: Belief) -> None:
        """See the belief after a frame set. A prediction that nothing confirms drifts, so it is not kept."""
        if self.confirmed_at < belief.time:
            return
        if (last := self.last_confirmed) and (elapsed := belief.time - last.time) > 0:
            velocity = (belief.mean[:3] - last.mean[:3]) / elapsed
            gain = max(-math.expm1(-elapsed / _P.velocity_memory_s), elapsed / (belief.time - self.born))
            self.velocity = velocity if self.velocity is None else self.velocity + gain * (velocity - self.velocity)
        self.last_confirmed = belief

    @property
    def confidence(self) -> float:
        """The probability of `log_odds`."""
        return 1 / (1 + math.exp(-self.log_odds))

    def seen(self, time: float) -> bool:
        """Whether the person was lately confirmed."""
        return time - self.confirmed_at <= _P.unseen_after_s

    @property
    def lost(self) -> bool:
        """Whether crops have missed the person for a while."""
        return self._missed_at - self.confirmed_at > _P.lost_after_s

    def gone(self, time: float) -> bool:
        """Whether the track should end."""
        return time - self.confirmed_at > _P.gone_after_s or self.log_odds < _P.least_odds

    def shape_drift(self, time: float) -> float:
        """As `motion.add_process_noise` takes it. It decays from the first call, when size first can be measured."""
        self._drifts_since = min(self._drifts_since, time)
        decay = math.exp((self._drifts_since - time) / _P.shape_decay_s)
        return 0.0 if self.shape_is_held else _P.shape_drift * decay
