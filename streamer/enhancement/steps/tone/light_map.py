"""The light map: curves that lift what is dark, and leave alone what is lit.

More light would multiply everything above black, so that is the slope which each level *wants*. A curve
cannot rise past white, so each tile shares out its range among the levels that it holds (after Ward Larson,
Rushmeier and Piatko, 1997). First what is lit keeps its own contrast, then the dark gets its gain, and what
is absent gives way. Levels are in 0…1.
"""

from dataclasses import dataclass

import numpy as np

from streamer.enhancement.steps.tone import curve_grid
from streamer.enhancement.steps.tone.curve_grid import KNOTS, MIN_SLOPE, Neighbours
from streamer.enhancement.steps.tone.settings import Tone
from streamer.enhancement.steps.tone.thumbnail import Thumbnail
from streamer.kernels import curves
from streamer.kernels.curves import ramp
from streamer.kernels.jit import Array

_REGION_WIDTH = 0.025  # of the picture: dark gaps between leaves are narrower, and need no lifting
_SHADOW_PERCENT = 30  # of the picture, at most: its darkest part counts as its shadows
# At `shadows = 1`, they are lifted by so much: with nothing lit, and with a lit area that dazzles.
_SHADOW_LIFT, _DAZZLING_AREA = (25 / 255, 90 / 255), 0.015
# Each pair runs from where shadows start to be lifted, to where they are in full.
_DARK = 0.43, 0.29  # their level, as a share of `lift_below`
_SHADE = 0.4, 0.28  # or as a share of the bright part's level,
_TWO_LIGHTS = 0.76, 0.84  # if bright and dark explain so much of the variance; an even spread gives 0.75

_BLACK_SHARE = 0.95  # of the level of the darkest hundredth, which is seldom quite black,
_BLACK_MARGIN = 0.4 / 255  # and at least this far under it
# A camera's curve is straight in the dark and bent above, so more light would not multiply all alike.
_GAMMA = 0.81
_NEAR_BLACK = 4 / 255  # a subject that is darker still does not set the bend
_KNEE = 3  # the gain gives out at so many times the level to which its subject is lifted

_REACH, _LIKENESS = 0.3, 0.022  # of the neighbours that count as a tile's own
_SOME_AREA = 0.0015  # of a tile: the claim of a level that is absent
_LIT = 80 / 255, 150 / 255  # the levels over which a cell comes to count as lit
_LIT_CLAIM, _LIT_POWER = 410, 0.7  # the claim grows more slowly than the area, so that a small lamp counts
_SKY = 0.7, 1.0  # a wide sky claims the levels above it in every tile, and so has no halo

_STEPS = np.diff(KNOTS)
_MIDDLES = KNOTS[:-1] + _STEPS / 2


@dataclass(frozen=True)
class Light:
    mean: float
    shadows: float  # the mean level of the darkest regions
    shade: float  # 0…1: how surely those lie in shade, beside something far brighter
    lit_area: float  # the share of the picture


def measure_light(thumbnail: Thumbnail, levels: Array) -> Light:
    regions = thumbnail.ranked(thumbnail.blurred(levels, _REGION_WIDTH))
    # Otsu's split into a dark part and a bright one.
    counts, sums = np.arange(1, len(regions)), np.cumsum(regions - regions.mean())[:-1]
    explained = sums**2 / (counts * counts[::-1] * (regions.var() + 1e-9))
    split = int(explained.argmax()) + 1
    two_lights = ramp(float(explained.max()), *_TWO_LIGHTS)
    percent = _SHADOW_PERCENT - two_lights * max(_SHADOW_PERCENT - split, 0)
    shadows = float(regions[: round(percent)].mean())
    shade = two_lights * ramp(shadows / (float(regions[split:].mean()) + 1e-6), *_SHADE)
    return Light(thumbnail.mean(levels), shadows, shade, thumbnail.mean(ramp(levels, *_LIT)))


def exposure_curve(thumbnail: Thumbnail, levels: Array, tone: Tone, max_gain: float) -> Array:
    """One gain for the whole frame, with a soft shoulder."""
    ranked = thumbnail.ranked(levels)
    wanted = _wanted_mean(float(ranked.mean()), tone)
    return curves.expose(KNOTS, curves.gain_for_mean(ranked, wanted, max_gain))


def light_curves(
    thumbnail: Thumbnail, levels: Array, light: Light, tone: Tone, max_gain: float
) -> Array | None:
    """A curve for each tile, or None if nothing needs lifting."""
    mean, shadows = _wanted_mean(light.mean, tone), _wanted_shadows(light, tone)
    if (mean <= light.mean and shadows <= light.shadows) or max_gain <= 1:
        return None
    ranked = thumbnail.ranked(levels)
    black, median = black_level(ranked), float(ranked[50])
    wanted = np.maximum(
        _wanted_slopes(black, median, median + mean - light.mean, max_gain),
        _wanted_slopes(black, light.shadows, shadows, max_gain),
    )
    areas = Neighbours(levels, thumbnail.weights, _REACH, _LIKENESS).areas
    return curve_grid.bounded(_shared_out(wanted, (areas[..., 1:] + areas[..., :-1]) / 2))


def black_level(ranked: Array) -> float:
    """The level that stays as it is, given the picture's `ranked` levels."""
    darkest = float(ranked[0])
    return max(min(_BLACK_SHARE * darkest, darkest - _BLACK_MARGIN), 0.0)


def _wanted_mean(mean: float, tone: Tone) -> float:
    target, start = tone.target / 255, tone.lift_below / 255
    if not tone.auto_exposure or mean >= min(start, target):
        return mean
    return mean + (target - mean) * min(2 * (1 - mean / start), 1.0) if start < target else target


def _wanted_shadows(light: Light, tone: Tone) -> float:
    need = max(ramp(light.shadows * 255 / tone.lift_below, *_DARK), light.shade)
    return light.shadows + tone.shadows * need * float(
        np.interp(light.lit_area, (0, _DAZZLING_AREA), _SHADOW_LIFT)
    )


def _wanted_slopes(black: float, level: float, lifted: float, max_gain: float) -> Array:
    """Between the knots: the slopes of a gain above `black` that takes a subject at `level` to `lifted`."""
    gain = min(1 + (lifted - level) / max(level - black, 1e-4), max_gain / _GAMMA)
    span = max(level - black, _NEAR_BLACK)
    shown = gain * span * (np.maximum(KNOTS - black, 0) / span) ** max(1 / gain, _GAMMA)
    slopes = (np.diff(shown) / _STEPS).clip(1, max_gain)
    fading = ramp(_MIDDLES, _SKY[0], _LIT[1]) / (1 + (shown[1:] / (_KNEE * lifted + 1e-6)) ** 4)
    return np.asarray(1 + (slopes - 1) * fading)


def _shared_out(wanted: Array, areas: Array) -> Array:
    """For each tile, the curve from black to white that comes nearest to the `wanted` slopes."""
    whole = areas.mean(axis=(0, 1))
    lit = np.maximum(areas, np.maximum.accumulate(whole**2 * ramp(_MIDDLES, *_SKY)))
    for_gain = areas + whole + _SOME_AREA  # the whole picture has an equal say, which keeps the tiles alike
    for_own = for_gain + _LIT_CLAIM * lit**_LIT_POWER * ramp(_MIDDLES, *_LIT)
    # Each level asks for two rises: that of its own contrast, and that of the gain.
    claims = np.concatenate((for_own / _STEPS, for_gain / _STEPS), axis=2)
    asked, room = np.concatenate(((1 - MIN_SLOPE) * _STEPS, (wanted - 1) * _STEPS)), 1 - MIN_SLOPE
    # It gets claim / (claim + price) of them. Newton's method finds the price at which all just fit.
    price = np.zeros((*areas.shape[:2], 1))
    for _ in range(12):
        shares = claims / (claims + price)
        total = shares @ asked[:, None]
        price += total * (total / room - 1) / ((shares**2 / claims) @ asked[:, None])
    own, gained = np.split(asked * claims / (claims + price), 2, axis=2)
    return np.pad((MIN_SLOPE * _STEPS + own + gained).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
