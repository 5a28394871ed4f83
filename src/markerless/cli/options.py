"""Options and arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]
Models = Annotated[Path | None, typer.Option(metavar="FOLDER", help="Take the network's weights from here.")]
ResultPath = Annotated[Path, typer.Argument(metavar="RESULT", help="A folder that `track` wrote, or a bag of bodies.")]
