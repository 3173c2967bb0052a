"""Bilinear resampling along a map that is made once.

Fetching each pixel's four neighbours is what costs. Under a slight turn or a lens, many pixels in a row come
from neighbours in one row, so the map is kept as such runs, and each is fetched as a whole.
"""

from dataclasses import dataclass

import numpy as np

from streamer.kernels.jit import PIXEL, Array, helper, kernel, reads, u64, writes
from streamer.kernels.narrow import RUN, copy_pairs, short, word

_STEPS = 16  # between two pixels
_WORTHWHILE_RUN = 3  # pixels; a fisheye or a steep turn has shorter ones
_ROWS_AHEAD = 4  # a slanting line meets so many rows that the CPU cannot foresee them


@dataclass(frozen=True)
class WarpMap:
    starts: Array  # of each run, as an index into the source; -1 is nowhere
    lengths: Array  # none if each pixel is fetched alone
    fractions: Array  # for each pixel, four bits down and four across


def warp_map(x: Array, y: Array, is_seen: Array, source_shape: tuple[int, int]) -> WarpMap:
    """`x` and `y` say where in the source each pixel lies."""
    x, y = (
        np.rint(np.where(is_seen, places, 0).clip(0, side - 1) * _STEPS).astype(np.int32)
        for places, side in zip((x, y), source_shape[::-1], strict=True)
    )
    starts = np.where(is_seen, y // _STEPS * source_shape[1] + x // _STEPS, -1)
    begins = np.diff(starts, prepend=0) != is_seen
    begins[:, 1:] |= is_seen[:, 1:] != is_seen[:, :-1]
    begins[:, ::RUN] = True
    fractions = (y % _STEPS << 4 | x % _STEPS).astype(np.uint8)
    if _WORTHWHILE_RUN * np.count_nonzero(begins & is_seen) > np.count_nonzero(is_seen):
        return WarpMap(starts.ravel(), np.empty(0, np.uint8), fractions)
    lengths = np.diff(np.flatnonzero(begins), append=begins.size)
    return WarpMap(starts[begins], lengths.astype(np.uint8), fractions)


def warped(plane: Array, along: WarpMap, black: int) -> Array:
    out = np.empty(along.fractions.shape, plane.dtype)
    _warp(plane, along.starts, along.lengths, along.fractions, black, out)
    return out


@helper
def _between(first: int, second: int, sixteenths: int) -> int:
    return (first << 4) + (0 - first + second) * sixteenths


@kernel(reads(PIXEL), reads("int32", 1), reads("uint8", 1), reads("uint8"), "int64", writes(PIXEL))
def _warp(plane: Array, starts: Array, lengths: Array, fractions: Array, black: int, out: Array) -> None:
    pixels, below, width, run = plane.reshape(-1), plane.shape[1], out.shape[1], u64(0)
    upper, lower = np.empty(2 * (width + RUN), plane.dtype), np.empty(2 * (width + RUN), plane.dtype)
    upper_pairs, lower_pairs, last = upper.view(np.uint16), lower.view(np.uint16), plane.size - 1
    blacks = np.full(RUN + 1, black, plane.dtype)
    for y in range(out.shape[0]):
        for x in range(0 if lengths.size else width):
            start, at = starts[u64(y * width + x)], u64(2 * x)
            if 0 <= start < last - below:
                first, third = u64(start), u64(start + below)
                four = pixels[first], pixels[first + u64(1)], pixels[third], pixels[third + u64(1)]
                upper[at], upper[at + u64(1)], lower[at], lower[at + u64(1)] = four
            else:
                for i in range(2):
                    upper[2 * x + i] = black if start < 0 else pixels[min(start + i, last)]
                    lower[2 * x + i] = black if start < 0 else pixels[min(start + i + below, last)]
        x = 0 if lengths.size else width
        while x < width:
            start = starts[run]
            if 0 <= start < last - below - RUN:
                copy_pairs(pixels, start, upper, 2 * x, 0)
                copy_pairs(pixels, start + below, lower, 2 * x, _ROWS_AHEAD * below)
            elif start < 0:
                copy_pairs(blacks, 0, upper, 2 * x, 0)
                copy_pairs(blacks, 0, lower, 2 * x, 0)
            else:
                for i in range(2 * lengths[run]):
                    place = start + (i + 1) // 2
                    upper[2 * x + i] = pixels[min(place, last)]
                    lower[2 * x + i] = pixels[min(place + below, last)]
            x, run = x + lengths[run], run + u64(1)
        row, out_row = fractions[y], out[y]
        for x in range(width):
            across, down = short(row[x]) & 15, short(row[x]) >> 4
            if plane.itemsize == 1:  # the last sum may wrap round, since only its second byte is kept
                high = _between(short(upper_pairs[x]) & 255, upper_pairs[x] >> 8, across)
                low = _between(short(lower_pairs[x]) & 255, lower_pairs[x] >> 8, across)
                out_row[x] = int(_between(high, low, down) + 128 >> 8)
            else:
                above = _between(word(upper[2 * x]), upper[2 * x + 1], across)
                under = _between(word(lower[2 * x]), lower[2 * x + 1], across)
                out_row[x] = int(_between(above, under, down) + 128 >> 8)
