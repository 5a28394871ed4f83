"""`python -m markerless` is the `markerless` command."""

from markerless.cli.main import main

main()
