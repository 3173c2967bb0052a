"""A frame that is ready to be planned, and what was found out on the way."""

import math

from msgspec import Struct

from streamer.inspection.area import Area
from streamer.kernels.jit import Array
from streamer.media.frame import Frame


class NoiseLevel(Struct, frozen=True):
    deviation: float  # before denoising, as a share of the frame's span
    flatness: float  # from 0 to 1: how far a codec has flattened the noise into steps
    code: float  # the step between two of the source's codes, as a share of video's span
    limit: float  # in levels as shown, which later steps keep it under; 0 is no limit
    left: float = 1.0  # the share of it that denoising leaves
    reserve: float = 1.0  # how many times less it would leave, if gain were to turn it on

    def headroom(self, levels: float) -> float:
        """How many times a noise of so many levels may grow."""
        return self.limit / levels if self.limit and levels else math.inf


class Lighting(Struct, frozen=True):
    blind_reason: str | None = None  # why the frame cannot be inspected
    is_black: bool = False  # the belt is, so that it would look the same with no light


class Prepared(Struct, frozen=True):
    source: Frame
    frame: Frame  # what will be rendered
    area: Area | None  # what is inspected, if that is not the whole frame
    windowed: bool  # whether only the range in use spans black to white
    cut: bool
    rough_level: float  # it rises and falls with the frame's mean level
    noise: NoiseLevel
    lighting: Lighting
    gains: Array | None = None  # on a coarse grid, by which the estimated light was evened out
