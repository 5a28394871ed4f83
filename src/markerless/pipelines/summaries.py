"""Tables, gait and recognition, as text for a terminal."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def _shown(value: float | None, form: str) -> str:
    return "unknown" if value is None else form.format(value)


def _walker(gait: dict[str, Any]) -> list[str]:
    def sides(name: str, form: str, ratio: str) -> str:
        both = ", ".join(f"{side} {_shown(value, form)}" for side, value in gait[name].items())
        return f"{both}; symmetry {_shown(gait['symmetry'][ratio], '{:.2f}')}"

    where = " on the spot, as on a treadmill" if gait["treadmill"] else ""
    rows = {
        "cycle period": _shown(gait["cycle_period_s"], "{:.2f} s") + ("" if gait["cycles"] else " (twice a step)"),
        "cadence": _shown(gait["cadence_steps_per_min"], "{:.0f} steps/min"),
        "stride length": _shown(gait["stride_length_m"], "{:.2f} m"),
        "speed": _shown(gait["speed_m_per_s"], "{:.2f} m/s"),
        "step time": sides("step_time_s", "{:.2f} s", "step_time"),
        "step length": sides("step_length_m", "{:.2f} m", "step_length"),
        "stance share": sides("stance_share", "{:.0%}", "stance_share"),
    }
    steps = f"{gait['steps']} step{'s' * (gait['steps'] != 1)}"
    return [f"Person {gait['person']} walks {steps}{where}.", *(f"  {name:14} {text}" for name, text in rows.items())]


def gait_summary(measures: dict[str, Any]) -> str:
    """The main figures of each person who walks."""
    if not measures["walking"]:
        return "Nobody walks: no steps were found that go left and right in turn."
    lines = []
    for gait in measures["people"]:
        lines += _walker(gait) if gait["walking"] else [f"Person {gait['person']} does not walk."]
    return "\n".join(lines)


def confusion_summary(counts: Mapping[str, int], confusion: Mapping[tuple[str, str], int], refused: int) -> str:
    """A row for each label, and in its columns what its held-out examples were taken for.

    Args:
        counts: Each label's number of examples.
        confusion: How often each true label was given each label.
        refused: How many were right, and scored too low to be spotted.
    """
    tested, width = sum(confusion.values()), max(map(len, counts))
    if not tested:
        return "There is nothing to cross-validate, as no label has a second example."
    cell = len(str(max(*counts.values(), len(counts)))) + 1
    lines = [
        "Cross-validated confusion matrix: a row is the true label, and a column the answer.",
        " " * (cell + width + 2) + "".join(f"{number:{cell}}" for number in range(1, len(counts) + 1)),
    ]
    for number, (label, count) in enumerate(counts.items(), 1):
        cells = "".join(f"{confusion.get((label, given)) or '.':>{cell}}" for given in counts)
        lines.append(f"{number:{cell}} {label:{width}} {cells if count > 1 else ' one example: not tested'}")
    right = sum(confusion.get((label, label), 0) for label in counts)
    lines.append(f"Right: {right} of {tested} ({right / tested:.1%}). Of these, {refused} would score under 0.5.")
    return "\n".join(lines)


def print_table(rows: Sequence[dict[str, str]]) -> None:
    """Rows under their keys, without the columns that are empty."""
    columns = [[key, *(row[key] for row in rows)] for key in rows[0] if any(row[key] for row in rows)]
    for line in zip(*([cell.ljust(max(map(len, column))) for cell in column] for column in columns), strict=True):
        print("  ".join(line).rstrip())


def number(value: float | None, digits: int, factor: float = 1.0) -> str:
    """A number for a table; empty if it is not known."""
    return "" if value is None or math.isnan(value) else f"{round(factor * value, digits) + 0.0:.{digits}f}"
