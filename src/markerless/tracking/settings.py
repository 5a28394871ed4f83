"""The settings of a tracker. The command line, settings files and ROS parameters all set these."""

import difflib
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from markerless.errors import SettingsError

NETWORKS = ("lite", "full", "heavy")


def _setting(default: Any, description: str, limits: tuple[float, float] | None = None) -> Any:
    return field(default=default, metadata={"description": description, "limits": limits})


def unknown(kind: str, name: object, choices: Iterable[str]) -> SettingsError:
    """The error for a name that is not among the choices, with the likely one."""
    choices = list(choices)
    close = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(choices)}"
    return SettingsError(f"there is no {kind} '{name}'; {hint}")


def parse_regions(text: str) -> list[list[tuple[float, float]]]:
    """The polygons of the setting `ignore_region`. Two corners stand for a rectangle."""
    regions = []
    for region in filter(str.strip, text.split(";")):
        try:
            numbers = [float(word) for word in re.split(r"[\s,()\[\]]+", region) if word]
        except ValueError:
            numbers = []
        if len(numbers) < 4 or len(numbers) % 2 or not all(map(math.isfinite, numbers)):
            raise SettingsError(
                f"the setting 'ignore_region' takes two or more corners in meters, as in '0,0 2,1.5', not '{region}'"
            )
        corners = list(zip(numbers[::2], numbers[1::2], strict=True))
        if len(corners) == 2:
            (left, near), (right, far) = corners
            corners = [(left, near), (right, near), (right, far), (left, far)]
        regions.append(corners)
    return regions


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to track. The defaults serve every scene; docs/reference.md describes each setting."""

    method: str = _setting("auto", "The method: how people are found, and which cues follow them.")
    cues: str = _setting("", "Cues to use in place of the method's, with commas between.")
    effort: float = _setting(1.0, "How often the network runs: more is truer and slower.", (0.1, 16.0))
    views_per_part: int = _setting(4, "The most cameras that measure one body part in a frame set.", (1, 64))
    max_people: int = _setting(8, "The most people to track at once.", (1, 64))
    search_interval: float = _setting(
        0.5, "Seconds between routine looks for newcomers, where nothing has changed.", (0.0, 60.0)
    )
    height: float = _setting(0.0, "The person's height in meters; 0 estimates it.", (0.0, 2.6))
    world_frame: str = _setting("world", "The TF frame in which bodies are reported, with topics and bags.")
    threads: int = _setting(0, "The most threads that run the network; 0 for one per core, up to 4.", (0, 64))

    max_range: float = _setting(
        0.0, "Meters from the nearest camera beyond which people are ignored; 0 for no limit.", (0.0, 1000.0)
    )
    min_confidence: float = _setting(0.5, "The least confidence of a body that is reported.", (0.0, 0.99))
    ignore_region: str = _setting(
        "", "Regions of the floor in which people are ignored: 'x,y x,y x,y', with ';' between regions."
    )
    network: str = _setting(
        "full", "The keypoint network's size: 'lite' is faster and less true than 'full', and 'heavy' is much slower."
    )

    def __post_init__(self) -> None:
        for setting in fields(self):
            kind: Any = type(setting.default)
            value: Any = getattr(self, setting.name)
            limits = setting.metadata["limits"]
            if isinstance(value, bool) or not isinstance(value, (int, float) if kind is float else kind):
                wanted = {str: "text", int: "a whole number", float: "a number"}[kind]
                raise SettingsError(f"the setting '{setting.name}' must be {wanted}, not {value!r}")
            if limits and not (math.isfinite(value) and limits[0] <= value <= limits[1]):
                raise SettingsError(
                    f"the setting '{setting.name}' must be from {limits[0]} to {limits[1]}, not {value}"
                )
            object.__setattr__(self, setting.name, kind(value))
        parse_regions(self.ignore_region)
        if self.network not in NETWORKS:
            raise unknown("network", self.network, NETWORKS)
        if 0 < self.height < 0.7:
            raise SettingsError(f"a height of {self.height} m is too small to track; give it in meters, or 0")

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> "Settings":
        """Settings from names and values. A misspelt name is an error that suggests the right one."""
        names = [setting.name for setting in fields(cls)]
        for name in values:
            if name not in names:
                raise unknown("setting", name, names)
        return cls(**values)


LIVE = ("effort", "views_per_part", "max_people", "search_interval", "max_range", "min_confidence", "ignore_region")
"""The settings that `Engine.configure` can change while it tracks."""


def worker_threads() -> int:
    """How many threads share work that can be split: one for each core, up to four."""
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 4)


def network_threads(settings: Settings) -> int:
    """How many crops the network may work on at once."""
    return settings.threads or worker_threads()
