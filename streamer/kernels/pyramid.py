"""Denoising in space, from coarse to fine, on the fixed-point planes of `averaging`.

Each scale is drawn toward the cleaned scale above it: all the way where they differ by no more than noise,
and not at all where they differ by much more, much as in a Wiener filter. So blocks and contours of any size
go, and edges stay.
"""

from typing import NamedTuple

import numpy as np

from streamer.kernels.averaging import BLOCK, FRACTION_BITS, ONE_CODE, high_product, spread_blocks
from streamer.kernels.jit import (
    FIXED,
    PIXEL,
    Array,
    ArrayType,
    f32,
    helper,
    i32,
    kernel,
    larger,
    reads,
    smaller,
    writes,
)
from streamer.kernels.narrow import lane, word

_WINDOW = 15  # 5 × 3 pixels, over which the difference between two scales is averaged
_MAX_SIZE = 2184  # so many add up within 16 bits
_WHOLE, _START = 32, 40  # the pull is whole up to a fifth of the limit, and falls to 0 at the limit


class Coding(NamedTuple):
    """How a fixed-point plane becomes codes again."""

    dropped_bits: int
    repeated_bits: int  # the source's depth, if its greatest code is to become the greatest; else 0
    top: int

    @staticmethod
    def between(depth: int, new_depth: int, full_range: bool) -> "Coding":
        repeated = depth if full_range and depth < new_depth else 0
        return Coding(FRACTION_BITS + depth - new_depth, repeated, 2**new_depth - 1)


@kernel(reads(PIXEL), writes(PIXEL))
def _halve_codes(plane: Array, half: Array) -> None:
    height, width = plane.shape
    for y in range(half.shape[0]):
        upper, lower, out = plane[2 * y], plane[min(2 * y + 1, height - 1)], half[y]
        out[-1] = upper[-1] + lower[-1] + 1 >> 1
        for x in range(width // 2):
            total = word(upper[2 * x]) + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]
            out[x] = int(total + 1 + (total >> 2 & 1) >> 2)  # to even: gain would make a bias a tint


def halvings(plane: Array, count: int) -> list[Array]:
    """`plane`, in codes or in fixed point, and so many smaller ones, each half the size of the last."""
    planes, halve = [plane], _halve_codes if plane.dtype.kind == "u" else _halve
    for _ in range(count):
        height, width = planes[-1].shape
        planes.append(np.empty(((height + 1) // 2, (width + 1) // 2), plane.dtype))
        halve(planes[-2], planes[-1])
    return planes


@kernel(reads(FIXED), writes(FIXED))
def _halve(plane: Array, half: Array) -> None:
    height, width = plane.shape
    means = np.empty(width + 1, plane.dtype)
    for y in range(half.shape[0]):
        upper, lower, out = plane[2 * y], plane[min(2 * y + 1, height - 1)], half[y]
        for x in range(width):
            means[x] = int((lane(plane, lower[x]) - upper[x] >> 1) + upper[x])
        means[width] = means[width - 1]
        for x in range(out.size):
            out[x] = int((lane(plane, means[2 * x + 1]) - means[2 * x] + 1 >> 1) + means[2 * x])


def shrink(
    plane: Array, coarse: Array, limit: float, strengths: Array, side: int, coding: Coding | None = None
) -> Array:
    """`plane`, in codes or in fixed point, drawn toward `coarse`, which is half its size.

    `limit` is the mean difference, in codes, from which it is left alone. `strengths` scale that for each
    block of `side` × `side` pixels: a power of 2 up to 16. The result is in fixed point, or with a `coding`
    uint16.
    """
    out = np.empty(plane.shape, coarse.dtype)
    chosen = _shrink_fixed if plane.dtype == coarse.dtype else _shrink_codes
    chosen(plane, coarse, strengths, side, limit * ONE_CODE, *(coding or (0, 0, 0)), out)
    if coding is None:
        return out
    return out.view(np.uint16) if out.itemsize == 2 else out.astype(np.uint16)


@helper
def _toward(near: int, far: int) -> int:
    """A quarter of the way."""
    return (far - near + 2 >> 2) + near


@helper
def _double_row(row: Array, out: Array) -> None:
    out[0], out[2 * row.size - 1] = row[0], row[-1]
    for x in range(row.size - 1):
        left, right = lane(row, row[x]), lane(row, row[x + 1])
        out[2 * x + 1], out[2 * x + 2] = int(_toward(left, right)), int(_toward(right, left))


@helper
def _compare_row(row: Array, shift: int, near: Array, far: Array, differences: Array, sizes: Array) -> None:
    """Compare one row with the coarser scale.

    `sizes` are quartered, and have two more at each end.
    """
    largest, inner = _MAX_SIZE if near.itemsize == 2 else 1 << 24, sizes[2:]
    for x in range(row.size):
        difference = (lane(near, row[x]) << shift) - _toward(lane(near, near[x]), lane(near, far[x]))
        differences[x], inner[x] = int(difference), int(min(max(difference, 0 - difference) >> 2, largest))
    sizes[0] = sizes[1] = inner[0]
    sizes[-1] = sizes[-2] = inner[row.size - 1]


@helper
def _invert_limits(strengths: Array, side: int, limit: float, scratch: Array, inverses: Array) -> None:
    """For each pixel, the factor whose high product with a window's sum of sizes is `_START` at the limit."""
    bits = 8 * inverses.itemsize
    inverse, greatest = (
        f32(2.0**bits * _START * 4 / _WINDOW) / larger(limit, f32(1e-3)),
        f32(2.0 ** (bits - 1) - 256),
    )
    blocks = scratch[0, : strengths.size]
    for x in range(strengths.size):
        blocks[x] = i32(smaller(inverse / larger(strengths[x], f32(1e-6)), greatest))
    if side > BLOCK:
        spread_blocks(blocks, side // BLOCK, scratch[1])
        blocks = scratch[1, : blocks.size * side // BLOCK]
    spread_blocks(blocks, min(side, BLOCK), inverses)


@helper
def _pull_row(
    row: Array, shift: int, differences: Array, sizes: Array, columns: Array, inverses: Array, out: Array
) -> None:
    bits = 8 * out.itemsize
    bound = (1 << bits - 3) - 1
    for x in range(row.size):
        activity = lane(out, columns[x]) + columns[x + 1] + columns[x + 2] + columns[x + 3] + columns[x + 4]
        activity = max(activity, lane(out, sizes[x + 2]) << 2)  # or a far lamp would pass for noise
        pull = min(max(_START - high_product(out, activity, lane(out, inverses[x])), 0), _WHOLE)
        difference = min(max(lane(out, differences[x]), -bound), bound)
        out[x] = int(
            (lane(out, row[x]) << shift) - high_product(out, difference << 2, pull * pull << bits - 12)
        )


@helper
def _code_row(row: Array, dropped: int, repeated: int, top: int) -> None:
    rounding, mask = 1 << dropped - 2, -1 if repeated else 0
    for x in range(row.size):
        value = lane(row, row[x])  # halved first, so that white and its rounding fit in 16 bits
        row[x] = int(min((value >> 1) + (value >> repeated + 1 & mask) + rounding >> dropped - 1, top))


@helper
def _shrink(
    plane: Array,
    shift: int,
    coarse: Array,
    strengths: Array,
    side: int,
    limit: float,
    coding: tuple[int, int, int],
    out: Array,
) -> None:
    height, width = plane.shape
    # The last few rows of each stage are kept, by their number modulo 2 or 4.
    doubled, differences = np.empty((2, width + 2), out.dtype), np.empty((2, width), out.dtype)
    sizes, columns = np.empty((4, width + 4), out.dtype), np.empty(width + 4, out.dtype)
    scratch, inverses = np.empty((2, BLOCK * strengths.shape[1]), out.dtype), np.empty(width + 32, out.dtype)
    _double_row(coarse[0], doubled[0])
    _compare_row(plane[0], shift, doubled[0], doubled[0], differences[0], sizes[0])
    for y in range(height):
        ahead = min(y + 1, height - 1)
        if ahead > y:
            near = ahead // 2
            far = min(near + 1, len(coarse) - 1) if ahead % 2 else near - 1
            if far > near:
                _double_row(coarse[far], doubled[far & 1])
            rows = doubled[near & 1], doubled[far & 1]
            _compare_row(plane[ahead], shift, rows[0], rows[1], differences[ahead & 1], sizes[ahead & 3])
        if y % side == 0:
            _invert_limits(strengths[y // side], side, limit, scratch, inverses)
        above, middle, below = sizes[max(y - 1, 0) & 3], sizes[y & 3], sizes[ahead & 3]
        for x in range(width + 4):
            columns[x] = above[x] + middle[x] + below[x]
        _pull_row(plane[y], shift, differences[y & 1], middle, columns, inverses, out[y])
        if coding[0]:
            _code_row(out[y], *coding)


_SHRINKING: tuple[ArrayType | str, ...] = (
    reads(FIXED),
    reads("float32"),
    "int64",
    "float32",
    *["int64"] * 3,
    writes(FIXED),
)


@kernel(reads(FIXED), *_SHRINKING)
def _shrink_fixed(
    plane: Array,
    coarse: Array,
    strengths: Array,
    side: int,
    limit: float,
    drop: int,
    repeat: int,
    top: int,
    out: Array,
) -> None:
    _shrink(plane, 0, coarse, strengths, side, limit, (drop, repeat, top), out)


@kernel(reads(PIXEL), *_SHRINKING)
def _shrink_codes(
    plane: Array,
    coarse: Array,
    strengths: Array,
    side: int,
    limit: float,
    drop: int,
    repeat: int,
    top: int,
    out: Array,
) -> None:
    _shrink(plane, FRACTION_BITS, coarse, strengths, side, limit, (drop, repeat, top), out)
