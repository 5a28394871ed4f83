"""Finding the folders that travel with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).absolute().parents[1]


def packaged(name: str) -> Path:
    """`config` or `msg`: an installed package has its own copy, and one in a checkout uses the checkout's."""
    return _PACKAGE / name if (_PACKAGE / name).is_dir() else _PACKAGE.resolve().parents[1] / name
