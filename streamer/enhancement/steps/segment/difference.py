"""A mask of whatever differs from the belt, in level or in colour."""

import math
from typing import Any

import numpy as np

from streamer.enhancement.step import Canvas, StepPlan
from streamer.enhancement.steps.segment.belt_colour import BeltColour
from streamer.enhancement.steps.segment.cells import CHROMA_WEIGHT, cells_of
from streamer.enhancement.steps.segment.ground import Ground, ground_of
from streamer.enhancement.steps.segment.labelling import chroma_of, inspected_pixels
from streamer.enhancement.steps.segment.outlines import Differences, outlined
from streamer.enhancement.steps.segment.sheen import glare, grain_reach, over_rough_belt
from streamer.enhancement.steps.segment.thresholds import threshold_measurements
from streamer.inspection.area import Area
from streamer.kernels.difference import differences
from streamer.kernels.histogram import EVERYWHERE, histogram, mean_and_deviation, subsample
from streamer.kernels.jit import Array
from streamer.media.convert import resample

_STRIDE = 4  # between the pixels that describe the classes
_DEVIATION_BY_MEAN, _DEVIATION_BY_MEDIAN = 1.25, 1.48  # of absolute differences
_NOISE_REACH, _NOISE_TAILS = 6.5, 0.75  # as for a threshold of levels
_WEAR_BY_TEXTURE, _MOST_WEAR = 24, 0.5  # how far seams and dust stand out; the latter of the belt's level


class DifferencePlan(StepPlan, frozen=True):
    belt: BeltColour
    noise: float
    min_contrast: float
    window: int | None  # that of the method `local`, whose parts are small, and whose belt may be rough
    bars: tuple[int, int]
    area: Area | None

    def render(self, canvas: Canvas) -> None:
        luma, chroma, belt = canvas.levels.as_8_bits(), chroma_of(canvas.source), self.belt
        inside = inspected_pixels(luma.shape, self.bars, self.area)
        cells = cells_of((luma, *chroma), inside)
        ground = ground_of(cells, belt, self.min_contrast, self.window)
        ground = over_rough_belt(ground, cells) if self.window else ground
        plain = ground.luma_at(luma.shape)
        strays = _strays(luma, plain, ground)
        grain = _DEVIATION_BY_MEAN * float(strays[ground.is_belt].mean()) if ground.is_belt.any() else 0.0
        least = max(self.min_contrast, _NOISE_REACH * max(grain, _NOISE_TAILS * self.noise))
        planes = luma, *(resample(each, luma.shape, "bilinear") for each in chroma)
        scales = CHROMA_WEIGHT * belt.colour_sense, 0.0 if belt.is_perforated else 1.0
        distances, ways = differences(
            planes, plain, self._bounds(ground, strays, least), ground.side, scales, least
        )
        if inside is not None:
            distances, ways = distances & inside, ways & inside
        found = Differences(luma, plain, distances, ways)
        mask = outlined(found, ground, self._wear(grain), belt.hole_size, has_seams=not self.window)
        canvas.classes = canvas.mask = mask if inside is None else mask & inside
        canvas.measurements |= _described(luma, canvas.mask, inside)
        canvas.light, canvas.glare = belt.light(ground.light.shape), glare(ground, cells, belt.colour, least)

    def _bounds(self, ground: Ground, strays: Array, least: float) -> Array:
        bounds = ground.bounds()
        if self.window:
            beyond = np.maximum(grain_reach(strays, ground) - least, 0)
            bounds[0], bounds[1] = bounds[0] - beyond, bounds[1] + beyond
        if self.belt.is_perforated:  # rows of holes cut it into strips, each in its own light
            bounds[1] = np.maximum(bounds[1], ground.light * self.belt.colour[0] * self.belt.colour_sense)
        return bounds

    def _wear(self, grain: float) -> float:
        """The share of its level by which the belt's own marks may stand out."""
        variance = (_DEVIATION_BY_MEDIAN * self.belt.spread) ** 2 + grain**2 - (self.noise / 2) ** 2
        return min(
            _WEAR_BY_TEXTURE * math.sqrt(max(variance, 0)) / max(float(self.belt.colour[0]), 1), _MOST_WEAR
        )


def _strays(luma: Array, plain: Array, ground: Ground) -> Array:
    """How far one pixel of each cell is from the ground."""
    at = tuple(slice(ground.side // 2, count * ground.side, ground.side) for count in ground.is_belt.shape)
    return np.asarray(np.abs(luma[at].astype(np.float32) - plain[at]))


def _described(luma: Array, mask: Array, inside: Array | None) -> dict[str, Any]:
    """The levels, as if divided halfway between those of the belt and of the parts."""
    levels, marked = subsample(luma, _STRIDE), subsample(mask, _STRIDE)
    counts, of_parts = (
        histogram(levels, each)
        for each in (EVERYWHERE if inside is None else subsample(inside, _STRIDE), marked)
    )
    means = [mean_and_deviation(each)[0] for each in (counts - of_parts, of_parts) if each.any()]
    return threshold_measurements(counts, [float(int(np.mean(means))) if len(means) == 2 else 255.0])
