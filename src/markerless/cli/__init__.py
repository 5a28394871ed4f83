"""The `markerless` command."""

import time

STARTED = time.perf_counter()
"""When the program began, near enough: this module is loaded before anything slow."""
