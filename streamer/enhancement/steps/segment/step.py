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
from streamer.enhancement.steps.segment.belt_colour import BeltColour, BeltFinder
from streamer.enhancement.steps.segment.cells import cells_of
from streamer.enhancement.steps.segment.difference import DifferencePlan
from streamer.enhancement.steps.segment.labelling import chroma_of, inspected_pixels, mixture_planes
from streamer.enhancement.steps.segment.motion import MotionFinder
from streamer.enhancement.steps.segment.part_colour import PartColourPlan
from streamer.enhancement.steps.segment.plans import LocalPlan, ObjectsPlan, SegmentPlan, unturned
from streamer.enhancement.steps.segment.settings import Segment
from streamer.enhancement.steps.segment.thresholds import Segmenter, threshold_measurements
from streamer.inspection.settings import Inspect
from streamer.kernels.histogram import histogram, mean_and_deviation, subsample
from streamer.kernels.jit import Array

_WINDOWS_IN_FRAME = 3  # across its shorter side
_BELT_SECONDS = 0.03  # a faster camera's frames share what is found of the belt
_MID_GREY = 128
_RECOVERED = 0.8  # the crowding under which a belt that was too bright is trusted again
_MIN_NOISE = 0.5  # codes: rounding alone leaves about so much
_NOISE_MARGIN = 2  # times the share that denoising leaves on average, since it leaves more in what moves


@dataclass(frozen=True)
class PlannedMask:
    plan: SegmentPlan | LocalPlan | ObjectsPlan | DifferencePlan | PartColourPlan
    classes: int
    measurements: dict[str, Any]
    is_of_motion: bool = False
    blind_reason: str | None = None  # why parts would not show in it
    explanation: str | None = None
    is_unsure: bool = False  # it may break objects, or show some that have gone


class SegmentStep:
    def __init__(self, settings: Segment) -> None:
        self._settings, self._is_clipped = settings, False
        self._segmenter, self._motion = Segmenter(settings), MotionFinder(settings)
        self._belt_finder, self._age = BeltFinder(), 0.0
        self._found: BeltColour | None = None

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
        if settings.part_colour:
            return PlannedMask(PartColourPlan(settings.part_colour, *where), classes, {})
        if settings.is_by_motion:
            labelling = self._motion.plan(prepared, gain, inspect, smoother.interval)
            plan, is_unsure = SegmentPlan(labelling, *where), self._motion.has_learnt_objects
            return PlannedMask(plan, classes, {}, is_of_motion=True, is_unsure=is_unsure)
        planes, noise = self._enhanced_sample(prepared, sample, curves)
        window = settings.window or max(min(prepared.frame.format.shape) // _WINDOWS_IN_FRAME, 5)
        if settings.is_by_difference:
            found = self._belt_colour(
                planes[0], prepared, sample, inspect.line is not None, smoother.interval
            )
            local = window if settings.method == "local" else None
            difference = DifferencePlan(found, noise, settings.min_contrast, local, *where)
            return PlannedMask(difference, classes, {}, False, found.doubt and "obscured", found.doubt)
        if settings.method == "local":
            return PlannedMask(LocalPlan(window, noise, settings.min_contrast, dark, *where), classes, {})
        if not settings.has_own_thresholds:
            labelling, measurements = self._segmenter.plan(planes, sample.counted, noise, smoother)
            return PlannedMask(SegmentPlan(labelling, *where), classes, measurements)
        counts = histogram(planes[0], sample.counted)
        belt = self._belt(counts, _rim_of(planes[0], sample.stride, prepared), noise, prepared.gains)
        self._is_clipped = belt.crowding > (_RECOVERED if self._is_clipped else 1)
        measurements = threshold_measurements(counts, [unturned(belt.threshold, dark)])
        why = _why_swamped(belt, dark) if self._is_clipped and not belt.shows_parts else (None, None)
        return PlannedMask(ObjectsPlan(belt, dark, *where), classes, measurements, False, *why)

    def _belt_colour(
        self, levels: Array, prepared: Prepared, sample: Sample, moves: bool, interval: float
    ) -> BeltColour:
        self._age += interval
        if self._found is None or self._age >= _BELT_SECONDS or prepared.cut or not moves:
            inside = inspected_pixels(prepared.frame.format.shape, sample.bars, prepared.area)
            chroma = (subsample(plane, sample.stride) for plane in chroma_of(prepared.frame))
            cells = cells_of((levels, *chroma), None if inside is None else subsample(inside, sample.stride))
            self._found, self._age = self._belt_finder.find(cells, moves, self._age), 0.0
        return self._found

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

    def _belt(self, counts: Array, rim: Array, noise: float, gains: Array | None) -> Belt:
        min_contrast = self._settings.min_contrast
        if self._settings.foreground == "dark":
            return find_belt(counts[::-1].copy(), ~rim, noise, min_contrast, dark=True)
        white = 255 if gains is None else 255 * min(float(gains.min()), 1)
        return find_belt(counts, rim, noise, min_contrast, dark=False, white=white)


def _why_swamped(belt: Belt, dark: bool) -> tuple[str, str | None]:
    """Another exposure helps only if the belt is near to the end of the range."""
    if belt.level < _MID_GREY:
        return "obscured", 'the belt\'s own pattern is as strong as a part; try segment.foreground = "any"'
    return "too_dark" if dark else "too_bright", None


def _rim_of(levels: Array, stride: int, prepared: Prepared) -> Array:
    """The sample's levels along the rim of what is inspected."""
    if prepared.area is None:
        return np.concatenate((levels[0], levels[-1], levels[:, 0], levels[:, -1]))
    rows, columns = prepared.area.at(prepared.frame.format.shape).rim
    return np.asarray(levels[rows // stride, columns // stride])
