"""A frame as a coarse grid of cells, which is all that is looked at in every frame."""

import numpy as np

from streamer.kernels.jit import PIXEL, Array, i32, kernel, reads, writes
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
