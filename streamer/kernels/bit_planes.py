"""Counting bytes by their bit planes, for CPUs that count the bits of a whole vector at once.

Adding each pixel to a counter in memory takes a cycle a pixel. Here a *block* of 64 × 8 pixels is turned into
eight planes of 512 bits. An AND of planes marks all pixels of one level, and the marks are counted.
"""

import numpy as np

from streamer.kernels.jit import Array, helper
from streamer.kernels.wide import SIZE, Wide, has_ones, load, ones, prefetch, repeated, store, total

_BLOCK = 8 * SIZE  # pixels
_BATCH = 48  # blocks, which stay in the nearest cache, and whose counts fit 16 bits
_Four = tuple[Wide, Wide, Wide, Wide]


@helper
def _exchanged(low: Wide, high: Wide, shift: int, kept: int) -> tuple[Wide, Wide]:
    moved = (low >> shift ^ high) & repeated(kept)
    return low ^ moved << shift, high ^ moved


@helper
def _four_rows(pixels: Array, start: int, stride: int, width: int, height: int) -> _Four:
    """Bits 0 and 4 of their pixels, then bits 1 and 5, and so on."""
    a, b = load(pixels, start, width * (height > 0)), load(pixels, start + stride, width * (height > 1))
    c = load(pixels, start + 2 * stride, width * (height > 2))
    d = load(pixels, start + 3 * stride, width * (height > 3))
    (a, b), (c, d) = _exchanged(a, b, 1, 0x5555555555555555), _exchanged(c, d, 1, 0x5555555555555555)
    (a, c), (b, d) = _exchanged(a, c, 2, 0x3333333333333333), _exchanged(b, d, 2, 0x3333333333333333)
    return a, b, c, d


@helper
def _split(pixels: Array, start: int, stride: int, width: int, height: int, planes: Array, at: int) -> None:
    """Store one block's planes. What lies beyond `width` and `height` is black."""
    upper = _four_rows(pixels, start, stride, width, height)
    lower = _four_rows(pixels, start + 4 * stride, stride, width, height - 4)
    for bit in range(4):
        low, high = _exchanged(upper[bit], lower[bit], 4, 0x0F0F0F0F0F0F0F0F)
        store(planes, at + bit * SIZE, low)
        store(planes, at + (bit + 4) * SIZE, high)


@helper
def _plane(planes: Array, at: int, bit: int) -> Wide:
    return load(planes, at + bit * SIZE, SIZE)


@helper
def _parted(marked: Wide, low: Wide, high: Wide) -> _Four:
    """The marked pixels, by the value of two more of their bits."""
    upper = marked & high
    lower = marked ^ upper
    return lower ^ lower & low, lower & low, upper ^ upper & low, upper & low


@helper
def _added(sums: _Four, marked: Wide, low: Wide, high: Wide) -> _Four:
    a, b, c, d = _parted(marked, low, high)
    return sums[0] + ones(a), sums[1] + ones(b), sums[2] + ones(c), sums[3] + ones(d)


@helper
def _add_up(sums: _Four, counts: Array, level: int) -> None:
    packed = total(sums[0] + (sums[1] << 16) + (sums[2] << 32) + (sums[3] << 48))
    for i in range(4):
        counts[level + i] += packed >> 16 * i & 0xFFFF


@helper
def _list_ranges(planes: Array, at: int, listed: Array, places: Array) -> None:
    """Note a block under each range of 16 levels that it has. In a real picture, those are few."""
    quarters = _parted(repeated(-1), _plane(planes, at, 6), _plane(planes, at, 7))
    sixteenths = _parted(repeated(-1), _plane(planes, at, 4), _plane(planes, at, 5))
    for i in range(16):
        places[i, listed[i]] = at
        listed[i] += has_ones(quarters[i >> 2] & sixteenths[i & 3])


@helper
def _where(planes: Array, at: int, level: int, bit: int) -> Wide:
    return _plane(planes, at, bit) ^ repeated((level >> bit & 1) - 1)


@helper
def _count_batch(planes: Array, listed: Array, places: Array, counts: Array) -> None:
    for level in range(0, 256, 16):
        if not listed[level >> 4]:
            continue
        first = second = third = fourth = repeated(0), repeated(0), repeated(0), repeated(0)
        for i in range(listed[level >> 4]):
            at = places[level >> 4, i]
            marked = _where(planes, at, level, 4) & _where(planes, at, level, 5)
            marked = marked & _where(planes, at, level, 6) & _where(planes, at, level, 7)
            a, b, c, d = _parted(marked, _plane(planes, at, 2), _plane(planes, at, 3))
            low, high = _plane(planes, at, 0), _plane(planes, at, 1)
            first, second = _added(first, a, low, high), _added(second, b, low, high)
            third, fourth = _added(third, c, low, high), _added(fourth, d, low, high)
        listed[level >> 4] = 0
        _add_up(first, counts, level)
        _add_up(second, counts, level + 4)
        _add_up(third, counts, level + 8)
        _add_up(fourth, counts, level + 12)


@helper
def count_by_planes(plane: Array, row_edges: Array, column_edges: Array, counts: Array) -> None:
    """Add to each tile's counts the pixels that it has within the plane."""
    (height, width), pixels = plane.shape, plane.reshape(-1)
    listed, places = np.zeros(16, np.uint32), np.empty((16, _BATCH), np.uint16)
    scratch = np.empty(_BATCH * _BLOCK + SIZE, np.uint8)
    planes = scratch[-np.int64(scratch.ctypes.data) % SIZE :]  # so that each is one cache line
    ahead = 0
    for row, column in np.ndindex(counts.shape[:2]):
        bottom, right = min(row_edges[row + 1], height), min(column_edges[column + 1], width)
        tile, at, padding = counts[row, column], 0, 0
        ahead = ahead if column else bottom * width
        for y in range(row_edges[row], bottom, 8):
            for x in range(column_edges[column], right, SIZE):
                wide, tall = min(right - x, SIZE), min(bottom - y, 8)
                _split(pixels, y * width + x, width, wide, tall, planes, at)
                _list_ranges(planes, at, listed, places)
                # A CPU does not foresee a walk through tiles, so the next row of them is fetched meanwhile.
                for line in range(8):
                    prefetch(pixels, ahead + line * SIZE)
                at, ahead, padding = at + _BLOCK, ahead + _BLOCK, padding + _BLOCK - wide * tall
                if at == _BATCH * _BLOCK or (y + tall == bottom and x + wide == right):
                    _count_batch(planes, listed, places, tile)
                    at = 0
        tile[0] -= padding
