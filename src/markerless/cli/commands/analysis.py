"""Commands that say what people do: actions and gait."""

import typer

app = typer.Typer()
