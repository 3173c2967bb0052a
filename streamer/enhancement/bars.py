"""Finding the black bars of a letterboxed or pillarboxed picture."""

import numpy as np

from streamer.kernels.jit import Array
from streamer.media.frame import Frame

_WIDEST = 0.36  # of the frame, each: an upright phone picture in a wide frame has 0.34
_SAMPLES = 96


def find_bars(frame: Frame, known: tuple[int, int]) -> tuple[int, int]:
    """The rows at both top and bottom, or else the columns at both sides, that are bars.

    `known` bars stand for as long as they are black, however dark the picture between them becomes.
    """
    dark = frame.format.black + frame.format.span * 2 / 255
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
    even = min(top, bottom) >= 2 and abs(top - bottom) <= max(len(luma) // 50, 8)
    straight = min((ends[0][top + 2] > dark).mean(), (ends[1][bottom + 2] > dark).mean()) >= 0.75
    return min(top, bottom) if even and straight else 0
