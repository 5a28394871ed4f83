"""Telling what a path holds, mostly by names."""

import re
from pathlib import Path

BAG_SUFFIXES = ".bag", ".mcap", ".db3"
_BAG_PART = re.compile(r"(?P<bag>.*?)(_\d+)?\.(mcap|db3)(\.zstd)?", re.IGNORECASE)
_BAG_FILE = re.compile(r"\.(mcap|db3)", re.IGNORECASE)  # with SQLite's -wal and -shm
_NOTE = re.compile(r"\.(txt|md|log|json|ya?ml|toml|db|ini|bak)$", re.IGNORECASE)
RESULT_TABLES = "joints.csv", "angles.csv", "views.csv", "cameras.csv"


def is_bag(path: Path) -> bool:
    """Whether a path is a bag's file or folder. A folder may lack its metadata, as when the recorder was killed."""
    if not path.is_dir():
        return path.is_file() and path.name.lower().removesuffix(".zstd").removesuffix(".active").endswith(BAG_SUFFIXES)
    try:
        names = [entry.name for entry in path.iterdir() if not entry.name.startswith(".")]
        parts = [named for name in names if (named := _BAG_PART.fullmatch(name))]
        if "metadata.yaml" in names:
            with (path / "metadata.yaml").open("rb") as file:
                return bool(parts) or b"rosbag2" in file.read(4096)
    except OSError:
        return False
    # Separate bags have names of their own; a bag's parts differ only in their number.
    return len({part["bag"] for part in parts}) == 1 and all(
        name.startswith(parts[0]["bag"]) and _BAG_FILE.search(name) for name in names if not _NOTE.search(name)
    )


def is_result_folder(path: Path) -> bool:
    """Whether a path is a folder such as `track` writes."""
    return (path / "run.json").is_file()


def is_result(path: Path) -> bool:
    """Whether a path is a result folder, or a bag that may hold bodies."""
    return is_bag(path) or is_result_folder(path)
