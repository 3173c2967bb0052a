"""Denoising over time and in space.

Each block is averaged over time for as long as it stays the same. Whatever noise is then left, which is all
of it in a still and in what moves, is smoothed away at several scales.
"""

import math

import numpy as np
from msgspec.structs import replace

from streamer.enhancement.levels import Levels
from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.step import Amplification, Canvas, StepPlan
from streamer.enhancement.steps.denoise.noise_profile import CODEC_STEP, NoiseMeter, NoiseProfile
from streamer.enhancement.steps.denoise.running_average import RunningAverage
from streamer.enhancement.steps.denoise.settings import Denoise
from streamer.enhancement.steps.tone.curve_grid import KNOTS
from streamer.kernels.averaging import BLOCK, FRACTION_BITS
from streamer.kernels.colour import rescale
from streamer.kernels.curves import ramp
from streamer.kernels.jit import Array
from streamer.kernels.pyramid import Coding, halved, shrink
from streamer.media.convert import resample
from streamer.media.frame import Format, Frame

_FRAMES_AVERAGED = 16  # at most, which leaves a quarter of the noise
_MIN_DEPTH = 12  # so that the gain that follows finds the precision won here
# The differences from which each scale is left alone, in standard deviations of the noise.
_LUMA_LIMITS = np.array([4.3, 3.3, 2.4, 1.5, 0.9])
_CHROMA_LIMITS = np.array([7.0, 6.0, 5.0, 4.0, 3.0])
# The same in codes, where a codec has left flat blocks that lie a code apart.
_STEP_LIMITS = np.array([2.0, 1.8, 1.5, 1.1, 0.7])

# In levels as shown: from where denoising starts, to where it is at full strength.
_VISIBLE_GRAIN = 2.0, 3.5
_VISIBLE_ADDED_NOISE = 0.7, 2.0  # what gain adds to any noise, steps included
_INFRARED_GAIN = 1.05, 1.3  # the same for an infrared camera, as a gain
_GLARING_NOISE, _GENTLEST = (3.0, 8.0), 0.5  # in levels as shown; under that, smoothing has this strength
_VISIBILITY = np.interp(KNOTS, (0.3, 0.5), (1, 0.6))  # the same noise shows less in light parts, such as fog
# Each switch has two thresholds, so that it does not chatter.
_NEED_TO_START, _NEED_TO_GO_ON = 0.15, 0.05
_FLAT_TO_START, _FLAT_TO_GO_ON = 0.95, 0.6
_FRESHNESS_FOLLOWED = 0.2  # of the way in each frame, so that a new measurement is no jump in the smoothing
_UNAVERAGED = 1.3  # how much harder the scales that are not averaged are smoothed
_LARGE = 900_000  # pixels


def noise_left_by(settings: Denoise) -> float:
    """About what share of the noise a `Denoiser` leaves."""
    return min(1 / math.sqrt(_FRAMES_AVERAGED * settings.strength), 1.0)


class FineScalesPlan(StepPlan, frozen=True):
    """The luma's finest scales, where they are not averaged over time.

    They need no order, so a worker does them, and the deeper frame is never copied between processes.
    """

    coarse: Array  # the cleaned scale above them
    limits: tuple[float, ...]  # for each, from the finest
    strengths: Array  # for each block of `coarse`

    def applied_to(self, frame: Frame) -> Frame:
        planes, luma = [frame.luma], self.coarse
        while len(planes) < len(self.limits):
            planes.append(halved(planes[-1]))
        for scale, plane in reversed(list(enumerate(planes))):
            side, coding = BLOCK << len(planes) - scale, None if scale else _coding(frame.format, 0)
            luma = shrink(plane, luma, self.limits[scale], self.strengths, side, coding)
        return _deeper(frame, [luma])

    def render(self, canvas: Canvas) -> None:
        frame = canvas.source = canvas.frame = self.applied_to(canvas.source)
        canvas.levels = Levels(frame.luma, frame.format.black, frame.format.white)


class Denoiser:
    """The methods `temporal` and `auto`."""

    def __init__(self, settings: Denoise) -> None:
        self._always, self._strength = settings.method == "temporal", settings.strength
        self._meter, self._freshness = NoiseMeter(), 0.0
        self._is_clean = False  # so far from needing us that its noise need seldom be measured
        self._format: Format | None = None
        self._averages: list[RunningAverage] = []

    def denoise(
        self, frame: Frame, amplification: Amplification, smoother: Smoother
    ) -> Frame | FineScalesPlan | None:
        """A deeper frame, or the plan by which a worker makes it. None if the noise would not show."""
        source = frame.format
        if source != self._format:
            self._format, self._averages = source, []
        level = max(source.span / 255 / amplification.range_gain, 1)
        noise = smoother.now_and_then(
            ("noise", source), lambda: self._meter.measure(frame, level), seldom=self._is_clean
        )
        self._freshness += _FRESHNESS_FOLLOWED * (noise.freshness - self._freshness)
        needs, greatest_need = smoother.now_and_then(
            ("needs", source), lambda: self._needs(noise, amplification, source)
        )
        self._is_clean = not greatest_need
        if greatest_need < (_NEED_TO_GO_ON if self._averages else _NEED_TO_START):
            self._averages = []
            return None
        frames = max(_FRAMES_AVERAGED * self._strength * min(2 * greatest_need, 1), 1)
        self._average(frame, noise, self._scales(frame, noise, amplification.infrared), frames)
        return self._smoothed(frame, noise, needs)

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

    def _average(self, frame: Frame, noise: NoiseProfile, scales: list[int], frames: float) -> None:
        averages = self._averages[: len(scales)]
        if not averages or averages[0].scale != scales[0]:
            averages = []
        else:
            moving = averages[0].add(frame.luma, noise.luma.total, frames)
            for index, average in enumerate(averages[1:], start=1):
                average.add(frame.planes[index], noise.planes[index].total, frames, moving)
        missing = range(len(averages), len(scales))
        self._averages = averages + [RunningAverage(frame.planes[index], scales[index]) for index in missing]

    def _scales(self, frame: Frame, noise: NoiseProfile, infrared: bool) -> list[int]:
        """The scale at which each plane is averaged. Each halving leaves a quarter of the work."""
        # All that a large, flattened frame has left of its noise is wide steps, which in chroma the
        # colouring's dead zone takes care of.
        least = _FLAT_TO_GO_ON if self._averages and self._averages[0].scale else _FLAT_TO_START
        if frame.luma.size >= _LARGE and all(own.flatness >= least for own in noise.planes):
            return [2]
        # An infrared camera's chroma is mostly blank.
        least = _FLAT_TO_GO_ON if len(self._averages) == 1 else _FLAT_TO_START
        if infrared and all(own.flatness >= least for own in noise.planes[1:]):
            return [0]
        return [0, 1, 1][: len(frame.planes)]

    def _smoothed(self, frame: Frame, noise: NoiseProfile, needs: Array) -> Frame | FineScalesPlan:
        luma = self._averages[0]
        luma_needs = needs.take(luma.blocks >> FRACTION_BITS + frame.format.depth - 8, mode="clip")
        # Noise that a codec repeats from frame to frame is still there after any average.
        frozen = np.float32(max(1 - self._freshness, noise.luma.flatness) ** 2)
        planes = []
        for index, (average, own) in enumerate(zip(self._averages, noise.planes, strict=False)):
            deviations = own.total if index else own.deviations(self._freshness * (1 - luma.panning))
            limits = deviations * (_CHROMA_LIMITS if index else _LUMA_LIMITS)
            limits = (np.maximum(limits, _STEP_LIMITS * own.flatness) * self._strength**0.5).tolist()
            block_needs = resample(luma_needs, average.variance.shape, "nearest")
            coding, finer = _coding(frame.format, index), average.scale
            plane = _cleaned(average, limits[finer:], block_needs, frozen, None if finer else coding)
            if finer:
                strengths = block_needs * np.float32(_UNAVERAGED)
                if index == 0:
                    return FineScalesPlan(plane, tuple(limits[:finer]), strengths)
                plane = shrink(frame.planes[index], plane, limits[0], strengths, 2 * BLOCK, coding)
            planes.append(plane)
        return _deeper(frame, planes)


def _cleaned(
    average: RunningAverage, limits: list[float], needs: Array, frozen: np.float32, coding: Coding | None
) -> Array:
    """An average, once each of its scales has been shrunk in turn. `needs` are for its blocks."""
    planes, strengths = average.pyramid, needs * np.sqrt(np.maximum(average.variance, frozen))
    cleaned = planes[-1]
    for scale in reversed(range(len(planes) - 1)):
        step, side = max(2**scale // BLOCK, 1), max(BLOCK >> scale, 1)
        own = strengths if step == 1 else np.ascontiguousarray(strengths[::step, ::step])
        cleaned = shrink(planes[scale], cleaned, limits[scale], own, side, None if scale else coding)
    return cleaned


def _coding(format: Format, plane: int) -> Coding:
    return Coding.between(format.depth, max(format.depth, _MIN_DEPTH), format.full_range and plane == 0)


def _deeper(frame: Frame, cleaned: list[Array]) -> Frame:
    """A frame of the `cleaned` planes, and of the other planes at the same depth."""
    target = replace(frame.format, depth=max(frame.format.depth, _MIN_DEPTH))
    gain = 2 ** (target.depth - frame.format.depth)
    return Frame(
        target, (*cleaned, *(rescale(each, gain, 0, target.depth) for each in frame.planes[len(cleaned) :]))
    )
