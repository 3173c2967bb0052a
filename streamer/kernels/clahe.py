"""Contrast-limited adaptive histogram equalization (Zuiderveld, Graphics Gems IV, 1994).

Three steps, apart so that curves can be smoothed over time between them: tile histograms, a curve for
each tile, and a blend of the four nearest tiles' curves at each pixel. A *cell* is the area between four
tile centres.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided

from streamer.kernels.jit import PIXEL, Array, f32, helper, i32, kernel, output_array, reads, u16, writes
from streamer.kernels.narrow import short, word
from streamer.kernels.shuffles import HAS_SHUFFLES, LANES, shuffle_through

FINE = 256
"""Fine levels to one 8-bit level: uint16 curves and tables hold 0…255 in 8.8 fixed point."""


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


def whole_count_curves(counts: Array, clip_limit: float) -> Array:
    """Each tile's curve as uint8, clipping and spreading whole pixels as OpenCV does. 0 is no limit."""
    curves = np.empty(counts.shape, np.uint8)
    _whole_count_curves(counts.reshape(-1, 256), clip_limit, curves.reshape(-1, 256))
    return curves


@kernel(reads("uint32"), "float64", writes("uint8"))
def _whole_count_curves(counts: Array, clip_limit: float, curves: Array) -> None:
    kept = np.empty(256, np.int64)
    for tile in range(counts.shape[0]):
        area = 0
        for level in range(256):
            area += counts[tile, level]
        cap = max(int(min(clip_limit, 256.0) * area / 256), 1) if clip_limit > 0 else area
        excess = area
        for level in range(256):
            kept[level] = min(counts[tile, level], cap)
            excess -= kept[level]
        each, rest = divmod(excess, 256)
        for i in range(rest):
            kept[i * (256 // rest)] += 1
        scale = f32(255) / f32(area)
        running = 0
        for level in range(256):
            running += kept[level] + each
            curves[tile, level] = np.uint8(np.rint(f32(running) * scale))


def tile_curves(counts: Array, clip_limit: float) -> Array:
    """Each tile's curve as float32 in 0…255, from counts that need not be whole. 0 is no limit."""
    curves = np.empty(counts.shape, np.float32)
    flat = np.ascontiguousarray(counts, np.float32).reshape(-1, 256)
    _tile_curves(flat, clip_limit or 256.0, curves.reshape(-1, 256))
    return curves


@kernel(reads("float32"), "float64", writes("float32"))
def _tile_curves(counts: Array, clip_limit: float, curves: Array) -> None:
    for tile in range(counts.shape[0]):
        area = 0.0
        for level in range(256):
            area += counts[tile, level]
        cap = clip_limit * area / 256
        kept = 0.0
        for level in range(256):
            kept += min(counts[tile, level], cap)
            curves[tile, level] = kept
        scale = 255 / area if area > 0 else 0.0
        spread = (255 - kept * scale) / 256
        for level in range(256):
            curves[tile, level] = curves[tile, level] * scale + spread * (level + 1)


def fold_tone(tone: Array, curves: Array, black: int, white: int) -> Array:
    """uint8 tables that do `tone`, then a tile's curve (both in fine levels), then span black…white."""
    tables = np.empty(curves.shape, np.uint8)
    _fold_tone(tone, curves.reshape(-1, 256), black, white, tables.reshape(-1, 256))
    return tables


@kernel(reads("uint16", 1), reads("uint16"), "int64", "int64", writes("uint8"))
def _fold_tone(tone: Array, curves: Array, black: int, white: int, tables: Array) -> None:
    scale = (white - black) / (255 * FINE * FINE)
    for tile in range(curves.shape[0]):
        for code in range(256):
            level, part = tone[code] >> 8, tone[code] & 255
            value = curves[tile, level] * (FINE - part) + curves[tile, min(level + 1, 255)] * part
            tables[tile, code] = np.uint8(value * scale + black + 0.5)


@helper
def _tiles_around(cell: int, tiles: int) -> tuple[int, int]:
    return max(cell - 1, 0), min(cell, tiles - 1)


@helper
def _between(first: int, second: int, weight: int) -> int:
    """Between two bytes, by a weight in 4096ths, in 16-bit steps."""
    sixty_fourths = short(word((short(second) - first) << 7) * (short(weight) << 3) >> 16)
    return int(first + (sixty_fourths + 32 >> 6))


def blend(plane: Array, tables: Array, axes: tuple[Axis, Axis], spare: Array | None = None) -> Array:
    """Send an 8-bit plane through the bilinear blend of its tiles' uint8 `tables`."""
    down, across = axes
    out = output_array(spare, plane.shape, np.uint8)
    _blend(plane, tables, down.cell_edges, down.weights, across.cell_edges, across.weights, out)
    return out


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
    width = plane.shape[1]
    row_tables = np.empty((columns, 256), np.uint8)
    entries = row_tables.reshape(-1)
    lefts, rights = np.empty(width, np.uint8), np.empty(width, np.uint8)
    paired, pairs = np.empty(256, np.uint16), np.empty(width, np.uint16)
    for cell_y in range(rows + 1):
        top, bottom = _tiles_around(cell_y, rows)
        above, below = tables[top].reshape(-1), tables[bottom].reshape(-1)
        for y in range(y_edges[cell_y], y_edges[cell_y + 1]):
            row, out_row, lower = plane[y], out[y], y_weights[y]
            for i in range(entries.size):
                entries[i] = _between(above[i], below[i], lower)
            if HAS_SHUFFLES and x_edges[columns] + LANES <= width:  # the last cell has room for a vector
                for cell_x in range(columns + 1):
                    left, right = _tiles_around(cell_x, columns)
                    both = row_tables[left], row_tables[right]
                    shuffle_through(both, row, x_edges[cell_x], x_edges[cell_x + 1], (lefts, rights))
                for x in range(width):
                    out_row[x] = _between(lefts[x], rights[x], x_weights[x])
            else:
                for cell_x in range(columns + 1):
                    left, right = _tiles_around(cell_x, columns)
                    for level in range(256):
                        paired[level] = row_tables[left, level] | row_tables[right, level] << 8
                    for x in range(x_edges[cell_x], x_edges[cell_x + 1]):
                        pairs[x] = paired[row[x]]
                for x in range(width):
                    out_row[x] = _between(short(pairs[x]) & 255, short(pairs[x] >> 8), x_weights[x])


def blend_fractions(
    plane: Array, shift: int, tables: Array, axes: tuple[Axis, Axis], spare: Array | None = None
) -> Array:
    """As `blend`, for uint16 pixels that are 8-bit codes with `shift` bits of fraction, from 1 to 4.

    A pixel falls between two entries of the tables, so gain leaves no gaps between the levels.
    """
    down, across = axes
    out = output_array(spare, plane.shape, np.uint8)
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
    codes, fractions = np.zeros(width + LANES, np.uint8), np.empty(width, np.int16)
    found = np.empty((4, width + LANES), np.uint8)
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


@helper
def _share(value: int, weight: int) -> int:
    return short(word(value) * weight >> 16)


@helper
def _across(pair: int, weight: int) -> int:
    left, right = pair & 0xFFFF, pair >> 16 & 0xFFFF
    return left + ((right - left) * weight + 2048 >> 12)


def blend_deep(plane: Array, tone: Array | tuple[int, int], curves: Array, axes: tuple[Axis, Axis]) -> Array:
    """Send a plane through `tone` (to fine levels) and the blend of uint16 `curves`, giving uint16.

    Curves are interpolated between their 256 knots, so no level of the input is merged with another. In place
    of a table, `tone` may be the two codes that become black and white, which is quicker.
    """
    down, across = axes
    out = np.empty(plane.shape, np.uint16)
    table, (black, white) = (np.empty(0, np.uint16), tone) if isinstance(tone, tuple) else (tone, (0, 1))
    gain = 255 * FINE / (white - black)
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
    "float32",
    "float32",
    reads("uint16", 3),
    *_AXIS,
    *_AXIS,
    writes("uint16"),
)
def _blend_deep(
    plane: Array,
    tone: Array,
    black: float,
    gain: float,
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
    above = np.empty((columns + 1) * _PAIRED, np.uint16)
    below, between = np.empty_like(above), np.empty_like(above)
    fours = as_strided(between.view(np.uint64), (between.size // 2 - 1, 1), (4, 8))
    knots, levels, parts = np.empty(width, np.uint64), np.empty(width, np.uint8), np.empty(width, np.uint8)
    pairs = knots.view(np.uint32)
    for cell_y in range(rows + 1):
        top, bottom = _tiles_around(cell_y, rows)
        for cell_x in range(columns + 1):
            sides = _tiles_around(cell_x, columns)
            for i in range(_PAIRED):
                tile, level = sides[i & 1], min(i >> 1, 255)
                above[cell_x * _PAIRED + i] = curves[top, tile, level]
                below[cell_x * _PAIRED + i] = curves[bottom, tile, level]
        for y in range(y_edges[cell_y], y_edges[cell_y + 1]):
            row, out_row, lower = plane[y], out[y], u16(y_weights[y] << 4)
            for i in range(between.size):
                between[i] = int(_share(below[i], lower) - _share(above[i], lower) + above[i])
            if tone.size == 0:
                for x in range(width):
                    stretched = word(i32((f32(row[x]) - black) * gain + f32(0.5)))
                    levels[x], parts[x] = int(stretched >> 8), int(stretched)
            for cell_x in range(columns + 1):
                table = fours[cell_x * _PAIRED // 2 :]
                if tone.size == 0:
                    for x in range(x_edges[cell_x], x_edges[cell_x + 1]):
                        knots[x] = table[levels[x], 0]
                    continue
                for x in range(x_edges[cell_x], x_edges[cell_x + 1]):
                    fine = tone[min(np.uint16(row[x]), last)]
                    knots[x], parts[x] = table[np.uint8(fine >> 8), 0], fine
            for x in range(width):
                weight = word(x_weights[x])
                low, high = _across(word(pairs[2 * x]), weight), _across(word(pairs[2 * x + 1]), weight)
                out_row[x] = int(low + ((high - low) * parts[x] + 128 >> 8))
