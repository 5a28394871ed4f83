"""docs/performance.md: an introduction that is written by us, and below it a section for each of the bench's."""

import inspect
import os
import platform
import re
import textwrap
from pathlib import Path

from markerless import __version__

PAGE = Path(__file__).parents[1] / "docs/performance.md"
MARK = "<!-- `make bench` writes everything below this line. -->"
README_MARK = "<!-- `make bench` writes these figures. -->"
_NOT_RUN = "\n## Not measured\n\n"


def hardware() -> str:
    """The processor, and how many of its cores this process may use."""
    cpus = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else []
    return f"{len(os.sched_getaffinity(0))} cores of {(models or [platform.machine()])[0].strip()}"


def section_text(method: str, output: str, command: str) -> str:
    """A section's method, the tables among what it printed, and where they were measured."""
    tables = re.findall(r"(?:^\|.*\|\n)+", output, re.MULTILINE)
    if not tables:
        raise ValueError("the section printed no table")
    footer = f"`{command}`; version {__version__}; {hardware()}.\n"
    return "\n".join([inspect.cleandoc(method) + "\n", *tables, footer])


def copy_to_readme(text: str, readme: Path) -> None:
    """Put a section's tables and hardware in place of the README's."""
    before, _, rest = readme.read_text().partition(README_MARK)
    figures = text[text.index("\n|") :]
    readme.write_text(f"{before}{README_MARK}\n{figures}\n{rest[rest.index('<!-- end -->') :]}")


def record(name: str, text: str, order: list[str], page: Path = PAGE) -> None:
    """Replace one section of the page. The others stay, in `order`; any that is not in it is dropped."""
    introduction, _, rest = page.read_text().partition(MARK)
    _, *pieces = re.split(r"^### (\w+)\n\n", rest.partition(_NOT_RUN)[0], flags=re.MULTILINE)
    sections = dict(zip(pieces[::2], pieces[1::2], strict=True)) | {name: text}
    body = "".join(f"\n### {one}\n\n{sections[one].strip()}\n" for one in order if one in sections)
    if others := ", ".join(f"`{one}`" for one in order if one not in sections):
        notice = textwrap.fill(f"The bench also has these sections, whose figures are not here: {others}.", 120)
        body += f"{_NOT_RUN}{notice}\n"
    page.write_text(f"{introduction}{MARK}\n{body}")
