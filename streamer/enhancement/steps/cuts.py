"""The step that tells a new scene from movement within the old one."""

from streamer.kernels.cells import compare_cells
from streamer.kernels.jit import Array

_MIN_CHANGE = 5 / 255  # of the range as shown; a smaller change is not worth a fresh start
_STILL_CELL = 0.1  # of the contrast: a cell that changes by less has stayed as it was
_MAX_STILL_SHARE = 0.35  # of the cells; a passing lorry leaves more of them as they were
_MIN_CHANGE_BY_CONTRAST = 0.3  # flicker changes the picture by less of its contrast
_SUDDENNESS = 3  # times the usual change, which a pan soon raises
_USUAL_LEARNING_RATE = 0.2  # for each frame


class CutStep:
    """Finds cuts, after which the later steps start afresh.

    A cut changes most of the picture, by much, and at once.
    """

    def __init__(self) -> None:
        self.level = 0.0  # the last frame's mean, roughly
        self._previous: Array | None = None
        self._usual_change = 0.0

    def is_cut(self, cells: Array, span: int, gain: float) -> bool:
        previous = (
            self._previous if self._previous is not None and self._previous.shape == cells.shape else cells
        )
        mean, contrast, change, still = compare_cells(previous, cells, _STILL_CELL)
        self._previous, self.level, contrast, change = (
            cells,
            mean * 255 / span,
            contrast / span,
            change / span,
        )
        if previous is cells:
            return False
        cut = (
            still < _MAX_STILL_SHARE
            and change > max(_MIN_CHANGE_BY_CONTRAST * contrast, _MIN_CHANGE / gain)
            and change > _SUDDENNESS * self._usual_change
        )
        self._usual_change += _USUAL_LEARNING_RATE * (change - self._usual_change)
        return cut
