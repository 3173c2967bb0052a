"""Denoising over time and in space.

Each block is averaged over time along its path. Whatever noise is then left, which is all of it in a still
and in what cannot be followed, is smoothed at several scales.
"""

import math

import numpy as np
from msgspec.structs import replace

from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.step import Amplification
from streamer.enhancement.steps.denoise.noise_profile import CODEC_STEP, SCALES, NoiseMeter, NoiseProfile
from streamer.enhancement.steps.denoise.running_average import RunningAverage
from streamer.enhancement.steps.denoise.settings import Denoise
from streamer.enhancement.steps.tone.curve_grid import KNOTS
from streamer.kernels.averaging import BLOCK, FRACTION_BITS
from streamer.kernels.curves import ramp
from streamer.kernels.jit import Array
from streamer.kernels.pyramid import Coding, halvings, shrink
from streamer.media.convert import resample
from streamer.media.frame import Format, Frame

_FRAMES_AVERAGED = 16  # at most, which leaves a quarter of the noise
_MIN_DEPTH = 12  # so that the gain that follows finds the precision won here
# The differences from which each scale is left alone, in standard deviations of the noise.
_LUMA_LIMITS = np.array([3.8, 2.3, 1.4, 0.8, 0.4])
_CHROMA_LIMITS = np.array([5.0, 3.5, 2.5, 1.8, 1.2])
# The same in codes, where a codec has left flat blocks that lie a code apart.
_LUMA_STEPS = np.array([2.0, 1.8, 1.5, 1.1, 0.7])
_CHROMA_STEPS = np.array([1.4, 1.0, 0.7, 0.5, 0.3])

# In levels as shown: from where denoising starts, to where it is at full strength.
_VISIBLE_GRAIN = 2.0, 3.5
_VISIBLE_ADDED_NOISE = 0.7, 2.0  # what gain adds to any noise, steps included
_INFRARED_GAIN = 1.05, 1.3  # the same for an infrared camera, as a gain
_GLARING_NOISE, _GENTLEST = (3.0, 8.0), 0.5  # in levels as shown; under that, smoothing has this strength
_VISIBILITY = np.interp(KNOTS, (0.3, 0.5), (1, 0.6))  # the same noise shows less in light parts, such as fog
_NEED_TO_START, _NEED_TO_GO_ON = 0.15, 0.05  # two thresholds, so that it does not chatter
_FRESHNESS_FOLLOWED = 0.2  # of the way in each frame, so that a new measurement is no jump in the smoothing
_ON_WHAT_MOVES = 0.5  # of the smoothing: on a face, some grain is better than a smear
_UNAVERAGED = 1.3  # how much harder the chroma's finest scale is smoothed, which is not averaged


def noise_left_by(settings: Denoise) -> float:
    """About what share of the noise a `Denoiser` leaves."""
    return min(1 / math.sqrt(_FRAMES_AVERAGED * settings.strength), 1.0)


class Denoiser:
    """The methods `temporal` and `auto`."""

    def __init__(self, settings: Denoise) -> None:
        self._always, self._strength = settings.method == "temporal", settings.strength
        self._meter, self._freshness = NoiseMeter(), 0.0
        self._is_clean = False  # so far from needing us that its noise need seldom be measured
        self._format: Format | None = None
        self._average: RunningAverage | None = None

    def denoise(self, frame: Frame, amplification: Amplification, smoother: Smoother) -> Frame | None:
        """A deeper frame, or None if the noise would not show."""
        source = frame.format
        if source != self._format:
            self._format, self._average = source, None
        level = max(source.span / 255 / amplification.range_gain, 1)
        noise = smoother.now_and_then(
            ("noise", source), lambda: self._meter.measure(frame, level), seldom=self._is_clean
        )
        self._freshness += _FRESHNESS_FOLLOWED * (noise.freshness - self._freshness)
        needs, greatest_need = smoother.now_and_then(
            ("needs", source), lambda: self._needs(noise, amplification, source)
        )
        self._is_clean = not greatest_need
        if greatest_need < (_NEED_TO_GO_ON if self._average else _NEED_TO_START):
            self._average = None
            return None
        frames = max(_FRAMES_AVERAGED * self._strength * min(2 * greatest_need, 1), 1)
        if self._average is None:
            self._average = RunningAverage(frame)
        else:
            self._average.add(frame, noise, frames)
        return self._smoothed(frame, self._average, noise, needs)

    def _needs(
        self, noise: NoiseProfile, amplification: Amplification, format: Format
    ) -> tuple[Array, float]:
        """How much smoothing each of 256 codes of luma needs, and the need overall; in 0…1."""
        level, finest = format.span / 255, noise.luma.deviations()[0]
        of_grain = 1.0 if self._always else ramp(noise.grain / level * amplification.gain, *_VISIBLE_GRAIN)
        if amplification.infrared:
            of_grain = max(of_grain, ramp(amplification.gain, *_INFRARED_GAIN))
        added = (amplification.slopes - 1) * max(finest, CODEC_STEP) / level
        of_gain = ramp(added * _VISIBILITY, *_VISIBLE_ADDED_NOISE)
        needs = np.maximum(of_gain, of_grain * min(noise.grain / max(finest, CODEC_STEP), 1))
        # Smoothing costs texture, so it is at its hardest only where the noise would be glaring.
        shown = finest / level * amplification.slopes * amplification.range_gain
        needs *= np.maximum(np.interp(shown, _GLARING_NOISE, (_GENTLEST, 1)), noise.luma.flatness)
        levels = (np.arange(256) * (format.top + 1) / 256 - format.black) / format.span
        return np.interp(levels, KNOTS, needs).astype(np.float32), max(of_grain, float(of_gain.max()))

    def _smoothed(self, frame: Frame, average: RunningAverage, noise: NoiseProfile, needs: Array) -> Frame:
        pyramids = [halvings(each.pixels, SCALES - bool(index)) for index, each in enumerate(average.planes)]
        luma_needs = needs.take(pyramids[0][2] >> FRACTION_BITS + frame.format.depth - 8, mode="clip")
        # Noise that a codec repeats from frame to frame is still there after any average.
        frozen = np.float32(max(1 - self._freshness, noise.luma.flatness) ** 2)
        planes = []
        for index, (own, pyramid) in enumerate(zip(noise.planes, pyramids, strict=True)):
            deviations = own.total if index else own.deviations(self._freshness)
            by_noise, by_steps = (_CHROMA_LIMITS, _CHROMA_STEPS) if index else (_LUMA_LIMITS, _LUMA_STEPS)
            limits = (
                np.maximum(deviations * by_noise, own.flatness * by_steps) * self._strength**0.5
            ).tolist()
            variance, coding = average.planes[index].variance, _coding(frame.format, index)
            block_needs = resample(luma_needs, variance.shape, "nearest")
            strengths = block_needs * np.sqrt(np.maximum(variance, frozen))
            if index:
                coarse = _cleaned(pyramid, limits[1:], strengths, None)
                planes.append(
                    shrink(
                        frame.planes[index], coarse, limits[0] * _UNAVERAGED, block_needs, 2 * BLOCK, coding
                    )
                )
            else:
                strengths *= np.maximum(1 - 2 * average.moving, np.float32(_ON_WHAT_MOVES))
                planes.append(_cleaned(pyramid, limits, strengths, coding))
        return Frame(replace(frame.format, depth=max(frame.format.depth, _MIN_DEPTH)), tuple(planes))


def _cleaned(planes: list[Array], limits: list[float], strengths: Array, coding: Coding | None) -> Array:
    """A pyramid's first plane, once each scale has been shrunk in turn. `strengths` are for its blocks."""
    cleaned = planes[-1]
    for scale in reversed(range(len(planes) - 1)):
        step, side = max(2**scale // BLOCK, 1), max(BLOCK >> scale, 1)
        own = strengths if step == 1 else np.ascontiguousarray(strengths[::step, ::step])
        cleaned = shrink(planes[scale], cleaned, limits[scale], own, side, None if scale else coding)
    return cleaned


def _coding(format: Format, plane: int) -> Coding:
    return Coding.between(format.depth, max(format.depth, _MIN_DEPTH), format.full_range and plane == 0)
