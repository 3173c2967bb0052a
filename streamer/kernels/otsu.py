"""Thresholds that maximise the variance between classes (Otsu, 1979)."""

from dataclasses import dataclass

import numpy as np

from streamer.kernels.jit import Array, kernel, reads, writes


@dataclass(frozen=True)
class ClassStatistics:
    """How thresholds divide a histogram. Classes run from dark to bright.

    A level equal to a threshold belongs to the class below it. `separability` is Otsu's η: the share of the
    variance, 0…1, that lies between the classes.
    """

    thresholds: tuple[float, ...]
    separability: float
    weights: tuple[float, ...]
    means: tuple[float, ...]
    variances: tuple[float, ...]


def otsu_thresholds(counts: Array, classes: int = 2) -> list[int]:
    """The last level of each class but the brightest. The lowest wins a tie."""
    levels = np.flatnonzero(counts)
    if len(levels) < 2:
        return [0] * (classes - 1)
    found = min(classes, len(levels))
    ends = _best_split(levels.astype(np.float64), counts[levels].astype(np.float64), found)
    return [int(levels[end]) for end in ends] + [int(levels[-1])] * (classes - found)


@kernel(reads("float64", 1), reads("float64", 1), "int64")
def _best_split(levels: Array, counts: Array, classes: int) -> Array:
    # The variance between classes is, up to constants, the sum of moment²/weight over the classes: a sum
    # over intervals, which dynamic programming maximises exactly.
    size = levels.size
    weight, moment = np.zeros(size + 1), np.zeros(size + 1)
    for i in range(size):
        weight[i + 1] = weight[i] + counts[i]
        moment[i + 1] = moment[i] + counts[i] * (levels[i] - levels[0])
    best = np.zeros((classes, size + 1))
    starts = np.zeros((classes, size + 1), np.int64)
    for stop in range(1, size + 1):
        best[0, stop] = moment[stop] ** 2 / weight[stop]
    for last in range(1, classes):
        for stop in range(size if last == classes - 1 else last + 1, size + 1):
            for start in range(last, stop):
                score = best[last - 1, start] + (moment[stop] - moment[start]) ** 2 / (
                    weight[stop] - weight[start]
                )
                if score > best[last, stop] * (1 + 1e-15):  # a tie, but for rounding, stays with the lowest
                    best[last, stop], starts[last, stop] = score, start
    ends = np.empty(classes - 1, np.int64)
    stop = size
    for last in range(classes - 1, 0, -1):
        stop = starts[last, stop]
        ends[last - 1] = stop - 1
    return ends


def class_statistics(levels: Array, counts: Array, thresholds: list[float] | list[int]) -> ClassStatistics:
    """Statistics of the classes into which `thresholds` divide `counts` pixels at each of `levels`."""
    moments = np.zeros((3, len(thresholds) + 1))
    levels, counts = np.ascontiguousarray(levels, np.float64), np.ascontiguousarray(counts, np.float64)
    separability = _class_moments(levels, counts, np.array(thresholds, np.float64), moments)
    weights, means, variances = map(tuple, moments.tolist())
    return ClassStatistics(tuple(thresholds), separability, weights, means, variances)


@kernel(*[reads("float64", 1)] * 3, writes("float64"))
def _class_moments(levels: Array, counts: Array, thresholds: Array, moments: Array) -> float:
    weights, means, variances = moments[0], moments[1], moments[2]
    labels = np.zeros(levels.size, np.int64)
    pixels = total = 0.0
    for i in range(levels.size):
        for threshold in thresholds:
            labels[i] += threshold < levels[i]
        weights[labels[i]] += counts[i]
        means[labels[i]] += counts[i] * levels[i]
        pixels, total = pixels + counts[i], total + counts[i] * levels[i]
    for label in range(weights.size):
        means[label] /= weights[label] or 1.0
    for i in range(levels.size):
        variances[labels[i]] += counts[i] * (levels[i] - means[labels[i]]) ** 2
    between = within = 0.0
    for label in range(weights.size):
        between += weights[label] * (means[label] - total / pixels) ** 2
        within += variances[label]
        variances[label] /= weights[label] or 1.0
        weights[label] /= pixels
    return between / (between + within) if between else 0.0
