"""Measuring how the people of a result walk."""

from dataclasses import fields
from pathlib import Path

from markerless.analysis.gait import measure_gait
from markerless.analysis.vertical import named_axis
from markerless.io.files.text import claim_file, write_json
from markerless.io.results.joints import read_trajectories
from markerless.pipelines.outcomes import Gait, GaitReport


def gait(result: Path, output: Path | None, up: str, *, overwrite: bool) -> GaitReport:
    """Everybody's gait, also written as a gait file if there is an `output`."""
    people = read_trajectories(result, named_axis(up))
    if output:
        claim_file(output, overwrite=overwrite, inputs=[result])
    document = measure_gait(people)
    if output:
        write_json(output, document)
    names = [measure.name for measure in fields(Gait)]
    return GaitReport([Gait(**{name: one[name] for name in names}) for one in document["people"]], document)
