"""Commands that read joints: actions, gait, and scores against truth."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from markerless import api
from markerless.cli import summaries
from markerless.cli.options import JOINTS_HELP, Overwrite, writes

_Up = Annotated[
    str, typer.Option(metavar="AXIS", help="Which way is up, such as y or -y, in place of the input's own.")
]


def learn(
    examples: Annotated[
        Path,
        typer.Argument(
            metavar="EXAMPLES",
            help="A folder with a folder of results or joints files for each label; or a table of "
            "source,label,start,end; or, with --spans, one result.",
        ),
    ],
    output: Annotated[Path, writes("MODEL", "The model file to write.")],
    method: Annotated[
        str, typer.Option(metavar="dtw|hmm", help="Dynamic time warping, or hidden Markov models.")
    ] = "dtw",
    limb: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="What to watch: body, arms, legs, left_arm, right_arm, left_leg or right_leg."
        ),
    ] = "body",
    spans: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.csv", help="The actions in one result: label,start,end in seconds, and optionally person."
        ),
    ] = None,
    symbols: Annotated[
        bool, typer.Option("--symbols", help="With hmm: five states over 64 symbols, in place of continuous outputs.")
    ] = False,
    up: _Up = "auto",
    overwrite: Overwrite = False,
) -> None:
    """Learn actions from examples, for `recognize --model`."""
    report = api.learn(
        examples, output=output, method=method, limb=limb, spans=spans, symbols=symbols, up=up, overwrite=overwrite
    )
    print(summaries.confusion_text(report))
    print(f"Model: {output}")


def recognize(
    results: Annotated[list[Path], typer.Argument(metavar="RESULT...", help=JOINTS_HELP)],
    output: Annotated[Path, writes("FILE.csv", "The table of events to write.")],
    model: Annotated[
        Path | None,
        typer.Option(
            "--model", metavar="MODEL", help="What `learn` wrote. Without it: built-in postures and gestures."
        ),
    ] = None,
    whole: Annotated[bool, typer.Option("--whole", help="Give each input its one best label.")] = False,
    min_score: Annotated[
        float | None, typer.Option(metavar="0..1", help="Refuse what scores less; 0.5 by default, and 0 with --whole.")
    ] = None,
    up: _Up = "auto",
    overwrite: Overwrite = False,
) -> None:
    """Find postures, gestures or learned actions."""
    events = api.recognize(
        results, output=output, model=model, whole=whole, min_score=min_score, up=up, overwrite=overwrite
    )
    print(summaries.events_text(events))
    print(f"Events: {output}")


def gait(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help=JOINTS_HELP)],
    output: Annotated[Path | None, writes("FILE.json", "Write events and curves too.")] = None,
    up: _Up = "auto",
    overwrite: Overwrite = False,
) -> None:
    """Measure how people walk: cadence, stride, symmetry and joint curves."""
    print(summaries.gait_text(api.gait(result, output=output, up=up, overwrite=overwrite)))


def evaluate(
    truth: Annotated[Path, typer.Argument(metavar="TRUTH.csv", help="The true joints: frame,person,joint,x,y,z.")],
    result: Annotated[Path, typer.Argument(metavar="RESULT", help=JOINTS_HELP)],
    match_m: Annotated[float, typer.Option(metavar="M", help="How near a tracked person must be to a true one.")] = 0.5,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score tracked joints against true ones."""
    measured = asdict(api.evaluate(truth, result, match_m=match_m))
    scores = {name: value for name, value in measured.items() if value is not None}
    if as_json:
        print(json.dumps({name: None if math.isnan(value) else value for name, value in scores.items()}))
    else:
        print("\n".join(f"{name:18} {value}" for name, value in scores.items()))


TITLE = "Analyze"
COMMANDS = (gait, recognize, learn, evaluate)
