import os
import sys
from pathlib import Path

import pytest

from markerless.errors import DownloadError
from markerless.io import weights


@pytest.fixture(scope="session")
def data():
    """The folder of test recordings, which is not part of the project."""
    folder = Path(os.environ.get("MARKERLESS_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the test recordings are not in {folder}; set MARKERLESS_DATA")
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
