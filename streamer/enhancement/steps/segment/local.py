"""Taking the local background out of a picture, so that one threshold serves under uneven light."""

import cv2
import numpy as np

from streamer.kernels.jit import Array
from streamer.media.convert import resample

_CELLS_IN_WINDOW = 12  # of the grid on which the first guess is corrected
_BEND = 1.0  # cells: σ of that correction
_ROUNDS = 4
_MIN_SUPPORT = 0.05  # of a neighbourhood: where less of it is background, the correction stays as it is
_MIN_LIGHT = 32  # levels; a darker background says little of how strong the light is
_MAX_GAIN = 3.0  # either way


def without_background(
    image: Array, window: int, dark: bool, tolerance: float, inside: Array | None
) -> Array:
    """`image` as it would be on an even background. Only the pixels `inside` are heeded, if that is given.

    An opening keeps the edges of shadows, but lies below the noise and cuts the top off a spot of light. So
    the pixels within `tolerance` levels of it correct it.
    """
    turned = ~image if dark else image
    background = _opened(turned, window, inside).astype(np.float32)
    rest = turned - background
    grid = tuple(max(round(side * _CELLS_IN_WINDOW / window), 1) for side in image.shape)
    points = tuple(min(4 * cells, side) for cells, side in zip(grid, image.shape, strict=True))
    known = np.ones(points, bool) if inside is None else resample(inside, points, "nearest") > 0
    if not known.any():
        return image
    background += resample(
        _correction(resample(rest, points, "nearest"), known, tolerance), image.shape, "bilinear"
    )
    light = 255 - background if dark else background
    usual = float(np.median(resample(light, points, "nearest")[known]))
    gains = cv2.divide(max(usual, _MIN_LIGHT), cv2.max(light, _MIN_LIGHT)).clip(1 / _MAX_GAIN, _MAX_GAIN)
    return np.asarray(cv2.add((image - light) * gains, usual, dtype=cv2.CV_8U))


def _opened(image: Array, window: int, inside: Array | None) -> Array:
    reach = min(window // 2, max(image.shape))
    brush = np.ones((2 * reach + 1, 2 * reach + 1), np.uint8)
    # The margin lets a square rest on the edge of the frame, where the light may be at its strongest.
    padded: Array = np.pad(image if inside is None else image | ~inside, reach, mode="edge")
    return cv2.morphologyEx(padded, cv2.MORPH_OPEN, brush)[reach:-reach, reach:-reach]


def _correction(rest: Array, known: Array, tolerance: float) -> Array:
    correction = np.full_like(rest, np.quantile(rest[known], 0.1))
    for _ in range(_ROUNDS):
        off = rest - correction
        weights = ((off < tolerance) & known).astype(np.float32)
        correction += _blurred(off * weights) / (_blurred(weights) + _MIN_SUPPORT)
    return correction


def _blurred(points: Array) -> Array:
    return cv2.GaussianBlur(points, (0, 0), 4 * _BEND, borderType=cv2.BORDER_REPLICATE)
