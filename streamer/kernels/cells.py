"""A frame as a coarse grid of cells, on which cuts are found and curves are planned."""

import numpy as np

from streamer.kernels.jit import PIXEL, Array, f32, i32, kernel, reads, u64, writes
from streamer.kernels.narrow import word

_LINES = 6  # of each cell. Whole lines are read, since that is quicker than as many scattered pixels


def cell_means(plane: Array, grid: tuple[int, ...]) -> Array:
    """About the mean of each cell, in codes. The plane must be at least as large as the grid."""
    means = np.empty(grid, np.float32)
    _cell_means(plane, means)
    return means


@kernel(reads(PIXEL), writes("float32"))
def _cell_means(plane: Array, means: Array) -> None:
    (height, width), (rows, columns) = plane.shape, means.shape
    sums = np.empty(width, i32)
    for row in range(rows):
        top = row * height // rows
        tall = (row + 1) * height // rows - top
        lines = min(tall, _LINES)
        for x in range(width):
            sums[x] = 0
        for line in range(lines):
            pixels = plane[top + (2 * line + 1) * tall // (2 * lines)]
            for x in range(width):
                sums[x] = int(word(sums[x]) + pixels[x])
        for column in range(columns):
            cell, total = sums[column * width // columns : (column + 1) * width // columns], 0
            for x in range(cell.size):
                total += cell[x]
            means[row, column] = total / (lines * cell.size)


def cell_levels(plane: Array, levels: Array, side: int) -> Array:
    """Three maps: the mean, the least and the greatest level in each whole cell of `side` × `side` pixels.

    `levels` has an entry for each code, and never falls. A code beyond it counts as its last.
    """
    maps = np.empty((3, plane.shape[0] // side, plane.shape[1] // side), np.float32)
    _cell_levels(plane, levels.astype(np.float32), side, maps)
    return maps


@kernel(reads(PIXEL), reads("float32", 1), "int64", writes("float32", 3))
def _cell_levels(plane: Array, levels: Array, side: int, maps: Array) -> None:
    width, last = maps.shape[2] * side, levels.size - 1
    sums, least, greatest = np.empty(width, f32), np.empty(width, plane.dtype), np.empty(width, plane.dtype)
    for row in range(maps.shape[1]):
        for x in range(width):
            sums[x], least[x], greatest[x] = 0, plane[row * side, x], 0
        for y in range(row * side, (row + 1) * side):
            pixels = plane[y]
            for x in range(width):
                least[x], greatest[x] = min(least[x], pixels[x]), max(greatest[x], pixels[x])
            for x in range(width):
                sums[x] += levels[u64(min(pixels[x], last))]
        for column in range(maps.shape[2]):
            total, low, high = f32(0), last, 0
            for x in range(u64(column * side), u64((column + 1) * side)):
                total, low, high = total + sums[x], min(low, least[x]), max(high, greatest[x])
            maps[0, row, column] = total / f32(side * side)
            maps[1, row, column], maps[2, row, column] = levels[low], levels[min(high, last)]


@kernel(reads("float32", 1), reads("float32", 1), "float64")
def compare_cells(before: Array, after: Array, still: float) -> tuple[float, float, float, float]:
    """How two sets of cells differ.

    It gives the mean of `after`, the contrast, the mean change, and the share of cells that change by at most
    `still` times the contrast. The contrast is the lesser of the two standard deviations.
    """
    old = new = old_squares = new_squares = change = 0.0
    for i in range(after.size):
        was, now = np.float64(before[i]), np.float64(after[i])
        old, new, change = old + was, new + now, change + abs(now - was)
        old_squares, new_squares = old_squares + was * was, new_squares + now * now
    count, unchanged = after.size, 0
    contrast = np.sqrt(
        max(min(old_squares - old * old / count, new_squares - new * new / count), 0.0) / count
    )
    for i in range(count):
        unchanged += abs(after[i] - before[i]) <= still * contrast
    return new / count, contrast, change / count, unchanged / count
