"""The settings of denoising."""

from typing import Literal

from pydantic import Field

from streamer.enhancement.step import Needs
from streamer.validation import Fraction, Odd, Section


class Denoise(Section):
    method: Literal["none", "auto", "gaussian", "median", "temporal"] = "none"
    """Chooses how noise is removed. `temporal` averages over time and follows what moves, and `auto` does
    so only while the noise would show.
    """
    strength: float = Field(1.0, gt=0, le=4)
    """For `temporal` and `auto`: higher values average for longer, and smooth what moves harder."""
    sigma: float = Field(1.0, ge=0.1, le=20)
    """For `gaussian`: this is the standard deviation of the blur, in pixels."""
    size: Odd = Field(3, ge=3, le=31)
    """For `median`: the window is this many pixels wide and high."""
    rank: Fraction = 0.5
    """For `median`: 0 takes the least value in the window, 0.5 the median, and 1 the greatest."""

    @property
    def needs(self) -> Needs:
        return Needs.NOTHING if self.method == "none" else Needs.LUMA

    @property
    def is_adaptive(self) -> bool:
        """Whether it averages over time, and smooths as far as the noise asks for."""
        return self.method in ("temporal", "auto")
