"""The pixel work of denoising: a running average over time, and a local Wiener filter (Lee, 1980).

Decisions are taken per block of `BLOCK` × `BLOCK` pixels, and come in as small float32 maps.
"""

import numpy as np

from streamer.kernels.jit import PIXEL, Array, f32, helper, i32, kernel, reads, writes

BLOCK = 4


def block_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    return -(-shape[0] // BLOCK), -(-shape[1] // BLOCK)


def block_differences(plane: Array, average: Array) -> tuple[Array, Array]:
    """Each block's mean of `plane` − `average`, and its mean of the absolute value."""
    signed, absolute = np.empty((2, *block_shape(plane.shape)), np.float32)
    _block_differences(plane, average, signed, absolute)
    return signed, absolute


@helper
def _add_up_blocks(columns: Array, out: Array) -> None:
    for x in range(out.size):
        total = (columns[4 * x] + columns[4 * x + 1]) + (columns[4 * x + 2] + columns[4 * x + 3])
        out[x] = total * f32(1 / 16)


@helper
def _spread_blocks(blocks: Array, columns: Array) -> None:
    for x in range(blocks.size):
        columns[4 * x] = columns[4 * x + 1] = columns[4 * x + 2] = columns[4 * x + 3] = blocks[x]


@kernel(reads(PIXEL), reads("float32"), writes("float32"), writes("float32"))
def _block_differences(plane: Array, average: Array, signed: Array, absolute: Array) -> None:
    height, width = plane.shape
    sums, sizes = np.empty(signed.shape[1] * BLOCK, np.float32), np.empty(signed.shape[1] * BLOCK, np.float32)
    for block_y in range(signed.shape[0]):
        sums[:] = 0
        sizes[:] = 0
        for y in range(block_y * BLOCK, min((block_y + 1) * BLOCK, height)):
            row, average_row = plane[y], average[y]
            for x in range(width):
                difference = f32(row[x]) - average_row[x]
                sums[x] += difference
                sizes[x] += abs(difference)
        _add_up_blocks(sums, signed[block_y])
        _add_up_blocks(sizes, absolute[block_y])


@kernel(reads(PIXEL), reads("float32"), writes("float32"))
def accumulate(plane: Array, shares: Array, average: Array) -> None:
    """Move `average` toward `plane`, each block by its share."""
    columns = np.empty(shares.shape[1] * BLOCK, np.float32)
    for y in range(plane.shape[0]):
        if y % BLOCK == 0:
            _spread_blocks(shares[y // BLOCK], columns)
        row, average_row = plane[y], average[y]
        for x in range(row.size):
            average_row[x] += columns[x] * (f32(row[x]) - average_row[x])


def wiener(plane: Array, variances: Array, gain: float, offset: float, top: int) -> Array:
    """Pull each pixel toward its 5×5 mean as far as its block's noise variance explains the difference.

    Takes float32, and gives gain·result + offset as uint16 in 0…`top`.
    """
    out = np.empty(plane.shape, np.uint16)
    _wiener(plane, variances, gain, offset + 0.5, top, out)
    return out


@helper
def _repeat_ends(padded: Array) -> None:
    padded[0] = padded[1] = padded[2]
    padded[-1] = padded[-2] = padded[-3]


@helper
def _sum_of_five(padded: Array, x: int) -> float:
    return (padded[x] + padded[x + 1]) + (padded[x + 2] + padded[x + 3]) + padded[x + 4]


@kernel(reads("float32"), reads("float32"), "float32", "float32", "float32", writes("uint16"))
def _wiener(plane: Array, variances: Array, gain: float, offset: float, top: float, out: Array) -> None:
    height, width = plane.shape
    means, spreads = np.empty(width + 4, f32), np.empty(width + 4, f32)
    noise = np.empty(variances.shape[1] * BLOCK, f32)
    for y in range(height):
        if y % BLOCK == 0:
            _spread_blocks(variances[y // BLOCK], noise)
        a, b, row = plane[max(y - 2, 0)], plane[max(y - 1, 0)], plane[y]
        d, e, out_row = plane[min(y + 1, height - 1)], plane[min(y + 2, height - 1)], out[y]
        # Variance within columns plus variance between them. Squares of the levels themselves would
        # drown a thermal camera's noise in float32's rounding.
        for x in range(width):
            mean = ((a[x] + b[x]) + (d[x] + e[x]) + row[x]) * f32(0.2)
            p, q, r, s, t = a[x] - mean, b[x] - mean, row[x] - mean, d[x] - mean, e[x] - mean
            means[x + 2], spreads[x + 2] = mean, (p * p + q * q) + (s * s + t * t) + r * r
        _repeat_ends(means)
        _repeat_ends(spreads)
        for x in range(width):
            mean = _sum_of_five(means, x) * f32(0.2)
            p, q, r = means[x] - mean, means[x + 1] - mean, means[x + 2] - mean
            s, t = means[x + 3] - mean, means[x + 4] - mean
            between = ((p * p + q * q) + (s * s + t * t) + r * r) * f32(0.2)
            variance = _sum_of_five(spreads, x) * f32(0.04) + between
            value = row[x] - (row[x] - mean) * noise[x] / max(variance, noise[x], f32(1e-12))
            out_row[x] = i32(min(max(value * gain + offset, f32(0)), top))
