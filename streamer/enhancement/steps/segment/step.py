"""Choosing a method of segmentation, and rendering its mask."""

from dataclasses import replace
from typing import TYPE_CHECKING

from streamer.enhancement.levels import apply_curves
from streamer.enhancement.step import Canvas, Context, Needs, Step, StepPlan
from streamer.enhancement.steps.bars import bar_slices
from streamer.enhancement.steps.segment.labelling import Labelling, classes_of, mixture_planes
from streamer.enhancement.steps.segment.motion import MotionFinder
from streamer.enhancement.steps.segment.thresholds import Segmenter
from streamer.kernels.histogram import histogram, mean_and_deviation, subsample
from streamer.kernels.jit import Array

if TYPE_CHECKING:
    from streamer.enhancement.chain import PictureSettings


_MIN_NOISE = 0.5  # codes: rounding alone leaves about so much
_NOISE_MARGIN = 2  # times the share that denoising leaves on average, since it leaves more in what moves


class SegmentPlan(StepPlan, frozen=True):
    labelling: Labelling
    bars: tuple[int, int]

    def render(self, canvas: Canvas) -> None:
        classes = classes_of(canvas.source, canvas.levels, self.labelling)
        for bar in bar_slices(classes.shape, *self.bars):
            classes[bar] = 0
        canvas.classes = canvas.mask = classes


class SegmentStep(Step):
    @property
    def needs(self) -> Needs:
        settings, needs = self.settings, Needs.LUMA | Needs.FULL_RANGE
        if settings.segment.method == "none":
            return Needs.NOTHING
        # A threshold between two classes is smoothed anyway. One that clears the noise must follow at once.
        is_slow = self._segmenter.is_divided and not settings.inspect.is_on
        return needs if is_slow else needs | Needs.EVERY_FRAME

    def reset(self, cut: bool) -> None:
        self._segmenter = Segmenter(self.settings.segment)
        if not (
            cut and self.settings.inspect.is_on
        ):  # a car that is being counted can make the exposure leap
            self._motion = MotionFinder(self.settings.segment)

    def retune(self, settings: "PictureSettings") -> None:
        before, motion = self.settings, self._motion
        super().retune(settings)
        if (settings.segment, settings.resize) == (before.segment, before.resize):
            self._motion = motion

    def plan(self, context: Context) -> SegmentPlan | None:
        method = self.settings.segment.method
        if method == "none":
            return None
        return SegmentPlan(
            self._by_motion(context) if method == "background" else self._by_level(context), context.bars
        )

    def _by_motion(self, context: Context) -> Labelling:
        frame, counting = context.frame, self.settings.inspect.is_on
        return self._motion.plan(
            frame.luma, frame.format.span, context.toned.gain, context.smoother.interval, counting
        )

    def _by_level(self, context: Context) -> Labelling:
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
        noise = max(noise_codes, _MIN_NOISE) * after / max(before, 1e-9)
        labelling, measurements = self._segmenter.plan(planes, sample.counted, noise, context.smoother)
        context.measurements |= measurements
        return labelling
