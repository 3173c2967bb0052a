"""The sharpening step."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator

from streamer.enhancement import filters
from streamer.enhancement.levels import Levels
from streamer.enhancement.step import Canvas, Needs, StepPlan
from streamer.enhancement.steps.noise import Grain
from streamer.kernels.curves import ramp
from streamer.kernels.sharpen import laplacian_sharpen, unsharp_mask
from streamer.validation import Section

# How much each unit of amount adds to white noise. A mask of the user's own is never held back.
_NOISE_GAINS = {"laplacian4": 4.4, "laplacian8": 8.4, "unsharp": 0.9, "mask": 0.0}
_NOISE_DEVIATIONS = 2  # detail within so many standard deviations of the noise is left alone
_SHARPENED_LIFT = 1.5, 1.1  # the maps bring out detail themselves, and a codec's blocks must not get more


class Sharpen(Section):
    method: Literal["none", "laplacian4", "laplacian8", "unsharp", "mask"] = "none"
    """Chooses how edges are sharpened. The method `mask` convolves with weights of your own."""
    amount: float = Field(1.0, ge=0, le=10)
    """Sets how strongly edges are sharpened. At 1 the method is applied as it is."""
    sigma: float = Field(1.0, ge=0.1, le=20)
    """For `unsharp`: this is the standard deviation of the blur, in pixels."""
    threshold: float = Field(0.0, ge=0, le=255)
    """For `unsharp`: detail of fewer levels than this counts as noise, and is left alone."""
    mask: tuple[tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...], ...] = ((1.0,),)
    """For `mask`: these are the rows of a convolution kernel. Both of its sides must be odd, and at most 31.
    """

    @property
    def needs(self) -> Needs:
        return Needs.NOTHING if self.method == "none" else Needs.LUMA

    @field_validator("mask")
    @classmethod
    def _odd_rectangle(cls, rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
        widths = {len(row) for row in rows}
        if len(widths) != 1 or any(side % 2 == 0 or side > 31 for side in (len(rows), *widths)):
            raise ValueError("must be rows of equal length, with both sides odd and at most 31")
        return rows


class SharpenPlan(StepPlan, frozen=True):
    method: str
    amount: float
    sigma: float
    threshold: float  # in levels
    mask: tuple[tuple[float, ...], ...]
    rough: bool

    def render(self, canvas: Canvas) -> None:
        plane, black, white = canvas.levels.plane, canvas.levels.black, canvas.levels.white
        if self.method == "unsharp":
            threshold = self.threshold * (white - black) / 255
            plane = unsharp_mask(plane, self.sigma, self.amount, threshold, black, white, self.rough)
        elif self.method == "mask":
            mask = np.array(self.mask) * self.amount
            mask[mask.shape[0] // 2, mask.shape[1] // 2] += 1 - self.amount
            plane = filters.convolve(plane, mask, offset=black * (1 - mask.sum())).clip(black, white)
        else:
            plane = laplacian_sharpen(plane, self.method == "laplacian8", self.amount, black, white)
        canvas.levels = Levels(plane, black, white)


def plan_sharpen(settings: Sharpen, grain: Grain, lift: float) -> SharpenPlan | None:
    """`lift` is the light and veil maps' gain. With no noise limit, the result is that of `ops.sharpen`."""
    if settings.method == "none":
        return None
    amount, threshold = settings.amount, settings.threshold
    if grain.is_limited and settings.method == "unsharp":
        threshold = max(threshold, _NOISE_DEVIATIONS * grain.levels)
        amount *= ramp(lift, *_SHARPENED_LIFT)
    elif noise_gain := _NOISE_GAINS[settings.method]:
        amount = min(amount, max(grain.headroom - 1, 0.0) / noise_gain)
    if not amount:
        return None
    return SharpenPlan(settings.method, amount, settings.sigma, threshold, settings.mask, grain.is_limited)
