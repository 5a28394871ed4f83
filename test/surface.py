"""The public surface as the code has it, a line for each name. Run this file to print surface.txt anew."""

import ast
import inspect
import re
from dataclasses import fields
from pathlib import Path

import typer.main

import markerless
from markerless.body import dimensions, sites, skeleton
from markerless.cli.main import app
from markerless.io.results import camera_log
from markerless.io.results import writer as result_writer
from markerless.io.settings_file import method_names
from markerless.ros import graphs

ROOT = Path(__file__).parents[1]
_NODES = ROOT / "src/markerless/ros"


def _arguments(name, function):
    """Positional arguments are pinned with their place, and all with their default."""
    for place, p in enumerate(p for p in inspect.signature(function).parameters.values() if p.name != "self"):
        default = (
            ""
            if p.default is p.empty
            else f"={p.default!r}"
            if isinstance(p.default, str | int | float | None)
            else "=..."
        )
        yield f"python {name}({'*' if p.kind is p.KEYWORD_ONLY else place} {p.name}{default})"


def library():
    for name in markerless.__all__:
        thing = getattr(markerless, name)
        yield f"python {name}"
        if name not in ("Body", "Known", "MarkerlessError", "__version__"):  # users do not make these
            yield from _arguments(name, thing)
        for member, value in vars(thing).items() if inspect.isclass(thing) else ():
            if not member.startswith("_") and name != "Settings":
                yield f"python {name}.{member}"
                yield from _arguments(f"{name}.{member}", value) if inspect.isfunction(value) else ()


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        for parameter in command.params:
            yield from (f"option {name} {word}" for word in parameter.opts if word.startswith("-"))


def _calls(module):
    """Calls in a module of the nodes and in those beside it that it imports. Reading them needs no ROS."""
    for node in ast.walk(ast.parse((_NODES / f"{module}.py").read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("markerless.ros."):
            yield from _calls(node.module.split(".")[-1])
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            yield (
                node.func.attr,
                [argument.value if isinstance(argument, ast.Constant) else None for argument in node.args],
            )


def nodes():
    for script in sorted({path.name for path in (ROOT / "scripts").iterdir()} - {"markerless"}):
        yield f"node {script}"
        for function, values in _calls(script):
            if function in ("parameter", "names") and values and values[0]:
                yield f"parameter {script} {values[0]}"
            elif function in ("create_publisher", "create_subscription", "create_service") and values[1:] and values[1]:
                yield f"topic {script} {values[1]}"
    for graph, arguments in graphs.TAKES.items():
        yield from (f"launch {graph}.launch.py {name}" for name in arguments)
    for message in sorted((ROOT / "msg").glob("*.msg")):
        lines = (" ".join(line.split("#")[0].split()) for line in message.read_text().splitlines())
        yield from (f"message {message.stem} {place} {line}" for place, line in enumerate(filter(None, lines)))


def files():
    yield from (f"setting {setting.name}" for setting in fields(markerless.Settings))
    yield from (f"method {name}" for name in method_names())
    for name, header in (result_writer._HEADERS | camera_log._HEADERS).items():
        yield from (f"column {name} {c}" for c in header.strip().split(",") if c not in skeleton.ANGLES)
    for kind, names in (("joint", sites.JOINTS), ("angle", skeleton.ANGLES), ("dimension", dimensions.NAMES)):
        yield from (f"{kind} {name}" for name in names)


def surface():
    return sorted({re.sub(r"\s+", " ", line) for source in (library, commands, nodes, files) for line in source()})


if __name__ == "__main__":
    print("\n".join(surface()))
