"""The ordered half of enhancement: one planner sees all of a stream's frames, one after another."""

import math
from dataclasses import replace
from typing import Any

from streamer.enhancement.bars import find_bars
from streamer.enhancement.colouring import plan_colouring
from streamer.enhancement.contrast import plan_contrast
from streamer.enhancement.cuts import CutDetector
from streamer.enhancement.denoising import Amplification
from streamer.enhancement.levels import apply_curves
from streamer.enhancement.live_detail import DetailPlanner
from streamer.enhancement.masks import mixture_planes
from streamer.enhancement.motion import MotionFinder
from streamer.enhancement.plan import Curves, Detailing, Labelling, Plan
from streamer.enhancement.prepare import Prepared, Preparer
from streamer.enhancement.sample import Sample, take_sample
from streamer.enhancement.scene import label_of
from streamer.enhancement.segmentation import Segmenter
from streamer.enhancement.settings import PictureSettings, Smoothing
from streamer.enhancement.sharpening import plan_sharpening
from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.tone import code_levels, plan_tone
from streamer.inspection.cleaning import plan_cleaning
from streamer.inspection.measuring import Rules
from streamer.kernels.histogram import histogram, mean_and_deviation, subsample
from streamer.kernels.jit import Array
from streamer.media.frame import Format, Frame


class Planner:
    """`exact` measures every pixel unless a stride is set, as a single still can afford to.

    `gains` are those of a flat-field reference.
    """

    def __init__(
        self,
        settings: PictureSettings,
        keep_depth: bool = False,
        exact: bool = False,
        gains: Array | None = None,
    ) -> None:
        self._settings = settings
        self._keep_depth = keep_depth
        self._exact = exact
        self._preparer = Preparer(settings, keep_depth, gains)
        self._smoother = Smoother(settings.smoothing)
        self._segmenter = Segmenter(settings.segment, self._smoother)
        self._detail = DetailPlanner(self._smoother)
        self._motion = MotionFinder(settings.segment)
        self._cuts = CutDetector()
        self._source: Format | None = None
        self._bars = (0, 0)
        self._gain = 1.0
        self._amplification: Amplification | None = None
        self._sample: Sample | None = None

    def retune(self, settings: PictureSettings) -> None:
        """The next frame gets the new settings in full. What was learnt of the pixels is kept if it holds."""
        if settings == self._settings:
            return
        if (settings.segment, settings.resize) != (self._settings.segment, self._settings.resize):
            self._motion = MotionFinder(settings.segment)
        self._settings = settings
        self._preparer.retune(settings)
        self._smoother = Smoother(settings.smoothing)
        self._segmenter = Segmenter(settings.segment, self._smoother)
        self._detail = DetailPlanner(self._smoother)
        self._bars, self._amplification = (0, 0), None

    def plan(self, source: Frame, time: float | None) -> tuple[Frame, Plan]:
        """The frame to render, which is `source` itself unless it had to be prepared, and its plan."""
        settings, smoother = self._settings, self._smoother
        smoother.advance(time)
        converted, windowed = self._preparer.convert(source)
        cut = False
        if source.format != self._source:
            self._bars = (0, 0)
        if not source.damaged:
            cells = take_sample(converted, settings.statistics, self._bars, self._exact).thumbnail
            cut = self._cuts.is_cut(cells, self._gain) and settings.smoothing.cuts
        if cut or source.format != self._source:
            self._start_afresh(source.format, cut)
            self._preparer.forget_pixels()
            self._amplification = self._sample = None
        prepared, sample = self._prepare(source, converted, windowed)
        frame = prepared.frame

        toned = plan_tone(sample, prepared, settings, smoother)
        self._gain, self._amplification = toned.gain, toned.amplification
        noise = smoother.steady_number("noise", prepared.noise * prepared.noise_left * toned.gain * 255, 0.03)
        headroom = max(settings.noise.limit / noise, 1.0) if settings.noise.limit and noise else math.inf
        contrasted = plan_contrast(sample, toned, settings.contrast, headroom, smoother)
        labelling, class_measurements = self._plan_mask(prepared, sample, contrasted.curves)
        detailing, detail_gain = self._plan_detail(frame, contrasted.curves, headroom / contrasted.gain)
        gain, moving = contrasted.gain * detail_gain, settings.segment.method == "background"
        return frame, Plan(
            output=self._output_format(prepared),
            curves=contrasted.curves,
            detailing=detailing,
            sharpening=plan_sharpening(settings, noise * gain, headroom / gain, toned.lift),
            labelling=labelling,
            classes=settings.segment.class_count,
            cleaning=plan_cleaning(settings.clean, frame.format.shape, settings.inspect.is_on, moving),
            rules=self._plan_rules(source, prepared, moving),
            colouring=plan_colouring(toned.scene, prepared, settings.colour, smoother),
            palette=settings.colour.palette,
            bars=self._bars,
            measurements={
                "level": float(
                    255 * (sample.counts * code_levels(sample.format)).sum() / sample.counts.sum()
                ),
                "noise": prepared.noise * 255,
                "gain": toned.gain,
                "cut": cut,
                **({"scene": label_of(toned.scene, smoother)} if toned.scene else {}),
                **class_measurements,
            },
        )

    def _prepare(self, source: Frame, frame: Frame, windowed: bool) -> tuple[Prepared, Sample]:
        if self._amplification is None and self._settings.denoise.method in ("temporal", "auto"):
            # How much to denoise depends on the gain, so a first frame is planned once without.
            alone = Smoother(Smoothing(seconds=0))
            rough = self._preparer.prepare(source, frame, windowed, alone, None)
            toned = plan_tone(self._take_sample(source, rough), rough, self._settings, alone)
            self._amplification = toned.amplification
        prepared = self._preparer.prepare(source, frame, windowed, self._smoother, self._amplification)
        return prepared, self._take_sample(source, prepared)

    def _take_sample(self, source: Frame, prepared: Prepared) -> Sample:
        frame, statistics, sample = prepared.frame, self._settings.statistics, self._sample
        remembers = self._smoother.active
        # A frame that lost packets is smeared grey: it is shown, but the last whole one is measured.
        if not (source.damaged and remembers and sample and sample.format == frame.format):
            seeks_bars = statistics.bars and not prepared.windowed
            self._bars = find_bars(frame, self._bars if remembers else (0, 0)) if seeks_bars else (0, 0)
            sample = self._sample = take_sample(frame, statistics, self._bars, self._exact)
        return sample

    def _start_afresh(self, source: Format, cut: bool) -> None:
        if source != self._source or not self._settings.inspect.is_on:  # a car can make the exposure leap
            self._motion.reset()
        self._source = source
        self._smoother.reset(settling=cut)
        self._segmenter.reset()
        self._detail.reset()

    def _output_format(self, prepared: Prepared) -> Format:
        format = replace(prepared.frame.format, depth=prepared.source_depth if self._keep_depth else 8)
        if self._settings.colour.palette != "none":
            chroma = "none" if self._settings.colour.palette == "black_hot" else "444"
            return Format(format.width, format.height, format.depth, chroma)  # type: ignore[arg-type]
        return replace(format, matrix="rgb") if format.matrix == "yxy" else format

    def _plan_detail(self, frame: Frame, curves: Curves, headroom: float) -> tuple[Detailing | None, float]:
        """The step, and the most that it amplifies noise."""
        settings = self._settings.detail
        if settings.amount == 0:
            return None, 1.0
        most_scale = min(settings.max_scale, 1 + max(headroom - 1, 0.0) / settings.amount)
        gain = 1 + settings.amount * (most_scale - 1)
        if settings.form == "faithful":
            return Detailing(settings.amount, most_scale), gain
        return self._detail.plan(frame, curves, settings.amount, most_scale), gain

    def _plan_rules(self, source: Frame, prepared: Prepared, moving: bool) -> Rules | None:
        wanted = self._settings.inspect
        if not wanted.is_on:
            return None
        noisy = prepared.noise * 255 > wanted.max_noise
        blindness = "damaged_frame" if source.damaged else "too_noisy" if noisy else None
        return Rules(
            wanted.line,
            wanted.region,
            wanted.mm_per_pixel,
            wanted.max_objects,
            wanted.ranges,
            not moving,
            blindness,
        )

    def _plan_mask(
        self, prepared: Prepared, sample: Sample, curves: Curves
    ) -> tuple[Labelling | None, dict[str, Any]]:
        settings, frame = self._settings.segment, prepared.frame
        if settings.method == "none":
            return None, {}
        if settings.method == "background":
            interval, counting = self._smoother.interval, self._settings.inspect.is_on
            return self._motion.plan(frame.luma, frame.format.span, self._gain, interval, counting), {}
        levels = apply_curves(
            sample.luma, sample.format, curves, replace(frame.format, depth=8), sample.stride
        )
        planes: tuple[Array, ...] = (levels.as_8_bits(),)
        if settings.method == "gmm" and settings.colour and not frame.format.is_grey:
            planes += tuple(subsample(plane, sample.stride) for plane in mixture_planes(frame))
        # However the curves bend, a frame of pure noise has its noise scaled just as its deviation is.
        before, after = (
            mean_and_deviation(each)[1] for each in (sample.counts, histogram(planes[0], sample.counted))
        )
        noise_codes = prepared.noise * min(2 * prepared.noise_left, 1) * frame.format.span
        return self._segmenter.plan(planes, sample.counted, max(noise_codes, 0.5) * after / max(before, 1e-9))
