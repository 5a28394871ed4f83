"""The parts of the docs that are made from the code. Run this file to bring them up to date."""

import re
from collections import Counter
from dataclasses import fields
from pathlib import Path

import typer.main

from markerless import Settings
from markerless.body import sites, skeleton
from markerless.cli.main import app
from markerless.io.results import camera_log, columns
from markerless.tracking.settings import LIVE

DOCS = Path(__file__).parents[1] / "docs"


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def _code(names):
    return ", ".join(f"`{name}`" for name in names)


def _spelling(option):
    return f"{min(option.opts, key=len)} {'' if option.is_flag else option.metavar}".strip()


def _row(option):
    default = f" Default: `{option.default}`." if option.default and not option.required else ""
    return f"`{_spelling(option)}`", option.help + default


def commands():
    """Each command's usage and its own options. Those that several commands take alike are described once."""
    found = typer.main.get_command(app).commands
    options = {name: [p for p in one.params if p.param_type_name == "option"] for name, one in found.items()}
    counts = Counter(_row(option) for each in options.values() for option in each)
    parts = []
    for name, command in found.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        usage = [p.metavar for p in arguments] + [_spelling(p) for p in options[name] if p.required]
        rows = [(f"`{p.metavar}`", p.help) for p in arguments]
        rows += [_row(p) for p in options[name] if counts[_row(p)] == 1]
        shared = [min(p.opts, key=len) for p in options[name] if counts[_row(p)] > 1 and not p.required]
        parts += [f"## {name}", f"`{' '.join(['markerless', name, *usage])}`", command.help]
        parts += [_table(["Takes", "Meaning"], rows)] if rows else []
        parts += [f"[Shared options](#shared-options): {_code(shared)}."] if shared else []
    shared = sorted(row for row, count in counts.items() if count > 1 and not row[0].startswith("`-o "))
    return "\n\n".join([*parts, "## Shared options", _table(["Option", "Meaning"], shared)])


def settings():
    def row(setting):
        limits = setting.metadata["limits"]
        return [
            f"`{setting.name}`" + " †" * (setting.name in LIVE),
            f"`{setting.default}`" if setting.default != "" else "",
            "{:g} to {:g}".format(*limits) if limits else "",
            setting.metadata["description"],
        ]

    return _table(["Name", "Default", "Range", "Meaning"], map(row, fields(Settings)))


def tables():
    def listed(header):
        return f"`{','.join(name for name in header.strip().split(',') if name not in skeleton.ANGLES)}`"

    def sideless(names):
        return _code(dict.fromkeys(re.sub("^(left|right)_", "SIDE_", name) for name in names))

    rows = [(f"`{name}`", listed(header)) for name, header in (columns.HEADERS | camera_log.HEADERS).items()]
    return (
        f"{_table(['Table', 'Columns'], rows)}\n\nWith `left` and `right` for `SIDE`, the joints are "
        f"{sideless(sites.JOINTS)}.\nThe further columns of `angles.csv` are {sideless(skeleton.ANGLES)}."
    )


def current(page):
    """A page's text, with what lies between `<!-- reference.py: NAME -->` and `<!-- end -->` made anew."""
    makers = {maker.__name__: maker for maker in (commands, settings, tables)}
    return re.sub(
        r"(<!-- reference\.py: (\w+) -->).*?(<!-- end -->)",
        lambda block: f"{block[1]}\n\n{makers[block[2]]()}\n\n{block[3]}",
        page.read_text(),
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        path.write_text(current(path))
