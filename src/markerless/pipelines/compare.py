"""Tracking one recording with several methods, and a table that compares them."""

import csv
import io
import json
import logging
import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any

from markerless.analysis.evaluation import Comparison, Joints
from markerless.errors import MarkerlessError, ResultError, SettingsError
from markerless.io.files.tables import as_cell
from markerless.io.files.text import claim_file, write_whole
from markerless.io.recordings.opening import open_recording
from markerless.io.results.joints import read_limb_joints
from markerless.io.results.writer import check_free
from markerless.io.settings_file import method_names, read_method
from markerless.methods.catalog import start_plugin
from markerless.pipelines.outcomes import ComparisonEntry, ComparisonReport
from markerless.pipelines.track import TrackJob
from markerless.pipelines.track_options import TrackOptions
from markerless.tracking.settings import Settings

TABLE = "comparison.csv"
COLUMNS = [column.name for column in fields(ComparisonEntry)]
_SCORES = "error_mm", "aligned_mm", "angle_deg", "coverage", "ghosts", "id_switches"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CompareJob:
    """What `compare` was asked to do. Without `methods` it tries all, the default one first."""

    recording: Path
    output: Path
    methods: Sequence[str]
    truth: Path | None
    match_m: float
    settings: Settings
    options: TrackOptions
    overwrite: bool = False

    def run(self) -> ComparisonReport:
        """Check everything, then track with each method. One that cannot be used gets a row that says why."""
        if not 0 < self.match_m < math.inf:
            raise SettingsError(f"--match-m must be a positive number of meters, not {self.match_m}")
        methods = self._methods()
        options = self.options
        cameras = open_recording(
            self.recording,
            calibration=options.calibration,
            cameras=options.cameras,
            fps=options.fps,
            world_frame=self.settings.world_frame,
        ).rig.names
        joints = read_limb_joints(self.truth) if self.truth else {}
        if self.truth and not joints:
            raise ResultError(f"{self.truth}: it has no rows to compare with")
        reference = "truth" if joints else ""
        table = self.output / TABLE
        for method in methods:
            check_free(self.output / method, overwrite=self.overwrite)
        claim_file(table, overwrite=self.overwrite, inputs=[self.truth])

        entries = []
        for method in methods:
            entry = self._track(method, cameras)
            if entry.people and reference:
                entry = self._scored(entry, reference, joints)
            elif entry.people:
                reference = method
                joints = read_limb_joints(self.output / method)
            entries.append(entry)
            write_whole(table, _csv(entries))
        report = ComparisonReport(entries, table)
        if not any(entry.people for entry in entries):
            raise ResultError(f"{self.recording}: no method found anybody; {table} says why", report=report)
        return report

    def _methods(self) -> list[str]:
        """Their names, each once. An unknown one is an error."""
        if self.methods:
            for method in self.methods:
                read_method(replace(self.settings, method=method))
            return list(dict.fromkeys(self.methods))
        usable = [method for method in method_names() if self.options.marks or not _takes_marks(method)]
        return sorted(usable, key=lambda method: method != Settings().method)

    def _track(self, method: str, cameras: Sequence[str]) -> ComparisonEntry:
        """A method that takes one camera gets the first."""
        settings = replace(self.settings, method=method)
        used = cameras[:1] if read_method(settings).takes_one_camera else cameras
        options = replace(
            self.options,
            cameras=used if len(used) < len(cameras) else self.options.cameras,
            marks=self.options.marks if _takes_marks(method) else None,
        )
        _log.info("Method %s", method)
        try:
            summary = TrackJob(self.recording, self.output / method, settings, options, self.overwrite).run()
        except MarkerlessError as fault:
            return ComparisonEntry(method, message=str(fault))
        facts = json.loads((summary.folder / "run.json").read_text(encoding="utf-8"))
        return ComparisonEntry(
            method,
            cameras=len(used),
            people=summary.people,
            frame_sets_per_s=facts["frame_sets_per_s"],
            cpu_ms_per_set=facts["cpu_ms_per_set"],
            message="; ".join(facts["warnings"]),
        )

    def _scored(self, entry: ComparisonEntry, reference: str, joints: Joints) -> ComparisonEntry:
        scores = Comparison(joints, read_limb_joints(self.output / entry.method), self.match_m).scores()
        known: dict[str, Any] = {name: scores[name] for name in _SCORES if not math.isnan(scores[name])}
        return replace(entry, reference=reference, **known)


def _takes_marks(method: str) -> bool:
    return start_plugin(read_method(Settings(method=method))).takes_marks


def _csv(entries: Sequence[ComparisonEntry]) -> str:
    text = io.StringIO()
    rows = ([as_cell(cell) if isinstance(cell, str) else cell for cell in astuple(entry)] for entry in entries)
    csv.writer(text, lineterminator="\n").writerows([COLUMNS, *rows])
    return text.getvalue()
