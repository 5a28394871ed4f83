"""Telling what a path holds, without opening it."""

from pathlib import Path

BAG_SUFFIXES = ".bag", ".mcap", ".db3"
RESULT_TABLES = "joints.csv", "angles.csv", "views.csv", "cameras.csv"


def is_bag(path: Path) -> bool:
    """Whether a path is a bag's folder or file."""
    return (path / "metadata.yaml").is_file() or (path.is_file() and path.suffix in BAG_SUFFIXES)


def is_result_folder(path: Path) -> bool:
    """Whether a path is a folder such as `track` writes."""
    return (path / "run.json").is_file()


def is_result(path: Path) -> bool:
    """Whether a path is a result folder, or a bag that may hold bodies."""
    return is_bag(path) or is_result_folder(path)
