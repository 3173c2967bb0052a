"""Noticing a camera that still sends frames, but no use: frozen, blinded or out of focus."""

import numpy as np

from streamer.kernels.edges import BLOCK_PIXELS, levels_and_rises
from streamer.kernels.histogram import quantiles
from streamer.kernels.jit import Array
from streamer.media.convert import brightness, resample
from streamer.media.frame import Frame

_LOOK_SECONDS = 1.0
_FROZEN_SECONDS = 10.0
_WIDTH = 480  # pixels, at about which every camera is judged alike
_MIN_SPREAD = 8  # codes
_MIN_SHARPNESS = 0.42  # a wide blur gives 2/8, and a perfect edge 1
_SHARES = np.array([0.005, 0.1, 0.995])  # the darkest, the dark and the brightest, leaving out specks
_BURNT_OUT = 0.96  # of the range: if even the dark parts are so bright, a lamp shines into the lens
_STRONGEST_EDGES = np.array([0.998])  # the quantile of the rises that is compared
_MIN_SIDE = 32  # pixels; a smaller picture has too few edges to judge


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
        levels, *rises = levels_and_rises(small)
        darkest, dark, brightest = (quantiles(levels, _SHARES) / BLOCK_PIXELS).tolist()
        blinded = brightest - darkest < _MIN_SPREAD or dark > format.black + _BURNT_OUT * format.span
        self.sharpness = None if blinded or min(small.shape) < _MIN_SIDE else _sharpness(*rises)
        self.faults = {
            "frozen": now - self._changed >= _FROZEN_SECONDS,
            "blinded": blinded,
            "defocused": self.sharpness is not None and self.sharpness < _MIN_SHARPNESS,
        }


def _sharpness(near_rises: Array, far_rises: Array) -> float | None:
    """How much of the strongest edges' rise over eight pixels happens within two, whatever their contrast."""
    near, far = (int(quantiles(each, _STRONGEST_EDGES)[0]) for each in (near_rises, far_rises))
    return min(near / far, 1.0) if far else None
