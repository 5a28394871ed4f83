"""Opening a result of whichever kind."""

from os import PathLike
from pathlib import Path

from markerless.errors import file_errors
from markerless.io.files.kinds import is_bag
from markerless.io.results.reader import FolderResult
from markerless.io.results.result import Result


def open_result(path: str | PathLike[str]) -> Result:
    """Open a folder that `track` or the recorder node wrote, or a bag with a topic of bodies.

    Raises:
        MarkerlessError: If it is neither, or a later release wrote it.
    """
    with file_errors():
        if is_bag(Path(path)):
            from markerless.io.results.bag import BagResult

            return BagResult(Path(path))
        return FolderResult(Path(path))
