"""The `markerless` command."""
