"""Gavrila, "Vision-based 3-D Tracking of Humans in Action"."""
