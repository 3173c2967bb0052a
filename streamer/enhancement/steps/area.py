"""The step that keeps what lies outside the inspected area from being blurred into it."""

import math

from streamer.enhancement.step import Context, Step
from streamer.media.frame import Frame

_GAUSSIAN_REACH = 4  # standard deviations


class AreaStep(Step):
    def plan(self, context: Context) -> None:
        denoise, frame = self.settings.denoise, context.frame
        reach = {"gaussian": math.ceil(_GAUSSIAN_REACH * denoise.sigma), "median": denoise.size // 2}.get(
            denoise.method
        )
        if reach and context.area and self.settings.segment.method != "none":
            planes = (context.area.at(plane.shape).extended(plane, reach) for plane in frame.planes)
            context.frame = Frame(frame.format, tuple(planes))
