"""The light map: curves that lift what is dark, and leave alone what is lit.

A curve has a *gain*, which is its slope in the deepest shadows, and a *reach*: the share of the way to white
by which it may lift any level. What is lit keeps 1 − reach of its contrast, so the reach is short where
there are lamps or sky. Levels are in 0…1.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamer.enhancement.steps.tone import curve_grid
from streamer.enhancement.steps.tone.curve_grid import KNOTS, Neighbours, tile_means
from streamer.enhancement.steps.tone.settings import Tone
from streamer.enhancement.steps.tone.thumbnail import Thumbnail
from streamer.kernels import curves
from streamer.kernels.curves import ramp
from streamer.kernels.jit import Array

_SHADOW_SHARE = 0.3  # of the picture: its darkest part counts as its shadows
_SUBJECT_SHARE, _GLARE = 0.1, (150 / 255, 180 / 255)  # a smaller part will do, if the median is so bright
_REGION_WIDTH = 0.025  # of the picture: dark gaps between leaves are narrower, and need no lifting
_SHADOW_LIFT = 60 / 255  # at `shadows = 1`, for black; brighter shadows get less
_SHADOWS_LIFTED_BELOW = 0.43, 0.29  # as shares of `lift_below`: where the lift starts, and where it is whole

_LIT = 100 / 255, 140 / 255  # the levels over which a cell comes to count as lit
_LIT_AREA = 0.0002, 0.003  # of the picture: from a glint, which is ignored, to a lamp
_LIT_TILE_AREA = 0.008  # of a tile's surroundings, to count as lit in full
_SHORT_REACH = 0.2  # next to lamps, and wherever somebody may step into the light
_REACH_AMONG_LAMPS = 0.32  # elsewhere in a picture that has some
_LONG_REACH = 0.72  # for a picture that is evenly dark, and bears the gain that it needs
_SLIGHT_LIFT = 0.1, 0.24  # of the mean: from what needs only the short reach, to what needs the long
_UNEVEN_LIGHT = 7.0, 14.0  # how many times the brightest hundredth exceeds the median
_REACH_USED = 0.75, 0.5  # by the mean, without lamps and with. More would leave the shadows flat
_KNEE = 1.5  # how sharply a curve turns from its gain to its reach

_TRUE_BLACK = 5 / 255  # a camera whose blacks lie above this gets its lift from there, not from 0
_DETAIL_REACH, _DETAIL_LIKENESS = 0.6, 0.09  # of the neighbours that a pixel's detail is measured from
_DETAIL_KEPT = 0.8  # how far detail gets the gain of its surroundings, and not the curve's lesser slope
_MIN_DETAIL_GAIN = 1.45  # or a lit face would look flat beside the lifted shadows

# A picture that cannot bear enough gain has its black raised, since screens crush the lowest levels.
_MIN_MEAN, _MAX_RAISED_BLACK = 39 / 255, 26 / 255
_RAISED_BLACK = 12 / 255  # under any great gain, since what the sensor read as 0 was only dark
_BLACK_KEPT = 0.85  # of that raised black; the rest is lifted, so the darkest shapes still part
_EXTRA_REACH = 0.05  # lamps hold the mean down, so the rest of their picture may reach a little further
_SHADOW_LIFT_OF_MEAN = 0.8  # of the shadows' lift: the mean may rise by so much, even past the target
_LAMP_REACH = 0.7  # σ in tiles, over which a lamp shortens the reach
_GREAT_GAIN, _SOME_GAIN = (3, 8), (2, 5)  # over which the raised black, and any raising at all, fade in
_RAISE_FALLOFF = 2.5  # a power, by which raising the black leaves the mid tones nearly alone
_DETAIL_POWER = 0.9  # of a region's gain that its detail gets, so that the greatest gains show less noise
_NEAR_BLACK, _NEAR_WHITE = (0, 0.02), (1, 0.85)  # levels over which detail fades out, so nothing is clipped


@dataclass(frozen=True)
class Light:
    mean: float
    shadows: float  # the mean level of the darkest regions
    shadow_share: float  # of the picture, that those regions are
    lit_area: float  # the share of the picture


def measure_light(thumbnail: Thumbnail, levels: Array) -> Light:
    regions = thumbnail.ranked(thumbnail.blurred(levels, _REGION_WIDTH))
    share = _blend(
        _SHADOW_SHARE, _SUBJECT_SHARE, ramp(float(thumbnail.ranked(thumbnail.levels)[50]), *_GLARE)
    )
    shadows = float(_darkest(regions, share).mean())
    return Light(thumbnail.mean(levels), shadows, share, thumbnail.mean(ramp(levels, *_LIT)))


def exposure_curve(thumbnail: Thumbnail, levels: Array, tone: Tone, max_gain: float) -> Array:
    """One gain for the whole frame, with a soft shoulder."""
    ranked = thumbnail.ranked(levels)
    wanted = _wanted_mean(float(ranked.mean()), tone)
    return curves.expose(KNOTS, curves.gain_for_mean(ranked, wanted, max_gain))


def light_curves(
    thumbnail: Thumbnail, levels: Array, light: Light, tone: Tone, max_gain: float
) -> Array | None:
    """A curve for each tile, or None if nothing needs lifting."""
    lift, shadow_lift = _wanted_mean(light.mean, tone) - light.mean, _shadow_lift(light, tone)
    if max(lift, shadow_lift) <= 0 or max_gain <= 1:
        return None
    ranked = thumbnail.ranked(levels)
    black = _BLACK_KEPT * max(float(ranked[2]) - _TRUE_BLACK, 0)
    lamps = ramp(math.log(light.lit_area + 1e-9), *map(math.log, _LIT_AREA))
    bearable = min(lift, float(_lift(ranked, black, max_gain, _LONG_REACH).mean()))
    evenness = 1 - ramp(float(ranked[-1] / (ranked[50] + 0.5 / 255)), *_UNEVEN_LIGHT)
    length = ramp(bearable, *_SLIGHT_LIFT) * evenness
    reach = _blend(_SHORT_REACH, _LONG_REACH, length)
    reach = _blend(reach, min(_REACH_AMONG_LAMPS, reach + _EXTRA_REACH), lamps)

    lift = min(lift, _blend(*_REACH_USED, lamps) * reach * (1 - light.mean))
    # The shadows' own lift must not take a picture that is dark all over past the target.
    max_lift = max(tone.target / 255 - light.mean, _SHADOW_LIFT_OF_MEAN * shadow_lift)
    for_shadows = _gain_for(_darkest(ranked, light.shadow_share), black / 2, shadow_lift, reach, max_gain)
    gain = max(
        _gain_for(ranked, black, lift, reach, max_gain),
        _gain_for(ranked, black, max_lift, reach, for_shadows),
    )

    lit_tiles = tile_means(ramp(levels, *_LIT), thumbnail.weights, _LAMP_REACH, light.lit_area)
    reaches = reach + lamps * ramp(lit_tiles, 0, _LIT_TILE_AREA) * (_SHORT_REACH - reach)
    grid = _with_detail(thumbnail, levels, black, gain, reaches)

    shortfall = min(_MIN_MEAN, _wanted_mean(light.mean, tone)) - thumbnail.mean(
        curve_grid.apply(grid, levels)
    )
    raised = min(
        max(shortfall, _RAISED_BLACK * length * (1 - lamps) * ramp(gain, *_GREAT_GAIN)), _MAX_RAISED_BLACK
    )
    return curve_grid.bounded(
        grid + raised * ramp(gain, *_SOME_GAIN) * (1 - grid.clip(0, 1)) ** _RAISE_FALLOFF
    )


def _with_detail(thumbnail: Thumbnail, levels: Array, black: float, gain: float, reaches: Array) -> Array:
    """Curves that lift each region as a whole, and scale the detail in it as more light would."""
    plain = KNOTS + _lift(KNOTS, black, gain, reaches)
    around = Neighbours(levels, thumbnail.weights, _DETAIL_REACH, _DETAIL_LIKENESS).mean(levels, KNOTS)
    lifted = around + _lift(around, black, gain, reaches)
    gains = (lifted - black).clip(1e-4) / (around - black).clip(1e-4)
    slopes = np.minimum(np.maximum(gains**_DETAIL_POWER, _MIN_DETAIL_GAIN), gain)
    ends_kept = ramp(KNOTS, *_NEAR_BLACK) * ramp(KNOTS, *_NEAR_WHITE)
    return np.asarray(plain + _DETAIL_KEPT * ends_kept * (lifted + slopes * (KNOTS - around) - plain))


def _blend(one: float, other: float, share: float) -> float:
    return one + share * (other - one)


def _darkest(ranked: Array, share: float) -> Array:
    return ranked[: round(share * len(ranked))]


def _wanted_mean(mean: float, tone: Tone) -> float:
    target, start = tone.target / 255, tone.lift_below / 255
    if not tone.auto_exposure or mean >= min(start, target):
        return mean
    return mean + (target - mean) * min(2 * (1 - mean / start), 1.0) if start < target else target


def _shadow_lift(light: Light, tone: Tone) -> float:
    need = ramp(light.shadows * 255 / tone.lift_below, *_SHADOWS_LIFTED_BELOW)
    return tone.shadows * need * _SHADOW_LIFT / (1 + light.shadows / (2 * _SHADOW_LIFT))


def _lift(levels: Array, black: float, gain: Array | float, reach: Array | float) -> Array:
    """What a curve adds to `levels`."""
    # A soft form of levels − black.
    above = levels * levels / (np.sqrt(levels * levels + black * black) + black + 1e-9)
    push = (gain - 1) * above / reach
    return np.asarray((1 - levels) * reach * push / (1 + push**_KNEE) ** (1 / _KNEE))


def _gain_for(levels: Array, black: float, lift: float, reach: float, most: float) -> float:
    """The gain, up to `most`, that raises the mean of `levels` by `lift`."""
    gains = most ** np.linspace(0, 1, 24)
    return (
        float(np.interp(lift, _lift(levels, black, gains[:, None], reach).mean(axis=1), gains))
        if lift
        else 1.0
    )
