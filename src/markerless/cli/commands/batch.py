"""The command that tracks many recordings."""

import typer

app = typer.Typer()
