"""The curves of contrast-limited adaptive histogram equalization (Zuiderveld, Graphics Gems IV, 1994).

CLAHE has three steps, which are apart so that curves can be smoothed over time between them. `histogram.py`
counts each tile's levels, this module makes a curve for each tile, and `tiles.py` blends them at each pixel.
"""

import numpy as np

from streamer.kernels.jit import Array, f32, i32, kernel, reads, writes

FINE = 256
"""Fine levels to one 8-bit level: uint16 curves and tables hold 0…255 in 8.8 fixed point."""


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


def curves_between(old: Array, new: Array, share: float) -> Array:
    """The uint16 curves that lie `share` of the way from `old` to `new`."""
    out = np.empty(new.shape, np.uint16)
    _curves_between(old.reshape(-1), new.reshape(-1), share, out.reshape(-1))
    return out


@kernel(reads("uint16", 1), reads("uint16", 1), "float32", writes("uint16", 1))
def _curves_between(old: Array, new: Array, share: float, out: Array) -> None:
    for i in range(out.size):
        out[i] = i32(f32(old[i]) + share * (f32(new[i]) - f32(old[i])) + f32(0.5))


def fold_tone(tone: Array, curves: Array, black: int, white: int) -> Array:
    """uint8 tables that do `tone`, then a tile's curve (both in fine levels), then span black…white."""
    tables = np.empty(curves.shape, np.uint8)
    _fold_tone(tone, curves.reshape(-1, 256), black, white, tables.reshape(-1, 256))
    return tables


@kernel(reads("uint16", 1), reads("uint16"), "int64", "int64", writes("uint8"))
def _fold_tone(tone: Array, curves: Array, black: int, white: int, tables: Array) -> None:
    scale = (white - black) / (255 * FINE * FINE)
    is_identity = True
    for code in range(256):
        is_identity &= tone[code] == code * FINE
    for tile in range(curves.shape[0]):
        if is_identity:  # with nothing to look up, the loop vectorises
            for code in range(256):
                tables[tile, code] = i32(np.float64(curves[tile, code]) * FINE * scale + black + 0.5)
            continue
        for code in range(256):
            level, part = tone[code] >> 8, tone[code] & 255
            value = curves[tile, level] * (FINE - part) + curves[tile, min(level + 1, 255)] * part
            tables[tile, code] = np.uint8(value * scale + black + 0.5)
