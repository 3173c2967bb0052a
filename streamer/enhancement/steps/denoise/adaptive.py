"""Denoising over time and in space.

Each block is averaged over time along its path. Whatever noise is then left, which is all of it in a still
and in what cannot be followed, is smoothed at several scales.
"""

import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.steps.denoise.noise_profile import CODEC_STEP, SCALES, NoiseMeter, NoiseProfile
from streamer.enhancement.steps.denoise.running_average import RunningAverage, raise_by
from streamer.enhancement.steps.denoise.settings import Denoise
from streamer.enhancement.steps.tone.curve_grid import KNOTS
from streamer.enhancement.steps.tone.step import Amplification
from streamer.kernels.averaging import BLOCK, FRACTION_BITS
from streamer.kernels.curves import ramp
from streamer.kernels.jit import Array
from streamer.kernels.pyramid import Coding, halvings, shrink
from streamer.media.convert import resample
from streamer.media.frame import Format, Frame

_FRAMES_AVERAGED = 16  # at most, which leaves a quarter of the noise
_MIN_DEPTH = 12  # so that the gain that follows finds the precision won here
# The differences from which each scale is left alone, in standard deviations of the noise.
_LUMA_LIMITS = np.array([4.8, 2.9, 1.8, 1.0, 0.5])
_CHROMA_LIMITS = np.array([5.5, 3.8, 2.7, 2.0, 1.3])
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
_FLAT_TO_START, _FLAT_TO_GO_ON, _LARGE = 0.95, 0.6, 900_000  # and pixels
_FRESHNESS_FOLLOWED = 0.2  # of the way in each frame, so that a new measurement is no jump in the smoothing
_FROZEN_LEFT = 0.6  # of the noise that a codec repeats from frame to frame, after any average
# Of the smoothing, for grain and for a codec's steps. On a face, some grain is better than a smear.
_ON_WHAT_MOVES = 0.375, 0.5
_UNAVERAGED = 1.3  # how much harder the scales that are not averaged are smoothed


def noise_left_by(settings: Denoise) -> float:
    """About what share of the noise a `Denoiser` leaves."""
    return min(1 / math.sqrt(_FRAMES_AVERAGED * settings.strength), 1.0)


class Denoiser:
    """The methods `temporal` and `auto`."""

    def __init__(self, settings: Denoise) -> None:
        self._always, self._strength = settings.method == "temporal", settings.strength
        self._meter, self._freshness = NoiseMeter(), 0.0
        self._format: Format | None = None
        self._average: RunningAverage | None = None
        self._skipped = 0  # the finest scales of the luma that are not averaged

    def denoise(
        self, frame: Frame, amplification: Amplification, smoother: Smoother, may_switch: bool
    ) -> Frame | None:
        """A deeper frame, or None if the noise would not show. It starts or stops only if it `may_switch`."""
        source = frame.format
        if source != self._format:
            self._format, self._average = source, None
        level = max(source.span / 255 / amplification.range_gain, 1)
        noise = smoother.now_and_then(("noise", source), lambda: self._meter.measure(frame, level))
        self._freshness += _FRESHNESS_FOLLOWED * (noise.freshness - self._freshness)
        needs, greatest_need = smoother.now_and_then(
            ("needs", source), lambda: self._needs(noise, amplification, source)
        )
        is_needed = greatest_need >= (_NEED_TO_GO_ON if self._average else _NEED_TO_START)
        if not (is_needed if may_switch else self._average):
            self._average = None
            return None
        frames = max(_FRAMES_AVERAGED * self._strength * min(2 * greatest_need, 1), 1)
        # A large frame that the codec has flattened has no noise left to average at its finest scale.
        is_flat = noise.luma.flatness > (_FLAT_TO_GO_ON if self._skipped else _FLAT_TO_START)
        if (skipped := int(is_flat and frame.luma.size > _LARGE)) != self._skipped:
            self._skipped, self._average = skipped, None
        # Each plane and its halves, down to the one that is averaged. Colour needs less detail.
        codes = [halvings(plane, skipped + bool(index)) for index, plane in enumerate(frame.planes)]
        planes = [each[-1] for each in codes]
        if self._average is None:
            (height, width), (rows, columns) = source.plane_shapes[0], source.plane_shapes[-1]
            self._average = RunningAverage(planes, (1 + (rows < height), 1 + (columns < width)))
        else:
            noises = [own.total[len(each) - 1] for own, each in zip(noise.planes, codes, strict=True)]
            self._average.add(planes, noises, frames)
        deeper = replace(source, depth=max(source.depth, _MIN_DEPTH))
        cleaned = tuple(self._smoothed(source, codes, self._average, noise, needs))
        for plane, average in zip(cleaned, self._average.planes, strict=True):
            raise_by(plane, -round(average.jump * 2 ** (deeper.depth - source.depth)), deeper.top)
        return Frame(deeper, cleaned)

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

    def _smoothed(
        self,
        format: Format,
        codes: list[list[Array]],
        average: RunningAverage,
        noise: NoiseProfile,
        needs: Array,
    ) -> Iterator[Array]:
        """Each plane, from its coarsest scale to its finest. The scales that were not averaged come last."""
        on_what_moves = np.float32(np.interp(noise.luma.flatness, (0, 1), _ON_WHAT_MOVES))
        frozen = np.float32(max(_FROZEN_LEFT * (1 - self._freshness), noise.luma.flatness) ** 2)
        for index, (own, averaged) in enumerate(zip(noise.planes, average.planes, strict=True)):
            unaveraged = codes[index][:-1]
            scales = [*unaveraged, *halvings(averaged.pixels, SCALES - len(unaveraged))]
            if index == 0:
                levels = scales[len(unaveraged) + 2] >> FRACTION_BITS + format.depth - 8
                luma_needs = needs.take(levels, mode="clip")
                block_needs = luma_needs * np.maximum(1 - 2 * average.moving, on_what_moves)
                limits = np.maximum(
                    own.deviations(self._freshness) * _LUMA_LIMITS, own.flatness * _LUMA_STEPS
                )
            else:
                block_needs = resample(luma_needs, averaged.variance.shape, "nearest")
                limits = np.maximum(own.total * _CHROMA_LIMITS, own.flatness * _CHROMA_STEPS)
            strengths, cleaned = block_needs * np.sqrt(np.maximum(averaged.variance, frozen)), scales[-1]
            for scale in reversed(range(SCALES)):
                side = BLOCK * 2.0 ** (len(unaveraged) - scale)  # of a block, in this scale's pixels
                limit, blocks = limits[scale] * self._strength**0.5, strengths
                if scale < len(unaveraged):
                    limit, blocks = limit * _UNAVERAGED, block_needs
                elif side < 1:
                    blocks = np.ascontiguousarray(strengths[:: int(1 / side), :: int(1 / side)])
                coding = None if scale else _coding(format, index)
                cleaned = shrink(scales[scale], cleaned, limit, blocks, math.ceil(side), coding)
            yield cleaned


def _coding(format: Format, plane: int) -> Coding:
    return Coding.between(format.depth, max(format.depth, _MIN_DEPTH), format.full_range and plane == 0)
