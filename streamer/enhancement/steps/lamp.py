"""The step that notices when the lamp is out. A dark belt would otherwise pass for an empty one."""

import math

import numpy as np

from streamer.enhancement.step import Context, Step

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


class LampStep(Step):
    _usual: float | None = None
    _recent: float | None = None

    @property
    def is_on(self) -> bool:
        return self.settings.inspect.is_on

    def plan(self, context: Context) -> None:
        settings, format = self.settings, context.frame.format
        if context.source.damaged:
            return
        levels = np.sort(context.cells - format.black) * (255 / format.span)
        is_backlit = settings.segment.foreground == "dark" and settings.segment.method != "background"
        level = float(levels[int((1 - _BELT_SHARE if is_backlit else _BELT_SHARE) * len(levels))])
        if settings.inspect.min_level is not None:
            is_dark = level < settings.inspect.min_level
        else:
            if settings.segment.method != "background":
                is_blank = levels[-1] - levels[0] < max(settings.segment.min_contrast, _BLANK * level)
                context.blind_reason = self._leap(level, is_blank, context.smoother.interval)
            is_dark = not context.blind_reason and self._has_fallen(level, context.smoother.interval)
            if not context.windowed:  # or a small part of the range is all that is in use
                is_dark |= is_backlit and level * context.feedback.gain < max(
                    settings.segment.min_contrast, _BLACK
                )
                context.is_black = level < _BLACK
        if is_dark:
            context.blind_reason = "too_dark"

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

    def _has_fallen(self, level: float, interval: float) -> bool:
        usual = level if self._usual is None else self._usual
        seconds = _RISE_SECONDS if level > usual else _FALL_SECONDS if level >= _DIM else math.inf
        self._usual = usual - math.expm1(-interval / seconds) * (level - usual)
        if self.settings.segment.method == "background":
            return usual >= _LIT and level < usual * _BEYOND_EXPOSURE
        return usual >= _LIT and level < usual * (_HALVED if level < _LOW else _FAILED)
