"""Histograms, their peaks, and thresholds. A pixel above a threshold belongs to the brighter class."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from streamer.enhancement.steps.segment.labelling import class_values, labelled
from streamer.kernels import peaks
from streamer.kernels.jit import Array
from streamer.kernels.otsu import ClassStatistics, class_statistics, otsu_thresholds
from streamer.ops._arguments import choice, counts_of, whole
from streamer.ops._brightness import Binned, brightness_of


def histogram(image: Array) -> Array:
    """Counts of each level; for `float32`, of 256 equal bins from the least value to the greatest."""
    return Binned.of(brightness_of(image)).counts


def smooth_histogram(
    counts: Array | Sequence[float], width: int = 5, shape: Literal["box", "triangle"] = "triangle"
) -> Array:
    """Smooth with a kernel of odd `width` that sums to 1. The ends are mirrored, which keeps the total."""
    choice("shape", shape, "box", "triangle")
    return peaks.smooth(counts_of("counts", counts), whole("width", width, 1, 65535, odd=True), shape)


def find_peaks(counts: Array | Sequence[float], window: int = 11) -> list[peaks.Peak]:
    """The bins that are the greatest within an odd `window`, each with the minima on either side.

    A window of 3 finds every bin at which the differences turn from rising to falling.
    """
    return peaks.find_peaks(counts_of("counts", counts), whole("window", window, 3, 65535, odd=True))


def peak_threshold(image: Array, window: int = 11, rule: peaks.PeakRule = "valley") -> float:
    """The threshold between the smoothed histogram's two main peaks; with only one, the greatest level.

    `rule` is the `valley` between them, their `midpoint`, or `weighted` toward the narrower one.
    `uint16` is counted in at most 256 bins over the range that it uses.
    """
    choice("rule", rule, "valley", "midpoint", "weighted")
    window = whole("window", window, 3, 255, odd=True)
    binned = Binned.of(brightness_of(image))
    counts, last_bins = _at_most(256, binned.counts)
    found = peaks.peak_thresholds(peaks.smooth(counts, window, "triangle"), 2, window, rule)
    return binned.upper_edge(int(last_bins[found[0]] if found else np.flatnonzero(binned.counts)[-1]))


def otsu_threshold(image: Array) -> float:
    """Otsu's threshold (1979), equal to OpenCV's: an `int` for integer images. The lowest wins a tie."""
    binned = Binned.of(brightness_of(image))
    return binned.upper_edge(otsu_thresholds(binned.counts)[0])


def multi_otsu(image: Array, classes: int = 3) -> tuple[float, ...]:
    """The rising thresholds that best divide an image into 2 to 5 classes."""
    return otsu_statistics(image, classes).thresholds


def otsu_statistics(image: Array, classes: int = 2) -> ClassStatistics:
    """Otsu's thresholds, with the separability η and each class's weight, mean and variance.

    For more than two classes, `uint16` is searched in at most 4,096 bins over the range that it uses.
    """
    classes = whole("classes", classes, 2, 5)
    binned = Binned.of(brightness_of(image))
    counts, last_bins = _at_most(65536 if classes == 2 else 4096, binned.counts)
    thresholds = [binned.upper_edge(int(last_bins[end])) for end in otsu_thresholds(counts, classes)]
    return class_statistics(binned.centres, binned.counts, thresholds)


def _at_most(bins: int, counts: Array) -> tuple[Array, Array]:
    """A histogram merged into few enough bins, and the last old bin of each new one."""
    if len(counts) <= bins:
        return counts, np.arange(len(counts))
    low, high = np.flatnonzero(counts)[[0, -1]]
    step = (high - low) // bins + 1
    starts = np.arange(low, high + 1, step)
    return np.add.reduceat(counts, starts), np.minimum(starts + step - 1, high)


def threshold_mask(image: Array, thresholds: float | Sequence[float]) -> Array:
    """The mask for one threshold (0 and 255) or for several rising ones (levels spread evenly)."""
    plane, bounds = brightness_of(image), np.atleast_1d(np.asarray(thresholds, np.float64))
    if bounds.ndim != 1 or not 0 < bounds.size < 256 or np.isnan(bounds).any() or (np.diff(bounds) < 0).any():
        raise ValueError(f"thresholds must be a number or a rising sequence of numbers, not {thresholds!r}")
    values = class_values(bounds.size + 1)
    if plane.dtype == np.float32:
        return np.asarray(values[np.searchsorted(bounds, plane)])
    return labelled(plane, values[np.searchsorted(bounds, np.arange(256**plane.itemsize))])[0]
