"""Contrast-limited adaptive histogram equalization (Zuiderveld, Graphics Gems IV, 1994).

Three steps, apart so that curves can be smoothed over time between them: tile histograms, a curve for
each tile, and a blend of the four nearest tiles' curves at each pixel. A *cell* is the area between four
tile centres.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamer.kernels.jit import PIXEL, Array, f32, helper, kernel, reads, u32, writes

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
        weights=np.rint((position - cells) * 4096).astype(np.uint16),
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


def blend(plane: Array, tables: Array, axes: tuple[Axis, Axis]) -> Array:
    """Send an 8-bit plane through the bilinear blend of its tiles' uint8 `tables`."""
    down, across = axes
    out = np.empty_like(plane)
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
    # Look-ups do not vectorise and arithmetic does, so they are separate loops. With a cell's four
    # tables packed into one, a pixel costs a single look-up.
    rows, columns = tables.shape[:2]
    packed = np.empty((columns + 1, 256), u32)
    corners = np.empty(plane.shape[1], u32)
    for cell_y in range(rows + 1):
        top, bottom = _tiles_around(cell_y, rows)
        for cell_x in range(columns + 1):
            left, right = _tiles_around(cell_x, columns)
            for level in range(256):
                packed[cell_x, level] = (
                    u32(tables[top, left, level])
                    | u32(tables[bottom, left, level]) << 8
                    | u32(tables[top, right, level]) << 16
                    | u32(tables[bottom, right, level]) << 24
                )
        for y in range(y_edges[cell_y], y_edges[cell_y + 1]):
            row, out_row = plane[y], out[y]
            for cell_x in range(columns + 1):
                table = packed[cell_x]
                for x in range(x_edges[cell_x], x_edges[cell_x + 1]):
                    corners[x] = table[row[x]]
            lower = u32((y_weights[y] + 8) >> 4)
            upper = u32(256 - lower)
            for x in range(corners.size):
                # Both sides are blended vertically at once, one in each half of a word.
                four = corners[x]
                sides = u32(u32(four & 0xFF00FF) * upper + u32((four >> 8) & 0xFF00FF) * lower)
                weight = u32(x_weights[x])
                mixed = u32(u32(sides & 0xFFFF) * u32(4096 - weight) + u32(sides >> 16) * weight + (1 << 19))
                out_row[x] = mixed >> 20


def blend_deep(plane: Array, tone: Array, curves: Array, axes: tuple[Axis, Axis]) -> Array:
    """Send a plane through `tone` (to fine levels) and the blend of uint16 `curves`, giving uint16.

    Curves are interpolated between their 256 knots, so no level of the input is merged with another.
    """
    down, across = axes
    out = np.empty(plane.shape, np.uint16)
    _blend_deep(plane, tone, curves, down.cell_edges, down.weights, across.cell_edges, across.weights, out)
    return out


@kernel(reads(PIXEL), reads("uint16", 1), reads("uint16", 3), *_AXIS, *_AXIS, writes("uint16"))
def _blend_deep(
    plane: Array,
    tone: Array,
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
    # For each cell and level, the knots on either side in the left and the right tile: one 64-bit word.
    above = np.empty((columns + 1) * 1024, np.uint16)
    below, between = np.empty_like(above), np.empty_like(above)
    packed = between.view(np.uint64)
    knots = np.empty(width, np.uint64)
    parts = np.empty(width, np.uint8)
    for cell_y in range(rows + 1):
        top, bottom = _tiles_around(cell_y, rows)
        for cell_x in range(columns + 1):
            sides = _tiles_around(cell_x, columns)
            for i in range(1024):
                tile, level = sides[(i >> 1) & 1], min((i >> 2) + (i & 1), 255)
                above[cell_x * 1024 + i] = curves[top, tile, level]
                below[cell_x * 1024 + i] = curves[bottom, tile, level]
        for y in range(y_edges[cell_y], y_edges[cell_y + 1]):
            row, out_row = plane[y], out[y]
            lower = u32(y_weights[y])
            upper = u32(4096 - lower)
            for i in range(between.size):
                between[i] = u32(above[i] * upper + below[i] * lower + 2048) >> 12
            for cell_x in range(columns + 1):
                table = packed[cell_x * 256 :]
                for x in range(x_edges[cell_x], x_edges[cell_x + 1]):
                    fine = tone[min(np.uint16(row[x]), last)]
                    knots[x] = table[np.uint8(fine >> 8)]
                    parts[x] = fine
            for x in range(width):
                left, right = u32(knots[x]), u32(knots[x] >> np.uint64(32))
                part = u32(parts[x])
                rest = u32(256 - part)
                left = u32(u32(left & 0xFFFF) * rest + u32(left >> 16) * part + 128) >> 8
                right = u32(u32(right & 0xFFFF) * rest + u32(right >> 16) * part + 128) >> 8
                weight = u32(x_weights[x])
                out_row[x] = u32(u32(left) * u32(4096 - weight) + u32(right) * weight + 2048) >> 12
