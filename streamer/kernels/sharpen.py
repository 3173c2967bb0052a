"""Sharpening. The border repeats the nearest pixel, and results are clamped to `low`…`high`."""

import numpy as np

from streamer.kernels.jit import PIXEL, Array, f32, helper, i32, kernel, reads, writes

STRONGEST = 10.0
"""The greatest amount: beyond it, 16-bit Laplacians overflow their 32-bit sums."""


def laplacian_sharpen(plane: Array, diagonals: bool, amount: float, low: int, high: int) -> Array:
    """f − amount·∇²f, over the four nearest neighbours or, with `diagonals`, all eight."""
    out = np.empty_like(plane)
    _laplacian_sharpen(plane, diagonals, round(amount * 256), low, high, out)
    return out


@helper
def _sharpened(centre: int, neighbours: int, count: int, amount: int, low: int, high: int) -> int:
    edge = i32(i32(count) * i32(centre) - i32(neighbours))
    value = i32(i32(centre) + i32(i32(edge * i32(amount) + 128) >> 8))
    return min(max(value, i32(low)), i32(high))


@helper
def _around(above: Array, row: Array, below: Array, left: int, x: int, right: int, diagonals: bool) -> int:
    total = i32(above[x]) + i32(below[x]) + i32(row[left]) + i32(row[right])
    if diagonals:
        total += i32(above[left]) + i32(above[right]) + i32(below[left]) + i32(below[right])
    return total


@kernel(reads(PIXEL), "boolean", "int32", "int32", "int32", writes(PIXEL))
def _laplacian_sharpen(plane: Array, diagonals: bool, amount: int, low: int, high: int, out: Array) -> None:
    height, width = plane.shape
    for y in range(height):
        above, row, below = plane[max(y - 1, 0)], plane[y], plane[min(y + 1, height - 1)]
        out_row = out[y]
        if diagonals:
            for x in range(width - 2):
                around = _around(above, row, below, x, x + 1, x + 2, True)
                out_row[x + 1] = _sharpened(row[x + 1], around, 8, amount, low, high)
        else:
            for x in range(width - 2):
                around = _around(above, row, below, x, x + 1, x + 2, False)
                out_row[x + 1] = _sharpened(row[x + 1], around, 4, amount, low, high)
        for x in (0, width - 1):
            around = _around(above, row, below, max(x - 1, 0), x, min(x + 1, width - 1), diagonals)
            out_row[x] = _sharpened(row[x], around, 8 if diagonals else 4, amount, low, high)


def gaussian_taps(sigma: float) -> Array:
    """One side of a Gaussian that reaches to 3σ, centre first; both sides together sum to 1."""
    taps = np.exp(-0.5 * (np.arange(max(round(3 * sigma), 1) + 1) / sigma) ** 2)
    return np.asarray(taps / (2 * taps.sum() - taps[0]), np.float32)


def unsharp_mask(plane: Array, sigma: float, amount: float, threshold: float, low: int, high: int) -> Array:
    """Add `amount` times the difference from a Gaussian blur.

    Differences up to `threshold` count as noise and are left alone. The effect fades in from there to twice
    the threshold, since a hard switch would make pixels near it sparkle.
    """
    out = np.empty_like(plane)
    _unsharp_mask(plane, gaussian_taps(sigma), amount, threshold, low, high, out)
    return out


@kernel(reads(PIXEL), reads("float32", 1), "float32", "float32", "float32", "float32", writes(PIXEL))
def _unsharp_mask(
    plane: Array, taps: Array, amount: float, threshold: float, low: float, high: float, out: Array
) -> None:
    height, width = plane.shape
    radius = taps.size - 1
    padded = np.empty(width + 2 * radius, f32)
    column_blur = padded[radius : radius + width]
    blur = np.empty(width, f32)
    for y in range(height):
        row, out_row = plane[y], out[y]
        centre = taps[0]
        for x in range(width):
            column_blur[x] = centre * f32(row[x])
        for step in range(1, radius + 1):
            above, below, tap = plane[max(y - step, 0)], plane[min(y + step, height - 1)], taps[step]
            for x in range(width):
                column_blur[x] += tap * (f32(above[x]) + f32(below[x]))
        for step in range(radius):
            padded[step], padded[radius + width + step] = column_blur[0], column_blur[width - 1]
        for x in range(width):
            blur[x] = centre * column_blur[x]
        for step in range(1, radius + 1):
            left, right, tap = padded[radius - step :], padded[radius + step :], taps[step]
            for x in range(width):
                blur[x] += tap * (left[x] + right[x])
        for x in range(width):
            detail = f32(row[x]) - blur[x]
            bound = max(f32(2) * (abs(detail) - threshold), f32(0))
            value = f32(row[x]) + amount * min(max(detail, -bound), bound)
            out_row[x] = i32(min(max(value, low), high) + f32(0.5))
