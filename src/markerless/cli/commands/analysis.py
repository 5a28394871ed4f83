"""Commands that read joints: actions, gait, and scores against truth."""

import json
import math
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import typer

from markerless.cli.options import JOINTS_HELP, Overwrite, writes
from markerless.errors import ResultError, SettingsError

_Up = Annotated[
    str, typer.Option(metavar="AXIS", help="Which way is up, such as y or -y, in place of the input's own.")
]


def _choice(option: str, given: str, known: Collection[str]) -> str:
    if (name := given.strip().lower().replace("-", "_")) not in known:
        raise SettingsError(f"{option} must be one of {', '.join(known)}, not '{given}'")
    return name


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
    from markerless.analysis.actions import learning
    from markerless.analysis.actions.features import LIMBS
    from markerless.analysis.actions.model import METHODS
    from markerless.analysis.vertical import named_axis
    from markerless.cli import console
    from markerless.io.actions.examples import read_examples
    from markerless.io.actions.model import write_model
    from markerless.io.files.text import claim_file
    from markerless.pipelines.summaries import confusion_summary

    method, limb = _choice("--method", method, METHODS), _choice("--limb", limb, LIMBS)
    if symbols and method != "hmm":
        raise SettingsError("--symbols is for hidden Markov models; add --method hmm")
    claim_file(output, overwrite=overwrite, inputs=[examples, spans])
    learner = "symbols" if symbols else method
    with console.waiting("Learning"):
        clips = read_examples(examples, spans, limb, named_axis(up))
        write_model(output, learning.learn(clips, learner, limb))
        checked = learning.cross_validate(clips, learner, limb)
    print(confusion_summary({label: len(some) for label, some in clips.items()}, *checked))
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
    from markerless.analysis.actions.model import ACCEPTED
    from markerless.analysis.recognition import all_events, best_event
    from markerless.analysis.vertical import named_axis
    from markerless.cli import console
    from markerless.io.actions.events import write_events
    from markerless.io.actions.model import read_model
    from markerless.io.files.text import claim_file
    from markerless.io.results.joints import read_trajectories

    least = min_score if min_score is not None else 0.0 if whole else ACCEPTED
    if not 0 <= least <= 1:
        raise SettingsError(f"--min-score must be from 0 to 1, not {min_score}")
    learned, rows = read_model(model) if model else None, []
    claim_file(output, overwrite=overwrite, inputs=[model, *results])
    for source in console.progress(results, "Recognizing", len(results)):
        people = read_trajectories(source, named_axis(up))
        found = [best_event(people, learned, least)] if whole else all_events(people, learned, least)
        rows += [(str(source), person, event) for person, event in found]
    write_events(output, rows)
    counts = Counter(event.label for _, _, event in rows)
    print(", ".join(f"{label} {count}" for label, count in counts.most_common()) or "Nothing was recognized.")
    print(f"Events: {output}")


def gait(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help=JOINTS_HELP)],
    output: Annotated[Path | None, writes("FILE.json", "Write events and curves too.")] = None,
    up: _Up = "auto",
    overwrite: Overwrite = False,
) -> None:
    """Measure how people walk: cadence, stride, symmetry and joint curves."""
    from markerless.analysis.gait import measure_gait
    from markerless.analysis.vertical import named_axis
    from markerless.io.files.text import claim_file, write_json
    from markerless.io.results.joints import read_trajectories
    from markerless.pipelines.summaries import gait_summary

    people = read_trajectories(result, named_axis(up))
    if output:
        claim_file(output, overwrite=overwrite, inputs=[result])
    measures = measure_gait(people)
    if output:
        write_json(output, measures)
    print(gait_summary(measures))


def evaluate(
    truth: Annotated[Path, typer.Argument(metavar="TRUTH.csv", help="The true joints: frame,person,joint,x,y,z.")],
    result: Annotated[Path, typer.Argument(metavar="RESULT", help=JOINTS_HELP)],
    match_m: Annotated[float, typer.Option(metavar="M", help="How near a tracked person must be to a true one.")] = 0.5,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score tracked joints against true ones."""
    from markerless.analysis.evaluation import Comparison
    from markerless.io.results.joints import read_limb_joints

    if not 0 < match_m < math.inf:
        raise SettingsError(f"--match-m must be a positive number of meters, not {match_m}")
    true = read_limb_joints(truth)
    if not true:
        raise ResultError(f"{truth}: it has no rows to compare with")
    scores = Comparison(true, read_limb_joints(result), match_m).scores()
    if as_json:
        print(json.dumps({name: None if math.isnan(value) else value for name, value in scores.items()}))
    else:
        print("\n".join(f"{name:18} {value}" for name, value in scores.items()))


TITLE, COMMANDS = "Analyze", (gait, recognize, learn, evaluate)
