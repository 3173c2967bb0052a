"""The veil map: curves that take fog away, and more of it where it is thicker.

Fog of transmission t shows a scene J as J·t + A·(1 − t), where A is the airlight. Nearly every patch of a
clear scene has something dark in it (He, Sun and Tang, 2009), so the darkest level nearby tells the veil.
Levels are in 0…1.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from streamer.enhancement.steps.tone import curve_grid
from streamer.enhancement.steps.tone.curve_grid import KNOTS, Neighbours
from streamer.enhancement.steps.tone.thumbnail import Thumbnail
from streamer.kernels.curves import ramp
from streamer.kernels.jit import Array
from streamer.media.convert import resample

_PATCH = np.ones((3, 3), np.uint8)  # cells
# A sunny road is as pale and flat as fog, but something dark or sharp is never far away.
_WIDE_PATCH = np.ones((13, 13), np.uint8)

# What makes a patch look veiled, as shares of the airlight. Each pair runs from "not at all" to "surely".
_RAISED_BLACK, _WEAK_CONTRAST = (0.15, 0.3), (0.55, 0.3)  # both at once
_PALE_IN_ALL_COLOURS = 0.35, 0.5  # or this, whatever the contrast
_WEAK_COLOUR = 0.14, 0.08  # and in either case this, once the fog's own tint is taken off
_BLANK = 0.045, 0.015  # a patch with no contrast may be sky
_DARKER_THAN_FOG = 0.82, 0.68  # and if it lies this far under the airlight, it is a wall
_CHROMA_DEPTH = 1.5  # about how far the weakest of R, G and B lies under the luma, for each unit of chroma
# Without sky to show the veil's tint, only a blue one is believed: a warm one may be the ground's.
_ENOUGH_SKY, _AS_BRIGHT_AS_SKY = (0.03, 0.1), (0.85, 0.92)
_THICK_VEIL, _WIDE_SKY = (0.42, 0.55), (0.1, 0.25)  # for the evenness
_NIGHT_VEIL = 0.15, 0.21  # a veil fainter than this level is darkness, not fog

_BARE_GROUND_AREA = 0.5  # all that counts as veiled of bare ground: too little for `auto`, enough for `fog`
_GROUND_WINDOW = 11  # pairs of cells on each side, whose median is the ground's level
_MARK = 0.06  # of the airlight: a cell that is so far from the ground is a mark
_NOTHING_DARK = 0.73, 0.78  # the level of the darkest cells, as a share of the median
_FEW_DARK_MARKS, _STRAY_MARKS = (0.035, 0.018), 0.002  # shares of the picture
_MOSTLY_BRIGHT_MARKS = 0.9, 1.3  # times as many as the dark ones
_REACH, _LIKENESS = 1.05, 0.08  # of the neighbours whose veil a pixel shares
_MIN_TRANSMISSION = 0.3  # so that no part gains more than about three times
_MIN_EVEN_TRANSMISSION = 0.22  # fog that is thick all over leaves room for more gain
# Pairs run from an evenness of 0 to 1.
# The veil that lies over everything goes. The rest goes only in part, since it is what shows distance.
_EVEN_VEIL_REMOVED, _FURTHER_VEIL_REMOVED = (0.8, 0.96), 0.25
_DETAIL_RESTORED = 0.95  # of the contrast that removing all of the veil would add to that
_MIN_DETAIL_GAIN = 1.9  # or what is near would look dull beside what has been cleared
_DARKEST_REGION, _DARKEST_SHARE = 0.42, 0.9  # a region is not darkened below this level, or share of its own
_WANTED_AIRLIGHT, _WANTED_MEAN, _MAX_BRIGHTENING = 0.84, (0.47, 0.4), 1.45  # for fog in dull light
_MAX_BRIGHTER = 1.2  # than the mean that it came with
_MAX_DIMMING = 0.08  # an even veil also makes the picture too bright
_IN_FRONT, _SOME_AREA = (0.5, 0.3), 0.05  # as shares of the thinnest veil, and of a tile
_TOE = 0.03  # levels over which the darkest parts ease toward black, and are not cut off
_MIN_AIRLIGHT = 0.05  # so that a black frame divides by nothing small
_USUALLY_REMOVED = 0.85  # about the share of the veil that the curves take away
_TOE_SLOPE, _TOE_END = 0.1, 0.2  # the slope that the darkest parts keep, and the level where the toe is whole


@dataclass(frozen=True)
class Veil:
    levels: Array  # the darkest near each cell
    mean: float
    thinnest: float  # among the cells that are veiled at all, so clocks and things close by have no say
    airlight: float
    tint: Array  # its chroma, for each unit of level
    area: float  # the share of the picture that looks veiled
    evenness: float  # 0…1: how far it is thick all over, with no sky behind it


def measure_veil(thumbnail: Thumbnail) -> Veil:
    measured = thumbnail.weights > 0
    darkest, brightest = _extremes(thumbnail, _PATCH)
    airlight = max(float(thumbnail.ranked(thumbnail.levels)[-1]), _MIN_AIRLIGHT)
    mean = thumbnail.mean(darkest)
    tint = _tint(thumbnail, darkest, thumbnail.weights * (darkest >= min(mean, darkest[measured].max())))

    low, high = (each / airlight for each in _extremes(thumbnail, _WIDE_PATCH))
    dark_channel = low - _CHROMA_DEPTH * cv2.magnitude(*thumbnail.chroma) / airlight
    colour = cv2.magnitude(*(thumbnail.chroma - tint[:, None, None] * thumbnail.levels)) / airlight
    faint = ramp(low, *_RAISED_BLACK) * ramp(high - low, *_WEAK_CONTRAST)
    veiled = np.maximum(faint, ramp(dark_channel, *_PALE_IN_ALL_COLOURS)) * ramp(colour, *_WEAK_COLOUR)
    blank = ramp((brightest - darkest) / airlight, *_BLANK)
    veiled *= 1 - blank * ramp(low, *_DARKER_THAN_FOG)
    # Only the middle of a veiled stretch is far from all that is dark, so the stretch itself is larger.
    area = thumbnail.mean(veiled) ** 0.5 * ramp(mean, *_NIGHT_VEIL)
    if area > _BARE_GROUND_AREA:
        area += _bareness(thumbnail, airlight) * (_BARE_GROUND_AREA - area)
    sky = thumbnail.mean(blank * ramp(darkest / airlight, *_AS_BRIGHT_AS_SKY))
    blueness = float(tint[0] - tint[1]) / (float(np.hypot(*tint)) + 1e-6)
    has_sky = ramp(sky, *_ENOUGH_SKY)
    in_fog = np.sort(darkest[measured & (veiled > 0.5)])
    thinnest = float(in_fog[in_fog.size // 20]) if in_fog.size else 0.0
    evenness = ramp(thinnest / airlight, *_THICK_VEIL) * (1 - ramp(sky, *_WIDE_SKY))
    return Veil(darkest, mean, thinnest, airlight, max(has_sky, ramp(blueness, 0, 1)) * tint, area, evenness)


def _extremes(thumbnail: Thumbnail, patch: Array) -> tuple[Array, Array]:
    """The darkest and the brightest level in the patch round each cell."""
    measured = thumbnail.weights > 0
    return (
        cv2.erode(np.where(measured, thumbnail.darkest, np.float32(1)), patch),
        cv2.dilate(np.where(measured, thumbnail.brightest, np.float32(0)), patch),
    )


def _bareness(thumbnail: Thumbnail, airlight: float) -> float:
    """How surely the picture is of bare ground, such as asphalt, which is as pale and flat as fog.

    What shows through fog is darker than the fog. Bare ground has nothing dark, and its marks are paint.
    """
    levels = thumbnail.levels
    coarse = np.ascontiguousarray((levels[::2, ::2] * 255).astype(np.uint8))
    marks = (
        levels - resample(cv2.medianBlur(coarse, _GROUND_WINDOW), levels.shape, "bilinear") / 255
    ) / airlight
    bright, dark = thumbnail.mean(marks > _MARK), thumbnail.mean(marks < -_MARK)
    ranked = thumbnail.ranked(levels)
    is_even = ramp(float(ranked[2] / (ranked[50] + 1e-6)), *_NOTHING_DARK) * ramp(dark, *_FEW_DARK_MARKS)
    return is_even * ramp(bright / (dark + _STRAY_MARKS), *_MOSTLY_BRIGHT_MARKS)


def _tint(thumbnail: Thumbnail, darkest: Array, far: Array) -> Array:
    """The veil's chroma for each unit of level.

    The scene's own colour comes and goes with its texture. What is left at the darkest level is the veil's.
    """
    texture = (
        (thumbnail.levels - cv2.blur(thumbnail.levels, (5, 5)))
        * far
        * cv2.erode(thumbnail.weights, np.ones((5, 5)))
    )
    colours = np.array([((each - cv2.blur(each, (5, 5))) * texture).sum() for each in thumbnail.chroma])
    own = (
        colours
        / (float((texture * texture).sum()) + 1e-6)
        * float(((thumbnail.levels - darkest) * far).sum())
    )
    return np.asarray(
        ((thumbnail.chroma * far).sum(axis=(1, 2)) - own) / max(float((darkest * far).sum()), 1e-3),
        np.float32,
    )


def veil_gain(veil: Veil) -> float:
    """About how much taking the veil away amplifies the picture."""
    return 1 / max(1 - _USUALLY_REMOVED * veil.mean / veil.airlight, _MIN_TRANSMISSION)


def veil_curves(thumbnail: Thumbnail, veil: Veil, amount: float, max_gain: float) -> Array:
    """A curve for each tile, which takes away `amount` of the veil."""
    levels, airlight, mean = thumbnail.levels, veil.airlight, thumbnail.mean(thumbnail.levels)
    neighbours = Neighbours(levels, thumbnail.weights, _REACH, _LIKENESS)
    around = neighbours.mean(levels, KNOTS)
    local = neighbours.mean(veil.levels, KNOTS * veil.mean / max(mean, 1e-3))
    even = np.minimum(local, veil.thinnest)
    removed = np.interp(veil.evenness, (0, 1), _EVEN_VEIL_REMOVED) * even + _FURTHER_VEIL_REMOVED * (
        local - even
    )
    gains, whole_gains = (
        1 / np.maximum(1 - each / airlight, max(least, 1 / max_gain))
        for each, least in ((removed, _MIN_EVEN_TRANSMISSION), (local, _MIN_TRANSMISSION))
    )
    regions = airlight - (airlight - around) * gains
    floor = np.minimum(_DARKEST_SHARE * around, _DARKEST_REGION) * (1 - 0.4 * veil.evenness)
    regions = _soft_maximum(regions, floor, floor / 4)
    slopes = np.maximum(
        gains + _DETAIL_RESTORED * (whole_gains - gains).clip(0), min(_MIN_DETAIL_GAIN, max_gain)
    )
    grid = regions + slopes * (KNOTS - around)

    cleared_mean = max(thumbnail.mean(curve_grid.apply(grid.clip(0), levels)), 1e-3)
    wanted_mean = float(np.interp(veil.evenness, (0, 1), _WANTED_MEAN))
    if cleared_mean < wanted_mean:
        brightening = min(_WANTED_AIRLIGHT / airlight, min(_MAX_BRIGHTER * mean, wanted_mean) / cleared_mean)
        grid *= min(max(brightening, 1), _MAX_BRIGHTENING, max_gain)
    else:
        grid -= min(cleared_mean - wanted_mean, _MAX_DIMMING) * veil.evenness
    grid = _soft_maximum(grid, _TOE_SLOPE * KNOTS, _TOE * ramp(KNOTS, 0, _TOE_END))
    # What is far darker than any veil stands in front of it, and keeps its level.
    in_front = ramp(KNOTS / (veil.thinnest + 1e-3), *_IN_FRONT) * ramp(neighbours.areas, 0, _SOME_AREA)
    grid = curve_grid.bounded(np.maximum(grid, np.maximum.accumulate(in_front * KNOTS, axis=2)))
    return np.asarray(KNOTS + amount * (grid - KNOTS))


def _soft_maximum(one: Array, other: Array, width: Array) -> Array:
    return np.asarray((one + other + np.sqrt((one - other) ** 2 + 4 * width**2)) / 2)
