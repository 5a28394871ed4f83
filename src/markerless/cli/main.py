"""The program: its commands, and how it ends on bad input."""

import sys
from typing import Annotated

import typer

from markerless import __version__
from markerless.cli import STARTED, console
from markerless.cli.commands import analysis, calibration, head, playback, tracking
from markerless.errors import MarkerlessError, file_errors
from markerless.pipelines.host import hosted_by

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _topic in (tracking, calibration, playback, analysis, head):
    for _command in _topic.COMMANDS:
        app.command(rich_help_panel=_topic.TITLE)(_command)


def _version(asked: bool) -> None:
    if asked:
        print(f"markerless {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Markerless human motion capture from ordinary cameras, on a CPU. Begin with `markerless demo`."""


def main() -> None:
    """Run a command. Bad input ends it with one message and the exit status 2."""
    try:
        with console.showing_log(), hosted_by(console.Terminal(STARTED)), file_errors():
            app(prog_name="markerless")
    except MarkerlessError as fault:
        print(f"error: {fault}", file=sys.stderr)
        sys.exit(2)
