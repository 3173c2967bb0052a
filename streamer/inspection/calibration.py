"""A camera's calibration, which turns pixels into millimetres on one plane, and its file."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, Self

import cv2
import numpy as np
import tomli_w
from pydantic import Field

from streamer.errors import SettingsError
from streamer.inspection.settings import Inspect
from streamer.kernels.jit import Array
from streamer.toml_file import read_toml
from streamer.validation import Section, validated

CALIBRATION_VERSION = 1
_UNDISTORTING = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 40, 1e-4)  # rounds, and pixels
_NEAR_HORIZON = 1e-3  # the least divisor of a projection, so that what lies beyond the plane is merely far

_Row = tuple[float, float, float]
_Positive = Annotated[float, Field(gt=0)]


@dataclass(frozen=True)
class Calibration:
    size: tuple[int, int]  # the frame's width and height
    focal_length: tuple[float, float]  # in pixels, across and down
    centre: tuple[float, float]
    distortion: tuple[float, float, float, float, float]  # OpenCV's k1, k2, p1, p2 and k3
    homography: tuple[_Row, _Row, _Row]  # from undistorted rays to millimetres

    @property
    def camera_matrix(self) -> Array:
        (fx, fy), (cx, cy) = self.focal_length, self.centre
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])

    def rays(self, pixels: Array) -> Array:
        """Where points of the frame would lie with a perfect lens of focal length 1."""
        points = np.asarray(pixels, np.float64).reshape(-1, 1, 2)
        return _undistorted(points, self.camera_matrix, np.array(self.distortion)).reshape(-1, 2)

    def on_plane(self, pixels: Array) -> Array:
        """Points of the frame, in millimetres."""
        homography = np.array(self.homography)
        projected = self.rays(pixels) @ homography[:, :2].T + homography[:, 2]
        return np.asarray(projected[:, :2] / np.maximum(projected[:, 2:], _NEAR_HORIZON))

    def resized(self, size: tuple[int, int]) -> Self:
        """The same for frames that were scaled to `size`."""
        (fx, fy), (cx, cy) = self.focal_length, self.centre
        across, down = size[0] / self.size[0], size[1] / self.size[1]
        centre = (cx + 0.5) * across - 0.5, (cy + 0.5) * down - 0.5
        return replace(self, size=size, focal_length=(fx * across, fy * down), centre=centre)


def _undistorted(points: Array, matrix: Array, distortion: Array) -> Array:
    if hasattr(cv2, "undistortPointsIter"):  # before OpenCV 5
        return np.asarray(cv2.undistortPointsIter(points, matrix, distortion, None, None, _UNDISTORTING))
    return np.asarray(cv2.undistortPoints(points, matrix, distortion, criteria=_UNDISTORTING))


class _File(Section):
    version: Literal[1]
    size: tuple[Annotated[int, Field(ge=1)], Annotated[int, Field(ge=1)]]
    focal_length: tuple[_Positive, _Positive]
    centre: tuple[float, float]
    distortion: tuple[float, float, float, float, float]
    homography: tuple[_Row, _Row, _Row]


def calibration_text(calibration: Calibration, note: str) -> str:
    return f"# {note}\n" + tomli_w.dumps({"version": CALIBRATION_VERSION, **asdict(calibration)})


def read_calibration(settings: Inspect) -> Calibration | None:
    """What `inspect.calibration_file` holds, if it is set. Raises `SettingsError`."""
    if settings.calibration_file is None:
        return None
    place = f"inspect.calibration_file: {settings.calibration_file}"
    try:
        values = read_toml(Path(settings.calibration_file))
    except SettingsError as error:
        raise SettingsError(f"inspect.calibration_file: {error}") from None
    try:
        if (version := values.get("version", CALIBRATION_VERSION)) != CALIBRATION_VERSION:
            raise SettingsError(f"it is of version {version}, and this release knows {CALIBRATION_VERSION}")
        calibration = Calibration(**validated(_File, values).model_dump(exclude={"version"}))
    except SettingsError as error:
        raise SettingsError(f"{place} is not what `streamer calibrate` writes: {error}") from None
    if np.linalg.matrix_rank(calibration.homography) < 3:
        raise SettingsError(f"{place} has a homography that describes no plane")
    return calibration
