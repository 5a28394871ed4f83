"""Commands that follow an outline or a head."""

import typer

app = typer.Typer()
