"""Calibrating a camera from pictures of a chessboard (Zhang, 2000), with OpenCV."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from streamer.errors import UsageError
from streamer.inspection.calibration import Calibration
from streamer.kernels.jit import Array

MIN_VIEWS = 5
_SEARCH_SIDE = 1600  # pixels; a larger picture is searched at this size, and then refined at its own
_WINDOW_SHARE = 0.3  # of the shortest side of a square: a wider window would take in the next corner
_SAME_VIEW = 0.02  # of the frame's diagonal: views whose corners all lie so near add nothing
_MIN_TILT = 10.0  # degrees between two views; with less, the focal length cannot be told
# A view is left out if its error is so many times the median, and so many pixels.
_OUTLYING, _GOOD_ERROR = 3.0, 0.5
_MAX_ERROR = 0.002  # of the frame's diagonal
# From the richest model to the plainest. A rich one can fold over in corners where no board has been.
_LENS_MODELS = (0, cv2.CALIB_FIX_K3, cv2.CALIB_FIX_K3 | cv2.CALIB_FIX_K2)
_WORTHWHILE = 0.97  # a richer model must leave no more than this share of a plainer one's error
_ROUND_TRIP = 0.05  # pixels, within which undistorting must be undone by distorting
_CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 40, 1e-3)


@dataclass(frozen=True)
class Board:
    columns: int  # of inner corners
    rows: int
    square: float  # millimetres

    @property
    def corners(self) -> Array:
        down, across = np.mgrid[: self.rows, : self.columns].reshape(2, -1) * self.square
        return np.column_stack((across, down, np.zeros_like(down))).astype(np.float32)


@dataclass(frozen=True)
class Fit:
    calibration: Calibration
    pixel_error: float  # root mean square, over all views
    plane_error: float  # the same in millimetres, in the first view
    coverage: float  # the share of the frame within which corners were seen
    unused: dict[str, str]  # why each picture was left out


@dataclass(frozen=True)
class _Lens:
    calibration: Calibration
    error: float
    view_errors: Array
    normals: Array  # of the board in each view


def find_corners(grey: Array, board: Board) -> Array | None:
    """The board's inner corners, or None if not all of them are seen."""
    shrink = max(max(grey.shape) / _SEARCH_SIDE, 1)
    small = cv2.resize(grey, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    found, corners = cv2.findChessboardCorners(small, (board.columns, board.rows))
    if not found:  # the newer detector bears more blur and uneven light, but needs a white margin
        found, corners = cv2.findChessboardCornersSB(small, (board.columns, board.rows))
    if not found:
        return None
    grid = ((corners + 0.5) * shrink - 0.5).astype(np.float32).reshape(board.rows, board.columns, 2)
    side = min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))
    reach = max(int(_WINDOW_SHARE * side), 2)
    refined = cv2.cornerSubPix(grey, grid.reshape(-1, 1, 2), (reach, reach), (-1, -1), _CRITERIA)
    return np.asarray(refined).reshape(-1, 2)


def calibrate(views: dict[str, Array], board: Board, size: tuple[int, int]) -> Fit:
    """Fit the lens to all views' corners, and the plane to the first's. Raises `UsageError`."""
    first, diagonal = next(iter(views)), float(np.hypot(*size))
    unused = _repeats(views, _SAME_VIEW * diagonal)
    while True:
        used = {name: corners for name, corners in views.items() if name not in unused}
        if len(used) < MIN_VIEWS:
            raise UsageError(
                f"there are too few views: {len(used)} of the board in different places, and the lens needs"
                f" {MIN_VIEWS}; take ten or more, with the board tilted and in every corner of the frame"
            )
        lens = _best_lens(list(used.values()), board, size)
        error, worst = max(zip(lens.view_errors.tolist(), used, strict=True))
        if error < max(_OUTLYING * np.median(lens.view_errors), _GOOD_ERROR):
            break
        unused[worst] = f"its corners are {error:.1f} pixels from where the other views put them"
        if worst == first:
            raise UsageError(f"{first} gives the plane, but {unused[first]}; take it again")
    if lens.error > _MAX_ERROR * diagonal:
        raise UsageError(
            f"no lens fits these views, which leave an error of {lens.error:.1f} pixels; is the board flat?"
        )
    if np.abs(lens.normals @ lens.normals.T).min() > np.cos(np.radians(_MIN_TILT)):
        raise UsageError("the board faces the same way in all views; tilt it by 20 to 40 degrees in some")
    calibration, plane_error = _with_plane(lens.calibration, views[first], board)
    covered = cv2.contourArea(cv2.convexHull(np.concatenate(list(used.values()))))
    return Fit(calibration, lens.error, plane_error, covered / (size[0] * size[1]), unused)


def _repeats(views: dict[str, Array], distance: float) -> dict[str, str]:
    names, repeats = list(views), {}
    for number, name in enumerate(names):
        for earlier in (each for each in names[:number] if each not in repeats):
            if any(np.abs(views[name] - views[earlier][::way]).max() < distance for way in (1, -1)):
                repeats[name] = f"the board lies as it does in {earlier}"
    return repeats


def _best_lens(views: list[Array], board: Board, size: tuple[int, int]) -> _Lens:
    *richer, best = (_fitted_lens(views, board, size, flags) for flags in _LENS_MODELS)
    for lens in reversed(richer):
        is_better = lens.error < _WORTHWHILE * best.error or not _can_be_undone(best.calibration)
        if is_better and _can_be_undone(lens.calibration):
            best = lens
    return best


def _fitted_lens(views: list[Array], board: Board, size: tuple[int, int], flags: int) -> _Lens:
    error, matrix, distortion, turns, *_, view_errors = cv2.calibrateCameraExtended(
        [board.corners] * len(views), views, size, np.eye(3), np.zeros(5), flags=flags
    )
    (fx, _, cx), (_, fy, cy), _ = matrix.tolist()
    no_plane = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    k1, k2, p1, p2, k3 = distortion.ravel().tolist()
    calibration = Calibration(size, (fx, fy), (cx, cy), (k1, k2, p1, p2, k3), no_plane)
    normals = np.array([cv2.Rodrigues(turn)[0][:, 2] for turn in turns])
    return _Lens(calibration, error, view_errors.ravel(), normals)


def _can_be_undone(calibration: Calibration) -> bool:
    pixels = np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T * calibration.size
    rays = np.column_stack((calibration.rays(pixels), np.ones(len(pixels))))
    again, _ = cv2.projectPoints(
        rays, np.zeros(3), np.zeros(3), calibration.camera_matrix, np.array(calibration.distortion)
    )
    return bool(np.abs(again.reshape(-1, 2) - pixels).max() < _ROUND_TRIP)


def _with_plane(lens: Calibration, corners: Array, board: Board) -> tuple[Calibration, float]:
    """The calibration for the plane of this view, and its error in millimetres.

    The axes follow the board's, turned so that x grows to the right and y downward, from its first corner.
    """
    places = board.corners[:, :2].astype(np.float64)
    directions = np.linalg.lstsq(places - places.mean(axis=0), corners - corners.mean(axis=0), rcond=None)[0]
    if abs(directions[0, 0] * directions[1, 1]) < abs(directions[0, 1] * directions[1, 0]):
        places, directions = places[:, ::-1], directions[::-1]
    places = places * np.sign(directions.diagonal())
    places -= places.min(axis=0)
    rays = lens.rays(corners)
    homography = np.asarray(cv2.findHomography(rays, places)[0], np.float64)
    homography /= homography[2] @ (*rays.mean(axis=0), 1)
    calibration = replace(lens, homography=tuple(map(tuple, homography.tolist())))  # type: ignore[arg-type]
    return calibration, float(np.sqrt(((calibration.on_plane(corners) - places) ** 2).sum(axis=1).mean()))
