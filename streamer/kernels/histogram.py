"""Counting levels, over a whole plane or tile by tile."""

import numpy as np

from streamer.kernels.bit_planes import count_by_planes
from streamer.kernels.cpu import HAS_AVX512
from streamer.kernels.jit import PIXEL, Array, f32, helper, i32, kernel, reads, writes
from streamer.kernels.lookup import look_up
from streamer.kernels.narrow import four_bytes

_MIN_PLANAR_ROWS, _MIN_PLANAR_COLUMNS = 24, 48  # a smaller tile leaves its blocks of bit planes half empty

EVERYWHERE = np.empty((0, 0), np.uint8)
"""The `counted` mask that leaves no pixel out."""


def histogram(plane: Array, counted: Array = EVERYWHERE, top: int = 65535) -> Array:
    """Counts of each value of the plane's dtype, over the pixels where `counted` is not 0.

    A uint16 plane is counted up to `top`, and greater values as that.
    """
    if plane.dtype == np.uint8:
        height, width = plane.shape
        whole = tile_histograms(plane, np.array([0, height]), np.array([0, width]), counted)
        return whole[0, 0].astype(np.int64)
    counts = np.zeros(top + 1, np.int64)
    _count_deep(plane, counted, counts)
    return counts


@kernel(reads("uint16"), reads("uint8"), writes("int64", 1))
def _count_deep(plane: Array, counted: Array, counts: Array) -> None:
    top = np.uint16(counts.size - 1)
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            if counted.size == 0 or counted[y, x]:
                counts[min(plane[y, x], top)] += 1


def tile_histograms(
    plane: Array, row_edges: Array, column_edges: Array, counted: Array = EVERYWHERE
) -> Array:
    """Histograms of an 8-bit plane, rows × columns × 256. Edges past the plane see its mirror image."""
    counts = np.zeros((len(row_edges) - 1, len(column_edges) - 1, 256), np.uint32)
    _count_tiles(plane, row_edges, column_edges, counted, counts)
    return counts


@helper
def _mirrored(index: int, size: int) -> int:
    if index < size:
        return index
    period = max(2 * size - 2, 1)
    index %= period
    return index if index < size else period - index


@kernel(reads("uint8"), reads("int64", 1), reads("int64", 1), reads("uint8"), writes("uint32", 3))
def _count_tiles(plane: Array, row_edges: Array, column_edges: Array, counted: Array, counts: Array) -> None:
    height, width = plane.shape
    columns, done_rows = counts.shape[1], 0
    if HAS_AVX512:  # noqa: SIM102  (on its own, so that other CPUs do not even compile it)
        if counted.size == 0 and row_edges[1] >= _MIN_PLANAR_ROWS and column_edges[1] >= _MIN_PLANAR_COLUMNS:
            count_by_planes(plane, row_edges, column_edges, counts)
            done_rows = height
    if done_rows >= row_edges[-1] and width >= column_edges[-1]:
        return
    # Neighbours tend to be equal, and bumping one counter twice running stalls the CPU: take turns
    # among four. The padding keeps the four from sharing a cache set.
    lanes = np.empty((columns, 4, 272), np.uint32)
    for tile_y in range(counts.shape[0]):
        lanes[:] = 0
        for padded_y in range(row_edges[tile_y], row_edges[tile_y + 1]):
            y = _mirrored(padded_y, height)
            row, done = plane[y], width if padded_y < done_rows else 0
            for tile_x in range(columns):
                start, stop = max(column_edges[tile_x], done), column_edges[tile_x + 1]
                fours = max(min(stop, width) - start, 0) // 4 if counted.size == 0 else 0
                a, b, c, d = lanes[tile_x, 0], lanes[tile_x, 1], lanes[tile_x, 2], lanes[tile_x, 3]
                for i in range(fours):
                    four = four_bytes(row, start + 4 * i)
                    a[np.uint8(four)] += 1
                    b[np.uint8(four >> 8)] += 1
                    c[np.uint8(four >> 16)] += 1
                    d[np.uint8(four >> 24)] += 1
                for padded_x in range(start + 4 * fours, stop):
                    x = _mirrored(padded_x, width)
                    if counted.size == 0 or counted[y, x]:
                        a[row[x]] += 1
        for tile_x in range(columns):
            tile = lanes[tile_x]
            for level in range(256):
                counts[tile_y, tile_x, level] += (
                    tile[0, level] + tile[1, level] + tile[2, level] + tile[3, level]
                )


def toned_tile_histograms(
    plane: Array, tone: Array, row_edges: Array, column_edges: Array, counted: Array = EVERYWHERE
) -> Array:
    """Float histograms of what a rising `tone`, from each code to 0…255, makes of a plane.

    Each code's count is spread over the stretch that it now covers. Moving it whole would leave a comb,
    whose teeth a clip limit then cuts off.
    """
    if plane.dtype == np.uint8:
        middles = (tone[1:] + tone[:-1]) / 2
        edges = np.concatenate(([2 * tone[0] - middles[0]], middles, [2 * tone[-1] - middles[-1]]))
    else:
        plane, edges = look_up(plane, (tone + 0.5).astype(np.uint8)), _edges_between_codes(plane, tone)
    return _rebinned(tile_histograms(plane, row_edges, column_edges, counted), edges)


def stretched_tile_histograms(
    plane: Array, black: int, white: int, row_edges: Array, column_edges: Array
) -> Array:
    """The same for uint16 pixels from `black` to `white`, and a tone that is straight between those."""
    gain, levels = 255 / (white - black), np.empty(plane.shape, np.uint8)
    _stretch_to_bytes(plane.reshape(-1), black, gain, levels.reshape(-1))
    tone = np.arange(-black, white + 1 - black, dtype=np.float32).clip(0) * np.float32(gain)
    return _rebinned(tile_histograms(levels, row_edges, column_edges), _edges_between_codes(plane, tone))


@kernel(reads("uint16", 1), "float32", "float32", writes("uint8", 1))
def _stretch_to_bytes(pixels: Array, black: float, gain: float, out: Array) -> None:
    for i in range(pixels.size):
        out[i] = i32((f32(pixels[i]) - black) * gain + f32(0.5))


def _edges_between_codes(plane: Array, tone: Array) -> Array:
    """Where each of the 256 levels really begins, given that it holds a whole number of codes."""
    ranked = np.sort(plane[:: max(len(plane) // 16, 1), :: max(plane.shape[1] // 64, 1)], axis=None)
    some = ranked[np.append(True, ranked[1:] != ranked[:-1])].astype(np.int64)
    # A camera with fewer bits than its files uses only every nth code.
    step = min(int(np.gcd.reduce(np.diff(some))), 257) if some.size >= 16 else 1
    firsts = np.searchsorted(tone, np.arange(257) - 0.5)
    firsts += (some[0] - firsts) % step
    edges = (tone.take(firsts, mode="clip") + tone.take(firsts - step, mode="clip")) / 2
    edges[0], edges[-1] = min(edges[0], edges[1] - 1), max(edges[-1], edges[-2] + 1)
    return edges


def _rebinned(counts: Array, edges: Array) -> Array:
    rising = np.maximum.accumulate(edges) + np.arange(257) * 1e-9
    sources = np.interp(np.arange(257) - 0.5, rising, np.arange(257.0))
    sources[0], sources[-1] = 0, 256
    flat = np.ascontiguousarray(counts, np.float32).reshape(-1, 256)
    result = np.empty_like(flat)
    _rebin(flat, sources, result)
    return result.reshape(counts.shape)


@kernel(reads("float32"), reads("float64", 1), writes("float32"))
def _rebin(counts: Array, sources: Array, out: Array) -> None:
    below = np.zeros(257)
    for tile in range(counts.shape[0]):
        for level in range(256):
            below[level + 1] = below[level] + counts[tile, level]
        previous = 0.0
        for level in range(256):
            whole = min(int(sources[level + 1]), 255)
            reached = below[whole] + (sources[level + 1] - whole) * counts[tile, whole]
            out[tile, level] = reached - previous
            previous = reached


def quantiles(counts: Array, shares: Array) -> Array:
    """The levels below which each share (0…1) of the pixels lies."""
    running = counts.cumsum()
    return running.searchsorted(np.maximum(shares, 1e-12) * running.item(-1))


def mean_and_deviation(counts: Array) -> tuple[float, float]:
    levels = np.arange(len(counts), dtype=np.float64)
    total = max(float(counts.sum()), 1e-12)
    mean = float((counts * levels).sum()) / total
    return mean, float(np.sqrt((counts * (levels - mean) ** 2).sum() / total))


def subsample(plane: Array, stride: int) -> Array:
    """Every `stride`th pixel of every `stride`th row."""
    if stride == 1:
        return plane
    sample = np.empty((-(-plane.shape[0] // stride), -(-plane.shape[1] // stride)), plane.dtype)
    _subsample(plane, stride, sample)
    return sample


@kernel(reads(PIXEL), "uint64", writes(PIXEL))
def _subsample(plane: Array, stride: int, out: Array) -> None:
    for y in range(np.uint64(out.shape[0])):
        for x in range(np.uint64(out.shape[1])):
            out[y, x] = plane[y * stride, x * stride]
