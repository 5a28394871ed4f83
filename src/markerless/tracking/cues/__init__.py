"""Cues turn images into measurements of the body, and know nothing of the filter."""
