"""The step that keeps what lies outside the inspected area from being blurred into it."""

import math

from streamer.enhancement.step import Context, Step
from streamer.media.frame import Frame

_GAUSSIAN_REACH = 4  # standard deviations


class AreaStep(Step):
    @property
    def is_on(self) -> bool:
        return (
            self.settings.denoise.method in ("gaussian", "median") and self.settings.segment.method != "none"
        )

    def plan(self, context: Context) -> None:
        denoise, frame = self.settings.denoise, context.frame
        reach = (
            math.ceil(_GAUSSIAN_REACH * denoise.sigma) if denoise.method == "gaussian" else denoise.size // 2
        )
        if reach and context.area:
            planes = (context.area.at(plane.shape).extended(plane, reach) for plane in frame.planes)
            context.frame = Frame(frame.format, tuple(planes))
