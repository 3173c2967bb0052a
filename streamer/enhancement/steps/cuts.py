"""The step that tells a new scene from movement within the old one."""

from typing import TYPE_CHECKING, cast

from streamer.enhancement.sample import counted_cells
from streamer.enhancement.step import Context, Step
from streamer.kernels.cells import compare_cells
from streamer.kernels.jit import Array

if TYPE_CHECKING:
    from streamer.enhancement.chain import PictureSettings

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
    _usual_change = _mean = 0.0

    def reset(self, cut: bool) -> None:
        self._previous = None

    def retune(self, settings: "PictureSettings") -> None:
        self.settings = settings

    def plan(self, context: Context) -> None:
        feedback = context.feedback
        if not context.source.damaged:  # lost packets smear a frame, but the scene is the same
            cells = context.cells = counted_cells(
                context.frame, self.settings.statistics, feedback.bars, context.area
            )
            context.cut = (
                self._is_cut(cells, context.frame.format.span, feedback.gain) and self.settings.smoothing.cuts
            )
        if context.cut:
            context.smoother.reset(settling=True)
            feedback.amplification = None
        context.measurements["cut"], context.rough_level = context.cut, self._mean

    def _is_cut(self, cells: Array, span: int, gain: float) -> bool:
        previous, self._previous = self._previous, cells
        comparable = previous is not None and previous.shape == cells.shape
        mean, contrast, change, still = compare_cells(
            cast(Array, previous) if comparable else cells, cells, _STILL_CELL
        )
        self._mean, contrast, change = mean * 255 / span, contrast / span, change / span
        if not comparable:
            return False
        cut = (
            still < _MAX_STILL_SHARE
            and change > max(_MIN_CHANGE_BY_CONTRAST * contrast, _MIN_CHANGE / gain)
            and change > _SUDDENNESS * self._usual_change
        )
        self._usual_change += _USUAL_LEARNING_RATE * (change - self._usual_change)
        return cut
