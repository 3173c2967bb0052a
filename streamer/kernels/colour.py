"""Arithmetic across the three planes of a colour picture, whose second and third may be half size."""

import numpy as np

from streamer.kernels.jit import (
    OUT_PIXEL,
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


def rescale(plane: Array, gain: float, offset: float, depth: int) -> Array:
    """gain·plane + offset, rounded and clamped to `depth` bits."""
    out = np.empty(plane.shape, np.uint8 if depth == 8 else np.uint16)
    _rescale(plane.reshape(-1), gain, offset + 0.5, 2**depth - 1, out.reshape(-1))
    return out


@helper
def clamped(value: float, top: float) -> int:
    return i32(smaller(larger(value, f32(0)), top))


@kernel(reads(PIXEL, 1), "float32", "float32", "float32", writes(OUT_PIXEL, 1))
def _rescale(pixels: Array, gain: float, offset: float, top: float, out: Array) -> None:
    for i in range(pixels.size):
        out[i] = clamped(gain * f32(pixels[i]) + offset, top)


def amplify(plane: Array, gains: Array, black: int, white: int) -> Array:
    """Multiply the distance from `black` by `gains`: as wide as the plane, and stretched to its height."""
    out = np.empty_like(plane)
    _amplify(plane, gains, black, white, out)
    return out


@kernel(reads(PIXEL), reads("float32"), "float32", "float32", writes(PIXEL))
def _amplify(plane: Array, gains: Array, black: float, white: float, out: Array) -> None:
    for y in range(plane.shape[0]):
        place = max((y + 0.5) * len(gains) / plane.shape[0] - 0.5, 0.0)
        above, below = gains[int(place)], gains[min(int(place) + 1, len(gains) - 1)]
        row, out_row, lower = plane[y], out[y], f32(place - int(place))
        for x in range(row.size):
            gain = above[x] + lower * (below[x] - above[x])
            out_row[x] = clamped(max(f32(row[x]) - black, f32(0)) * gain + (black + f32(0.5)), white)


def mix(planes: tuple[Array, ...], weights: Array, depth: int, rough: bool = False) -> Array:
    """A weighted sum of three planes plus `weights[3]`, at the first plane's size and `depth` bits.

    `rough` lets near ties round either way, which is quicker, and shows only if a great gain follows.
    """
    out = np.empty(planes[0].shape, np.uint8 if depth == 8 else np.uint16)
    *factors, offset = weights.tolist()
    if rough and depth == 8 and planes[0].dtype == np.uint8 and _fits_16_bits(factors, offset):
        a, b, c = (round(factor * 2**14) for factor in factors)
        centre = offset + 128 * sum(factors) - 128
        # Each of the three products is rounded down, by half of a 64th on average.
        _mix_bytes(planes[0], planes[1], planes[2], a, b, c, round(centre * 64 + 33.5), out)
    else:
        _mix(planes[0], planes[1], planes[2], weights.astype(np.float32), 2**depth - 1, out)
    return out


def _fits_16_bits(factors: list[float], offset: float) -> bool:
    sizes = [abs(factor) for factor in factors]
    return max(sizes) < 1.99 and 128 * sum(sizes) + abs(offset + 128 * sum(factors) - 128) < 500


@helper
def _part(code: int, factor: int) -> int:
    return short(word((short(code) - 128) << 8) * short(factor) >> 16)


@kernel(*[reads("uint8")] * 3, *["int16"] * 4, writes("uint8"))
def _mix_bytes(
    a: Array, b: Array, c: Array, of_a: int, of_b: int, of_c: int, offset: int, out: Array
) -> None:
    """Mix three planes of bytes in 16-bit lanes.

    Every JPEG of an HD camera passes through here, so it has twice the lanes: 64ths, counted from 128.
    """
    height, width = a.shape
    shift_y, halved_x = int(b.shape[0] < height), b.shape[1] < width
    rest = np.empty(width + 1, np.int16)
    for y in range(height):
        if y & shift_y == 0:
            row_b, row_c = b[y >> shift_y], c[y >> shift_y]
            if halved_x:
                for x in range(row_b.size):
                    rest[2 * x] = rest[2 * x + 1] = int(
                        _part(row_b[x], of_b) + _part(row_c[x], of_c) + offset
                    )
            else:
                for x in range(width):
                    rest[x] = int(_part(row_b[x], of_b) + _part(row_c[x], of_c) + offset)
        row_a, out_row = a[y], out[y]
        for x in range(width):
            out_row[x] = int(min(max((_part(row_a[x], of_a) + rest[x] >> 6) + 128, 0), 255))


@kernel(reads(PIXEL), reads(PIXEL), reads(PIXEL), reads("float32", 1), "float32", writes(OUT_PIXEL))
def _mix(a: Array, b: Array, c: Array, weights: Array, top: float, out: Array) -> None:
    height, width = a.shape
    shift_y, halved_x = int(b.shape[0] < height), b.shape[1] < width
    of_a, of_b, of_c, offset = weights[0], weights[1], weights[2], weights[3] + f32(0.5)
    rest = np.empty(width + 1, f32)
    for y in range(height):
        if y & shift_y == 0:
            row_b, row_c = b[y >> shift_y], c[y >> shift_y]
            if halved_x:
                for x in range(row_b.size):
                    rest[2 * x] = rest[2 * x + 1] = of_b * f32(row_b[x]) + of_c * f32(row_c[x]) + offset
            else:
                for x in range(width):
                    rest[x] = of_b * f32(row_b[x]) + of_c * f32(row_c[x]) + offset
        row_a, out_row = a[y], out[y]
        for x in range(width):
            out_row[x] = clamped(of_a * f32(row_a[x]) + rest[x], top)
