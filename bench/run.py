"""The benchmark. Each section prints Markdown tables, which go with its docstring to docs/performance.md."""

import argparse
import ast
import contextlib
import importlib
import io
import shlex
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import page
from runs import Bench

_HERE = Path(__file__).parent
# The page opens with real footage and with scenes that no default was chosen on.
FIRST = (
    *("markers", "streets", "photos", "real_low_rate", "real_depth", "papers_real", "boards", "head_real"),
    *("held_out", "rough_depth"),
)
# Then come the topics in this order, and then any other.
_TOPICS = ("comparison", "people", "accuracy", "depth", "one_camera", "speed", "tracker", "papers")
# Scripts that need ROS, with their scene. They run only when they are named.
_ROS_SCRIPTS = {"live": "walk-turn", "viewers": "walk-turn", "soak": "leave-return"}


class Section(NamedTuple):
    """A part of the page: its method in words, and what prints its tables."""

    method: str
    run: Callable[[Bench], None]


class _Tee(io.StringIO):
    """Keeps what is printed, and passes it on."""

    def __init__(self) -> None:
        super().__init__()
        self._terminal = sys.stdout

    def write(self, text: str) -> int:
        print(text, end="", file=self._terminal, flush=True)
        return super().write(text)


def _ros_section(name: str, options: list[str]) -> Section:
    script = _HERE / f"{name}.py"

    def run(bench: Bench) -> None:
        scene = bench.data / "rendered" / _ROS_SCRIPTS[name]
        command = [str(word) for word in (_HERE.parent / "test/ros/environment.sh", "python", script, scene, *options)]
        print(subprocess.check_output(command, text=True))

    return Section(ast.get_docstring(ast.parse(script.read_text())) or "", run)


def sections(ros_options: list[str]) -> dict[str, Section]:
    """Every section by name, in the page's order."""
    topics = sorted(file.stem for file in (_HERE / "topics").glob("*.py"))
    found: dict[str, Section] = {}
    for topic in sorted(topics, key=lambda name: (*_TOPICS, name).index(name)):
        for function in importlib.import_module(f"topics.{topic}").SECTIONS:
            if function.__name__ in (*found, *_ROS_SCRIPTS):
                sys.exit(f"two sections are named {function.__name__}; one is in topics/{topic}.py")
            found[function.__name__] = Section(function.__doc__, function)
    found |= {name: _ros_section(name, ros_options) for name in _ROS_SCRIPTS}
    return {name: found[name] for name in (*FIRST, *found)}


def measure(bench: Bench, known: dict[str, Section], names: list[str], path: Path | None) -> list[str]:
    """Run sections, and write each to the page as it ends. Those that fail keep their old text, and are returned."""
    failed = []
    for name in names:
        began = time.perf_counter()
        bench.begin_section()
        try:
            with contextlib.redirect_stdout(_Tee()) as output:
                known[name].run(bench)
            text = page.section_text(known[name].method, output.getvalue(), f"make bench SECTIONS={name}")
        except (Exception, SystemExit):
            traceback.print_exc()
            failed.append(name)
            continue
        if path:
            page.record(name, text, list(known), path)
            if name == "headline":
                page.copy_to_readme(text, path.parents[1] / "README.md")
        print(f"\n{name} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
    return failed


def main() -> None:
    """Run the sections that are named, or all that need no ROS."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder with rendered/ and real/")
    parser.add_argument("--baseline-python", type=Path, required=True, help="a Python that has mediapipe 0.10.21")
    parser.add_argument("--print-only", action="store_true", help="leave docs/performance.md as it is")
    parser.add_argument("--ros-options", type=shlex.split, default=[], help="for the script of a section with ROS")
    parser.add_argument("sections", nargs="*", help="the sections of docs/performance.md to run")
    arguments = parser.parse_args()
    known = sections(arguments.ros_options)
    if not (arguments.data / "rendered").is_dir() or not known.keys() >= set(arguments.sections):
        parser.error(f"{arguments.data} must hold rendered/, and the sections be among {', '.join(known)}")
    names = arguments.sections or [name for name in known if name not in _ROS_SCRIPTS]
    subprocess.run([sys.executable, "-m", "markerless", "prepare"], check=True, stdout=subprocess.DEVNULL)
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.data.resolve(), arguments.baseline_python, Path(scratch))
        failed = measure(bench, known, names, None if arguments.print_only else page.PAGE)
    if failed:
        sys.exit(f"These sections failed: {' '.join(failed)}")


if __name__ == "__main__":
    main()
