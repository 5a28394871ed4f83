"""The life of a track: when it was found, which cameras have it, and when it was last confirmed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes."""

    unseen_after_s: float = 0.3
    gone_after_s: float = 0.6
    # The shape may drift at first, while the fit converges: this share of its prior's variance a second, decaying.
    shape_drift: float = 0.05
    shape_decay_s: float = 4.0


_P = _Parameters()


@dataclass(eq=False)
class Life:
    """Times are the frame sets'.

    Attributes:
        confirmed_at: When the network, or else the method's initializer, last found the person.
        shape_is_given: Whether their shape is that of the user's subject.
        shape_is_held: Whether it was given or measured, and so does not drift.
    """

    born: float
    confirmed_at: float
    shape_is_given: bool = False
    shape_is_held: bool = False
    id: int = -1
    _viewed_at: dict[str, float] = field(default_factory=dict)

    def note_cameras(self, time: float, cameras: Iterable[str]) -> None:
        """Note which cameras have the person in view."""
        self._viewed_at |= dict.fromkeys(cameras, time)

    def camera_count(self, time: float) -> int:
        """How many lately had."""
        return sum(time - last < _P.unseen_after_s for last in self._viewed_at.values())

    def seen(self, time: float) -> bool:
        """Whether the person was lately confirmed."""
        return time - self.confirmed_at <= _P.unseen_after_s

    def gone(self, time: float) -> bool:
        """Whether the track should end."""
        return time - self.confirmed_at > _P.gone_after_s

    def shape_drift(self, time: float) -> float:
        """As `motion.add_process_noise` takes it."""
        return 0.0 if self.shape_is_held else _P.shape_drift * math.exp((self.born - time) / _P.shape_decay_s)
