"""Settings files, and the method files that are installed with the package."""

import logging
from pathlib import Path
from typing import Any

from markerless.errors import SettingsError
from markerless.io.files.documents import read_yaml
from markerless.io.packaged import packaged
from markerless.methods.catalog import method_of
from markerless.tracking.method import Method
from markerless.tracking.settings import Settings, unknown

# One file may serve a node and the command line, which has options in place of these.
_NODE_ONLY = (
    "cameras",
    "calibration",
    "rectified",
    "subject",
    "models",
    "marks",
    "background",
    "adaptive",
    "use_sim_time",
)
_log = logging.getLogger(__name__)


def _read_yaml(path: Path) -> dict[Any, Any]:
    document = read_yaml(path, SettingsError)
    if document is not None and not isinstance(document, dict):
        raise SettingsError(f"{path}: it must hold lines of 'name: value'")
    return document or {}


def read_settings(path: Path) -> Settings:
    """The settings in a YAML file: plain names and values, or a ROS parameter file for one node."""
    values = _read_yaml(path)
    if len(values) == 1 and isinstance(node := next(iter(values.values())), dict) and "ros__parameters" in node:
        values = node["ros__parameters"] if isinstance(node["ros__parameters"], dict) else {}
        if ignored := [name for name in values if name in _NODE_ONLY]:
            _log.warning("%s: only the node reads %s from this file", path, ", ".join(ignored))
        values = {name: value for name, value in values.items() if name not in _NODE_ONLY}
    try:
        return Settings.from_mapping({str(name).lower(): value for name, value in values.items()})
    except SettingsError as fault:
        raise SettingsError(f"{path}: {fault}") from None


def _method_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted((packaged("config") / "methods").glob("*.yaml"))}


def method_names() -> list[str]:
    """The methods that are installed with the package."""
    return list(_method_files())


def read_method(settings: Settings) -> Method:
    """The method that the settings name, with their choice of cues if they make one."""
    files = _method_files()
    if settings.method not in files:
        raise unknown("method", settings.method, files)
    method = _read_yaml(files[settings.method])
    cues = tuple(settings.cues.replace(",", " ").split() or method["cues"])
    return method_of(method["start"], cues, method.get("search", ""))
