"""The chroma that goes with a changed luma."""

from typing import NamedTuple

import numpy as np

from streamer.kernels.colour import clamped
from streamer.kernels.jit import (
    OUT_PIXEL,
    PIXEL,
    Array,
    f32,
    helper,
    kernel,
    larger,
    reads,
    smaller,
    writes,
)
from streamer.kernels.narrow import word

_CLIPPING = 7.0  # a cast fades out over the top eighth of the levels, where all colours clip to white
_ALL_GREY = 0.5  # of the level from which colour fades: here it has gone
_RUN = 64  # chroma samples
_FILLED = 0.85  # at most, of the room between a lifted level and white
_MID_TONES = 0.45  # as shown
_NEAR_BLACK = 0.5 / 255  # so that nothing is divided by 0


class Colouring(NamedTuple):
    """What happens to chroma besides following the luma. Levels are in 0…1, and chroma in −0.5…0.5."""

    saturation: float = 1.0
    black: float = 0.0  # the level above which the luma has been multiplied
    withheld: float = 0.0  # the share of the luma's gain that chroma does not get in the mid tones
    cast_u: float = 0.0  # the chroma that white has, and that is taken away in proportion to the level
    cast_v: float = 0.0
    black_u: float = 0.0  # the chroma that black has
    black_v: float = 0.0
    rounding: float = 0.0  # chroma this small may be no more than that, and gets half of the gain
    grey_below: float = 0.0  # colour fades out toward black from this level
    veil_gain: float = 0.0  # the further gain for each unit of level, since fog pales colours
    max_veil_gain: float = 1.0
    raised: float = 0.0  # the level at which black is shown, which was added and is no gain


PLAIN_COLOUR = Colouring()


def recolour(
    planes: tuple[Array, ...],
    luma: Array,
    scales: Array,
    to_rgb: Array,
    how: Colouring,
    depth: int,
) -> tuple[Array, Array]:
    """The chroma that suits `planes` (Y, U, V) once their luma has become `luma`.

    Chroma grows with the luma's gain, so that lifted shadows keep their colour, but never out of gamut,
    where clipping would change the hue. `scales` holds black, luma span, neutral and chroma span: one row
    for the input and one for the output. `to_rgb` is the 3×3 matrix from YUV.
    """
    u, v = (np.empty(planes[1].shape, luma.dtype) for _ in range(2))
    factors = scales.astype(np.float32), to_rgb.astype(np.float32)
    _recolour(
        planes[0],
        planes[1],
        planes[2],
        luma,
        *factors,
        np.array(how, np.float32),
        2**depth - 1,
        u,
        v,
    )
    return u, v


@helper
def _levels_at_chroma(row: Array, scales: Array, levels: Array) -> None:
    black, scale = scales[0], f32(1) / scales[1]
    if levels.size == row.size:
        for x in range(row.size):
            levels[x] = (f32(row[x]) - black) * scale
    else:
        levels[-1] = (f32(row[-1]) - black) * scale
        for x in range(row.size // 2):
            levels[x] = ((f32(row[2 * x]) + f32(row[2 * x + 1])) * f32(0.5) - black) * scale


@helper
def _brightest(pixels: Array) -> int:
    brightest = word(0)
    for x in range(pixels.size):
        brightest = max(brightest, pixels[x])
    return int(brightest)


@helper
def _recolour_run(
    before: Array,
    after: Array,
    old: tuple[Array, Array],
    scales: Array,
    to_rgb: Array,
    how: Array,
    top: float,
    new: tuple[Array, Array],
) -> None:
    (old_row_u, old_row_v), (row_u, row_v) = old, new
    old_neutral, old_scale = scales[0, 2], f32(1) / scales[0, 3]
    neutral, span = scales[1, 2] + f32(0.5), scales[1, 3]
    red_v, green_u, green_v, blue_u = to_rgb[0, 2], to_rgb[1, 1], to_rgb[1, 2], to_rgb[2, 1]
    zero, one, tiny = f32(0), f32(1), f32(1e-6)
    near_black = f32(_NEAR_BLACK)
    saturation, black, withheld, cast_u, cast_v, black_u, black_v = how[:7]
    rounding, grey_below, veil_gain, max_veil_gain, raised = how[7:]
    per_black = one / (black_u * black_u + black_v * black_v + f32(1e-12))
    per_grey = one / max(grey_below * f32(1 - _ALL_GREY), tiny)
    grey_start = grey_below * f32(_ALL_GREY) * per_grey
    for x in range(row_u.size):
        was, level = larger(before[x], zero), smaller(larger(after[x], zero), one)
        lit = smaller(was, larger(one - was, zero) * f32(_CLIPPING))
        cb = (f32(old_row_u[x]) - old_neutral) * old_scale - cast_u * lit
        cr = (f32(old_row_v[x]) - old_neutral) * old_scale - cast_v * lit
        # Black's tint is taken away only as far as grey, or it would turn into its opposite.
        tinted = smaller(larger((cb * black_u + cr * black_v) * per_black, zero), one)
        cb, cr = cb - black_u * tinted, cr - black_v * tinted
        red, green, blue = red_v * cr, green_u * cb + green_v * cr, blue_u * cb
        over, under = (
            larger(larger(red, green), larger(blue, tiny)),
            smaller(smaller(red, green), smaller(blue, -tiny)),
        )
        ratio = (larger(level - raised - black, zero) + near_black) / (larger(was - black, zero) + near_black)
        # A colour that the change did not push out of gamut is no business of ours.
        unpushed = smaller(ratio, (one - level + near_black) / (one - smaller(was, one) + near_black))
        followed = ratio - (ratio - one) * withheld * smaller(level * f32(1 / _MID_TONES), one)
        wanted = larger(followed, smaller(one + veil_gain * was, max_veil_gain) - raised)
        size = cb * cb + cr * cr + f32(1e-12)
        wanted -= larger(wanted - one, zero) * rounding * rounding / (size + rounding * rounding)
        wanted *= smaller(larger((was + tiny) * per_grey - grey_start, zero), one) * saturation
        # The strongest channel nears white by a shoulder of its own, and so keeps its shading.
        room, asked = f32(_FILLED) * (one - level), wanted * over
        bound = np.sqrt(np.sqrt((room * room) * (room * room) + (asked * asked) * (asked * asked))) + tiny
        eased = smaller(wanted * room / bound, -level / under)
        gain = smaller(wanted, larger(eased, unpushed)) * span
        row_u[x] = clamped(cb * gain + neutral, top)
        row_v[x] = clamped(cr * gain + neutral, top)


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
    shift_y, shift_x = int(height < luma.shape[0]), int(width < luma.shape[1])
    before, after = np.empty(width, f32), np.empty(width, f32)
    neutral = np.uint16(scales[1, 2])
    # At night much of a row is too dark to have any colour, and only the runs between are worked out.
    darkest_colour = scales[0, 0] + scales[0, 1] * how[8] * f32(_ALL_GREY) if how[8] > 0 else f32(-1)
    for y in range(height):
        old_row, row, start = old_luma[y << shift_y], luma[y << shift_y], 0
        while start < width:
            stop = start if darkest_colour >= 0 else width
            while stop < width and _brightest(old_row[stop << shift_x :][: _RUN << shift_x]) > darkest_colour:
                stop = min(stop + _RUN, width)
            if stop > start:
                _levels_at_chroma(
                    old_row[start << shift_x : stop << shift_x], scales[0], before[: stop - start]
                )
                _levels_at_chroma(row[start << shift_x : stop << shift_x], scales[1], after[: stop - start])
                old, new = (old_u[y, start:], old_v[y, start:]), (u[y, start:stop], v[y, start:stop])
                _recolour_run(before, after, old, scales, to_rgb, how, top, new)
            grey_u, grey_v = u[y, stop : stop + _RUN], v[y, stop : stop + _RUN]
            for x in range(grey_u.size):
                grey_u[x] = grey_v[x] = neutral
            start = stop + _RUN
