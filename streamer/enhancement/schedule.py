"""When a stream is planned: at every frame, or a few times a second with a glide in between."""

import math
from typing import Any

from streamer.enhancement.render import AnyStepPlan
from streamer.enhancement.smoothing import Smoother
from streamer.media.frame import Format


class Schedule:
    """Curves that follow the scene over seconds need no new plan for each frame.

    So a plan looks ahead to the next one, and the frames up to then glide toward it. `timing` is the smoother
    that goes frame by frame.
    """

    def __init__(self, timing: Smoother) -> None:
        self._timing = timing
        self._format: Format | None = None  # of the frames that the plan fits
        self._start = self._seconds = self._share = 0.0
        self._given: tuple[AnyStepPlan, ...] = ()  # to the last frame
        self._goal: tuple[AnyStepPlan, ...] = ()
        self._origin: tuple[Any, ...] = ()  # for each of those, a plan of its kind

    @property
    def is_due(self) -> bool:
        """Whether the last plan has run out."""
        timing = self._timing
        return timing.is_settling or timing.clock - self._start > self._seconds - timing.interval / 2

    def look_ahead(self, format: Format, every_frame: bool) -> float | None:
        """If this frame is to be planned, the seconds for which its plan will last."""
        timing = self._timing
        if every_frame or timing.is_settling or format != self._format:
            return timing.interval  # with nothing to glide from, looking further would be a jump
        if not self.is_due:
            return None
        return max(math.ceil(timing.period / timing.interval), 1) * timing.interval

    def aim_at(self, goal: tuple[AnyStepPlan, ...], format: Format, seconds: float) -> None:
        """Set out from what the last frame was given, or from rest for a step that had no plan."""
        given = {type(each): each for each in self._given}
        glides = seconds > self._timing.interval
        self._origin = tuple(given.get(type(each)) or each.at_rest(format) for each in goal) if glides else ()
        self._goal, self._format = goal, format
        self._start, self._seconds, self._share = self._timing.clock, seconds, 0.0

    def glide(self) -> tuple[AnyStepPlan, ...]:
        """This frame's share of the way."""
        share = (self._timing.clock - self._start + self._timing.interval) / self._seconds
        self._share = max(share, self._share)  # the frames may have begun to come faster
        if self._share >= 1:
            self._given = self._goal
        else:
            pairs = zip(self._goal, self._origin, strict=True)
            self._given = tuple(goal.after(origin, self._share) for goal, origin in pairs)
        return self._given
