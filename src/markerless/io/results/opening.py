"""Opening a result of whichever kind."""

from pathlib import Path

from markerless.io.files.kinds import is_bag
from markerless.io.results.reader import FolderResult, Result


def open_result(path: Path) -> Result:
    """Open a result folder, or a bag of bodies."""
    if is_bag(path):
        from markerless.io.results.bag import BagResult

        return BagResult(path)
    return FolderResult(path)
