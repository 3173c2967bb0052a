"""Choosing a method of denoising, and saying how much noise it leaves."""

import math
from typing import TYPE_CHECKING

from streamer.enhancement import filters
from streamer.enhancement.step import Context, Needs, Step
from streamer.enhancement.steps.denoise.adaptive import Denoiser, noise_left_by
from streamer.media.frame import Frame

if TYPE_CHECKING:
    from streamer.enhancement.chain import PictureSettings

_MEDIAN_NOISE = 1.25  # a median leaves √(π/2) times the noise that a mean of as many pixels does


class DenoiseStep(Step):
    """The step that removes noise. What needs earlier frames is done while planning."""

    @property
    def is_on(self) -> bool:
        return self.settings.denoise.method != "none"

    @property
    def needs(self) -> Needs:
        return Needs.LUMA

    def reset(self, cut: bool) -> None:
        self._denoiser = Denoiser(self.settings.denoise)

    def retune(self, settings: "PictureSettings") -> None:
        before, self.settings = self.settings, settings
        if settings.denoise != before.denoise:
            self.reset(cut=False)

    def plan(self, context: Context) -> None:
        settings, frame = self.settings.denoise, context.frame
        if settings.method == "gaussian":
            context.frame = Frame(
                frame.format, tuple(filters.gaussian(each, settings.sigma) for each in frame.planes)
            )
            context.noise_left = min(1 / (2 * math.sqrt(math.pi) * settings.sigma), 1)
        elif settings.method == "median":
            planes = tuple(filters.ranked(each, settings.size, settings.rank) for each in frame.planes)
            context.frame, context.noise_left = Frame(frame.format, planes), _MEDIAN_NOISE / settings.size
        elif settings.is_adaptive:
            context.noise_left = noise_left_by(settings)
            amplification = context.feedback.amplification or context.forecast(context)
            denoised = self._denoiser.denoise(frame, amplification, context.smoother)
            if denoised is None:
                context.noise_left = 1.0
            else:
                context.frame = denoised
