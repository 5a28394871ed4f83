"""Planning a batch, and keeping its table up to date."""

import contextlib
import logging
import time
from collections.abc import Generator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from markerless import __version__
from markerless.errors import RecordingError, ResultError, SettingsError
from markerless.io import weights
from markerless.io.calibrations.file import read_calibration
from markerless.io.files.kinds import is_result_folder
from markerless.io.files.limits import check_fps
from markerless.io.recordings.archive import FoundRecording, find_recordings, fingerprint
from markerless.io.results.subject import read_subject
from markerless.io.settings_file import read_method
from markerless.pipelines import host
from markerless.pipelines.batch import cluster, summary
from markerless.pipelines.batch.order import Order, Outcome, status_of, stored_run
from markerless.pipelines.outcomes import BatchEntry, BatchReport
from markerless.pipelines.track_options import TrackOptions
from markerless.tracking.settings import Settings

_MOST_WORKERS = 1024
_TABLE_EVERY_S = 2.0  # a batch of thousands would otherwise spend its time rewriting the table
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BatchJob:
    """What `batch` was asked to do."""

    folder: Path
    output: Path
    settings: Settings
    options: TrackOptions
    scheduler: str | None = None
    workers: int | None = None
    overwrite: bool = False

    def _check(self) -> None:
        """What would fail every recording is refused once, before any work."""
        if self.workers is not None and self.scheduler is not None:
            raise SettingsError("--workers sizes the local cluster, and a scheduler has its own; give one of the two")
        if self.workers is not None and not 1 <= self.workers <= _MOST_WORKERS:
            raise SettingsError(f"--workers must be from 1 to {_MOST_WORKERS}, not {self.workers}")
        if self.scheduler is not None and not self.scheduler.strip():
            raise SettingsError("--scheduler is empty; give an address such as tcp://127.0.0.1:8786, or leave it out")
        check_fps(self.options.fps)
        if self.output.resolve() == self.folder.resolve():
            raise ResultError(f"{self.output}: results would take their recordings' names; choose another folder")
        if self.output.is_file() or is_result_folder(self.output):
            raise ResultError(f"{self.output}: this is a file or one result; choose a folder for all the results")
        read_method(self.settings)
        if self.options.subject:
            read_subject(self.options.subject)
        cluster.require_dask()

    def _order(self, found: FoundRecording) -> tuple[Order, int]:
        """A recording's order, and its bytes."""
        digest, size = fingerprint(found.parts, [self.options.calibration or found.calibration, self.options.subject])
        return Order(
            version=__version__,
            recording=str(found.path.absolute()),
            output=str(self.output.resolve() / found.name),
            fingerprint=digest,
            settings=asdict(self.settings),
            options=self.options.plain(),
            overwrite=self.overwrite,
        ), size

    def _outcomes(self, orders: Sequence[Order]) -> Generator[tuple[int, Outcome], None, None]:
        if not orders:
            return
        if not self.scheduler and read_method(self.settings).uses_network:
            models = self.options.models
            size = self.settings.network
            weights.load_network(models, 1, size) if models else weights.fetch(
                size=size
            )  # once, and not by every process
        with cluster.remote_client(self.scheduler) if self.scheduler else cluster.local_client(self.workers) as client:
            _log.info("Tracking %d of the recordings", len(orders))
            with contextlib.closing(cluster.outcomes(client, orders)) as ended:
                for index, outcome in ended:
                    if outcome.status != "failed" and not stored_run(Path(orders[index]["output"])).get("complete"):
                        cause = "its worker's result is not seen here; mount the folder at one path on every machine"
                        outcome = Outcome("failed", f"{orders[index]['output']}: {cause}")
                    yield index, outcome

    def run(self) -> BatchReport:
        """Track what is left to do. If any recording failed, that is raised at the end, with the report."""
        self._check()
        with host.waiting("Looking for recordings"):
            names = read_calibration(self.options.calibration).names if self.options.calibration else ()
            found = find_recordings(self.folder, self.output, [*{*names, *self.options.cameras}])
            orders, sizes = zip(*map(self._order, found), strict=True)
        summary.claim_summary(self.output, overwrite=self.overwrite)

        def entry(index: int, outcome: Outcome) -> BatchEntry:
            one = found[index]
            return summary.entry_of(str(one.path.relative_to(self.folder)), one.name, self.output / one.name, outcome)

        entries = [entry(index, status_of(order)) for index, order in enumerate(orders)]
        summary.write_summary(self.output, entries)
        for refused in (one for one in entries if one.status == "failed"):
            _log_entry("", refused)
        # The largest go first, so that no worker begins one while the others have run out of work.
        left = sorted((i for i, one in enumerate(entries) if one.status == "waiting"), key=lambda i: -sizes[i])
        written_at = 0.0
        try:
            with host.stopping_cleanly(), contextlib.closing(self._outcomes([orders[i] for i in left])) as ended:
                for count, (place, outcome) in enumerate(ended, 1):
                    index = left[place]
                    entries[index] = entry(index, outcome)
                    _log_entry(f"[{count}/{len(left)}] ", entries[index])
                    if time.monotonic() - written_at > _TABLE_EVERY_S:
                        written_at = time.monotonic()
                        with contextlib.suppress(ResultError):  # the disk may have room again by the end
                            summary.write_summary(self.output, entries)
        except KeyboardInterrupt:
            _log.info("Stopped. The same command does what is left.")
            raise
        finally:
            summary.write_summary(self.output, entries)
        report = BatchReport(entries, self.output / summary.NAME)
        if failed := sum(one.status == "failed" for one in entries):
            raise RecordingError(
                f"{self.folder}: {failed} of {len(entries)} recordings failed, for the causes in {report.table}; "
                "put those right, and run the batch again",
                report=report,
            )
        return report


def _log_entry(count: str, entry: BatchEntry) -> None:
    message = entry.message and f": {entry.message}"
    _log.info("%s", summary.printable(f"{count}{entry.recording}: {entry.status}{message}"))
