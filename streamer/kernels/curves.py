"""Tone curves. Each takes levels in 0…1, or a histogram, and gives levels in 0…1."""

from typing import TypeVar

import numpy as np

from streamer.kernels.histogram import quantiles
from streamer.kernels.jit import Array, f32, helper, kernel, reads

Ramped = TypeVar("Ramped", float, Array)
_PLATEAU = 0.1  # of the typical count: a level that is so full gets its whole share of the output


def brighten(levels: Array, amount: float) -> Array:
    """Blend toward white (`amount` up to 1) or toward black (down to −1)."""
    return (1 - abs(amount)) * levels + max(amount, 0.0)


def stretch(levels: Array, low: float, high: float) -> Array:
    return np.clip((levels - low) / (high - low), 0.0, 1.0)


def occupied_range(counts: Array, min_count: float, percentiles: tuple[float, float]) -> tuple[int, int]:
    """The outermost levels that lie within the percentiles and hold more than `min_count` pixels."""
    low, high = quantiles(counts, np.array(percentiles) / 100)
    occupied = np.flatnonzero(counts[low : high + 1] > min_count) + low
    return (int(occupied[0]), int(occupied[-1])) if occupied.size else (int(low), int(low))


def ramp(value: Ramped, start: float, end: float) -> Ramped:
    """0 at `start`, 1 at `end`, and no more or less beyond them. `end` may be the smaller."""
    share = (value - start) / (end - start)
    return share.clip(0, 1) if isinstance(share, np.ndarray) else min(max(float(share), 0.0), 1.0)


def widen(low: float, high: float, least: float) -> tuple[float, float]:
    """Widen a range within 0…1 to at least `least`, about the level that stretching it leaves in place."""
    missing = min(least, 1.0) - (high - low)
    if missing <= 0:
        return low, high
    below = low / (low + 1 - high)
    return low - missing * below, high + missing * (1 - below)


def equalizing(counts: Array) -> Array:
    """The running share of pixels, less the lowest occupied level's. A flat picture keeps its level."""
    running = np.cumsum(counts, dtype=np.float64)
    running -= running[np.argmax(counts > 0)]
    if running[-1] <= 0:
        return np.linspace(0.0, 1.0, len(counts))
    return np.maximum(running, 0) / running[-1]


def equalizing_table(counts: Array) -> Array:
    """`equalizing` as a uint8 table, in the single precision that decides OpenCV's halves."""
    running = np.cumsum(counts)
    running = np.maximum(running - running[np.argmax(counts > 0)], 0).astype(np.float32)
    if running[-1] == 0:
        return np.arange(256, dtype=np.uint8)
    return np.rint(running * (f32(255) / running[-1])).astype(np.uint8)


def matching(counts: Array, target: Array) -> Array:
    """For each level, the bin of `target` whose running share is nearest; the lowest wins a tie."""
    reached = np.cumsum(counts, dtype=np.float64) / counts.sum()
    bins = np.flatnonzero(target)
    wanted = np.cumsum(target[bins], dtype=np.float64) / target.sum()
    return bins[np.searchsorted((wanted[1:] + wanted[:-1]) / 2 + 1e-12, reached)]


def gaussian_histogram(bins: int, mean: float, sigma: float) -> Array:
    """A bell over `bins` levels, with its mean and width given in 0…1."""
    distances = ((np.linspace(0.0, 1.0, bins) - mean) / sigma) ** 2
    return np.exp(-0.5 * (distances - distances.min()))


def limit_slope(curve: Array, steepest: float) -> Array:
    """A curve between the same ends that rises no faster than `steepest`, as a clip limit would make it."""
    steps = np.diff(curve)
    kept = np.minimum(steps, steepest / len(steps))
    kept += (steps.sum() - kept.sum()) / len(steps)
    return np.concatenate(([curve[0]], curve[0] + np.cumsum(kept)))


def compacting(counts: Array, least: float) -> Array:
    """A linear ramp over the levels in use that skips the empty stretches between them.

    This is plateau equalization with a low plateau: a hot object far above the background takes only
    as much of the output as its own spread of levels. At least `least` levels share the output.
    """
    low, high = occupied_range(counts, 0, (0, 100))
    used = counts[low : high + 1].astype(np.float64)
    # Sensors skip codes, so judge how full a level is by its neighbourhood.
    occupied = np.flatnonzero(used)
    reach = 2 * int(np.median(np.diff(occupied))) + 1 if occupied.size > 1 else 1
    running = np.cumsum(np.pad(used, (reach + 1, reach)))
    density = (running[2 * reach + 1 :] - running[: -2 * reach - 1]) / (2 * reach + 1)
    typical = (density * used).sum() / used.sum()
    steps = np.minimum(density / (_PLATEAU * typical), 1.0)
    span = max(float(steps.sum()), least)
    ramp = np.cumsum(steps) - steps / 2 + (span - steps.sum()) / 2
    # Beyond what is in use the ramp goes on, so that a newcomer is not flattened at once.
    below, above = ramp[0] - np.arange(low, 0, -1), ramp[-1] + np.arange(1, len(counts) - high)
    return np.clip(np.concatenate((below, ramp, above)) / span, 0.0, 1.0)


def expose(levels: Array, gain: float) -> Array:
    """Multiply the shadows by `gain`, with a shoulder that still reaches white only at white."""
    return np.asarray(gain * levels / np.sqrt(1 + (gain * gain - 1) * levels * levels))


@helper
def _exposed_mean(levels: Array, gain: float) -> float:
    total = 0.0
    for level in levels:
        total += gain * level / np.sqrt(1 + (gain * gain - 1) * level * level)
    return total / levels.size


@kernel(reads("float64", 1), "float64", "float64")
def gain_for_mean(levels: Array, mean: float, most: float) -> float:
    """The gain in 1…`most` at which `expose` brings the mean of `levels` nearest to `mean`."""
    low, high = 1.0, most
    for _ in range(14):
        middle = np.sqrt(low * high)
        if _exposed_mean(levels, middle) < mean:
            low = middle
        else:
            high = middle
    return low
