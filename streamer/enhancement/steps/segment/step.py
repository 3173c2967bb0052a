"""Choosing a method of segmentation, and rendering its mask."""

from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from streamer.enhancement.levels import apply_curves
from streamer.enhancement.step import Context, Needs, Step, StepPlan
from streamer.enhancement.steps.segment.belt import find_belt
from streamer.enhancement.steps.segment.labelling import mixture_planes
from streamer.enhancement.steps.segment.motion import MotionFinder
from streamer.enhancement.steps.segment.plans import LocalPlan, ObjectsPlan, SegmentPlan, unturned
from streamer.enhancement.steps.segment.thresholds import Segmenter, threshold_measurements
from streamer.kernels.histogram import histogram, mean_and_deviation, subsample
from streamer.kernels.jit import Array

if TYPE_CHECKING:
    from streamer.enhancement.chain import PictureSettings


_WINDOWS_IN_FRAME = 3  # across its shorter side
_RECOVERED = 0.8  # the crowding under which a belt that was too bright is trusted again
_MIN_NOISE = 0.5  # codes: rounding alone leaves about so much
_NOISE_MARGIN = 2  # times the share that denoising leaves on average, since it leaves more in what moves


class SegmentStep(Step):
    _is_clipped = False

    @property
    def is_on(self) -> bool:
        return self.settings.segment.method != "none"

    @property
    def needs(self) -> Needs:
        settings, needs = self.settings, Needs.LUMA | Needs.FULL_RANGE
        if settings.inspect.line and settings.segment.has_own_thresholds:  # only the belt's level is planned
            needs |= Needs.REPEATS
        # A threshold between two classes is smoothed anyway. One that clears the noise must follow at once.
        is_slow = self._segmenter.is_divided and not settings.inspect.is_on
        return needs if is_slow else needs | Needs.EVERY_FRAME

    def reset(self, cut: bool) -> None:
        self._segmenter = Segmenter(self.settings.segment)
        # A car that is being counted can make the exposure leap.
        if not (cut and self.settings.inspect.is_on):
            self._motion = MotionFinder(self.settings.segment)

    def retune(self, settings: "PictureSettings") -> None:
        before, motion = self.settings, self._motion
        super().retune(settings)
        if (settings.segment, settings.resize) == (before.segment, before.resize):
            self._motion = motion

    def plan(self, context: Context) -> StepPlan:
        settings, where = self.settings.segment, (context.bars, context.area)
        if settings.method == "background":
            return SegmentPlan(self._motion.plan(context, self.settings.inspect), *where)
        planes, noise = self._enhanced_sample(context)
        if settings.method == "local":
            window = settings.window or max(min(context.frame.format.shape) // _WINDOWS_IN_FRAME, 5)
            return LocalPlan(window, noise, settings.min_contrast, settings.foreground == "dark", *where)
        if settings.has_own_thresholds:
            return self._by_belt(context, planes[0], noise)
        labelling, measurements = self._segmenter.plan(
            planes, context.sample.counted, noise, context.smoother
        )
        context.measurements |= measurements
        return SegmentPlan(labelling, *where)

    def _enhanced_sample(self, context: Context) -> tuple[tuple[Array, ...], float]:
        """The sample's 8-bit planes as they will be rendered, and their noise in levels."""
        settings, frame, sample = self.settings.segment, context.frame, context.sample
        levels = apply_curves(
            sample.luma, sample.format, context.curves, replace(frame.format, depth=8), sample.stride
        )
        planes: tuple[Array, ...] = (levels.as_8_bits(),)
        if settings.method == "gmm" and settings.colour and not frame.format.is_grey:
            planes += tuple(subsample(plane, sample.stride) for plane in mixture_planes(frame))
        # However the curves bend, a frame of pure noise has its noise scaled just as its deviation is.
        before, after = (
            mean_and_deviation(each)[1] for each in (sample.counts, histogram(planes[0], sample.counted))
        )
        noise_codes = context.noise * min(_NOISE_MARGIN * context.noise_left, 1) * frame.format.span
        return planes, max(noise_codes, _MIN_NOISE) * after / max(before, 1e-9)

    def _by_belt(self, context: Context, levels: Array, noise: float) -> ObjectsPlan:
        settings, dark = self.settings.segment, self.settings.segment.foreground == "dark"
        counts = histogram(levels, context.sample.counted)
        rim = _rim_of(levels, context)
        white = 255 if dark else 255 * min(context.least_gain, 1)
        belt = find_belt(
            counts[::-1].copy() if dark else counts,
            ~rim if dark else rim,
            noise,
            settings.min_contrast,
            dark,
            white,
        )
        self._is_clipped = belt.crowding > (_RECOVERED if self._is_clipped else 1)
        if self._is_clipped and not belt.shows_parts:
            context.blind_reason = context.blind_reason or ("too_dark" if dark else "too_bright")
        context.measurements |= threshold_measurements(counts, [unturned(belt.threshold, dark)])
        return ObjectsPlan(belt, dark, context.bars, context.area)


def _rim_of(sample: Array, context: Context) -> Array:
    """The sample's levels along the rim of what is inspected."""
    if context.area is None:
        return np.concatenate((sample[0], sample[-1], sample[:, 0], sample[:, -1]))
    rows, columns = context.area.at(context.frame.format.shape).rim
    return np.asarray(sample[rows // context.sample.stride, columns // context.sample.stride])
