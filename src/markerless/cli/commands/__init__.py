"""The commands as `--help` shows them. Each calls its function of `markerless.api`, and prints what that returns."""
