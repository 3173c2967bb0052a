"""The step that tells a new scene from movement within the old one."""

import cv2
import numpy as np

from streamer.enhancement.sample import take_sample
from streamer.enhancement.step import Context, Step
from streamer.kernels.jit import Array

_MIN_CHANGE = 5 / 255  # of the range as shown; a smaller change is not worth a fresh start
_STILL_CELL = 0.1  # of the contrast: a cell that changes by less has stayed as it was
_MAX_STILL_SHARE = 0.35  # of the cells; a passing lorry leaves more of them as they were
_MIN_CHANGE_BY_CONTRAST = 0.3  # flicker changes the picture by less of its contrast
_SUDDENNESS = 3  # times the usual change, which a pan soon raises
_USUAL_LEARNING_RATE = 0.2  # for each frame


class CutStep(Step):
    """The step that finds cuts, after which the later steps start afresh.

    A cut changes most of the picture, by much, and at once.
    """

    _previous: Array | None = None
    _usual_change = 0.0

    def plan(self, context: Context) -> None:
        feedback = context.feedback
        if not context.source.damaged:  # lost packets smear a frame, but the scene is the same
            sample = take_sample(context.frame, self.settings.statistics, feedback.bars, self.options.exact)
            context.cut = self._is_cut(sample.thumbnail, feedback.gain) and self.settings.smoothing.cuts
        if context.cut:
            context.smoother.reset(settling=True)
            feedback.amplification = None
        context.measurements["cut"] = context.cut

    def _is_cut(self, thumbnail: Array, gain: float) -> bool:
        previous, self._previous = self._previous, thumbnail
        if previous is None or previous.shape != thumbnail.shape:
            return False
        changes = np.abs(thumbnail - previous)
        change = cv2.mean(changes)[0]
        contrast = min(cv2.meanStdDev(each)[1].item() for each in (previous, thumbnail))
        cut = (
            np.count_nonzero(changes <= _STILL_CELL * contrast) < _MAX_STILL_SHARE * changes.size
            and change > max(_MIN_CHANGE_BY_CONTRAST * contrast, _MIN_CHANGE / gain)
            and change > _SUDDENNESS * self._usual_change
        )
        self._usual_change += _USUAL_LEARNING_RATE * (change - self._usual_change)
        return bool(cut)
