"""Sending every pixel through a table."""

import numpy as np

from streamer.kernels.cpu import HAS_SHUFFLES
from streamer.kernels.jit import OUT_PIXEL, PIXEL, Array, kernel, reads, u64, writes
from streamer.kernels.shuffles import BAND, MIN_ROW, shuffle_through

_TALLIES = 256


def look_up(plane: Array, table: Array) -> Array:
    """`table[plane]`, for uint8 and uint16. Values past the table's end take its last entry."""
    if plane.dtype == np.uint8 and len(table) < 256:
        raise ValueError(f"a table for 8-bit pixels needs 256 entries, not {len(table)}")
    out = np.empty(plane.shape, table.dtype)
    _look_up(plane, table, out)
    return out


@kernel(reads(PIXEL), reads(OUT_PIXEL, 1), writes(OUT_PIXEL))
def _look_up(plane: Array, table: Array, out: Array) -> None:
    (height, width), pixels, entries = plane.shape, plane.reshape(-1), out.reshape(-1)
    if HAS_SHUFFLES and plane.itemsize == out.itemsize == 1 and width >= MIN_ROW:
        tables, lines, out_lines = (table.view(np.uint8),), plane.view(np.uint8), out.view(np.uint8)
        for y in range(0, height, BAND):
            shuffle_through(tables, lines[y : y + BAND], 0, width, (out_lines[y : y + BAND],))
    elif plane.itemsize == 1:
        for i in range(pixels.size):
            entries[i] = table[pixels[i]]
    else:
        last = np.uint16(table.size - 1)
        for i in range(pixels.size):
            entries[i] = table[min(pixels[i], last)]


def two_levels(plane: Array, threshold: int, below: int, above: int) -> tuple[Array, int]:
    """The look-up for bytes in a table that has one step, after `threshold`; and how many lie above it."""
    out = np.empty(plane.shape, np.uint8)
    return out, _two_levels(plane.reshape(-1), threshold, below, above, out.reshape(-1))


@kernel(reads("uint8", 1), *["uint8"] * 3, writes("uint8", 1))
def _two_levels(pixels: Array, threshold: int, below: int, above: int, out: Array) -> int:
    # Each lane counts in a byte, which is quicker than widening, and is emptied before it overflows.
    count, whole, tallies = 0, pixels.size // _TALLIES * _TALLIES, np.empty(_TALLIES, np.uint8)
    for first in range(0, whole, 255 * _TALLIES):
        tallies[:] = 0
        for start in range(first, min(first + 255 * _TALLIES, whole), _TALLIES):
            for i in range(_TALLIES):
                is_above = pixels[u64(start + i)] > threshold
                out[u64(start + i)] = above if is_above else below
                tallies[i] += is_above
        for i in range(_TALLIES):
            count += tallies[i]
    for i in range(whole, pixels.size):
        out[i] = above if pixels[i] > threshold else below
        count += pixels[i] > threshold
    return count
