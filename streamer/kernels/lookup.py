"""Sending every pixel through a table."""

import numpy as np

from streamer.kernels.jit import OUT_PIXEL, PIXEL, Array, kernel, reads, writes
from streamer.kernels.shuffles import HAS_SHUFFLES, LANES, shuffle_through


def look_up(plane: Array, table: Array) -> Array:
    """`table[plane]`, for uint8 and uint16. Values past the table's end take its last entry."""
    out = np.empty(plane.shape, table.dtype)
    _look_up(plane.reshape(-1), covering(plane, table), out.reshape(-1))
    return out


def covering(plane: Array, table: Array) -> Array:
    """`table` with its last entry repeated for all that the dtype holds, so that no pixel needs a check."""
    missing = 256**plane.itemsize - len(table)
    return np.concatenate((table, np.full(missing, table[-1]))) if missing > 0 else table


@kernel(reads(PIXEL, 1), reads(OUT_PIXEL, 1), writes(OUT_PIXEL, 1))
def _look_up(pixels: Array, table: Array, out: Array) -> None:
    if HAS_SHUFFLES and pixels.itemsize == out.itemsize == 1 and pixels.size >= LANES:
        shuffle_through((table.view(np.uint8),), pixels.view(np.uint8), 0, pixels.size, (out.view(np.uint8),))
    else:
        for i in range(pixels.size):
            out[i] = table[pixels[i]]
