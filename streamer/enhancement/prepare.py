"""The steps before a plan is made: resize, tone-map, choose the planes, denoise, even out the light."""

import math
from dataclasses import dataclass, replace
from functools import partial

from streamer.enhancement import filters
from streamer.enhancement.denoising import Amplification, Denoiser, noise_left_by
from streamer.enhancement.flat_field import estimate_light, flattened, gains_for
from streamer.enhancement.noise import flatness_of
from streamer.enhancement.settings import LONGEST_SIDE, PictureSettings
from streamer.enhancement.smoothing import Smoother
from streamer.kernels.jit import Array
from streamer.kernels.noise import estimate_noise
from streamer.media.convert import convert, resize, to_sdr
from streamer.media.frame import Format, Frame

_LIGHT_SECONDS = 0.03  # a faster camera's frames share an estimate of the light's shape


@dataclass(frozen=True)
class Prepared:
    frame: Frame
    source_depth: int
    windowed: bool  # whether only the range in use spans black to white
    noise: float  # before denoising, in 0…1 of the frame's span
    noise_left: float  # the share of it that denoising leaves
    flatness: float  # 0…1: how far a codec has flattened the noise into steps
    code: float  # the step from one of the source's codes to the next, in 0…1, had it come as video


class Preparer:
    def __init__(self, settings: PictureSettings, keep_depth: bool, gains: Array | None) -> None:
        self._gains = gains
        self._settings = settings
        self._keep_depth = keep_depth
        self._denoiser = Denoiser(settings.denoise)
        self._bits_used = 8
        self._light: Array | None = None
        self._light_age = 0.0

    def retune(self, settings: PictureSettings) -> None:
        if settings.denoise != self._settings.denoise:
            self._denoiser = Denoiser(settings.denoise)
        self._settings = settings

    def forget_pixels(self) -> None:
        self._denoiser = Denoiser(self._settings.denoise)

    def convert(self, frame: Frame) -> tuple[Frame, bool]:
        """The frame in the size and planes to work on, and whether only the range in use counts."""
        settings = self._settings
        frame = self._resized(frame)
        if self._needs_full_range():
            frame = self._narrowed(to_sdr(frame))
        windowed = self._is_windowed(frame.format)
        if frame.format.matrix == "rgb" and (
            windowed or self._gains is not None or _looks_at_pixels(settings)
        ):
            frame = convert(to_sdr(frame), matrix="601")
        return frame, windowed

    def prepare(
        self,
        source: Frame,
        frame: Frame,
        windowed: bool,
        smoother: Smoother,
        amplification: Amplification | None,
    ) -> Prepared:
        """Noise is removed as far as `amplification` would show it, and not at all if that is None."""
        settings, source_depth, format = self._settings, source.format.depth, frame.format
        measure = partial(estimate_noise, frame.luma, format.black, format.white)
        # A mask must know at once when the noise rises; the picture's curves would not follow so fast.
        noise = (
            smoother.now_and_then(("fine noise", format), measure)
            if settings.segment.method == "none"
            else measure()
        )
        frame, noise_left = self._denoised(frame, smoother, amplification)
        frame = self._flattened(frame, smoother)
        if settings.colour.space == "yxy" and not format.is_grey and format.matrix != "rgb":
            frame = convert(frame, depth=16, chroma="444", full_range=True, matrix="yxy")
        return Prepared(
            frame,
            source_depth,
            windowed,
            noise / format.span,
            noise_left,
            flatness_of(noise),
            1 / replace(format, full_range=False).span,
        )

    def _resized(self, frame: Frame) -> Frame:
        wanted, format = self._settings.resize, frame.format
        if wanted.width is None and wanted.height is None:
            return frame
        scale = wanted.width / format.width if wanted.width else (wanted.height or 1) / format.height
        width = wanted.width or min(max(round(format.width * scale), 1), LONGEST_SIDE)
        height = wanted.height or min(max(round(format.height * scale), 1), LONGEST_SIDE)
        return resize(frame, width, height, wanted.method)

    def _flattened(self, frame: Frame, smoother: Smoother) -> Frame:
        if self._gains is not None:
            frame = flattened(frame, self._gains)
        # A model of the background knows the light at each pixel already.
        if self._settings.flat_field.estimate and self._settings.segment.method != "background":
            self._light_age += smoother.interval
            if self._light is None or self._light_age >= _LIGHT_SECONDS or not smoother.active:
                slowness = smoother.interval / self._light_age  # this one step stands for all since the last
                self._light = gains_for(
                    smoother.steady("light", estimate_light(frame), 1 / 255, slowness=slowness)
                )
                self._light_age = 0.0
            frame = flattened(frame, self._light)
        return frame

    def _narrowed(self, frame: Frame) -> Frame:
        """16-bit colour relabelled with the bits that it uses, as when a 12-bit camera fills 16-bit files."""
        if (frame.format.depth, frame.format.matrix, self._settings.tone.range) != (16, "rgb", "auto"):
            return frame
        bits = max(int(plane.max()) for plane in frame.planes).bit_length()
        self._bits_used = max(self._bits_used, bits + bits % 2)
        format = replace(frame.format, depth=self._bits_used)
        return Frame(format, tuple(plane.astype(format.dtype, copy=False) for plane in frame.planes))

    def _is_windowed(self, format: Format) -> bool:
        if self._settings.tone.range != "auto":
            return self._settings.tone.range != "full"
        deep_grey = format.is_grey and format.depth > 8 and format.full_range
        return deep_grey and self._needs_full_range()

    def _needs_full_range(self) -> bool:
        return _adapts_levels(self._settings) or self._settings.detail.amount > 0 or not self._keep_depth

    def _denoised(
        self, frame: Frame, smoother: Smoother, amplification: Amplification | None
    ) -> tuple[Frame, float]:
        settings = self._settings.denoise
        if settings.method == "gaussian":
            planes = tuple(filters.gaussian(plane, settings.sigma) for plane in frame.planes)
            return Frame(frame.format, planes), min(1 / (2 * math.sqrt(math.pi) * settings.sigma), 1)
        if settings.method == "median":
            planes = tuple(filters.ranked(plane, settings.size, settings.rank) for plane in frame.planes)
            return Frame(frame.format, planes), 1.25 / settings.size
        if settings.method == "none":
            return frame, 1.0
        noise_left = noise_left_by(settings)
        if amplification is None:
            return frame, noise_left
        denoised = self._denoiser.denoise(frame, amplification, smoother)
        return denoised, 1.0 if denoised is frame else noise_left


def _adapts_levels(settings: PictureSettings) -> bool:
    return (
        settings.tone.adapts
        or settings.contrast.method != "none"
        or settings.colour.palette != "none"
        or settings.segment.method != "none"
    )


def _looks_at_pixels(settings: PictureSettings) -> bool:
    """If not, RGB need not pass through YUV, and comes out exactly as it went in."""
    return (
        _adapts_levels(settings)
        or (settings.tone.brightness, settings.tone.gamma, settings.colour.saturation) != (0, 1, 1)
        or settings.colour.white_balance > 0
        or settings.denoise.method != "none"
        or settings.sharpen.method != "none"
        or settings.flat_field.estimate
        or (settings.detail.amount > 0 and settings.detail.form != "faithful")
    )
