"""Peaks of a histogram, and thresholds between them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from streamer.kernels.jit import Array

PeakRule = Literal["valley", "midpoint", "weighted"]


@dataclass(frozen=True)
class Peak:
    """A peak as three bins: the minimum before it, its maximum, and the minimum after it."""

    start: int
    top: int
    end: int


def smooth(counts: Array, width: int, shape: Literal["box", "triangle"]) -> Array:
    """Smooth with a symmetric kernel of odd `width` that sums to 1. Mirrored ends keep the total."""
    radius = width // 2
    taps = np.ones(width) if shape == "box" else radius + 1.0 - np.abs(np.arange(width) - radius)
    padded = np.pad(counts.astype(np.float64), radius, mode="symmetric")
    return np.convolve(padded, taps / taps.sum(), mode="valid")


def find_peaks(counts: Array, window: int) -> list[Peak]:
    """Bins that are the greatest within `window`; the middle of a flat top stands for it.

    A window of 3 gives every bin at which the first difference turns from rising to falling.
    """
    heights = np.pad(counts.astype(np.float64), 1)
    changes = np.flatnonzero(np.diff(heights))
    rising = np.diff(heights)[changes] > 0
    turns = np.flatnonzero(rising[:-1] & ~rising[1:])
    radius = window // 2
    tops = [
        top
        for top in ((changes[turns] + changes[turns + 1] - 1) // 2).tolist()
        if counts[top] >= counts[max(top - radius, 0) : top + radius + 1].max()
    ]
    bounds = [0, *tops, len(counts) - 1]
    lowest = [_lowest_bins(counts, first, last) for first, last in pairwise(bounds)]
    return [Peak(int(lowest[i][-1]), top, int(lowest[i + 1][0])) for i, top in enumerate(tops)]


def _lowest_bins(counts: Array, first: int, last: int) -> Array:
    between = counts[first : last + 1]
    return np.flatnonzero(between == between.min()) + first


def peak_thresholds(counts: Array, classes: int, window: int, rule: PeakRule) -> list[int]:
    """Thresholds between the `classes` main peaks; fewer if there are not so many peaks.

    The main peaks are those that rise highest above the valley toward any higher peak, so that ripples on
    the flank of a large peak do not outrank a small one that stands alone.
    """
    tops = [peak.top for peak in find_peaks(counts, window)]
    main = sorted(sorted(tops, key=lambda top: -_prominence(counts, top))[:classes])
    return [_between(counts, dark, bright, rule) for dark, bright in pairwise(main)]


def _prominence(counts: Array, top: int) -> float:
    saddle = 0.0
    # Of two equal peaks, the earlier counts as the higher.
    if (before := np.flatnonzero(counts[:top] >= counts[top])).size:
        lower = np.flatnonzero(counts[:top] < counts[top])
        if lower.size and (apart := before[before < lower[-1]]).size:
            saddle = float(counts[apart[-1] : top].min())
    if (after := np.flatnonzero(counts[top:] > counts[top])).size:
        saddle = max(saddle, float(counts[top : top + after[0]].min()))
    return float(counts[top]) - saddle


def _between(counts: Array, dark: int, bright: int, rule: PeakRule) -> int:
    if rule == "midpoint":
        return (dark + bright) // 2
    lowest = _lowest_bins(counts, dark, bright)
    valley = int(lowest[len(lowest) // 2])
    if rule == "valley":
        return valley
    dark_width = np.count_nonzero(counts[: valley + 1] >= counts[dark] / 2)
    bright_width = np.count_nonzero(counts[valley:] >= counts[bright] / 2)
    return int(dark + (bright - dark) * dark_width / (dark_width + bright_width))
