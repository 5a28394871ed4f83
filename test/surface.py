"""The public surface as the code has it, a line for each name. Run this file to print surface.txt anew."""

import ast
import inspect
import re
from dataclasses import fields
from pathlib import Path

import typer.main

import markerless
from markerless import api
from markerless.body import dimensions, sites, skeleton
from markerless.cli.main import app
from markerless.io import head_files, outline_file
from markerless.io.actions import events
from markerless.io.results import camera_log, columns
from markerless.io.settings_file import method_names
from markerless.pipelines.batch import summary
from markerless.ros import graphs

ROOT = Path(__file__).parents[1]
_NODES = ROOT / "src/markerless/ros"
# Users do not make these, nor the classes of `api`, so their constructors are free to change.
_ONLY_RETURNED = {"Body", "Known", "MarkerlessError", "Moment", "Person", "Result", "Subject"}
_PROTOCOLS = {"Detector", "KeypointNetwork"}
# Members of public classes that serve only the package itself.
_PRIVATE = {"Subject.shape", "Subject.from_shape", "Detection.in_crop"}
_PRIVATE |= {"Crop.around", "Crop.breadth_of", "Crop.widened"}
_CALLS = {"parameter": ("parameter", 0), "names": ("parameter", 0), "create_service": ("topic", 1)}
_CALLS |= {"create_publisher": ("topic", 1), "create_subscription": ("topic", 1)}


def _default(parameter):
    if parameter.default is parameter.empty:
        return ""
    return f"={parameter.default!r}" if isinstance(parameter.default, str | int | float | None) else "=..."


def _arguments(name, function):
    """Positional arguments are pinned with their place, and all with their default."""
    for place, p in enumerate(p for p in inspect.signature(function).parameters.values() if p.name != "self"):
        yield f"python {name}({'*' if p.kind is p.KEYWORD_ONLY else place} {p.name}{_default(p)})"


def library():
    things = {name: getattr(markerless, name) for name in markerless.__all__ if name != "api"}
    things |= {f"api.{name}": getattr(api, name) for name in api.__all__}
    for name, thing in things.items():
        yield f"python {name}"
        if not (inspect.isclass(thing) and (name in _ONLY_RETURNED | _PROTOCOLS or name.startswith("api."))):
            yield from _arguments(name, thing)
        members = dict.fromkeys(inspect.get_annotations(thing)) | dict(vars(thing)) if inspect.isclass(thing) else {}
        for member, value in members.items():
            if not member.startswith("_") and name != "Settings" and f"{name}.{member}" not in _PRIVATE:
                yield f"python {name}.{member}"
                yield from _arguments(f"{name}.{member}", value) if inspect.isfunction(value) else ()


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        for parameter in command.params:
            yield from (f"option {name} {word}" for word in parameter.opts if word.startswith("-"))


def _names(module):
    """The parameters and topics in a module of the nodes, and in those that it imports. Reading them needs no ROS."""
    tree = ast.parse((_NODES / f"{module}.py").read_text())
    constants = {ast.unparse(n.targets[0]): n.value for n in tree.body if isinstance(n, ast.Assign)}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("markerless.ros."):
            if node.module != graphs.__name__:  # whose names are launch arguments
                yield from _names(node.module.split(".")[-1])
        elif isinstance(node, ast.Call) and (call := _CALLS.get(getattr(node.func, "attr", ""))):
            kind, place = call
            for argument in node.args[place : place + 1]:
                if isinstance(name := constants.get(ast.unparse(argument), argument), ast.Constant):
                    yield kind, name.value


def nodes():
    """Names that are put together for each camera or person are left to the tests in ros/."""
    for script in sorted({path.name for path in (ROOT / "scripts").iterdir()} - {"markerless"}):
        yield f"node {script}"
        yield from (f"{kind} {script} {name}" for kind, name in _names(script))
    for graph, arguments in graphs.TAKES.items():
        yield from (f"launch {graph}.launch.py {name}" for name in arguments)
    for message in sorted((ROOT / "msg").glob("*.msg")):
        lines = (" ".join(line.split("#")[0].split()) for line in message.read_text().splitlines())
        yield from (f"message {message.stem} {place} {line}" for place, line in enumerate(filter(None, lines)))


def files():
    yield from (f"setting {setting.name}" for setting in fields(markerless.Settings))
    yield from (f"method {name}" for name in method_names())
    others = {"summary.csv": ",".join(summary.COLUMNS), head_files.POSES: head_files.HEADER}
    others |= {"events": events.HEADER, "outline": outline_file.HEADER}
    for name, header in (columns.HEADERS | camera_log.HEADERS | others).items():
        yield from (f"column {name} {c}" for c in header.strip().split(",") if c not in skeleton.ANGLES)
    for kind, names in (("joint", sites.JOINTS), ("angle", skeleton.ANGLES), ("dimension", dimensions.NAMES)):
        yield from (f"{kind} {name}" for name in names)


def surface():
    return sorted({re.sub(r"\s+", " ", line) for source in (library, commands, nodes, files) for line in source()})


if __name__ == "__main__":
    print("\n".join(surface()))
