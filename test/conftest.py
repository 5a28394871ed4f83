import os
import sys
from pathlib import Path

import pytest

from markerless.errors import DownloadError
from markerless.io import weights


def pytest_configure(config):
    config.addinivalue_line("markers", "footage: reads the test recordings; `make test-footage` runs these")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker("footage")


@pytest.fixture(scope="session")
def data():
    """The folder of test recordings, which is not part of the project. CI must have it."""
    folder = Path(os.environ.get("MARKERLESS_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"the test recordings are not in {folder}; set MARKERLESS_DATA")
    return folder


@pytest.fixture(scope="session")
def models():
    try:
        return weights.fetch()
    except DownloadError as fault:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(fault))


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command in this process, and returns its exit status, output and messages."""
    from markerless.cli.main import main

    def run(*arguments):
        capsys.readouterr()  # what the test itself caused
        monkeypatch.setattr(sys, "argv", ["markerless", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run
