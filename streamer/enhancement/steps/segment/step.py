"""Choosing a method of segmentation, and rendering its mask."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamer.enhancement.levels import Curves, apply_curves
from streamer.enhancement.prepared import Prepared
from streamer.enhancement.sample import Sample
from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.steps.segment.belt import Belt, find_belt
from streamer.enhancement.steps.segment.labelling import mixture_planes
from streamer.enhancement.steps.segment.motion import MotionFinder
from streamer.enhancement.steps.segment.plans import LocalPlan, ObjectsPlan, SegmentPlan, unturned
from streamer.enhancement.steps.segment.settings import Segment
from streamer.enhancement.steps.segment.thresholds import Segmenter, threshold_measurements
from streamer.inspection.settings import Inspect
from streamer.kernels.histogram import histogram, mean_and_deviation, subsample
from streamer.kernels.jit import Array

_WINDOWS_IN_FRAME = 3  # across its shorter side
_RECOVERED = 0.8  # the crowding under which a belt that was too bright is trusted again
_MIN_NOISE = 0.5  # codes: rounding alone leaves about so much
_NOISE_MARGIN = 2  # times the share that denoising leaves on average, since it leaves more in what moves


@dataclass(frozen=True)
class PlannedMask:
    plan: SegmentPlan | LocalPlan | ObjectsPlan
    classes: int
    measurements: dict[str, Any]
    is_of_motion: bool = False
    blind_reason: str | None = None  # why parts would not show in it


class SegmentStep:
    def __init__(self, settings: Segment) -> None:
        self._settings, self._is_clipped = settings, False
        self._segmenter, self._motion = Segmenter(settings), MotionFinder(settings)

    def forget(self, background_too: bool) -> None:
        self._segmenter.reset()
        self._motion = MotionFinder(self._settings) if background_too else self._motion

    def needs_every_frame(self, inspects: bool) -> bool:
        # A threshold between two classes is smoothed anyway. One that clears the noise must follow at once.
        return self._settings.is_on and (inspects or not self._segmenter.is_divided)

    def plan(
        self,
        prepared: Prepared,
        sample: Sample,
        curves: Curves,
        gain: float,
        inspect: Inspect,
        smoother: Smoother,
    ) -> PlannedMask:
        settings, where = self._settings, (sample.bars, prepared.area)
        classes, dark = settings.class_count, settings.foreground == "dark"
        if settings.method == "background":
            labelling = self._motion.plan(prepared, gain, inspect, smoother.interval)
            return PlannedMask(SegmentPlan(labelling, *where), classes, {}, is_of_motion=True)
        planes, noise = self._enhanced_sample(prepared, sample, curves)
        if settings.method == "local":
            window = settings.window or max(min(prepared.frame.format.shape) // _WINDOWS_IN_FRAME, 5)
            return PlannedMask(LocalPlan(window, noise, settings.min_contrast, dark, *where), classes, {})
        if not settings.has_own_thresholds:
            labelling, measurements = self._segmenter.plan(planes, sample.counted, noise, smoother)
            return PlannedMask(SegmentPlan(labelling, *where), classes, measurements)
        counts = histogram(planes[0], sample.counted)
        belt = self._belt(counts, _rim_of(planes[0], sample.stride, prepared), noise, prepared.least_gain)
        self._is_clipped = belt.crowding > (_RECOVERED if self._is_clipped else 1)
        reason = ("too_dark" if dark else "too_bright") if self._is_clipped and not belt.shows_parts else None
        measurements = threshold_measurements(counts, [unturned(belt.threshold, dark)])
        return PlannedMask(ObjectsPlan(belt, dark, *where), classes, measurements, blind_reason=reason)

    def _enhanced_sample(
        self, prepared: Prepared, sample: Sample, curves: Curves
    ) -> tuple[tuple[Array, ...], float]:
        """The sample's 8-bit planes as they will be rendered, and their noise in levels."""
        settings, frame, noise = self._settings, prepared.frame, prepared.noise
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
        noise_codes = noise.deviation * min(_NOISE_MARGIN * noise.left, 1) * frame.format.span
        return planes, max(noise_codes, _MIN_NOISE) * after / max(before, 1e-9)

    def _belt(self, counts: Array, rim: Array, noise: float, least_gain: float) -> Belt:
        min_contrast = self._settings.min_contrast
        if self._settings.foreground == "dark":
            return find_belt(counts[::-1].copy(), ~rim, noise, min_contrast, dark=True)
        return find_belt(counts, rim, noise, min_contrast, dark=False, white=255 * min(least_gain, 1))


def _rim_of(levels: Array, stride: int, prepared: Prepared) -> Array:
    """The sample's levels along the rim of what is inspected."""
    if prepared.area is None:
        return np.concatenate((levels[0], levels[-1], levels[:, 0], levels[:, -1]))
    rows, columns = prepared.area.at(prepared.frame.format.shape).rim
    return np.asarray(levels[rows // stride, columns // stride])
