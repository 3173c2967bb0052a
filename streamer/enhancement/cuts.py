"""Telling a new scene from movement within the old one."""

import cv2
import numpy as np

from streamer.kernels.jit import Array

_LEAST_CHANGE = 5 / 255  # as shown; a smaller change is not worth a fresh start


class CutDetector:
    """A cut changes most of the picture, by much, and at once.

    A passing lorry fails the first test, flicker the second, and a pan the third.
    """

    def __init__(self) -> None:
        self._previous: Array | None = None
        self._usual_change = 0.0

    def is_cut(self, thumbnail: Array, gain: float) -> bool:
        """`thumbnail` is in 0…1, and `gain` is how much the tone steps amplify it."""
        previous, self._previous = self._previous, thumbnail
        if previous is None or previous.shape != thumbnail.shape:
            return False
        changes = np.abs(thumbnail - previous)
        change = cv2.mean(changes)[0]
        contrast = min(cv2.meanStdDev(each)[1].item() for each in (previous, thumbnail))
        cut = (
            np.count_nonzero(changes <= 0.1 * contrast) < 0.35 * changes.size
            and change > max(0.3 * contrast, _LEAST_CHANGE / gain)
            and change > 3 * self._usual_change
        )
        # Fast motion starts as suddenly as a cut, but goes on: soon it is usual.
        self._usual_change += 0.2 * (change - self._usual_change)
        return bool(cut)
