"""The step that measures the input's noise, by which the later steps limit their gain."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from streamer.enhancement.prepared import NoiseLevel
from streamer.enhancement.smoothing import Smoother
from streamer.inspection.area import Area
from streamer.kernels.curves import ramp
from streamer.kernels.noise import estimate_noise
from streamer.media.convert import brightness
from streamer.media.frame import Frame
from streamer.validation import Section

_VIDEO_SPAN = 235 - 16  # codes, at 8 bits
_DITHERING_NOISE = 0.3, 0.9  # codes: with less, shadows lie in flat steps; with more, noise hides the steps


class Noise(Section):
    limit: float = Field(0.0, ge=0, le=64)
    """Holds back gain, contrast, detail and sharpening, to keep the noise under this many levels. Sharpening
    by `mask` is never held back. 0 is no limit.
    """


@dataclass(frozen=True)
class Grain:
    """The noise as it will be shown, on its way through the steps that amplify it."""

    toned: float  # in levels, as the tone step leaves it
    toned_headroom: float  # how many times that may grow, within `noise.limit`
    is_limited: bool
    later_gain: float = 1.0  # how much the steps since then have amplified it

    @property
    def levels(self) -> float:
        return self.toned * self.later_gain

    @property
    def headroom(self) -> float:
        """How many times the next step may amplify it."""
        return self.toned_headroom / self.later_gain

    def amplified(self, gain: float) -> "Grain":
        return replace(self, later_gain=self.later_gain * gain)


def measure_noise(
    settings: Noise, frame: Frame, area: Area | None, smoother: Smoother, every_frame: bool
) -> NoiseLevel:
    format = frame.format

    def measure() -> float:
        plane = brightness(frame)
        if area and not (within := area.at(format.shape)).is_empty:
            plane = np.ascontiguousarray(plane[within.core])
        return estimate_noise(plane, format.black, format.white)

    codes = measure() if every_frame else smoother.now_and_then(("fine noise", format), measure)
    code = 1 / (_VIDEO_SPAN << format.depth - 8)
    return NoiseLevel(codes / format.span, flatness_of(codes), code, settings.limit)


def flatness_of(noise: float) -> float:
    """How far a codec has flattened a plane into steps, 0…1, given its finest noise in codes."""
    return 1 - ramp(noise, *_DITHERING_NOISE)
