"""Checkerboards and ChArUco boards, and finding their corners in an image."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from markerless.geometry.camera import Camera
from markerless.runtime import Array


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial."""

    working_side_px: int = 1280  # a larger image is shrunk for the search
    square_px: int = 32  # a square's side in a rectified board
    least_contrast: float = 0.85  # of `_contrast`, for a grid to be a checkerboard
    window_px: tuple[int, int] = (2, 11)  # the least and most half side of the window that refines a corner
    fewest_corners: int = 6  # of a ChArUco board
    marker_share: float = 0.75  # a marker's side over a square's
    least_inliers: float = 0.9  # the share of marker corners that must fit one homography


_P = _Parameters()

_DICTIONARIES = ("4X4_1000", "5X5_1000", "6X6_1000", "7X7_1000", "ARUCO_ORIGINAL", "APRILTAG_36h11")
_SUBPIXEL = cv2.TERM_CRITERIA_EPS + cv2.TERM_CRITERIA_COUNT, 30, 0.01  # stop after 30 steps, or one under 0.01 pixels


@dataclass(frozen=True, eq=False)
class Seen:
    """The points of a calibration target, as detected in one image.

    Attributes:
        readings: (r, n, 3) their coordinates on the target. A symmetric board allows r > 1 assignments.
        pixels: (n, 2).
        sigma: The pixels' standard deviation.
    """

    readings: Array
    pixels: Array
    sigma: float = 0.5


def _subpixel(gray: Array, grid: Array) -> Array:
    """A (rows, columns, 2) grid of corners, refined in windows that reach a third of the way to the next corner."""
    spacing = min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))
    half = int(np.clip(spacing / 3, *_P.window_px))
    corners = cv2.cornerSubPix(gray, grid.reshape(-1, 1, 2).astype(np.float32), (half, half), (-1, -1), _SUBPIXEL)
    return corners.reshape(grid.shape).astype(float)


def _contrast(gray: Array, grid: Array) -> float:
    """How well the squares alternate: -1 if the first one's color is always the darker, 1 if always the lighter."""
    corners = np.array([grid[:-1, :-1], grid[1:, 1:], grid[1:, :-1], grid[:-1, 1:]])
    spots = (0.6 * corners.mean(0) + 0.4 * corners).astype(np.float32)  # four in each square
    shades = np.array([cv2.remap(gray, spot[..., 0], spot[..., 1], cv2.INTER_LINEAR) for spot in spots], float)
    signs = 1 - 2 * (np.indices(shades.shape[1:]).sum(0) % 2)
    across = signs[:, 1:] * np.diff(shades, axis=2)
    down = signs[1:] * np.diff(shades, axis=1)
    return float(np.sign(np.append(across, down)).mean())


def _unmirrored(grid: Array) -> Array:
    """The grid, with its rows reversed if it runs as in a mirror image of the board."""
    across = grid[0, -1] - grid[0, 0]
    down = grid[-1, 0] - grid[0, 0]
    return grid if across[0] * down[1] > across[1] * down[0] else grid[::-1]


@dataclass(frozen=True)
class Checkerboard:
    """So many inner corners, `square` meters apart. The origin is at one of them, and z comes out of the print."""

    columns: int
    rows: int
    square: float

    @cached_property
    def points(self) -> Array:
        """(rows, columns, 3), row by row from the top left."""
        down, across = np.indices((self.rows, self.columns))
        return self.square * np.dstack([across, self.rows - 1 - down, 0 * down]).astype(float)

    @property
    def _turns(self) -> range:
        """The quarter turns that leave the grid of corners the same."""
        return range(0, 4, 1 if self.columns == self.rows else 2)

    def _grid(self, gray: Array, zoom: float) -> Array | None:
        zoomed = cv2.resize(gray, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC)
        found, corners = cv2.findChessboardCornersSB(zoomed, (self.columns, self.rows), flags=cv2.CALIB_CB_EXHAUSTIVE)
        if not found:
            flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
            found, corners = cv2.findChessboardCorners(zoomed, (self.columns, self.rows), flags=flags)
        if not found:
            return None
        grid = _unmirrored((_subpixel(zoomed, corners.reshape(self.rows, self.columns, 2)) + 0.5) / zoom - 0.5)
        # The detectors also take a slanted lattice of corners for the board, whose squares then do not alternate.
        return grid if abs(_contrast(gray, grid)) > _P.least_contrast else None

    def find(self, image: Array, *, thorough: bool = False) -> Seen | None:
        """The whole board in an RGB image. A `thorough` search also finds a small one."""
        gray = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
        zoom = min(_P.working_side_px / max(image.shape), 1.0)
        zooms = (zoom, 2 * zoom, 3 * zoom) if thorough else (zoom,)
        for zoom in zooms:
            if (grid := self._grid(gray, zoom)) is not None:
                grid = _subpixel(gray, grid) if zoom < 1 else grid
                if (self.columns + self.rows) % 2 == 0:
                    readings = [np.rot90(self.points, turn).reshape(-1, 3) for turn in self._turns]
                    return Seen(np.array(readings), grid.reshape(-1, 2))
                grid = grid if _contrast(gray, grid) < 0 else grid[::-1, ::-1]
                return Seen(self.points.reshape(1, -1, 3), grid.reshape(-1, 2))
        return None

    def find_within(self, image: Array, camera: Camera, outline: Array) -> Seen | None:
        """The board whose four corners a user gave, roughly and in order round it. The first settles which is which.

        They may be those of the inner corners, of the squares or of the sheet. The image is rectified, as if seen from
        straight above, where a far and oblique board is found as easily as a near one.
        """
        gray = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
        rays = camera.rays(outline) @ camera.rotation.T
        normalized = (rays[:, :2] / rays[:, 2:]).astype(np.float32)
        shape = (self.rows + 5) * _P.square_px, (self.columns + 5) * _P.square_px
        for margin, start in itertools.product((1, 0, 2), (0, 1)):
            corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
            places = _P.square_px * (3 - margin + corners * (np.array([self.columns, self.rows]) - 1 + 2 * margin))
            normalized_from_above = cv2.getPerspectiveTransform(
                places.astype(np.float32), np.roll(normalized, start, axis=0)
            )

            def in_image(above: Array, homography: Array = normalized_from_above) -> Array:
                plane = cv2.perspectiveTransform(above.reshape(-1, 1, 2).astype(float), homography)[:, 0]
                directions = np.column_stack([plane, np.ones(len(plane))]) @ camera.rotation
                return np.nan_to_num(camera.project(camera.position + directions), nan=-1).reshape(above.shape)

            where = in_image(np.indices(shape)[::-1].transpose(1, 2, 0)).astype(np.float32)
            above = cv2.remap(gray, where[..., 0], where[..., 1], cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
            for grid in (self._grid(above, zoom) for zoom in (0.5, 1.0)):
                if grid is None or np.abs(grid.mean((0, 1)) - places.mean(0)).max() > _P.square_px:
                    continue
                turned = [np.rot90(_unmirrored(in_image(_subpixel(above, grid))), turn) for turn in self._turns]
                ends = [0] if self.columns == self.rows else [0, -1]
                grid = min(turned, key=lambda one: np.linalg.norm(one[-1, ends] - outline[0], axis=1).min())
                return Seen(self.points.reshape(1, -1, 3), grid.reshape(-1, 2))
        return None


class Charuco:
    """So many squares of `square` meters. The dictionary, and which side is which, are found from the images."""

    def __init__(self, columns: int, rows: int, square: float) -> None:
        self._square = square
        self._layout_is_known = False
        self._layouts: list[cv2.aruco.CharucoDetector] = []
        for name, size in itertools.product(_DICTIONARIES, dict.fromkeys([(columns, rows), (rows, columns)])):
            dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{name}"))
            for legacy in (False, True) if size[1] % 2 == 0 else (False,):  # OpenCV changed these in 4.6
                board = cv2.aruco.CharucoBoard(size, 1.0, _P.marker_share, dictionary)
                board.setLegacyPattern(legacy)
                if columns * rows // 2 <= len(dictionary.bytesList):
                    self._layouts.append(cv2.aruco.CharucoDetector(board))

    def _detect(self, layout: cv2.aruco.CharucoDetector, gray: Array) -> Seen | None:
        corners, ids, markers, marker_ids = layout.detectBoard(gray)
        if ids is None or len(ids) < _P.fewest_corners:
            return None
        board = layout.getBoard()
        places = np.array(board.getChessboardCorners(), float).reshape(-1, 3)[ids.astype(int).ravel()]
        if np.linalg.matrix_rank(places - places[0], 0.1) < 2 or min(len(set(axis)) for axis in places.T[:2]) < 2:
            return None
        if not self._layout_is_known:  # under a wrong layout, the markers are not where one plane would have them
            ours = marker_ids.ravel() < len(board.getIds())
            on_board = np.array(board.getObjPoints())[marker_ids.ravel()[ours].astype(int)]
            in_image = np.array(markers)[ours].reshape(-1, 2)
            side = np.linalg.norm(np.diff(np.reshape(markers, (-1, 4, 2)), axis=1), axis=2).mean()
            inliers = cv2.findHomography(on_board.reshape(-1, 3)[:, :2], in_image, cv2.RANSAC, side / 3)[1]
            if inliers is None or inliers.mean() < _P.least_inliers:
                return None
        points = (places - (1, board.getChessboardSize()[1] - 1, 0)) * (1, -1, 1) * self._square
        return Seen(points[None], corners.reshape(-1, 2).astype(float))

    def find(self, image: Array, *, thorough: bool = False) -> Seen | None:
        """The corners in an RGB image, of which some may be hidden. A `thorough` search also finds a small board."""
        gray = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
        for zoom in (1, 2) if thorough else (1,):
            zoomed = cv2.resize(gray, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
            found = [(seen, layout) for layout in self._layouts if (seen := self._detect(layout, zoomed))]
            if found:
                seen, layout = max(found, key=lambda pair: len(pair[0].pixels))
                if 2 * len(seen.pixels) > len(layout.getBoard().getChessboardCorners()):
                    self._layouts = [layout]
                    self._layout_is_known = True
                return Seen(seen.readings, (seen.pixels + 0.5) / zoom - 0.5)
        return None
