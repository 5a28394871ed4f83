"""The errors that bad input raises. Each message names the input, the cause and the remedy."""


class MarkerlessError(Exception):
    """Base of every error that is the input's fault and not the program's."""


class CalibrationError(MarkerlessError):
    """A calibration cannot be read, or does not fit the cameras."""


class RecordingError(MarkerlessError):
    """A recording or a frame is missing or unusable."""


class ResultError(MarkerlessError):
    """A result, joints or subject file cannot be read or written."""


class SettingsError(MarkerlessError):
    """A setting is unknown or out of range."""


class DownloadError(MarkerlessError):
    """Weights or demo footage are missing or damaged, and cannot be fetched."""
