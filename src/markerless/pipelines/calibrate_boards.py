"""The part of `calibrate` that works from boards and listed points."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from markerless.calibration import from_boards, lenses
from markerless.calibration.board import Charuco, Checkerboard, Seen
from markerless.calibration.outcome import CalibrationResult
from markerless.errors import CalibrationError, RecordingError
from markerless.geometry.camera import Camera, Known, Rig
from markerless.io.calibrations import board_footage
from markerless.io.calibrations.board_footage import BoardFolder
from markerless.io.calibrations.file import Calibration
from markerless.io.calibrations.points import read_corners, read_points
from markerless.io.recordings.footage import spread
from markerless.io.recordings.pairing import pair_names
from markerless.io.recordings.recording import fitted
from markerless.pipelines import host

_POOR_PX = 1.5  # a lens whose median reprojection error is larger gets a warning; chosen by trial
_log = logging.getLogger(__name__)


class _Footage(NamedTuple):
    """The cameras' names, and by name their footage of the board: close up, carried about, and on the floor."""

    names: list[str]
    intrinsics: dict[str, Path]
    extrinsics: dict[str, Path]
    floor: dict[str, Path]


def _renamed(sources: Mapping[str, Path], names: Sequence[str]) -> dict[str, Path]:
    """A part's sources by the cameras' names."""
    pairs = dict(zip(sources, names, strict=True)) if len(sources) == len(names) == 1 else pair_names(sources, names)
    if strays := [source for source in sources if source not in pairs]:
        raise RecordingError(
            f"{sources[strays[0]]}: it is named like none of the cameras ({', '.join(names)}); rename or remove it"
        )
    return {pairs[source]: path for source, path in sources.items()}


def _rescaled(seen: Seen, source: Path, camera: Camera) -> Seen:
    """Corners from footage of another size, in the camera's own pixels."""
    own = fitted(camera, board_footage.size_of(source), source).matrix
    if np.array_equal(own, camera.matrix):
        return seen
    return replace(
        seen, pixels=(seen.pixels - own[:2, 2]) * (camera.matrix / own.clip(1))[[0, 1], [0, 1]] + camera.matrix[:2, 2]
    )


@dataclass(frozen=True)
class BoardJob:
    """A folder, and what is known of the board or the points in it."""

    path: Path
    folder: BoardFolder
    board: Checkerboard | Charuco | None
    corners: Path | None
    points: Path | None
    fisheye: bool

    def _detections(self, sources: Mapping[str, Path], offsets: Mapping[str, float]) -> dict[str, dict[int, Seen]]:
        """The board in footage that was taken together: for each camera, by the moment's number."""
        if not (self.board and sources):
            return {}
        step = board_footage.step_for(sources)
        found = {}
        for name, source in sources.items():
            stream = board_footage.looks(source, self.board, step, offsets.get(name, 0.0))
            found[name] = {number: seen for number, seen in host.progress(stream, f"Board in {name}", 0) if seen}
        return found

    def _floor(self, sources: Mapping[str, Path], rig: Rig) -> dict[str, Seen]:
        """The board that lies on the floor, in each camera that shows it."""
        outlines = read_corners(self.corners, rig) if self.corners else {}
        shot = {}
        if strays := outlines.keys() - sources.keys():
            raise RecordingError(f"{self.corners}: {self.path / 'floor'} has no picture of {', '.join(sorted(strays))}")
        for name, source in sources.items() if self.board else ():
            image = board_footage.still(source)
            if name in outlines and isinstance(self.board, Checkerboard):
                lens = fitted(rig[name], board_footage.size_of(source), source)
                seen = self.board.find_within(image, lens, outlines[name])
                if seen is None:
                    raise CalibrationError(f"{source}: no board of that size is at the corners in {self.corners}")
            elif not (self.board and (seen := self.board.find(image, thorough=True))):
                _log.warning("%s: the board was not found; if it is there, give its corners with --corners", source)
                continue
            shot[name] = _rescaled(seen, source, rig[name])
        return shot

    def _lens(self, name: str, source: Path, views: Sequence[Seen]) -> tuple[Camera, float]:
        """A camera with the lens that fits the views, and its reprojection error in pixels."""
        try:
            camera, residual = lenses.fit_lens(name, board_footage.size_of(source), views, fisheye=self.fisheye)
        except CalibrationError as fault:
            raise CalibrationError(f"{source}: {fault}") from None
        if residual > _POOR_PX:
            _log.warning(
                "%s: the lens misses by %.1f pixels; use a flat board, or --fisheye if it is one", source, residual
            )
        return camera, residual

    def _footage(self, given: Calibration | None, *, lenses_only: bool) -> _Footage:
        """Sort the folder's footage by its use, and name it for the cameras."""
        folder = self.folder
        together = {} if lenses_only else folder.extrinsics or ({} if folder.floor or self.points else folder.loose)
        # One picture from each camera shows a board that lies still, wherever in the folder they are.
        stills = bool(together) and all(map(board_footage.is_still, together.values()))
        parts = folder.intrinsics, {} if stills else together, folder.floor or (together if stills else {})
        most = max(map(len, parts))
        fullest = next((list(part) for part in (folder.loose, *parts[::-1]) if part and len(part) >= most), [])
        names = list(given.rig.names) if given else fullest
        if given and (paired := pair_names(names, fullest)):
            names = list(paired)
        intrinsics, extrinsics, floor = (_renamed(part, names) for part in parts)
        if not names or (not given and not (self.board and intrinsics.keys() | extrinsics.keys() >= set(names))):
            raise CalibrationError(
                f"{self.path}: the lenses are not known; put each camera's views of the board in intrinsics/, with "
                "--board or --charuco, or give the lenses with --calibration"
            )
        return _Footage(names, intrinsics, extrinsics, floor)

    def run(self, given: Calibration | None, *, lenses_only: bool) -> CalibrationResult:
        """Lenses, unless they are given; and poses, if the folder or the points have anything to tell them."""
        names, intrinsics, extrinsics, floor = self._footage(given, lenses_only=lenses_only)
        offsets = given.offsets if given else {}
        detections = self._detections(extrinsics, offsets)
        cameras = []
        residuals = {}
        lens_views = {}
        for name in names:
            if given:
                camera = given.rig[name]
            else:
                source = intrinsics.get(name) or extrinsics[name]
                own = self._detections({name: source}, {})[name] if name in intrinsics else detections[name]
                lens_views[name] = spread(own.values(), lenses.MOST_VIEWS)
                camera, residuals[name] = self._lens(name, source, lens_views[name])
            if pose_source := extrinsics.get(name) or floor.get(name):
                sized = fitted(camera, board_footage.size_of(pose_source), pose_source)  # refuses another shape
                camera = sized if given else camera
            cameras.append(replace(camera, camera_from_world=np.eye(4), known=Known.LENS))
        rig = Rig(cameras)

        # A shot is what the cameras saw at one moment. Those of known points and of the floor fix the world frame.
        anchors = [] if lenses_only else [read_points(self.points, rig) if self.points else {}, self._floor(floor, rig)]
        shots: dict[int, dict[str, Seen]] = defaultdict(dict)
        for name, own in detections.items():
            for number, seen in own.items():
                shots[number][name] = _rescaled(seen, extrinsics[name], rig[name])
        all_shots = [shot for shot in (*anchors, *(shots[number] for number in sorted(shots))) if shot]
        if lenses_only or not all_shots or (len(rig) == 1 and not any(anchors)):
            if given and not lenses_only:
                raise CalibrationError(f"{self.path}: the board was not found; check its size, or give --corners")
            if not lenses_only and len(rig) > 1:
                _log.warning("%s: nothing here gives the poses, so only the lenses are written", self.path)
            return CalibrationResult(rig, residuals)
        try:
            return replace(from_boards.calibrate(rig, all_shots, lens_views, anchored=any(anchors)), offsets=offsets)
        except CalibrationError as fault:
            raise CalibrationError(f"{self.path}: {fault}") from None
