"""Planning the contrast step, on top of the tone curve."""

import math
from dataclasses import dataclass

import numpy as np

from streamer.enhancement.curve_grid import regridded, rising
from streamer.enhancement.levels import fine_levels
from streamer.enhancement.plan import Curves, SlidingWindow
from streamer.enhancement.sample import Sample
from streamer.enhancement.settings import Contrast
from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.tone import Toned, code_levels
from streamer.kernels import curves
from streamer.kernels.clahe import tile_axes, tile_curves, whole_count_curves
from streamer.kernels.histogram import tile_histograms, toned_tile_histograms
from streamer.kernels.jit import Array

_LEVELS = np.arange(256, dtype=np.float32)


@dataclass(frozen=True)
class Contrasted:
    curves: Curves
    gain: float  # roughly how much the step amplifies noise


def plan_contrast(
    sample: Sample, toned: Toned, settings: Contrast, most_gain: float, smoother: Smoother
) -> Contrasted:
    """`most_gain` is the slope that the noise allows."""
    if settings.method == "none":
        return Contrasted(
            Curves() if toned.curve is None else _curves(toned, toned.curve * 255, toned.tiles), 1.0
        )
    tone = 255 * (code_levels(sample.format) if toned.curve is None else toned.curve)
    # Where levels are the codes themselves, pixels are counted whole, and the result is OpenCV's.
    as_coded = toned.curve is None and sample.format.span == 255
    if settings.method in ("stretch", "equalize", "match"):
        counts = _global_counts(sample, tone, as_coded)
        curve = _global_curve(counts, settings, sample.stride, as_coded)
        if math.isfinite(most_gain):
            curve = 255 * curves.limit_slope(curve / 255, most_gain)
        curve = smoother.steady("curve", _LEVELS + settings.strength * (curve - _LEVELS))
        gain = float(np.gradient(curve) @ counts / counts.sum())
        if toned.tiles is None:
            return Contrasted(_curves(toned, np.interp(tone, _LEVELS, curve), None), max(gain, 1.0))
        return Contrasted(_curves(toned, tone, np.interp(toned.tiles, _LEVELS, curve)), max(gain, 1.0))

    steepest = settings.clip_limit or 16.0
    strength = min(
        settings.strength * (_need(toned) if settings.method == "auto" else 1), (most_gain - 1) / steepest
    )
    if settings.method == "ahe":
        strength = smoother.steady_number("strength", strength, 0.02)
        tiles, sliding = toned.tiles, SlidingWindow(settings.window, settings.clip_limit, strength)
    else:
        plain = _tile_curves(sample, tone, settings, as_coded)
        weakened = plain if strength == 1 else _LEVELS + np.float32(strength) * (plain - _LEVELS)
        tiles, sliding = smoother.steady("tiles", weakened, wary=True), None
        if toned.tiles is not None:
            tiles = _both(toned.tiles, tiles)
    return Contrasted(_curves(toned, tone, tiles, sliding), 1 + strength * steepest / 2)


def _curves(toned: Toned, tone: Array, tiles: Array | None, sliding: SlidingWindow | None = None) -> Curves:
    return Curves(
        fine_levels(tone), None if tiles is None else fine_levels(tiles), sliding, toned.fraction_bits
    )


def _both(maps: Array, equalized: Array) -> Array:
    """The maps' change and CLAHE's, added up on the finer of their two grids."""
    grid = tuple(np.maximum(maps.shape[:2], equalized.shape[:2]))
    return rising(regridded(maps, grid) + (regridded(equalized, grid) - _LEVELS), _LEVELS, 0.0)


def _need(toned: Toned) -> float:
    """How much CLAHE a picture is short of, 0…1, by how little of the range it uses."""
    return float(np.interp(toned.spread, [0.25, 0.7], [0.6, 0.1]))


def _global_counts(sample: Sample, tone: Array, as_coded: bool) -> Array:
    if as_coded:
        return sample.counts
    rows, columns = (np.array([0, side]) for side in sample.luma.shape)
    counts = toned_tile_histograms(sample.luma, tone, rows, columns, sample.counted)[0, 0].astype(np.float64)
    return np.where(counts > 1e-3, counts, 0)


def _global_curve(counts: Array, settings: Contrast, stride: int, as_coded: bool) -> Array:
    """From and to 0…255."""
    if settings.method == "equalize":
        return (
            curves.equalizing_table(counts).astype(np.float64)
            if as_coded
            else 255 * curves.equalizing(counts)
        )
    if settings.method == "stretch":
        low, high = curves.occupied_range(counts, settings.min_count / stride**2, settings.percentiles)
        return 255 * curves.stretch(_LEVELS, low, high) if high > low else _LEVELS
    if np.count_nonzero(counts) == 1:
        return _LEVELS
    if settings.target == "histogram":
        target = np.interp(_LEVELS, np.linspace(0, 255, len(settings.histogram)), settings.histogram)
    elif settings.target == "gaussian":
        target = curves.gaussian_histogram(256, settings.mean / 255, settings.sigma / 255)
    else:
        target = np.ones(256)
    return curves.matching(counts, target).astype(np.float64)


def _tile_curves(sample: Sample, tone: Array, settings: Contrast, as_coded: bool) -> Array:
    down, across = tile_axes(sample.format.shape, settings.tiles, sample.stride)
    if as_coded and sample.stride == 1 and sample.counted.size == 0:
        counts = tile_histograms(sample.luma, down.tile_edges, across.tile_edges)
        return whole_count_curves(counts, settings.clip_limit).astype(np.float32)
    counts = toned_tile_histograms(sample.luma, tone, down.tile_edges, across.tile_edges, sample.counted)
    if sample.counted.size or sample.stride > 1:
        # What a tile does not see is taken to be like the picture as a whole.
        areas = np.maximum(np.outer(np.diff(down.tile_edges), np.diff(across.tile_edges)), 1)
        missing, whole = np.maximum(areas - counts.sum(axis=2), 0).astype(np.float32), counts.sum(axis=(0, 1))
        counts += missing[..., None] * (whole / whole.sum())
    return tile_curves(counts, settings.clip_limit)
