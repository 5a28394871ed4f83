"""Keeping the warnings that the package logs during one run."""

import contextlib
import logging
import threading
from collections.abc import Iterator

_MOST_WARNINGS = 20  # a damaged recording may cause one for each frame
_LOG = logging.getLogger("markerless")


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: list[str] = []
        self.thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        # Decoders warn from threads of their own, so only what surely belongs to a run on another thread is refused.
        others = {other.thread for other in _LOG.handlers if isinstance(other, _Collector)} - {self.thread}
        text = record.getMessage()
        if record.thread not in others and len(self.texts) < _MOST_WARNINGS and text not in self.texts:
            self.texts.append(text)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """A list that gains the first distinct warnings of the block, even if the program has turned warnings off."""
    collector = _Collector()
    with contextlib.ExitStack() as stack:
        if not _LOG.isEnabledFor(logging.WARNING):
            stack.callback(_LOG.setLevel, _LOG.level)
            stack.callback(setattr, _LOG, "propagate", _LOG.propagate)
            _LOG.setLevel(logging.WARNING)
            _LOG.propagate = False
        _LOG.addHandler(collector)
        stack.callback(_LOG.removeHandler, collector)
        yield collector.texts
