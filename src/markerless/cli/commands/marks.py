"""The command that marks a person's joints, for the method `appearance`."""

from pathlib import Path
from typing import Annotated

import typer

from markerless.cli.options import Overwrite
from markerless.errors import MarkerlessError, RecordingError

app = typer.Typer()


@app.command()
def mark(
    video: Annotated[Path, typer.Argument(metavar="VIDEO", help="A video, or a folder of images.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.csv", help="The marks file to write.")],
    frame: Annotated[int, typer.Option(min=0, metavar="N", help="The frame to mark; tracking starts there.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Click a person's joints in one frame, for `track --method appearance --marks`."""
    import itertools

    from markerless.cli.jobs.marking import MarkingWindow
    from markerless.io.files.text import claim_file
    from markerless.io.marks_file import write_marks
    from markerless.io.recordings.footage import open_footage

    found = next(itertools.islice(open_footage(video, 30.0), frame, None), None)
    if found is None:
        raise RecordingError(f"{video}: it ends before frame {frame}; choose an earlier one")
    claim_file(output, overwrite=overwrite)
    window = MarkingWindow(found[1])
    window.root.mainloop()
    if not window.saved:
        raise MarkerlessError(f"{output}: nothing was written, as the window was closed; end with Enter to save")
    write_marks(output, frame, window.saved)
    print(f"Marks: {output}")
