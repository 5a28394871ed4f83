"""Commands that say what people do: actions and gait."""

from pathlib import Path
from typing import Annotated

import typer

from markerless.cli.options import Overwrite

app = typer.Typer()
_SOURCE = "A folder that `track` wrote, a bag of bodies, or a joints file."
_Up = Annotated[
    str, typer.Option(metavar="AXIS", help="Which way is up in the input, such as y or -y, if it does not say so.")
]


@app.command()
def gait(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help=_SOURCE)],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.json", help="Write events and curves too.")
    ] = None,
    up: _Up = "auto",
    overwrite: Overwrite = False,
) -> None:
    """Measure how people walk."""
    from markerless.analysis.gait import measure_gait
    from markerless.analysis.trajectory import named_axis
    from markerless.cli.summaries import gait_summary
    from markerless.io.joints_file import read_trajectories
    from markerless.io.text import claim_file, write_json

    people = read_trajectories(result, named_axis(up))
    if output:
        claim_file(output, overwrite=overwrite)
    measures = measure_gait(people)
    if output:
        write_json(output, measures)
    print(gait_summary(measures))
