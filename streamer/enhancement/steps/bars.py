"""The black bars of a letterboxed or pillarboxed picture: finding them, and keeping them black."""

import numpy as np

from streamer.enhancement.step import Canvas, StepPlan
from streamer.kernels.jit import Array
from streamer.media.convert import rescale_luma
from streamer.media.frame import Format, Frame

_WIDEST = 0.36  # of the frame, each: an upright phone picture in a wide frame has 0.34
_SAMPLES = 96  # along a row
_BLACK = 2 / 255  # of the range: a codec leaves bars a little off black
_UNEVEN_SHARE, _UNEVEN_ROWS = 50, 8  # two bars may differ by a 50th of the frame, or by half a macroblock
_STRAIGHT_EDGE = 0.75  # the share of the first rows beyond the bars that must be picture


class BarsPlan(StepPlan, frozen=True):
    bars: tuple[int, int]

    def render(self, canvas: Canvas) -> None:
        canvas.frame = _with_bars(canvas.frame, canvas.source, self.bars)


def plan_bars(bars: tuple[int, int], format: Format) -> BarsPlan | None:
    """The last step undoes in the bars what the others have done."""
    return BarsPlan(bars) if any(bars) and format.matrix != "rgb" else None


def find_bars(frame: Frame, known: tuple[int, int]) -> tuple[int, int]:
    """The rows at both top and bottom, or else the columns at both sides, that are bars.

    `known` bars stand for as long as they are black, however dark the picture between them becomes.
    """
    dark = frame.format.black + frame.format.span * _BLACK
    if rows := _bar_rows(frame.luma, dark, known[0]):
        return rows, 0
    return 0, _bar_rows(frame.luma.T, dark, known[1])


def _bar_rows(luma: Array, dark: float, known: int) -> int:
    sample = luma[:, :: max(luma.shape[1] // _SAMPLES, 1)]
    reach = int(len(luma) * _WIDEST)
    if reach < 4 or sample[0].sum() > dark * sample.shape[1] or sample[-1].mean() > dark:
        return 0
    ends = sample[: reach + 3], sample[::-1][: reach + 3]
    if known and all(end[:known].mean(axis=1).max() <= dark for end in ends):
        return known
    top, bottom = (int(np.argmax(end[:reach].mean(axis=1) > dark)) for end in ends)
    # A night sky is black too, but has no twin below and does not end in a straight line.
    even = min(top, bottom) >= 2 and abs(top - bottom) <= max(len(luma) // _UNEVEN_SHARE, _UNEVEN_ROWS)
    straight = min((ends[0][top + 2] > dark).mean(), (ends[1][bottom + 2] > dark).mean()) >= _STRAIGHT_EDGE
    return min(top, bottom) if even and straight else 0


def bar_slices(shape: tuple[int, ...], rows: int, columns: int) -> tuple[tuple[slice, slice], ...]:
    """Where the two bars lie in a plane, if it has any."""
    if rows:
        return np.s_[:rows, :], np.s_[shape[0] - rows :, :]
    return (np.s_[:, :columns], np.s_[:, shape[1] - columns :]) if columns else ()


def _with_bars(picture: Frame, frame: Frame, bars: tuple[int, int]) -> Frame:
    """`picture` with grey bars of the brightness that they had in `frame`, so nothing faint is lost."""
    output, planes = picture.format, picture.copy().planes
    for bar in bar_slices(output.shape, *bars):
        kept = rescale_luma(
            np.ascontiguousarray(frame.luma[bar]), frame.format.black, frame.format.white, output
        )
        for plane in planes if output.matrix == "rgb" else planes[:1]:
            plane[bar] = kept
    for plane in () if output.matrix == "rgb" else planes[1:]:
        rows, columns = (
            bar * part // whole for bar, part, whole in zip(bars, plane.shape, output.shape, strict=True)
        )
        for bar in bar_slices(plane.shape, rows, columns):
            plane[bar] = output.neutral
    return Frame(output, planes)
