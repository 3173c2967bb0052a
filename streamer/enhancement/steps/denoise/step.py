"""Choosing a method of denoising, and saying how much noise it leaves."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from streamer.enhancement import filters
from streamer.enhancement.prepared import Prepared
from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.steps.denoise.adaptive import Denoiser, noise_left_by
from streamer.enhancement.steps.denoise.settings import Denoise
from streamer.enhancement.steps.tone.step import Amplification
from streamer.inspection.area import Area
from streamer.kernels.jit import Array
from streamer.media.frame import Frame

_MEDIAN_NOISE = 1.25  # a median leaves √(π/2) times the noise that a mean of as many pixels does
_GAUSSIAN_REACH = 4  # standard deviations


class DenoiseStep:
    """The step that removes noise. It needs earlier frames, so it is done while planning."""

    def __init__(self, settings: Denoise) -> None:
        self._settings, self._denoiser = settings, Denoiser(settings)

    def denoised(
        self,
        seen: Prepared,
        for_a_mask: bool,
        amplification_of: Callable[[Prepared], Amplification],
        smoother: Smoother,
        is_planned: bool,
    ) -> Prepared:
        """It comes on or goes off only with a frame that `is_planned`, since no glide can cross that."""
        settings = self._settings
        if settings.method == "none":
            return seen
        if not settings.is_adaptive:
            frame, left = _filtered(seen.frame, settings, seen.area if for_a_mask else None)
            return replace(seen, frame=frame, noise=replace(seen.noise, left=left))
        quiet = replace(seen, noise=replace(seen.noise, left=noise_left_by(settings)))
        if denoised := self._denoiser.denoise(seen.frame, amplification_of(quiet), smoother, is_planned):
            return replace(quiet, frame=denoised)
        return replace(seen, noise=replace(seen.noise, reserve=1 / quiet.noise.left))


def _filtered(frame: Frame, settings: Denoise, area: Area | None) -> tuple[Frame, float]:
    """The frame and the share of its noise that is left. What lies outside `area` is not blurred into it."""
    is_gaussian = settings.method == "gaussian"
    reach = math.ceil(_GAUSSIAN_REACH * settings.sigma) if is_gaussian else settings.size // 2

    def filtered(plane: Array) -> Array:
        plane = area.at(plane.shape).extended(plane, reach) if area and reach else plane
        if is_gaussian:
            return filters.gaussian(plane, settings.sigma)
        return filters.ranked(plane, settings.size, settings.rank)

    left = (
        min(1 / (2 * math.sqrt(math.pi) * settings.sigma), 1)
        if is_gaussian
        else _MEDIAN_NOISE / settings.size
    )
    return Frame(frame.format, tuple(map(filtered, frame.planes))), left
