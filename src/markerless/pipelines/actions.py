"""Learning actions from examples, and recognizing postures, gestures and actions in results."""

from collections.abc import Collection, Sequence
from pathlib import Path

from markerless.analysis.actions.features import LIMBS
from markerless.analysis.actions.model import ACCEPTED, METHODS
from markerless.analysis.recognition import all_events, best_event
from markerless.analysis.vertical import named_axis
from markerless.errors import SettingsError
from markerless.io.actions.events import write_events
from markerless.io.actions.examples import read_examples
from markerless.io.actions.model import read_model, write_model
from markerless.io.files.text import claim_file
from markerless.io.results.joints import read_trajectories
from markerless.pipelines import host
from markerless.pipelines.outcomes import LearningReport, RecognizedEvent


def _choice(option: str, given: str, known: Collection[str]) -> str:
    if (name := given.strip().lower().replace("-", "_")) not in known:
        raise SettingsError(f"{option} must be one of {', '.join(known)}, not '{given}'")
    return name


def learn(
    examples: Path, output: Path, *, method: str, limb: str, spans: Path | None, symbols: bool, up: str, overwrite: bool
) -> LearningReport:
    """Write a model of the examples' actions, and cross-validate it."""
    from markerless.analysis.actions import learning  # slow to import, and `recognize` does without

    method = _choice("--method", method, METHODS)
    limb = _choice("--limb", limb, LIMBS)
    if symbols and method != "hmm":
        raise SettingsError("--symbols is for hidden Markov models; add --method hmm")
    claim_file(output, overwrite=overwrite, inputs=[examples, spans])
    learner = "symbols" if symbols else method
    with host.waiting("Learning"):
        clips = read_examples(examples, spans, limb, named_axis(up))
        write_model(output, learning.learn(clips, learner, limb))
        confusion, refused = learning.cross_validate(clips, learner, limb)
    return LearningReport(output, {label: len(some) for label, some in clips.items()}, dict(confusion), refused)


def recognize(
    results: Sequence[Path],
    output: Path | None,
    *,
    model: Path | None,
    whole: bool,
    min_score: float | None,
    up: str,
    overwrite: bool,
) -> list[RecognizedEvent]:
    """The events in each result, also written as a table if there is an `output`."""
    if not results:
        raise SettingsError("there is nothing to recognize actions in; give one result or more")
    if min_score is None:
        min_score = 0.0 if whole else ACCEPTED
    if not 0 <= min_score <= 1:
        raise SettingsError(f"--min-score must be from 0 to 1, not {min_score}")
    learned = read_model(model) if model else None
    if output:
        claim_file(output, overwrite=overwrite, inputs=[model, *results])
    rows = []
    for source in host.progress(results, "Recognizing", len(results)):
        people = read_trajectories(source, named_axis(up))
        found = [best_event(people, learned, min_score)] if whole else all_events(people, learned, min_score)
        rows += [(str(source), person, event) for person, event in found]
    if output:
        write_events(output, rows)
    return [RecognizedEvent(name, person, e.label, e.start, e.end, e.score) for name, person, e in rows]
