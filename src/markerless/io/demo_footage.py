"""The demo's recording: four cameras' footage by David Pagnon and colleagues, from Pose2Sim (BSD-3-Clause)."""

import logging
from pathlib import Path

from markerless.errors import DownloadError
from markerless.geometry.camera import Rig
from markerless.io.calibrations.file import camera_from_table, write_calibration
from markerless.io.downloads import Wheel
from markerless.runtime import cache_folder

CREDIT = "Footage: David Pagnon and colleagues, Pose2Sim (BSD-3-Clause)."
_WHEEL = Wheel("pose2sim==0.10.49", "403e0dc4065898ba6a595e72a8970950310979253d60e24c2e00b16b36bf21e1")
# The published calibration mirrors one coordinate of each principal point, and does not know that
# the first two videos were shrunk and padded. These figures are corrected for both.
# Width; fx, fy, cx, cy; distortion; rotation; translation.
_CAMERAS = {
    "cam01": (
        1080,
        (1668.883, 1668.715, 549.953, 948.266),
        (-0.046183, 0.139983, 0.000608, 0.00069),
        (1.688275, 1.048322, -0.419559),
        (0.321105, 0.956332, 2.890713),
    ),
    "cam02": (
        1080,
        (1661.423, 1661.490, 530.564, 955.846),
        (-0.047847, 0.136786, 0.000972, 0.000291),
        (1.349759, 1.596381, -1.198329),
        (-0.111528, 0.776618, 3.067552),
    ),
    "cam03": (
        1088,
        (1681.598, 1681.510, 513.208, 963.995),
        (-0.046705, 0.137622, -0.000542, -0.000517),
        (0.810965, -2.197213, 1.376028),
        (-0.793480, 0.322836, 4.353515),
    ),
    "cam04": (
        1088,
        (1675.235, 1675.204, 540.106, 954.970),
        (-0.047633, 0.134667, 0.000277, 0.000199),
        (1.404557, -1.388741, 0.425357),
        (0.503022, 0.048949, 4.406564),
    ),
}
_log = logging.getLogger(__name__)


def _rig() -> Rig:
    cameras = []
    for name, (width, (fx, fy, cx, cy), distortions, rotation, translation) in _CAMERAS.items():
        lens = {"size": (width, 1920), "matrix": (fx, 0, cx, 0, fy, cy, 0, 0, 1), "distortions": distortions}
        cameras.append(camera_from_table({"name": name, "rotation": rotation, "translation": translation, **lens}))
    return Rig(cameras)


def fetch() -> Path:
    """The recording's folder in the cache. It is downloaded the first time."""
    folder = cache_folder() / "demo"
    members = {f"Pose2Sim/Demo_SinglePerson/videos/{name}.mp4": folder / f"{name}.mp4" for name in _CAMERAS}
    members["pose2sim-0.10.49.dist-info/licenses/LICENSE"] = folder / "LICENSE"
    if not all(path.is_file() for path in members.values()):
        _log.info("Fetching the demo's footage (51 MB) into %s", folder)
        try:
            _WHEEL.extract(members)
        except DownloadError as fault:
            raise DownloadError(f"the demo needs a connection once, to fetch its footage: {fault}") from None
    if not (folder / "calibration.toml").is_file():
        write_calibration(folder / "calibration.toml", _rig())
    return folder
