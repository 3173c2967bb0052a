"""What else a sheen does to a belt: it brings out its grain, and it may hide the parts."""

from dataclasses import replace

import cv2
import numpy as np

from streamer.enhancement.steps.segment.cells import SQUARE, Cells, within
from streamer.enhancement.steps.segment.ground import Ground
from streamer.kernels.jit import Array

_ROUNDS, _REACH = 12, 3.0  # of the fit; and its σ in cells
_ROUGHNESS = 0.2  # of the level: a cell that strays by less is grain
_LEAST_SUPPORT = 0.2  # of a neighbourhood
_GRAIN_REACH = 2.5  # times a pixel's mean distance from the ground
_GLARE, _CLIPPED = 1.35, 248  # times the belt's level; and a level
_DAZZLING = 115  # levels above the belt, which leave too few for a part
_BESIDE = 6  # cells


def over_rough_belt(ground: Ground, cells: Cells) -> Ground:
    """Where the grain is all edges, the ground follows its mean inward."""
    luma, is_rough = ground.planes[0], ~(ground.is_gentle | within(2, ground.is_belt))
    for _ in range(_ROUNDS):
        off = cells.values[0] - luma
        is_grain = (np.abs(off) < _ROUGHNESS * luma) & cells.inside
        luma = luma + is_rough * np.maximum(_mean_nearby(off, is_grain, _REACH), 0)
    return replace(ground, planes=np.array([luma, *ground.planes[1:]]))


def grain_reach(strays: Array, ground: Ground) -> Array:
    """The levels to which the grain reaches in each cell, given how far one pixel of each `strays`."""
    return _GRAIN_REACH * _mean_nearby(strays, strays < ground.planes[0] / 2, 2 * _REACH)


def _mean_nearby(values: Array, where: Array, sigma: float) -> Array:
    total, support = (
        cv2.GaussianBlur(each, (0, 0), sigma) for each in (values * where, where.astype(np.float32))
    )
    return np.asarray(total / np.maximum(support, _LEAST_SUPPORT))


def glare(ground: Ground, cells: Cells, colour: Array, least: float) -> Array | None:
    """The cells where a sheen is dazzling or burnt white, or is as bright as the parts beside it."""
    sheen, levels = ground.planes[0], cells.values[0]
    usual = float(np.sort(sheen[::4, ::4], axis=None)[sheen[::4, ::4].size // 3])
    is_bright = (sheen > usual + 2 * least) & ground.is_belt
    if not is_bright.any():
        return None
    brightest, darkest = (
        cv2.dilate(sheen * is_bright, SQUARE, iterations=_BESIDE),
        cv2.erode(sheen, SQUARE, iterations=_BESIDE),
    )
    is_part = (cv2.morphologyEx(levels, cv2.MORPH_GRADIENT, SQUARE) < least / 2) & ~within(2, ground.is_belt)
    is_as_bright = (usual + least < levels) & (levels < brightest + least) & (brightest - darkest > 2 * least)
    is_lost = cv2.erode(
        (is_part & is_as_bright & (cells.tints(colour) < least)).view(np.uint8), SQUARE[:2, :2]
    )
    is_burnt = sheen > min(usual + _DAZZLING, max(_CLIPPED, _GLARE * usual))
    return np.asarray(is_bright & (is_burnt | within(_BESIDE, is_lost)))
