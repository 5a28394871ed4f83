"""The part of `markerless calibrate` that works from boards and listed points."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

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

_POOR_PX = 1.5
_log = logging.getLogger(__name__)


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

    def _looks(self, sources: Mapping[str, Path], offsets: Mapping[str, float]) -> dict[str, dict[int, Seen]]:
        """The board in footage that was taken together: for each camera, by the moment's number."""
        if not (self.board and sources):
            return {}
        step, found = board_footage.step_for(sources), {}
        for name, source in sources.items():
            looks = board_footage.looks(source, self.board, step, offsets.get(name, 0.0))
            found[name] = {number: seen for number, seen in host.progress(looks, f"Board in {name}", 0) if seen}
        return found

    def _floor(self, sources: Mapping[str, Path], rig: Rig) -> dict[str, Seen]:
        outlines, shot = read_corners(self.corners, rig) if self.corners else {}, {}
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
        try:
            camera, miss = lenses.fit_lens(name, board_footage.size_of(source), views, fisheye=self.fisheye)
        except CalibrationError as fault:
            raise CalibrationError(f"{source}: {fault}") from None
        if miss > _POOR_PX:
            _log.warning(
                "%s: the lens misses by %.1f pixels; use a flat board, or --fisheye if it is one", source, miss
            )
        return camera, miss

    def run(self, given: Calibration | None, *, lenses_only: bool) -> CalibrationResult:
        """Lenses, unless they are given; and poses, if the folder or the points have anything to tell them."""
        folder = self.folder
        together = {} if lenses_only else folder.extrinsics or ({} if folder.floor or self.points else folder.loose)
        stills = bool(together) and all(map(board_footage.is_still, together.values()))
        parts = folder.intrinsics, {} if stills else together, folder.floor or (together if stills else {})
        used = next(
            (list(part) for part in (folder.loose, *parts[::-1]) if part and len(part) >= max(map(len, parts))), []
        )
        names = list(given.rig.names) if given else used
        if given and (paired := pair_names(names, used)):
            names = list(paired)
        near, moved, floor = (_renamed(part, names) for part in parts)
        if not names or (not given and not (self.board and near.keys() | moved.keys() >= set(names))):
            raise CalibrationError(
                f"{self.path}: the lenses are not known; put each camera's views of the board in intrinsics/, with "
                "--board or --charuco, or give the lenses with --calibration"
            )
        offsets = given.offsets if given else {}
        looks, cameras, misses, lens_views = self._looks(moved, offsets), [], {}, {}
        for name in names:
            if given:
                camera = given.rig[name]
            else:
                source = near.get(name) or moved[name]
                own = self._looks({name: source}, {})[name] if name in near else looks[name]
                lens_views[name] = spread(own.values(), lenses.MOST_VIEWS)
                camera, misses[name] = self._lens(name, source, lens_views[name])
            if source := moved.get(name) or floor.get(name):  # type: ignore[assignment]
                sized = fitted(camera, board_footage.size_of(source), source)
                camera = sized if given else camera
            cameras.append(replace(camera, camera_from_world=np.eye(4), known=Known.LENS))
        rig = Rig(cameras)
        anchors = [] if lenses_only else [read_points(self.points, rig) if self.points else {}, self._floor(floor, rig)]
        shots: dict[int, dict[str, Seen]] = defaultdict(dict)
        for name, own in looks.items():
            for number, seen in own.items():
                shots[number][name] = _rescaled(seen, moved[name], rig[name])
        all_shots = [shot for shot in (*anchors, *(shots[number] for number in sorted(shots))) if shot]
        if lenses_only or not all_shots or (len(rig) == 1 and not any(anchors)):
            if given and not lenses_only:
                raise CalibrationError(f"{self.path}: the board was not found; check its size, or give --corners")
            if not lenses_only and len(rig) > 1:
                _log.warning("%s: nothing here gives the poses, so only the lenses are written", self.path)
            return CalibrationResult(rig, misses)
        try:
            return replace(from_boards.calibrate(rig, all_shots, lens_views, anchored=any(anchors)), offsets=offsets)
        except CalibrationError as fault:
            raise CalibrationError(f"{self.path}: {fault}") from None
