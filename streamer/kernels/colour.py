"""Arithmetic across the three planes of a colour picture, whose second and third may be half size."""

from dataclasses import dataclass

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

_DARK = 24 / 255  # under this level, a codec's chroma is not to be trusted
_MID_TONES = 64 / 255  # at this level, twice as much gain is withheld from chroma as at black


def rescale(plane: Array, gain: float, offset: float, depth: int) -> Array:
    """gain·plane + offset, rounded and clamped to `depth` bits."""
    out = np.empty(plane.shape, np.uint8 if depth == 8 else np.uint16)
    _rescale(plane.reshape(-1), gain, offset + 0.5, 2**depth - 1, out.reshape(-1))
    return out


@helper
def _clamped(value: float, top: float) -> int:
    return i32(smaller(larger(value, f32(0)), top))


@kernel(reads(PIXEL, 1), "float32", "float32", "float32", writes(OUT_PIXEL, 1))
def _rescale(pixels: Array, gain: float, offset: float, top: float, out: Array) -> None:
    for i in range(pixels.size):
        out[i] = _clamped(gain * f32(pixels[i]) + offset, top)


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
            out_row[x] = _clamped(max(f32(row[x]) - black, f32(0)) * gain + (black + f32(0.5)), white)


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
    """Every JPEG of an HD camera passes through here, so it has twice the lanes: 64ths, counted from 128."""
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
            out_row[x] = _clamped(of_a * f32(row_a[x]) + rest[x], top)


@dataclass(frozen=True)
class Colouring:
    """What happens to chroma besides following the luma. Levels are in 0…1, and chroma in −0.5…0.5."""

    saturation: float = 1.0
    withheld: float = 0.0  # the share of the luma's gain that chroma does not get; more so in lighter parts
    cast_u: float = 0.0  # the chroma that white has, and that is taken away in proportion to the level
    cast_v: float = 0.0
    black_u: float = 0.0  # the chroma that black has
    black_v: float = 0.0
    dead_zone: float = (
        0.0  # chroma this small is the codec's rounding: it gets no gain, and in the dark it goes
    )
    grey_below: float = 0.0  # colour fades out toward black from this level
    veil_gain: float = 0.0  # the further gain for each unit of level, since fog pales colours
    most_veil_gain: float = 1.0


PLAIN_COLOUR = Colouring()


def recolour(
    planes: tuple[Array, ...], luma: Array, scales: Array, to_rgb: Array, how: Colouring, depth: int
) -> tuple[Array, Array]:
    """The chroma that suits `planes` (Y, U, V) once their luma has become `luma`.

    Chroma grows with the luma's gain, so that lifted shadows keep their colour, but never out of gamut,
    where clipping would change the hue. `scales` holds black, luma span, neutral and chroma span: one row
    for the input and one for the output. `to_rgb` is the 3×3 matrix from YUV.
    """
    u, v = np.empty(planes[1].shape, luma.dtype), np.empty(planes[1].shape, luma.dtype)
    factors = scales.astype(np.float32), to_rgb.astype(np.float32)
    _recolour(
        planes[0],
        planes[1],
        planes[2],
        luma,
        *factors,
        np.array(list(vars(how).values()), np.float32),
        2**depth - 1,
        u,
        v,
    )
    return u, v


@helper
def _levels_at_chroma(row: Array, black: float, span: float, levels: Array) -> None:
    scale = f32(1) / span
    if levels.size == row.size:
        for x in range(row.size):
            levels[x] = (f32(row[x]) - black) * scale
    else:
        levels[-1] = (f32(row[-1]) - black) * scale
        for x in range(row.size // 2):
            levels[x] = ((f32(row[2 * x]) + f32(row[2 * x + 1])) * f32(0.5) - black) * scale


@kernel(
    *[reads(PIXEL)] * 3,
    reads(OUT_PIXEL),
    *[reads("float32")] * 2,
    reads("float32", 1),
    "float32",
    *[writes(OUT_PIXEL)] * 2,
)
def _recolour(
    old_luma: Array,
    old_u: Array,
    old_v: Array,
    luma: Array,
    scales: Array,
    to_rgb: Array,
    how: Array,
    top: float,
    u: Array,
    v: Array,
) -> None:
    height, width = u.shape
    shift_y = int(height < luma.shape[0])
    before, after = np.empty(width, f32), np.empty(width, f32)
    old_neutral, old_scale = scales[0, 2], f32(1) / scales[0, 3]
    neutral, span = scales[1, 2] + f32(0.5), scales[1, 3]
    red_v, green_u, green_v, blue_u = to_rgb[0, 2], to_rgb[1, 1], to_rgb[1, 2], to_rgb[2, 1]
    zero, one, tiny = f32(0), f32(1), f32(1e-6)
    near_black = f32(2.5 / 255)  # down here, chroma is mostly noise and the ratio means little
    saturation, withheld, cast_u, cast_v, black_u, black_v = how[:6]
    dead_zone, grey_below, veil_gain, most_veil_gain = how[6:]
    filling = one - withheld / f32(2)  # a lifted face that filled the gamut would lose its shading
    per_grey = one / max(grey_below, tiny)
    for y in range(height):
        _levels_at_chroma(old_luma[y << shift_y], scales[0, 0], scales[0, 1], before)
        _levels_at_chroma(luma[y << shift_y], scales[1, 0], scales[1, 1], after)
        old_row_u, old_row_v, row_u, row_v = old_u[y], old_v[y], u[y], v[y]
        for x in range(width):
            was, level = larger(before[x], zero), smaller(larger(after[x], zero), one)
            darkness = larger(one - was * f32(1 / _DARK), zero)
            cb = (f32(old_row_u[x]) - old_neutral) * old_scale - (cast_u * was + black_u * darkness)
            cr = (f32(old_row_v[x]) - old_neutral) * old_scale - (cast_v * was + black_v * darkness)
            red, green, blue = red_v * cr, green_u * cb + green_v * cr, blue_u * cb
            over, under = (
                larger(larger(red, green), larger(blue, tiny)),
                smaller(smaller(red, green), smaller(blue, -tiny)),
            )
            room = smaller((one - level) / over, -level / under)
            ratio = (level + near_black) / (was + near_black)
            # A colour that the change did not push out of gamut is no business of ours.
            unpushed = smaller(ratio, (one - level + near_black) / (one - smaller(was, one) + near_black))
            followed = ratio - (ratio - one) * smaller(withheld * (one + was * f32(1 / _MID_TONES)), one)
            wanted = larger(followed, smaller(one + veil_gain * was, most_veil_gain))
            doubt = dead_zone / larger(larger(abs(cb), abs(cr)), larger(dead_zone, tiny))
            wanted = (wanted - doubt * (wanted - one + darkness)) * smaller((was + tiny) * per_grey, one)
            gain = smaller(wanted * saturation, larger(room * filling, unpushed)) * span
            row_u[x] = _clamped(cb * gain + neutral, top)
            row_v[x] = _clamped(cr * gain + neutral, top)
