"""The step that notices when the lamp is out. A dark belt would otherwise pass for an empty one."""

import math

import numpy as np

from streamer.enhancement.prepared import Lighting
from streamer.enhancement.steps.segment.settings import Segment
from streamer.kernels.jit import Array
from streamer.media.frame import Format

_BELT_SHARE = 0.25  # of the cells, from the side that parts do not reach: the level there is the belt's
# Levels, from 0 to 255.
_BLACK = 8  # an unlit scene stays below this
_LIT = 12  # on a belt that is usually darker, a failing lamp does not show
_DIM = 24  # we never grow used to less
_LOW = 48  # below this, half the light is too little
_FAILED, _HALVED = 1 / 3, 1 / 2  # of the usual level
_BEYOND_EXPOSURE = 1 / 4  # of it too: a model of the background follows a camera's exposure so far
# A picture whose level has leapt by this ratio, and in which nothing stands out by this share, is blank.
_LEAP, _BLANK = 1.5, 0.25
_FOLLOWING, _BLANK_SECONDS = 0.2, 60.0  # for each frame, and the time in which a blank one becomes usual
_RISE_SECONDS, _FALL_SECONDS = 1.0, 30.0  # with which the usual level follows


class LampStep:
    def __init__(self) -> None:
        self._usual: float | None = None
        self._recent: float | None = None

    def judge(
        self,
        segment: Segment,
        min_level: float | None,
        cells: Array,
        format: Format,
        windowed: bool,
        gain: float,
        interval: float,
    ) -> Lighting:
        levels, by_motion = (
            np.sort(cells - format.black) * (255 / format.span),
            segment.is_by_motion,
        )
        is_backlit = segment.foreground == "dark" and not by_motion
        low, middle, high = (
            float(levels[int(share * len(levels))]) for share in (_BELT_SHARE, 0.5, 1 - _BELT_SHARE)
        )
        level = high if is_backlit else low
        if segment.foreground == "any" and not by_motion:  # parts may lie on either side of it
            level = middle if self._usual is None else min(max(self._usual, low), high)
        if min_level is not None:
            return Lighting("too_dark" if level < min_level else None)
        is_blank = levels[-1] - levels[0] < max(segment.min_contrast, _BLANK * level)
        leap = None if by_motion else self._leap(level, is_blank, interval)
        is_dark = not leap and self._has_fallen(level, interval, by_motion)
        if not windowed:  # or a small part of the range is all that is in use
            is_dark |= is_backlit and level * gain < max(segment.min_contrast, _BLACK)
        return Lighting("too_dark" if is_dark else leap, is_black=not windowed and level < _BLACK)

    def _leap(self, level: float, is_blank: bool, interval: float) -> str | None:
        """The reason to doubt a blank picture that came at once, as when the lens is covered."""
        recent = self._recent if is_blank and self._recent is not None else level
        if min(recent, level) < _LIT or 1 / _LEAP < level / recent < _LEAP:
            self._recent = (
                level if recent < _LIT else recent + _FOLLOWING * (level - recent) * (level >= _LIT)
            )
            return None
        self._recent = recent - math.expm1(-interval / _BLANK_SECONDS) * (level - recent)
        return "too_dark" if level < recent else "too_bright"

    def _has_fallen(self, level: float, interval: float, by_motion: bool) -> bool:
        usual = level if self._usual is None else self._usual
        seconds = _RISE_SECONDS if level > usual else _FALL_SECONDS if level >= _DIM else math.inf
        self._usual = usual - math.expm1(-interval / seconds) * (level - usual)
        if by_motion:
            return usual >= _LIT and level < usual * _BEYOND_EXPOSURE
        return usual >= _LIT and level < usual * (_HALVED if level < _LOW else _FAILED)
