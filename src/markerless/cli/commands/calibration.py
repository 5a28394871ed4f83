"""Commands that make and check a rig."""

import typer

app = typer.Typer()
