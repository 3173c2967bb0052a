"""Sending every pixel through a table."""

import numpy as np

from streamer.kernels.jit import OUT_PIXEL, PIXEL, Array, kernel, reads, writes
from streamer.kernels.shuffles import HAS_SHUFFLES, LANES, shuffle_through


def look_up(plane: Array, table: Array) -> Array:
    """`table[plane]`, for uint8 and uint16. Values past the table's end take its last entry."""
    if plane.dtype == np.uint8 and len(table) < 256:
        raise ValueError(f"a table for 8-bit pixels needs 256 entries, not {len(table)}")
    out = np.empty(plane.shape, table.dtype)
    _look_up(plane.reshape(-1), table, out.reshape(-1))
    return out


@kernel(reads(PIXEL, 1), reads(OUT_PIXEL, 1), writes(OUT_PIXEL, 1))
def _look_up(pixels: Array, table: Array, out: Array) -> None:
    if HAS_SHUFFLES and pixels.itemsize == out.itemsize == 1 and pixels.size >= LANES:
        shuffle_through((table.view(np.uint8),), pixels.view(np.uint8), 0, pixels.size, (out.view(np.uint8),))
    elif pixels.itemsize == 1:
        for i in range(pixels.size):
            out[i] = table[pixels[i]]
    else:
        last = np.uint16(table.size - 1)
        for i in range(pixels.size):
            out[i] = table[min(pixels[i], last)]
