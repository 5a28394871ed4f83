"""Gait and recognition, as text for a terminal."""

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
