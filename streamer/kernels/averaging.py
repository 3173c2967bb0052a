"""A running average over time, which starts again wherever something moves.

The average is in fixed point: int16 for 8-bit planes and int32 for deeper ones. Decisions are taken for
blocks of `BLOCK` × `BLOCK` pixels, and kept in small maps.
"""

import numpy as np

from streamer.kernels.jit import FIXED, PIXEL, Array, f32, helper, i32, kernel, larger, reads, smaller, writes
from streamer.kernels.narrow import lane, word

BLOCK = 4
FRACTION_BITS = 7
ONE_CODE = 1 << FRACTION_BITS

_STILL, _MOVING = 3.0, 5.5  # in standard deviations: a smaller change is noise, and a greater one motion
_SLIDING_DEVIATIONS = 8.0  # to the mean absolute change of nine blocks, when it is all noise
_USUAL_CHANGE = 1.1  # the mean of the greater of two Gaussian deviations
_MAX_UNREST, _GREATEST_JUMP = 3.5, 6.0  # times the usual
_SETTLED = 0.3  # of one frame's variance: a block with less has been still for a few frames
_FAINT_SLOPE = 6.0  # codes over two blocks
_SAMPLED_BLOCKS = 1000  # enough for a median, at any size of frame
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
    """Two maps, in codes: each block's mean of `plane` − `average`, and its mean of the absolute value.

    They have a border of one block, which repeats the edge.
    """
    rows, columns = block_shape(plane.shape)
    changes = np.empty((2, rows + 2, columns + 2), np.float32)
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
    sums, sizes = np.zeros(padded, average.dtype), np.zeros(padded, average.dtype)
    for block_y in range(changes.shape[1] - 2):
        y0 = block_y * BLOCK
        y1, y2, y3 = min(y0 + 1, height - 1), min(y0 + 2, height - 1), min(y0 + 3, height - 1)
        rows = plane[y0], plane[y1], plane[y2], plane[y3]
        averages = average[y0], average[y1], average[y2], average[y3]
        for x in range(width):
            a, b = _change(rows[0], averages[0], x) >> 2, _change(rows[1], averages[1], x) >> 2
            c, d = _change(rows[2], averages[2], x) >> 2, _change(rows[3], averages[3], x) >> 2
            sums[x], sizes[x] = int(a + b + c + d), int(_size(a) + _size(b) + _size(c) + _size(d))
        _add_up_blocks(sums, changes[0, block_y + 1])
        _add_up_blocks(sizes, changes[1, block_y + 1])
    for kind in range(2):
        for x in range(changes.shape[2]):
            changes[kind, 0, x], changes[kind, -1, x] = changes[kind, 1, x], changes[kind, -2, x]


def median_changes(changes: Array) -> Array:
    """The median size of the three kinds of change that `find_motion` judges, and the median change."""
    blocks = (changes.shape[1] - 2) * (changes.shape[2] - 2)
    samples = np.empty((4, min(blocks, _SAMPLED_BLOCKS)), np.float32)
    _sample_changes(changes, samples)
    samples.partition(samples.shape[1] // 2)
    return samples[:, samples.shape[1] // 2]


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
        samples[1, i] = abs(samples[3, i])


@kernel(
    reads("float32", 3), reads("float32", 1), *["float32"] * 2, reads("float32"), *[writes("float32")] * 2
)
def find_motion(
    changes: Array,
    usual: Array,
    learning: float,
    refresh: float,
    variance: Array,
    unrest: Array,
    moving: Array,
) -> None:
    """Raise `moving`, in 0…1, to how surely each block has moved.

    A block's mean change shows small things, nine blocks' mean faint things, and their absolute change
    texture that slides; `usual` is what noise gives for each. Some places are always noisier than that, such
    as the corners behind a lens: `unrest` is how many times, and learns by the share `learning`. `refresh` is
    how surely this is a key frame, whose jump is greatest on edges. Blocks that have been still, as their
    `variance` tells, then learn it at once.
    """
    signed, absolute, one = changes[0], changes[1], f32(1)
    per_near, per_wide, per_sliding = one / usual[0], one / usual[1], f32(_SLIDING_DEVIATIONS) / usual[2]
    for y in range(moving.shape[0]):
        above, row, below = signed[y], signed[y + 1], signed[y + 2]
        sizes_above, sizes, sizes_below = absolute[y], absolute[y + 1], absolute[y + 2]
        moved, own, left = moving[y], unrest[y], variance[y]
        for x in range(moved.size):
            near, wide = abs(row[x + 1]) * per_near, abs(_mean_of_nine(above, row, below, x)) * per_wide
            sliding = _mean_of_nine(sizes_above, sizes, sizes_below, x) * per_sliding
            mean_change = larger(near, wide)
            jump = larger(mean_change * f32(1 / _STILL), sliding * f32(1 / (_SLIDING_DEVIATIONS + _STILL)))
            excused = smaller(jump, f32(_GREATEST_JUMP)) * (refresh if left[x] < f32(_SETTLED) else f32(0))
            restless = larger(own[x], excused)
            calm = one / larger(restless, one)
            deviation = larger(mean_change * calm, sliding * calm - f32(_SLIDING_DEVIATIONS))
            moved[x] = larger(moved[x], smaller((deviation - f32(_STILL)) * f32(1 / (_MOVING - _STILL)), one))
            own[x] = restless + learning * (
                smaller(mean_change * f32(1 / _USUAL_CHANGE), f32(_MAX_UNREST)) - restless
            )


@kernel(reads(FIXED), reads("float32"), "int64", writes("float64"))
def fit_shifts(blocks: Array, change: Array, points: int, fits: Array) -> None:
    """For each region, the share of `change` that a shift of the `blocks` explains (Lucas and Kanade).

    `change` is the first map of `block_changes`. Each region is sampled at `points` × `points`.
    """
    rows, columns = blocks.shape[0] - 2, blocks.shape[1] - 2
    fits[:] = 0
    if rows * columns < fits.size * points * points // 2 or min(rows, columns) < 1:
        return  # so few would fit by chance
    for region_y, region_x in np.ndindex(fits.shape):
        xx = xy = yy = xc = yc = cc = 1e-6
        for i, j in np.ndindex(points, points):
            y = 1 + (region_y * points + i) * rows // (fits.shape[0] * points)
            x = 1 + (region_x * points + j) * columns // (fits.shape[1] * points)
            # Slopes are taken halfway to the new frame, where their noise is unrelated to that of the change.
            across = (blocks[y, x + 1] - blocks[y, x - 1]) / ONE_CODE + (
                change[y + 1, x + 2] - change[y + 1, x]
            ) / 2
            down = (blocks[y + 1, x] - blocks[y - 1, x]) / ONE_CODE + (
                change[y + 2, x + 1] - change[y, x + 1]
            ) / 2
            # Damped, or one edge of a passer-by would outweigh all the faint texture.
            weight, own = 1 / (_FAINT_SLOPE**2 + across * across + down * down), change[y + 1, x + 1]
            xx, xy, yy = xx + weight * across * across, xy + weight * across * down, yy + weight * down * down
            xc, yc, cc = xc + weight * across * own, yc + weight * down * own, cc + weight * own * own
        explained = (yy * xc * xc - 2 * xy * xc * yc + xx * yc * yc) / (xx * yy - xy * xy + 1e-3)
        fits[region_y, region_x] = explained / (cc + 1e-3)


@kernel(reads("float32", 1), "float32", writes("float32", 1), writes("int16", 1))
def weigh_blocks(moving: Array, min_share: float, variance: Array, weights: Array) -> None:
    """Find the `weights` of the past for `accumulate`.

    `variance` is the share of one frame's noise that is in the average, and is brought up to date.
    """
    one = f32(1)
    for i in range(weights.size):
        share = larger(larger(variance[i] / (variance[i] + one), min_share), moving[i])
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
