"""Sharpening. The border repeats the nearest pixel, and results are clamped to `low`…`high`."""

from functools import lru_cache

import numpy as np

from streamer.kernels.jit import (
    PIXEL,
    Array,
    f32,
    helper,
    i32,
    kernel,
    larger,
    reads,
    smaller,
    writes,
)
from streamer.kernels.narrow import short, word

STRONGEST = 10.0
"""The greatest amount: beyond it, 16-bit Laplacians overflow their 32-bit sums."""
_MAX_ROUGH_AMOUNT = 1.999  # so that it fits 16 bits with 14 of fraction


def laplacian_sharpen(plane: Array, diagonals: bool, amount: float, low: int, high: int) -> Array:
    """f − amount·∇²f, over the four nearest neighbours or, with `diagonals`, all eight."""
    out = np.empty(plane.shape, plane.dtype)
    _laplacian_sharpen(plane, diagonals, round(amount * 256), low, high, out)
    return out


@helper
def _edge(
    centre: int, above: Array, row: Array, below: Array, at: tuple[int, int, int], diagonals: bool
) -> int:
    """The negative Laplacian, as wide as `centre` is."""
    left, x, right = at
    edge = centre * 4 - above[x] - below[x] - row[left] - row[right]
    return edge + centre * 4 - above[left] - above[right] - below[left] - below[right] if diagonals else edge


@helper
def _sharpened(
    above: Array,
    row: Array,
    below: Array,
    at: tuple[int, int, int],
    diagonals: bool,
    how: tuple[int, int, int],
) -> int:
    x, (amount, low, high) = at[1], how
    if row.itemsize == 2:
        wide = _edge(word(row[x]), above, row, below, at, diagonals)
        return int(min(max((wide * amount + 128 >> 8) + row[x], low), high))
    # The same in 16 bits, for twice the lanes: the amount's whole part, and then its fraction.
    edge = _edge(short(row[x]), above, row, below, at, diagonals)
    total = edge * (amount >> 8) + row[x]
    if amount & 255:
        total = total + (short(word(edge << 4) * (short(amount & 255) << 5) >> 16) + 1 >> 1)
    return int(min(max(total, low), high))


@kernel(reads(PIXEL), "boolean", "int32", "int32", "int32", writes(PIXEL))
def _laplacian_sharpen(plane: Array, diagonals: bool, amount: int, low: int, high: int, out: Array) -> None:
    (height, width), pixels, results = plane.shape, plane.reshape(-1), out.reshape(-1)
    for y in range(height):
        above, below = pixels[max(y - 1, 0) * width :], pixels[min(y + 1, height - 1) * width :]
        row, out_row, how = pixels[y * width :], results[y * width :], (amount, low, high)
        # Running on into the next row, which is then written again, leaves the usual widths no remainder.
        count = width if y < height - 3 else width - 2
        if diagonals:
            for x in range(count):
                out_row[x + 1] = _sharpened(above, row, below, (x, x + 1, x + 2), True, how)
        elif amount == 256 and row.itemsize == 1:  # the usual mask, which is a quarter quicker on its own
            for x in range(count):
                total = short(row[x + 1]) * 5 - above[x + 1] - below[x + 1] - row[x] - row[x + 2]
                byte = np.uint8(int(min(max(total, 0), 255)))
                out_row[x + 1] = min(max(byte, np.uint8(low)), np.uint8(high))
        else:
            for x in range(count):
                out_row[x + 1] = _sharpened(above, row, below, (x, x + 1, x + 2), False, how)
        for x in (0, width - 1):
            out_row[x] = _sharpened(
                above, row, below, (max(x - 1, 0), x, min(x + 1, width - 1)), diagonals, how
            )


@lru_cache(maxsize=16)
def gaussian_taps(sigma: float) -> Array:
    """One side of a Gaussian that reaches to 3σ, centre first; both sides together sum to 1."""
    taps = np.exp(-0.5 * (np.arange(max(round(3 * sigma), 1) + 1) / sigma) ** 2)
    return np.asarray(taps / (2 * taps.sum() - taps[0]), np.float32)


@lru_cache(maxsize=16)
def _taps_in_threes(sigma: float) -> Array:
    taps = gaussian_taps(sigma)
    return np.concatenate((taps, np.zeros(-(taps.size - 1) % 3, np.float32)))


def unsharp_mask(
    plane: Array,
    sigma: float,
    amount: float,
    threshold: float,
    low: int,
    high: int,
    rough: bool = False,
) -> Array:
    """Add `amount` times the difference from a Gaussian blur.

    Differences up to `threshold` count as noise and are left alone. The effect fades in from there to twice
    the threshold, since a hard switch would make pixels near it sparkle. `rough` lets a byte that is
    near a tie round either way, which is twice as fast.
    """
    out = np.empty(plane.shape, plane.dtype)
    in_threes = _taps_in_threes(sigma)
    if rough and plane.dtype == np.uint8 and in_threes.size == 4 and amount < _MAX_ROUGH_AMOUNT:
        weights = _whole_weights(sigma)
        _unsharp_bytes(
            plane, weights, round(amount * 2**14), min(round(threshold * 64), 255 * 64), low, high, out
        )
    else:
        _unsharp_mask(plane, in_threes, amount, threshold, low, high, out)
    return out


@helper
def _sum(first: int, second: int) -> float:
    return f32(i32(int(word(first) + second)))


@kernel(reads(PIXEL), reads("float32", 1), "float32", "float32", "float32", "float32", writes(PIXEL))
def _unsharp_mask(
    plane: Array, taps: Array, amount: float, threshold: float, low: float, high: float, out: Array
) -> None:
    height, width = plane.shape
    radius, centre, last = taps.size - 1, taps[0], height - 1
    padded = np.empty(width + 2 * radius, f32)
    column_blur = padded[radius : radius + width]
    blur = np.empty(width, f32)
    for y in range(height):
        row, out_row = plane[y], out[y]
        # Three taps to a pass, which is all that σ = 1 has: storing sums costs more than making them.
        for step in range(1, radius, 3):
            a, b, c = plane[max(y - step, 0)], plane[max(y - step - 1, 0)], plane[max(y - step - 2, 0)]
            d, e, f = (
                plane[min(y + step, last)],
                plane[min(y + step + 1, last)],
                plane[min(y + step + 2, last)],
            )
            near, middle, far = taps[step], taps[step + 1], taps[step + 2]
            for x in range(width):
                so_far = centre * f32(row[x]) if step == 1 else column_blur[x]
                column_blur[x] = (
                    so_far + near * _sum(a[x], d[x]) + (middle * _sum(b[x], e[x]) + far * _sum(c[x], f[x]))
                )
        for step in range(radius):
            padded[step], padded[radius + width + step] = column_blur[0], column_blur[width - 1]
        for step in range(1, radius, 3):
            left, right = padded[radius - step - 2 :], padded[radius + step :]
            near, middle, far = taps[step], taps[step + 1], taps[step + 2]
            for x in range(width):
                so_far = centre * column_blur[x] if step == 1 else blur[x]
                outer = middle * (left[x + 1] + right[x + 1]) + far * (left[x] + right[x + 2])
                blur[x] = so_far + near * (left[x + 2] + right[x]) + outer
        for x in range(width):
            detail = f32(row[x]) - blur[x]
            bound = larger(f32(2) * (abs(detail) - threshold), f32(0))
            value = f32(row[x]) + amount * smaller(larger(detail, -bound), bound)
            out_row[x] = i32(smaller(larger(value, low), high) + f32(0.5))


@lru_cache(maxsize=16)
def _whole_weights(sigma: float) -> Array:
    """The three outer taps, in 65,536ths. The centre gets what they leave."""
    weights = np.zeros(3, np.int16)
    outer = gaussian_taps(sigma)[1:]
    weights[: outer.size] = np.rint(outer * 65536)
    return weights


@helper
def _weighted(excess: int, weight: int) -> int:
    return short(word(excess) * weight >> 16)


@kernel(reads("uint8"), reads("int16", 1), *["int32"] * 4, writes("uint8"))
def _unsharp_bytes(
    plane: Array, weights: Array, amount: int, threshold: int, low: int, high: int, out: Array
) -> None:
    """The same in 16-bit lanes, with values in 64ths of a level."""
    height, width = plane.shape
    near, middle, far, last = short(weights[0]), short(weights[1]), short(weights[2]), height - 1
    padded = np.empty(width + 6, np.int16)
    blurred = padded[3:]
    for y in range(height):
        row, out_row = plane[y], out[y]
        a, b, c = plane[max(y - 1, 0)], plane[max(y - 2, 0)], plane[max(y - 3, 0)]
        d, e, f = plane[min(y + 1, last)], plane[min(y + 2, last)], plane[min(y + 3, last)]
        # Neighbours are weighted by how far they differ from the centre, so a flat region stays exact.
        for x in range(width):
            twice = short(row[x]) << 1
            outer = _weighted(short(b[x]) + e[x] - twice << 6, middle) + _weighted(
                short(c[x]) + f[x] - twice << 6, far
            )
            blurred[x] = int((twice << 5) + _weighted(short(a[x]) + d[x] - twice << 6, near) + outer + 1)
        for x in range(3):
            padded[x], padded[width + 3 + x] = blurred[0], blurred[width - 1]
        for x in range(width):
            own = short(padded[x + 3])
            outer = _weighted(own * -2 + padded[x + 1] + padded[x + 5], middle)
            outer = outer + _weighted(own * -2 + padded[x] + padded[x + 6], far)
            blur = own + _weighted(own * -2 + padded[x + 2] + padded[x + 4], near) + outer + 1
            detail = (short(row[x]) << 6) - blur
            bound = max(max(detail, 0 - detail) - threshold, 0) << 1
            detail = min(max(detail, 0 - bound), bound)
            added = _weighted(detail << 1, short(amount)) + 16 >> 5
            out_row[x] = int(min(max(added + row[x], low), high))
