"""The step that measures the input's noise, by which the later steps limit their gain."""

import numpy as np
from pydantic import Field

from streamer.enhancement.step import Context, Needs, Step
from streamer.kernels.curves import ramp
from streamer.kernels.noise import estimate_noise
from streamer.media.convert import brightness
from streamer.validation import Section

_VIDEO_SPAN = 235 - 16  # codes, at 8 bits
_DITHERING_NOISE = 0.3, 0.9  # codes: with less, shadows lie in flat steps; with more, noise hides the steps


class Noise(Section):
    limit: float = Field(0.0, ge=0, le=64)
    """Holds back gain, contrast, detail and sharpening, to keep the noise under this many levels. Sharpening
    by `mask` is never held back. 0 is no limit.
    """


class NoiseStep(Step):
    def plan(self, context: Context) -> None:
        format = context.frame.format

        def measure() -> float:
            plane = brightness(context.frame)
            if context.area and not (area := context.area.at(format.shape)).is_empty:
                plane = np.ascontiguousarray(plane[area.core])
            return estimate_noise(plane, format.black, format.white)

        # A mask must know at once when the noise rises; the picture's curves would not follow so fast.
        makes_mask = self.settings.segment.method != "none" and Needs.EVERY_FRAME in context.needs
        noise = measure() if makes_mask else context.smoother.now_and_then(("fine noise", format), measure)
        context.noise, context.flatness = noise / format.span, flatness_of(noise)
        context.code = 1 / (_VIDEO_SPAN << format.depth - 8)
        context.measurements["noise"] = context.noise * 255


def flatness_of(noise: float) -> float:
    """How far a codec has flattened a plane into steps, 0…1, given its finest noise in codes."""
    return 1 - ramp(noise, *_DITHERING_NOISE)
