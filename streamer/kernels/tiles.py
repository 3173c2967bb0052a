"""Dividing a picture into tiles, and sending each pixel through a blend of its four nearest tiles' curves.

A *cell* is the area between four tile centres.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided

from streamer.kernels.clahe import FINE
from streamer.kernels.cpu import HAS_SHUFFLES
from streamer.kernels.jit import PIXEL, Array, helper, i64, kernel, reads, u16, u64, writes
from streamer.kernels.narrow import short, word
from streamer.kernels.shuffles import BAND, MIN_ROW, blend_through, shuffle_through


@dataclass(frozen=True)
class Axis:
    """How tiles divide one side of a picture."""

    tile_edges: Array
    cell_edges: Array
    weights: Array  # of the later tile at each pixel, in 4096ths


@lru_cache(maxsize=64)
def tile_axes(shape: tuple[int, int], tiles: tuple[int, int], stride: int = 1) -> tuple[Axis, Axis]:
    """The vertical and horizontal axes for `tiles` (columns, rows), on every `stride`th pixel."""
    (height, width), (columns, rows) = shape, tiles
    # As OpenCV: when either side does not divide by the grid, both are padded.
    padding = 1 if height % rows or width % columns else 0
    return (
        _axis(height, rows, height // rows + padding, stride),
        _axis(width, columns, width // columns + padding, stride),
    )


def _axis(size: int, tiles: int, tile_size: int, stride: int) -> Axis:
    position = np.arange(0, size, stride) / tile_size + 0.5
    cells = np.floor(position)
    return Axis(
        tile_edges=-(-np.arange(tiles + 1) * tile_size // stride),
        cell_edges=np.searchsorted(cells, np.arange(tiles + 2)).astype(np.uint64),
        weights=np.rint((position - cells) * 4096).clip(0, 4095).astype(np.uint16),
    )


@helper
def _tiles_around(cell: int, tiles: int) -> tuple[int, int]:
    return max(cell - 1, 0), min(cell, tiles - 1)


@helper
def _between(first: int, second: int, weight: int) -> int:
    """Between two bytes, by a weight in 4096ths, in 16-bit steps."""
    sixty_fourths = short(word((short(second) - first) << 7) * (short(weight) << 3) >> 16)
    return int(first + (sixty_fourths + 32 >> 6))


@helper
def _spans_between(firsts: Array, seconds: Array, spans: Array) -> None:
    """The part of `_between` that is the same for every weight: for the even entries, and then the odd."""
    for odd in range(2):
        for i in range(spans.shape[2]):
            first, second = short(firsts[2 * i + odd]), seconds[2 * i + odd]
            spans[odd, 0, i], spans[odd, 1, i] = int((first << 6) + 32), int((0 - first + second) << 7)


@helper
def _along_spans(spans: Array, weight: int, out: Array) -> None:
    """The rest of it. `out` is a uint16 view, since joining two bytes is quicker than narrowing each."""
    share = short(weight) << 3
    for i in range(out.size):
        even = short(word(spans[0, 1, i]) * share >> 16) + spans[0, 0, i]
        odd = short(word(spans[1, 1, i]) * share >> 16) + spans[1, 0, i]
        out[i] = int((even >> 6) + (odd << 2 & 0xFF00))


def blend(plane: Array, tables: Array, axes: tuple[Axis, Axis]) -> Array:
    """Send an 8-bit plane through the bilinear blend of its tiles' uint8 `tables`."""
    down, across = axes
    out = np.empty(plane.shape, np.uint8)
    _blend(plane, tables, down.cell_edges, down.weights, across.cell_edges, across.weights, out)
    return out


@helper
def _pair_up(row: Array, tables: Array, x_edges: Array, paired: Array, pairs: Array) -> None:
    """Each pixel's entries in its left and right tiles, as one uint16, which takes one plain look-up."""
    for cell_x in range(len(tables) + 1):
        left, right = _tiles_around(cell_x, len(tables))
        for level in range(256):
            paired[level] = tables[left, level] | tables[right, level] << 8
        for x in range(x_edges[cell_x], x_edges[cell_x + 1]):
            pairs[x] = paired[row[x]]


_AXIS = (reads("uint64", 1), reads("uint16", 1))


@kernel(reads("uint8"), reads("uint8", 3), *_AXIS, *_AXIS, writes("uint8"))
def _blend(
    plane: Array,
    tables: Array,
    y_edges: Array,
    y_weights: Array,
    x_edges: Array,
    x_weights: Array,
    out: Array,
) -> None:
    # Each row gets tables of its own, blended from the tiles above and below. That leaves a pixel two
    # entries to find, and a blend that vectorises.
    rows, columns = tables.shape[:2]
    width, flat = plane.shape[1], tables.reshape(rows, -1)
    row_tables = np.empty((BAND, columns, 256), np.uint8)
    entries = row_tables.reshape(BAND, -1).view(np.uint16)
    spans, shares = np.empty((2, 2, entries.shape[1]), np.int16), np.empty(width, np.int16)
    paired, pairs = np.empty(256, np.uint16), np.empty(width, np.uint16)
    for x in range(width):
        shares[x] = x_weights[x] << 3
    for cell_y in range(rows + 1):
        top, bottom = _tiles_around(cell_y, rows)
        _spans_between(flat[top], flat[bottom], spans)
        for first in range(i64(y_edges[cell_y]), i64(y_edges[cell_y + 1]), BAND):
            beyond = min(first + BAND, i64(y_edges[cell_y + 1]))
            for y in range(first, beyond):
                _along_spans(spans, y_weights[y], entries[y - first])
            if HAS_SHUFFLES and x_edges[columns] + MIN_ROW <= width:  # the last cell has room for a vector
                band, out_band = plane[first:beyond], out[first:beyond]
                for cell_x in range(columns + 1):
                    left, right = _tiles_around(cell_x, columns)
                    both = row_tables[:, left], row_tables[:, right]
                    blend_through(both, band, x_edges[cell_x], x_edges[cell_x + 1], shares, out_band)
                continue
            for y in range(first, beyond):
                _pair_up(plane[y], row_tables[y - first], x_edges, paired, pairs)
                for x in range(width):
                    out[y, x] = _between(short(pairs[x]) & 255, short(pairs[x] >> 8), x_weights[x])


def blend_fractions(plane: Array, shift: int, tables: Array, axes: tuple[Axis, Axis]) -> Array:
    """As `blend`, for uint16 pixels that are 8-bit codes with `shift` bits of fraction, from 1 to 4.

    A pixel falls between two entries of the tables, so gain leaves no gaps between the levels.
    """
    down, across = axes
    out = np.empty(plane.shape, np.uint8)
    _blend_fractions(
        plane, shift, tables, down.cell_edges, down.weights, across.cell_edges, across.weights, out
    )
    return out


@helper
def _sixteenths(entry: int, following: int, fraction: int) -> int:
    return (short(following) - entry) * fraction + (short(entry) << 4)


@kernel(reads("uint16"), "int64", reads("uint8", 3), *_AXIS, *_AXIS, writes("uint8"))
def _blend_fractions(
    plane: Array,
    shift: int,
    tables: Array,
    y_edges: Array,
    y_weights: Array,
    x_edges: Array,
    x_weights: Array,
    out: Array,
) -> None:
    rows, columns = tables.shape[:2]
    width = plane.shape[1]
    # The last entry is repeated, so that a table read from its second entry gives each code's next.
    row_tables = np.empty((columns, 257), np.uint8)
    codes, fractions = np.zeros(width + MIN_ROW, np.uint8), np.empty(width, np.int16)
    found = np.empty((4, width + MIN_ROW), np.uint8)
    lefts, next_lefts, rights, next_rights = found[0], found[1], found[2], found[3]
    top, to_sixteenths = (256 << shift) - 1, 4 - shift
    for cell_y in range(rows + 1):
        upper, lower = _tiles_around(cell_y, rows)
        for y in range(y_edges[cell_y], y_edges[cell_y + 1]):
            row, out_row, weight = plane[y], out[y], y_weights[y]
            for column in range(columns):
                above, below, entries = tables[upper, column], tables[lower, column], row_tables[column]
                for i in range(256):
                    entries[i] = _between(above[i], below[i], weight)
                entries[256] = entries[255]
            for x in range(width):
                pixel = short(min(u16(row[x]), u16(top))) << to_sixteenths
                codes[x], fractions[x] = int(pixel >> 4), int(pixel & 15)
            for cell_x in range(columns + 1):
                left, right = _tiles_around(cell_x, columns)
                start, stop = x_edges[cell_x], x_edges[cell_x + 1]
                four = row_tables[left], row_tables[left, 1:], row_tables[right], row_tables[right, 1:]
                if HAS_SHUFFLES:
                    shuffle_through(four, codes, start, stop, (lefts, next_lefts, rights, next_rights))
                else:
                    for x in range(start, stop):
                        code = codes[x]
                        lefts[x], next_lefts[x] = four[0][code], four[1][code]
                        rights[x], next_rights[x] = four[2][code], four[3][code]
            for x in range(width):
                first = _sixteenths(lefts[x], next_lefts[x], fractions[x])
                second = _sixteenths(rights[x], next_rights[x], fractions[x])
                part = short(word((second - first) << 1) * (short(x_weights[x]) << 3) >> 16)
                out_row[x] = int(first + part + 8 >> 4)


_PAIRED = 2 * 258  # 256 knots, and the last again to fill whole words
_MIDDLE = 1 << 15  # is taken off the knots, so that they fit int16


@helper
def _weighted_pair(values: Array, weights: Array, i: int) -> int:
    """Over int16 arrays, this becomes one instruction."""
    return word(values[2 * i]) * weights[2 * i] + word(values[2 * i + 1]) * weights[2 * i + 1]


@helper
def _both_shares(fine: int) -> int:
    """The weights of the knots below and above a fine level, as two int16 in a word."""
    return int((fine & 255) * 0xFFFF + FINE)


@helper
def _deep_spans(above: Array, below: Array, sides: tuple[int, int], spans: Array) -> None:
    """For each knot of a cell: the lesser of its values above and below, their distance, and if it falls.

    All three fit 16 bits, which a signed difference would not.
    """
    for i in range(_PAIRED):
        first, second = above[sides[i & 1], min(i >> 1, 255)], below[sides[i & 1], min(i >> 1, 255)]
        spans[0, i], spans[1, i] = min(first, second) - _MIDDLE, max(first, second) - min(first, second)
        spans[2, i] = 0xFFFF if second < first else 0


def blend_deep(plane: Array, tone: Array | tuple[int, int], curves: Array, axes: tuple[Axis, Axis]) -> Array:
    """Send a plane through `tone` (to fine levels) and the blend of uint16 `curves`, giving uint16.

    Curves are interpolated between their 256 knots, so no level of the input is merged with another. In place
    of a table, `tone` may be the two codes that become black and white, which is quicker.
    """
    down, across = axes
    out = np.empty(plane.shape, np.uint16)
    table, (black, white) = (np.empty(0, np.uint16), tone) if isinstance(tone, tuple) else (tone, (0, 1))
    gain = round((255 * FINE << 16) / (white - black))
    _blend_deep(
        plane,
        table,
        black,
        gain,
        curves,
        down.cell_edges,
        down.weights,
        across.cell_edges,
        across.weights,
        out,
    )
    return out


@kernel(
    reads(PIXEL),
    reads("uint16", 1),
    "int64",
    "int64",
    reads("uint16", 3),
    *_AXIS,
    *_AXIS,
    writes("uint16"),
)
def _blend_deep(
    plane: Array,
    tone: Array,
    black: int,
    gain: int,
    curves: Array,
    y_edges: Array,
    y_weights: Array,
    x_edges: Array,
    x_weights: Array,
    out: Array,
) -> None:
    rows, columns = curves.shape[:2]
    width = plane.shape[1]
    last = np.uint16(tone.size - 1)
    # A cell's table holds, level by level, the knot of the left tile and that of the right. So the four
    # that a pixel lies between are neighbours, and one 64-bit word.
    table, spans = np.empty(_PAIRED, np.uint16), np.empty((columns + 1, 3, _PAIRED), np.uint16)
    fours = as_strided(table.view(np.uint64), (_PAIRED // 2 - 1, 1), (4, 8))
    # These hold one cell's part of a row at a time, so that they stay in the nearest cache.
    knots, stretched = np.empty(width, np.uint64), np.empty(width, np.uint32)
    blended, parts = np.empty(2 * width, np.int16), np.empty(width, np.uint32)
    signed_knots, levels, up = knots.view(np.int16), stretched.view(np.uint8)[3:], parts.view(np.int16)
    across = np.empty(4 * width, np.int16)
    for i in range(across.size):
        across[i] = x_weights[i >> 2] if i & 1 else 4096 - x_weights[i >> 2]
    for cell_y in range(rows + 1):
        top, bottom = _tiles_around(cell_y, rows)
        for cell_x in range(columns + 1):
            _deep_spans(curves[top], curves[bottom], _tiles_around(cell_x, columns), spans[cell_x])
        for y in range(y_edges[cell_y], y_edges[cell_y + 1]):
            lower = u16(y_weights[y] << 4)
            for cell_x in range(columns + 1):
                start, count = x_edges[cell_x], x_edges[cell_x + 1] - x_edges[cell_x]
                for i in range(_PAIRED):
                    share = word(spans[cell_x, 1, i]) * u16(spans[cell_x, 2, i] ^ lower) >> 16
                    table[i] = int(short(share) + spans[cell_x, 0, i])
                if tone.size == 0:
                    for x in range(count):
                        value = (word(plane[y, start + x]) - black) * gain + (1 << 15)
                        stretched[x], parts[x] = int(value), _both_shares(value >> 16)
                    for x in range(count):
                        knots[x] = fours[levels[u64(4) * x], 0]
                else:
                    for x in range(count):
                        fine = tone[min(np.uint16(plane[y, start + x]), last)]
                        knots[x], parts[x] = fours[np.uint8(fine >> 8), 0], _both_shares(word(fine))
                weights = across[u64(4) * start :]
                for i in range(2 * np.int64(count)):
                    blended[i] = int(_weighted_pair(signed_knots, weights, i) + 2048 >> 12)
                for x in range(np.int64(count)):
                    out[y, start + u64(x)] = int((_weighted_pair(blended, up, x) + 128 >> 8) + _MIDDLE)
