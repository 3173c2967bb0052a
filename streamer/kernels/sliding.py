"""Filters over a sliding window, on running histograms. The border repeats the nearest pixel."""

import numpy as np

from streamer.kernels.clahe import FINE
from streamer.kernels.jit import PIXEL, Array, helper, kernel, reads, u16, writes

WIDEST_WINDOW = 255
"""A window's pixels are counted in 16 bits."""


@helper
def _inside(index: int, size: int) -> int:
    return min(max(index, 0), size - 1)


def equalize_locally(fine: Array, window: int, clip_limit: float) -> Array:
    """Each pixel's rank within its own window, from and to fine levels. A `clip_limit` of 0 is no limit.

    One histogram per column is kept up to date, so the cost does not depend on the window (Perreault and
    Hébert, 2007).
    """
    area = window * window
    cap = min(max(round(clip_limit * area / 256), 1), area) if clip_limit else area
    out = np.empty_like(fine)
    _equalize_locally(fine, window // 2, cap, out)
    return out


@kernel(reads("uint16"), "int64", "uint16", writes("uint16"))
def _equalize_locally(fine: Array, radius: int, cap: int, out: Array) -> None:
    height, width = fine.shape
    area = (2 * radius + 1) ** 2
    columns = np.zeros((width, 256), np.uint8)
    counts = np.empty(256, u16)
    levels = np.arange(256).astype(u16)
    for y in range(-radius - 1, radius):
        for x in range(width):
            columns[x, fine[_inside(y, height), x] >> 8] += 1
    for y in range(height):
        for x in range(width):
            columns[x, fine[_inside(y - radius - 1, height), x] >> 8] -= 1
            columns[x, fine[_inside(y + radius, height), x] >> 8] += 1
        counts[:] = 0
        for x in range(-radius - 1, radius):
            for i in range(256):
                counts[i] += columns[_inside(x, width), i]
        for x in range(width):
            entering, leaving = (
                np.uint64(_inside(x + radius, width)),
                np.uint64(_inside(x - radius - 1, width)),
            )
            level, part = u16(fine[y, x] >> 8), (fine[y, x] & 255) / FINE
            kept, rank = u16(0), u16(0)
            for i in range(256):
                count = u16(counts[i] + columns[entering, i] - columns[leaving, i])
                counts[i] = count
                clipped = min(count, cap)
                kept = u16(kept + clipped)
                rank = u16(rank + (clipped if levels[i] <= level else u16(0)))
            # Deep pixels lie between levels: go that far toward the next level's rank.
            onward = min(counts[min(level + 1, 255)], cap) * part
            spread = (area - kept) * (level + part + 1) / 256
            out[y, x] = u16(min((rank + onward + spread) / area, 1.0) * 255 * FINE + 0.5)


def rank_filter(plane: Array, size: int, rank: float) -> Array:
    """The value `rank` (0…1) of the way through each sorted `size` × `size` window (Huang, 1979)."""
    out = np.empty_like(plane)
    _rank_filter(plane, size // 2, min(int(rank * size * size), size * size - 1), out)
    return out


@kernel(reads(PIXEL), "int64", "int64", writes(PIXEL))
def _rank_filter(plane: Array, radius: int, index: int, out: Array) -> None:
    height, width = plane.shape
    counts = np.zeros(256**plane.itemsize, np.int32)
    groups = np.zeros(counts.size // 16, np.int32)  # lets the search stride over empty levels
    for y in range(height):
        value = below = 0
        # The window fills from empty and drains again, which is cheaper than clearing 65,536 counts.
        for x in range(-2 * radius, width + 2 * radius + 1):
            for dy in range(-radius, radius + 1):
                row = _inside(y + dy, height)
                if x < width:
                    entering = plane[row, _inside(x + radius, width)]
                    counts[entering] += 1
                    groups[entering >> 4] += 1
                    below += entering < value
                if x > 0:
                    leaving = plane[row, _inside(x - radius - 1, width)]
                    counts[leaving] -= 1
                    groups[leaving >> 4] -= 1
                    below -= leaving < value
            if not 0 <= x < width:
                continue
            while below > index:
                value -= 16 if value & 15 == 0 and groups[(value >> 4) - 1] == 0 else 1
                below -= counts[value]
            while below + counts[value] <= index:
                below += counts[value]
                value += 16 if value & 15 == 0 and groups[value >> 4] == 0 else 1
            out[y, x] = value
