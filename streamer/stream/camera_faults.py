"""Noticing a camera that still sends frames, but no use: frozen, blinded or out of focus."""

import cv2
import numpy as np

from streamer.kernels.jit import Array
from streamer.media.convert import brightness, resample
from streamer.media.frame import Frame

_LOOK_SECONDS = 1.0
_FROZEN_SECONDS = 10.0
_WIDTH = 480  # pixels, at about which every camera is judged alike
_MIN_SPREAD = 8  # codes
_MIN_SHARPNESS = 0.42  # a wide blur gives 2/8, and a perfect edge 1
_PERCENTILES = 0.5, 10, 99.5  # the darkest, the dark and the brightest, leaving out specks
_BURNT_OUT = 0.96  # of the range: if even the dark parts are so bright, a lamp shines into the lens
_STRONGEST_EDGES = 99.8  # the percentile of the rises that is compared


class FaultDetector:
    """Checks one frame a second for the faults of a camera."""

    def __init__(self) -> None:
        self.faults = {"frozen": False, "blinded": False, "defocused": False}
        self.sharpness: float | None = None
        self._looked = self._changed = float("-inf")
        self._last: Array | None = None

    def update(self, frame: Frame, now: float) -> None:
        if now - self._looked < _LOOK_SECONDS:
            return
        format, self._looked = frame.format, now
        shrink = max(round(format.width / _WIDTH), 1)
        small = resample(brightness(frame), (max(format.height // shrink, 1), format.width // shrink), "area")
        # A living sensor has noise, so even a still scene never repeats exactly.
        if self._last is None or not np.array_equal(small, self._last):
            self._changed, self._last = now, small.copy()
        smooth = cv2.blur(small.astype(np.float32), (2, 2))
        darkest, dark, brightest = _percentiles(smooth[::3, ::3], _PERCENTILES)
        blinded = brightest - darkest < _MIN_SPREAD or dark > format.black + _BURNT_OUT * format.span
        self.sharpness = None if blinded else _sharpness(smooth)
        self.faults = {
            "frozen": now - self._changed >= _FROZEN_SECONDS,
            "blinded": bool(blinded),
            "defocused": self.sharpness is not None and self.sharpness < _MIN_SHARPNESS,
        }


def _sharpness(picture: Array) -> float | None:
    """How much of the strongest edges' rise over eight pixels happens within two, whatever their contrast."""
    if min(picture.shape) < 32:
        return None
    lines = picture[::4], cv2.transpose(picture[:, ::4])
    near, far = (_strongest_rise(lines, step) for step in (2, 8))
    return min(near / far, 1.0) if far else None


def _strongest_rise(lines: tuple[Array, ...], step: int) -> float:
    rises = np.concatenate([cv2.absdiff(each[:, step:], each[:, :-step]).ravel() for each in lines])
    rank = round(_STRONGEST_EDGES / 100 * (rises.size - 1))
    rises.partition(rank)
    return float(rises[rank])


def _percentiles(values: Array, percents: tuple[float, ...]) -> list[float]:
    """As NumPy's, to the nearest value, in a fraction of the time."""
    ranked = np.sort(values, axis=None)
    return [float(ranked[round(percent / 100 * (ranked.size - 1))]) for percent in percents]
