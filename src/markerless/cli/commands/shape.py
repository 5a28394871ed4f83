"""The command that measures a person's build."""

import typer

app = typer.Typer()
