"""The contrast step. Its curves are folded into those of the tone step, and both are rendered here."""

import math
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from streamer.enhancement.levels import Curves, SlidingWindow, apply_curves, code_levels, fine_levels
from streamer.enhancement.sample import Sample
from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.step import Canvas, Needs, StepPlan
from streamer.enhancement.steps.noise import Grain
from streamer.enhancement.steps.tone.curve_grid import regridded, rising
from streamer.enhancement.steps.tone.step import Toned
from streamer.kernels import curves
from streamer.kernels.clahe import curves_between, tile_curves, whole_count_curves
from streamer.kernels.histogram import tile_histograms, toned_tile_histograms
from streamer.kernels.jit import Array
from streamer.kernels.tiles import tile_axes
from streamer.media.frame import Format
from streamer.validation import Fraction, Odd, Percent, Section

_LEVELS = np.arange(256, dtype=np.float32)
_UNLIMITED_SLOPE = 16.0  # about the steepest that CLAHE gets on a real picture with no clip limit
_STRENGTH_STEP = 0.02  # the change of strength that moves the picture by about a level
_SPREADS, _STRENGTHS = (0.25, 0.7), (0.6, 0.1)  # for `auto`: from a dull picture to one that fills the range
TileCount = Annotated[int, Field(ge=1, le=64)]


class Contrast(Section):
    method: Literal["none", "auto", "stretch", "equalize", "match", "ahe", "clahe"] = "none"
    """Chooses how contrast is raised. The method `auto` is CLAHE, applied as far as the picture lacks
    contrast.
    """
    strength: Fraction = 1.0
    """Blends between no change (0) and the full method (1)."""
    clip_limit: float = Field(2.0, ge=0, le=256)
    """For `clahe`, `ahe` and `auto`: higher values allow more contrast, and more noise. The scale is that of
    OpenCV's CLAHE, and 0 is no limit.
    """
    tiles: tuple[TileCount, TileCount] = (8, 8)
    """For `clahe` and `auto`: the picture is divided into this many columns and rows, each with its own
    curve.
    """
    window: Odd = Field(63, ge=3, le=255)
    """For `ahe`: each pixel is compared with a window that is this many pixels wide and high."""
    percentiles: tuple[Percent, Percent] = (0.0, 100.0)
    """For `stretch`: the pixels at these two percentiles become black and white."""
    min_count: int = Field(0, ge=0)
    """For `stretch`: the outermost levels are ignored if they have no more pixels than this."""
    target: Literal["uniform", "gaussian", "histogram"] = "gaussian"
    """For `match`: the histogram is given this shape."""
    mean: float = Field(127.5, ge=0, le=255)
    """For `match`: the `gaussian` shape has its middle at this level."""
    sigma: float = Field(50.0, ge=1, le=255)
    """For `match`: the `gaussian` shape has this standard deviation, in levels."""
    histogram: tuple[Annotated[float, Field(ge=0)], ...] = Field((), max_length=256)
    """For the `histogram` shape: these 2 to 256 counts are spread from black to white."""

    @property
    def needs(self) -> Needs:
        return Needs.NOTHING if self.method == "none" else Needs.LUMA | Needs.FULL_RANGE

    @field_validator("percentiles")
    @classmethod
    def _rising(cls, percentiles: tuple[float, float]) -> tuple[float, float]:
        if percentiles[0] >= percentiles[1]:
            raise ValueError("must be [low, high], with low < high")
        return percentiles

    @model_validator(mode="after")
    def _target_is_given(self) -> Self:
        if self.target == "histogram" and (len(self.histogram) < 2 or not any(self.histogram)):
            raise ValueError('target = "histogram" needs histogram = [...]: 2 to 256 counts, not all 0')
        return self


class CurvesPlan(StepPlan, frozen=True):
    curves: Curves

    def render(self, canvas: Canvas) -> None:
        canvas.levels = apply_curves(canvas.source.luma, canvas.source.format, self.curves, canvas.output)

    def after(self, earlier: "CurvesPlan", share: float) -> "CurvesPlan":
        old, new = earlier.curves, self.curves
        if old.fraction_bits != new.fraction_bits or (old.tiles is None) != (new.tiles is None):
            return self
        tone, tiles = _between(old.tone, new.tone, share), _between(old.tiles, new.tiles, share)
        return CurvesPlan(Curves(tone, tiles, new.sliding, new.fraction_bits))

    def at_rest(self, source: Format) -> "CurvesPlan":
        tiles = None if self.curves.tiles is None else np.full_like(self.curves.tiles, fine_levels(_LEVELS))
        return CurvesPlan(replace(self.curves, tone=fine_levels(255 * code_levels(source)), tiles=tiles))


def _between(old: Array | None, new: Array | None, share: float) -> Array | None:
    if old is None or new is None or old.shape != new.shape:
        return new
    return curves_between(old, new, share)


def plan_contrast(
    settings: Contrast, sample: Sample, toned: Toned, smoother: Smoother
) -> tuple[Curves, Grain]:
    """The curves of tone and contrast together, and about what they make of the noise."""
    grain, max_gain = toned.grain, toned.grain.headroom
    if settings.method == "none":
        return Curves() if toned.curve is None else _curves(toned, toned.curve * 255, toned.tiles), grain
    tone = 255 * (code_levels(sample.format) if toned.curve is None else toned.curve)
    # Where levels are the codes themselves, pixels are counted whole, and the result is OpenCV's.
    as_coded = toned.curve is None and sample.format.span == 255
    if settings.method in ("stretch", "equalize", "match"):
        counts = _global_counts(sample, tone, as_coded)
        curve = _global_curve(counts, settings, sample.stride, as_coded)
        if math.isfinite(max_gain):
            curve = 255 * curves.limit_slope(curve / 255, max_gain)
        curve = smoother.steady("curve", _LEVELS + settings.strength * (curve - _LEVELS))
        grain = grain.amplified(max(float(np.gradient(curve) @ counts / counts.sum()), 1.0))
        if toned.tiles is None:
            return _curves(toned, np.interp(tone, _LEVELS, curve), None), grain
        return _curves(toned, tone, np.interp(toned.tiles, _LEVELS, curve)), grain

    steepest = settings.clip_limit or _UNLIMITED_SLOPE
    strength = min(
        settings.strength * (_need(toned) if settings.method == "auto" else 1), (max_gain - 1) / steepest
    )
    if settings.method == "ahe":
        strength = smoother.steady_number("strength", strength, _STRENGTH_STEP)
        tiles, sliding = toned.tiles, SlidingWindow(settings.window, settings.clip_limit, strength)
    else:
        plain = _tile_curves(sample, tone, settings, as_coded)
        weakened = plain if strength == 1 else _LEVELS + np.float32(strength) * (plain - _LEVELS)
        tiles, sliding = smoother.steady("tiles", weakened, wary=True), None
        if toned.tiles is not None:
            tiles = _both(toned.tiles, tiles)
    return _curves(toned, tone, tiles, sliding), grain.amplified(1 + strength * steepest / 2)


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
    return float(np.interp(toned.spread, _SPREADS, _STRENGTHS))


def _global_counts(sample: Sample, tone: Array, as_coded: bool) -> Array:
    if as_coded:
        return sample.counts
    rows, columns = (np.array([0, side]) for side in sample.luma.shape)
    counts = toned_tile_histograms(sample.luma, tone, rows, columns, sample.counted)[0, 0].astype(np.float64)
    return np.where(counts > 1e-3, counts, 0)


def _global_curve(counts: Array, settings: Contrast, stride: int, as_coded: bool) -> Array:
    """One curve for the whole frame, from and to levels of 0 to 255."""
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
