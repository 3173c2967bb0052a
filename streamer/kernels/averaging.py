"""A running average over time, which gives way wherever the frame no longer matches it.

The average is in fixed point: int16 for 8-bit planes and int32 for deeper ones. Decisions are taken for
blocks of `BLOCK` × `BLOCK` pixels, and kept in small maps.
"""

import numpy as np

from streamer.kernels.jit import FIXED, PIXEL, Array, f32, helper, i32, kernel, larger, reads, smaller, writes
from streamer.kernels.narrow import lane, word

BLOCK = 4
FRACTION_BITS = 7
ONE_CODE = 1 << FRACTION_BITS

_EXCUSED = 0.02, 0.065  # of the contrast round a block: for the faint change, and for the sliding one
_HASTE = 1.15  # over the share that would leave the least error, since grain is better than a smear
_SAMPLED_BLOCKS = 999  # enough for the median of each third, at any size of frame
_WHOLE_WEIGHT = 32767


def block_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    return -(-shape[0] // BLOCK), -(-shape[1] // BLOCK)


def fixed_point(plane: Array) -> Array:
    return np.left_shift(plane, FRACTION_BITS, dtype=np.int16 if plane.dtype == np.uint8 else np.int32)


@helper
def spread_blocks(blocks: Array, side: int, columns: Array) -> None:
    """Repeat each value `side` times: 1, 2 or 4."""
    if side == 4:
        for x in range(blocks.size):
            columns[4 * x] = columns[4 * x + 1] = columns[4 * x + 2] = columns[4 * x + 3] = blocks[x]
    elif side == 2:
        for x in range(blocks.size):
            columns[2 * x] = columns[2 * x + 1] = blocks[x]
    else:
        for x in range(blocks.size):
            columns[x] = blocks[x]


@helper
def high_product(kind: Array, first: int, second: int) -> int:
    """The upper half of a product of two numbers that are as wide as the elements of `kind`."""
    if kind.itemsize == 2:
        return lane(kind, word(first) * second >> 16)
    return lane(kind, int(first) * int(second) >> 32)


def block_changes(plane: Array, average: Array) -> Array:
    """Three maps, in codes: each block's mean of `plane` − `average`, of its absolute value, and of `plane`.

    They have a border of one block, which repeats the edge.
    """
    rows, columns = block_shape(plane.shape)
    changes = np.empty((3, rows + 2, columns + 2), np.float32)
    _block_changes(plane, average, changes)
    return changes


@helper
def _change(row: Array, average_row: Array, x: int) -> int:
    return (lane(average_row, row[x]) << FRACTION_BITS) - average_row[x]


@helper
def _size(value: int) -> int:
    return max(value, 0 - value)


@helper
def _add_up_blocks(columns: Array, out: Array) -> None:
    for x in range(out.size - 2):
        total = word(columns[4 * x]) + columns[4 * x + 1] + columns[4 * x + 2] + columns[4 * x + 3]
        out[x + 1] = f32(i32(int(total))) * f32(1 / (BLOCK * ONE_CODE))
    out[0], out[-1] = out[1], out[-2]


@kernel(reads(PIXEL), reads(FIXED), writes("float32", 3))
def _block_changes(plane: Array, average: Array, changes: Array) -> None:
    height, width = plane.shape
    padded = (changes.shape[2] - 2) * BLOCK
    sums, sizes, levels = np.zeros((3, padded), average.dtype)
    for block_y in range(changes.shape[1] - 2):
        y0 = block_y * BLOCK
        y1, y2, y3 = min(y0 + 1, height - 1), min(y0 + 2, height - 1), min(y0 + 3, height - 1)
        rows = plane[y0], plane[y1], plane[y2], plane[y3]
        averages = average[y0], average[y1], average[y2], average[y3]
        for x in range(width):
            a, b = _change(rows[0], averages[0], x) >> 2, _change(rows[1], averages[1], x) >> 2
            c, d = _change(rows[2], averages[2], x) >> 2, _change(rows[3], averages[3], x) >> 2
            sums[x], sizes[x] = int(a + b + c + d), int(_size(a) + _size(b) + _size(c) + _size(d))
            levels[x] = int(
                lane(average, rows[0][x]) + rows[1][x] + rows[2][x] + rows[3][x] << FRACTION_BITS - 2
            )
        for x in range(width, padded):
            sums[x], sizes[x], levels[x] = sums[width - 1], sizes[width - 1], levels[width - 1]
        _add_up_blocks(levels, changes[2, block_y + 1])
        _add_up_blocks(sums, changes[0, block_y + 1])
        _add_up_blocks(sizes, changes[1, block_y + 1])
    for kind in range(3):
        for x in range(changes.shape[2]):
            changes[kind, 0, x], changes[kind, -1, x] = changes[kind, 1, x], changes[kind, -2, x]


def sampled_changes(changes: Array) -> Array:
    """For some blocks: the three changes that `find_mismatch` judges, the signed change, and the level."""
    blocks = (changes.shape[1] - 2) * (changes.shape[2] - 2)
    samples = np.empty((5, min(3 * blocks, _SAMPLED_BLOCKS)), np.float32)
    _sample_changes(changes, samples)
    return samples


@helper
def _mean_of_nine(above: Array, row: Array, below: Array, x: int) -> float:
    left, right = above[x] + row[x] + below[x], above[x + 2] + row[x + 2] + below[x + 2]
    return (left + right + (above[x + 1] + row[x + 1] + below[x + 1])) * f32(1 / 9)


@kernel(reads("float32", 3), writes("float32"))
def _sample_changes(changes: Array, samples: Array) -> None:
    signed, absolute, count = changes[0], changes[1], samples.shape[1]
    rows, columns = signed.shape[0] - 2, signed.shape[1] - 2
    for i in range(count):
        y, x = i * rows // count, int(i * 0.6180339887 % 1 * columns)
        samples[0, i] = abs(signed[y + 1, x + 1])
        samples[2, i] = _mean_of_nine(absolute[y], absolute[y + 1], absolute[y + 2], x)
        samples[3, i] = _mean_of_nine(signed[y], signed[y + 1], signed[y + 2], x)
        samples[1, i], samples[4, i] = abs(samples[3, i]), changes[2, y + 1, x + 1]


@kernel(reads("float32", 3), reads("float32"), writes("float32"))
def find_noisiness(changes: Array, knots: Array, noisiness: Array) -> None:
    """For each block, the value at its level of the line through three `knots`: levels, then values."""
    (dark, middle, light), (low, usual, high) = knots[0], knots[1]
    down, up = (low - usual) / larger(middle - dark, f32(1)), (high - usual) / larger(light - middle, f32(1))
    for y in range(noisiness.shape[0]):
        levels, out = changes[2, y + 1, 1:], noisiness[y]
        for x in range(out.size):
            level = smaller(larger(levels[x], dark), light)
            out[x] = usual + (down * (middle - level) if level < middle else up * (level - middle))


@kernel(reads("float32", 3), reads("float32", 1), *[reads("float32")] * 2, writes("float32"))
def find_mismatch(changes: Array, limits: Array, noisiness: Array, variance: Array, mismatch: Array) -> None:
    """Raise `mismatch`, in 0…1, to the share of each block's change that noise does not explain.

    A block's mean change shows small things, nine blocks' mean faint things, and their absolute change
    texture that slides. Noise stays within `limits` for these three, times the block's `noisiness`. What
    stands still may also change a little at its edges, as it does with each key frame of a starved codec.
    """
    signed, absolute, means, one = changes[0], changes[1], changes[2], f32(1)
    small_limit, faint_limit, sliding_limit = limits[0], limits[1], limits[2]
    faint_excuse, sliding_excuse = f32(_EXCUSED[0]), f32(_EXCUSED[1])
    for y in range(mismatch.shape[0]):
        above, row, below = signed[y], signed[y + 1], signed[y + 2]
        sizes_above, sizes, sizes_below = absolute[y], absolute[y + 1], absolute[y + 2]
        upper, level, lower = means[y], means[y + 1], means[y + 2]
        variances, factors, out = variance[y], noisiness[y], mismatch[y]
        for x in range(out.size):
            own = level[x + 1]
            across = abs(level[x] - own) + abs(level[x + 2] - own)
            contrast = across + abs(upper[x + 1] - own) + abs(lower[x + 1] - own)
            contrast *= one - larger(variances[x], out[x])  # what has just moved is excused less
            usual, size = factors[x], _mean_of_nine(sizes_above, sizes, sizes_below, x)
            small = abs(row[x + 1]) / (usual * small_limit)
            faint = abs(_mean_of_nine(above, row, below, x)) / (usual * faint_limit + faint_excuse * contrast)
            sliding = size / (usual * sliding_limit + sliding_excuse * contrast)
            excess = larger(larger(small, faint), larger(sliding, one))
            out[x] = larger(out[x], smaller(f32(_HASTE) * (one - one / (excess * excess)), one))


@kernel(reads("float32", 1), "float32", writes("float32", 1), writes("int16", 1))
def weigh_blocks(mismatch: Array, min_share: float, variance: Array, weights: Array) -> None:
    """Find the `weights` of the past for `accumulate`.

    `variance` is the share of one frame's noise that is in the average, and is brought up to date.
    """
    one = f32(1)
    for i in range(weights.size):
        share = larger(larger(variance[i] / (variance[i] + one), min_share), mismatch[i])
        variance[i] = (one - share) * (one - share) * variance[i] + share * share
        weights[i] = i32((one - share) * f32(_WHOLE_WEIGHT))


@kernel(reads(PIXEL), reads("int16"), writes(FIXED))
def accumulate(plane: Array, weights: Array, average: Array) -> None:
    """Blend `plane` into `average`, of which each block keeps its weight in 32,768ths."""
    columns = np.empty(weights.shape[1] * BLOCK, np.int16)
    for y in range(plane.shape[0]):
        if y % BLOCK == 0:
            spread_blocks(weights[y // BLOCK], BLOCK, columns)
        row, average_row = plane[y], average[y]
        for x in range(row.size):
            change = _change(row, average_row, x)
            # The lag is rounded toward 0, so a picture that stays the same is reached exactly.
            lag = (
                high_product(average, _size(change), lane(average, columns[x]) << 8 * average.itemsize - 16)
                << 1
            )
            average_row[x] = int(change - min(max(change, 0 - lag), lag) + average_row[x])
