"""Files in and out: recordings, calibrations, settings, weights and results."""
