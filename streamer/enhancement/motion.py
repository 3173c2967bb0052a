"""Planning a mask of what moves, from a model of the background."""

import math

import numpy as np

from streamer.enhancement.masks import class_values
from streamer.enhancement.plan import Labelling
from streamer.enhancement.settings import Segment
from streamer.kernels.background import new_model, update_background
from streamer.kernels.jit import Array
from streamer.media.convert import resample

_MOST_PIXELS = 1_000_000  # the model takes 36 bytes for each
_THUMBNAIL = (18, 32)
_SHADOW_WHEN_COUNTING = 0.3


def learning_rate(frames_seen: int, frames_remembered: float) -> float:
    """Quick at first, so that the model is of use after a few frames."""
    return 1 / max(min(2 * frames_seen, frames_remembered), 2)


class MotionFinder:
    def __init__(self, settings: Segment) -> None:
        self._settings = settings
        self.reset()

    def reset(self) -> None:
        self._model: Array | None = None
        self._frames_seen = 0
        self._gain = 1.0
        self._usual: Array | None = None  # a thumbnail of the background

    def plan(self, luma: Array, span: int, gain: float, interval: float, counting: bool) -> Labelling:
        """`luma` is from before the tone steps, whose adapting would look like movement.

        Their `gain` when the model began sets its scale, so that it works in the dark and on deep pixels.
        """
        shrink = math.ceil(math.sqrt(luma.size / _MOST_PIXELS))
        luma = resample(luma, (-(-luma.shape[0] // shrink), -(-luma.shape[1] // shrink)), "area")
        if self._model is None or not 0.25 < gain / self._gain < 4:
            self._model, self._frames_seen, self._gain = new_model(luma.shape), 0, gain
            self._usual = None
        self._frames_seen += 1
        rate = learning_rate(self._frames_seen, self._settings.memory_seconds / interval)
        scale = self._gain * 255 / span / self._exposure(luma, span, rate)
        shadow = self._settings.shadow
        shadow = _SHADOW_WHEN_COUNTING * counting if shadow is None else shadow
        mask = update_background(self._model, luma, scale, rate, self._settings.deviations, shadow)
        return Labelling(class_values(2), moving=np.packbits(mask, axis=1), moving_width=mask.shape[1])

    def _exposure(self, luma: Array, span: int, rate: float) -> float:
        """How much brighter than usual most of the picture is: a camera dims all for a white car."""
        points = resample(luma, (4 * _THUMBNAIL[0], 4 * _THUMBNAIL[1]), "nearest").astype(np.float32)
        cells = resample(points, _THUMBNAIL, "area") + span / 255
        usual = cells if self._usual is None else self._usual
        exposure = min(max(float(np.median(cells / usual)), 0.25), 4.0)
        self._usual = usual + rate * (cells / exposure - usual)
        return exposure
