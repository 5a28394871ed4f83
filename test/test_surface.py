"""What was released keeps its names, and the docs name all of it."""

import re

import pytest
import reference
from surface import ROOT, surface

from markerless import Settings, __version__
from markerless.io.settings_file import read_settings

PAGES = {path: path.read_text() for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def test_no_released_name_is_gone_and_no_new_one_comes_by_accident():
    pinned, present = set((ROOT / "test/surface.txt").read_text().splitlines()), set(surface())
    assert not pinned - present, "programs that use these would break"
    assert not present - pinned, "if these are meant to be kept for ever, add them to test/surface.txt"


def test_the_docs_name_every_command_option_setting_parameter_topic_and_column():
    code = " ".join(re.findall(r"```.*?```|`[^`]+`|\n#+ [a-z ]+\n", "\n".join(PAGES.values()), re.DOTALL))
    kinds = ("command", "option", "setting", "method", "node", "parameter", "topic", "launch", "column")
    names = {line.split()[-1] for line in surface() if line.split()[0] in kinds} - {"--output"}
    assert not {name for name in names if not re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", code)}


def test_the_docs_use_only_options_that_their_commands_have():
    known = {tuple(line.split()[1:]) for line in surface() if line.startswith("option")}
    uses = re.findall(r"markerless (\w+)((?: [^`#|\n]*))", "\n".join(PAGES.values()))
    assert len(uses) > 30
    assert not {(command, word) for command, rest in uses for word in re.findall(r"--[a-z-]+", rest)} - known


def test_the_reference_is_that_of_the_code():
    assert not [page.name for page in PAGES if reference.current(page) != PAGES[page]], "run python test/reference.py"
    assert reference.settings() in PAGES[ROOT / "docs/reference.md"]
    assert read_settings(ROOT / "config/tracker.yaml") == Settings()


def test_the_version_is_one_everywhere():
    assert f"<version>{__version__}</version>" in (ROOT / "package.xml").read_text()
    assert re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1] == __version__


@pytest.mark.parametrize("command", [(), ("track",)])
def test_the_help_shows_no_value_beside_a_flag(cli, command):
    status, text, _ = cli(*command, "--help")
    assert (status, "--help" in text, "bool" in text.lower()) == (0, True, False)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        file = (page.parent / target).resolve() if target else page
        assert file.exists(), target
        headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], target
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[ROOT / "README.md"]
