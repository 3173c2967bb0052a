"""The settings of denoising."""

from typing import Literal

from pydantic import Field

from streamer.validation import Fraction, Odd, Section


class Denoise(Section):
    method: Literal["none", "auto", "gaussian", "median", "temporal"] = "none"
    """`temporal` averages over time where nothing moves. `auto` does so only while noise would show."""
    strength: float = Field(1.0, gt=0, le=4)
    """For `temporal` and `auto`: scales how long it averages and how hard it smooths what moves."""
    sigma: float = Field(1.0, ge=0.1, le=20)
    """For `gaussian`: its width in pixels."""
    size: Odd = Field(3, ge=3, le=31)
    """For `median`: the window's side in pixels."""
    rank: Fraction = 0.5
    """For `median`: 0 takes the window's least value, 0.5 its median, 1 its greatest."""

    @property
    def is_adaptive(self) -> bool:
        """Whether it averages over time, and smooths as far as the noise asks for."""
        return self.method in ("temporal", "auto")
