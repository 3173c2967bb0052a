"""Curves by place and level: a bilateral grid (Chen, Paris and Durand, 2007) with a curve for each tile.

A map of gains by place alone would spill over edges, and once smoothed over time would trail behind
whatever moves. Here a pixel finds its gain by its own level too, so neither can happen.
"""

from functools import lru_cache

import numpy as np

from streamer.kernels.jit import Array

TILES = 12, 12  # rows and columns; with fewer, a face shares its tile with the lit wall behind it
KNOTS = np.linspace(0.0, 1.0, 65) ** 2
"""The levels, in 0…1, at which curves are given. They lie closest in the dark, where gain is greatest."""

# The most that a curve may make of each knot, so that what was not nearly white does not become so.
_CEILING = np.interp(KNOTS, [0.5, 215 / 255, 1], [0.89, 231 / 255, 1])
_SHOULDER = 0.09  # a curve starts to bend this far under the ceiling
MIN_SLOPE = 0.1  # of a curve, so that no edge is lost
_ROOTS = np.sqrt(KNOTS)
_GUESS_WEIGHT = 0.01  # of a tile's area: where it has fewer pixels of some level, the guess has the say


def _gaussian(distances: Array, sigma: float) -> Array:
    return np.exp(-0.5 * (distances / sigma) ** 2)


def _nearness(tiles: int, reach: float) -> Array:
    """How much each tile along one side counts for each other. Rows add up to 1."""
    weights = _gaussian(np.arange(tiles) - np.arange(tiles)[:, None], reach)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@lru_cache(maxsize=8)
def _tile_starts(shape: tuple[int, ...]) -> Array:
    """For each cell of a thumbnail, where its tile's curve starts in a flattened grid."""
    rows, columns = (np.arange(cells) * tiles // cells for cells, tiles in zip(shape, TILES, strict=True))
    return np.asarray((rows[:, None] * TILES[1] + columns) * len(KNOTS))


@lru_cache(maxsize=8)
def _blurs(reach: float, likeness: float) -> tuple[Array, Array]:
    return np.kron(*(_nearness(tiles, reach) for tiles in TILES)), _gaussian(
        _ROOTS[:, None] - _ROOTS, likeness
    )


class Neighbours:
    """For each tile and knot, the cells of a thumbnail that are near it and about as bright."""

    def __init__(self, levels: Array, weights: Array, reach: float, likeness: float) -> None:
        """Sort a thumbnail's cells by tile and level.

        `reach` is a Gaussian's σ in tiles, and `likeness` another's in the square root of the level.
        """
        knots = (np.sqrt(levels.clip(0, 1)) * (len(KNOTS) - 1) + 0.5).astype(np.intp)
        self._bins = (_tile_starts(levels.shape) + knots).ravel()
        self._weights = weights.ravel() * (TILES[0] * TILES[1] / weights.size)
        self._over_places, self._over_levels = _blurs(reach, likeness)
        self.areas = self._sums(self._weights)  # in tiles

    def _sums(self, values: Array) -> Array:
        sums = np.bincount(self._bins, values, TILES[0] * TILES[1] * len(KNOTS)).reshape(-1, len(KNOTS))
        return np.asarray(self._over_places @ sums @ self._over_levels).reshape(*TILES, len(KNOTS))

    def mean(self, values: Array, guess: Array) -> Array:
        """Their mean of a map, or the `guess` where there are none."""
        sums = self._sums(values.ravel() * self._weights)
        return np.asarray((sums + guess * _GUESS_WEIGHT) / (self.areas + _GUESS_WEIGHT))


def evaluate(curves: Array, levels: Array) -> Array:
    """Each tile's curve at that tile's own `levels`, or at levels that all tiles share."""
    knots = np.minimum((np.sqrt(levels.clip(0, 1)) * (len(KNOTS) - 1)).astype(np.intp), len(KNOTS) - 2)
    share = (levels - KNOTS[knots]) / (KNOTS[knots + 1] - KNOTS[knots])
    if levels.ndim == 1:
        below, above = curves.take(knots, axis=-1), curves.take(knots + 1, axis=-1)
    else:
        below, above = (np.take_along_axis(curves, each, -1) for each in (knots, knots + 1))
    return np.asarray(below + share.astype(curves.dtype) * (above - below))


def apply(curves: Array, levels: Array) -> Array:
    """A thumbnail's `levels` through the curve of the tile that each lies in."""
    places = np.sqrt(levels.clip(0, 1)) * np.float32(len(KNOTS) - 1)
    knots = np.minimum(places.astype(np.intp), len(KNOTS) - 2)
    firsts = _tile_starts(levels.shape) + knots
    below, above = curves.take(firsts), curves.take(firsts + 1)
    return np.asarray(below + (places - knots) * (above - below), np.float32)


def bounded(curves: Array) -> Array:
    """Curves over `KNOTS`, made to rise throughout and to burn nothing."""
    shoulder = np.minimum(_SHOULDER, _CEILING - KNOTS) + 1e-9
    over = np.maximum(curves - (_CEILING - shoulder), 0)
    return rising(curves - over + over * shoulder / np.sqrt(shoulder**2 + over**2), KNOTS, MIN_SLOPE)


def rising(curves: Array, levels: Array, min_slope: float) -> Array:
    """The nearest curves over `levels` that rise at least so steeply, so that no edge is lost or reversed."""
    top = levels[-1]
    spare = (curves - min_slope * levels).clip(0, top * (1 - min_slope))
    highest = np.maximum.accumulate(spare, axis=-1)
    lowest = np.minimum.accumulate(spare[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray((highest + lowest) / 2 + min_slope * levels)


def lowered_to_rise(curves: Array, min_slope: float) -> Array:
    """Curves over `KNOTS`, brought down wherever they would otherwise rise less steeply than this."""
    spare = (curves - min_slope * KNOTS).clip(0, 1 - min_slope)
    return np.asarray(np.minimum.accumulate(spare[..., ::-1], axis=-1)[..., ::-1] + min_slope * KNOTS)


def regridded(curves: Array, tiles: tuple[int, ...]) -> Array:
    """The same blend of curves, given at the centres of other `tiles` (rows, columns)."""
    for axis, (old, new) in enumerate(zip(curves.shape[:2], tiles, strict=True)):
        if old != new:
            places = ((np.arange(new) + 0.5) * old / new - 0.5).clip(0, old - 1)
            firsts = places.astype(np.intp)
            before, after = curves.take(firsts, axis), curves.take(firsts + 1, axis, mode="clip")
            curves = before + (places - firsts).reshape(-1, *[1] * (2 - axis)) * (after - before)
    return curves
