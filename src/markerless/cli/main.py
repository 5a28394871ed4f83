"""The program: its commands, and how it ends on bad input."""

import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from markerless import __version__
from markerless.cli import STARTED, console
from markerless.cli.commands import analysis, calibration, head, playback, tracking
from markerless.errors import MarkerlessError, file_errors
from markerless.pipelines.host import hosted_by


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """Typer's help shows `<bool>` beside a flag, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


app = typer.Typer(cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _topic in (tracking, calibration, playback, analysis, head):
    for _command in _topic.COMMANDS:
        app.command(cls=_Command, rich_help_panel=_topic.TITLE)(_command)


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
    """Markerless human motion capture from color or depth cameras, on a CPU. Begin with `markerless demo`."""


def main() -> None:
    """Run a command. Bad input ends it with one message and the exit status 2."""
    try:
        with console.showing_log(), hosted_by(console.Terminal(STARTED)), file_errors():
            app(prog_name="markerless")
    except MarkerlessError as fault:
        print(f"error: {fault}", file=sys.stderr)
        sys.exit(2)
