"""Calibration files of every known format, and the footage and points that a calibration is made from."""
