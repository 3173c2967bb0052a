"""Following motion: where each cell of a frame lay in the running average.

Shifts are whole pixels. An average that is moved by fractions is blurred a little more with each frame,
while one that is moved by whole pixels stays sharp, and never lies more than half a pixel off.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from streamer.kernels.averaging import BLOCK, FRACTION_BITS
from streamer.kernels.jit import FIXED, PIXEL, Array, helper, i64, kernel, reads, writes

Shift: TypeAlias = tuple[int, int]

CELL = 8  # pixels on each side, which share a shift
_WINDOW = 16  # and those around it that are compared
_PROBES = 10  # windows on each side of the frame, by which the camera is followed
_FARTHEST = 120  # pixels in a frame
_MARGIN = 0.93  # a shift must match so much better than staying, or on a blank wall noise would pick one
_SEARCH_ABOVE = 1.15  # times the usual mismatch; under it, there is nothing to look for
_SOUGHT_ABOVE = 0.1  # how surely a block must have moved
_NO_MATCH = 1 << 30
# Each is a pair of down and across.
_STEPS = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, 1), (-1, -1), (1, -1)])
_LEAPS = np.array([length * step for length in (2, 3, 5, 8, 14) for step in _STEPS[:4]])
_NEIGHBOURS = np.array([(0, -1), (-1, 0), (0, 0), (1, 1)])


def _window_distance(context: Any, plane: Any, start: Any, average: Any, other_start: Any) -> Any:
    """The sum of absolute differences between two windows, in 8ths of a code. Each starts at a flat index.

    It is written as vectors, since Numba does not vectorise loops that are so short.
    """

    def emit(target: Any, builder: Any, _: Any, given: Any) -> Any:
        arrays = [
            target.make_array(kind)(target, builder, given[at]) for kind, at in ((plane, 0), (average, 2))
        ]
        width = builder.extract_value(arrays[0].shape, 1)
        codes, fixed, sums = (
            ir.VectorType(ir.IntType(bits), _WINDOW)
            for bits in (plane.dtype.bitwidth, average.dtype.bitwidth, 32)
        )

        def row(array: Any, first: Any, y: int, kind: Any) -> Any:
            address = builder.gep(array.data, [builder.add(first, builder.mul(width, width.type(y)))])
            return builder.load(builder.bitcast(address, kind.as_pointer()), align=1)

        total = fixed(0)
        for y in range(_WINDOW):
            new = builder.shl(
                builder.zext(row(arrays[0], given[1], y, codes), fixed), fixed(FRACTION_BITS - 4)
            )
            change = builder.sub(new, builder.ashr(row(arrays[1], given[3], y, fixed), fixed(4)))
            size = builder.select(builder.icmp_signed("<", change, fixed(0)), builder.neg(change), change)
            total = builder.add(total, size)
        add_up = builder.module.declare_intrinsic(
            f"llvm.vector.reduce.add.v{_WINDOW}i32", fnty=ir.FunctionType(sums.element, [sums])
        )
        return builder.call(add_up, [builder.sext(total, sums)])

    return types.int32(plane, types.intp, average, types.intp), emit


_distance = intrinsic(_window_distance)


@helper
def _mismatch(plane: Array, average: Array, top: int, left: int, down: int, across: int) -> int:
    """Between a window of the plane, and the average so far away. At an edge, both are moved inward."""
    height, width = plane.shape
    if abs(down) > min(height - _WINDOW, _FARTHEST) or abs(across) > min(width - _WINDOW, _FARTHEST):
        return _NO_MATCH
    top = min(max(top, 0, -down), height - _WINDOW - max(down, 0))
    left = min(max(left, 0, -across), width - _WINDOW - max(across, 0))
    return int(_distance(plane, top * width + left, average, (top + down) * width + left + across))


def no_shifts(shape: tuple[int, ...]) -> Array:
    """For each cell of a plane: how far down and across it lay."""
    return np.zeros((-(-shape[0] // CELL), -(-shape[1] // CELL), 2), np.int8)


@helper
def _probe(plane: Array, average: Array, down: int, across: int, mismatches: Array) -> float:
    """How badly a shift of the whole frame fits. Roots keep one passer-by from outweighing the rest."""
    total = 0.0
    for y, x in np.ndindex(_PROBES, _PROBES):
        top, left = (
            (plane.shape[0] - _WINDOW) * y // (_PROBES - 1),
            (plane.shape[1] - _WINDOW) * x // (_PROBES - 1),
        )
        mismatches[y * _PROBES + x] = _mismatch(plane, average, top, left, down, across)
        total += np.sqrt(np.sqrt(mismatches[y * _PROBES + x] + _WINDOW**2))
    return total


def follow(plane: Array, average: Array, moving: Array, turn: int, shifts: Array) -> Shift:
    """Bring `shifts` up to date for a new `plane`, and return the camera's own.

    Only blocks that were `moving` in the last frame are looked for; the rest go with the camera. `turn`
    counts frames, so that each tries other guesses.
    """
    if min(plane.shape) < _WINDOW:
        return 0, 0
    mismatches = np.empty(_PROBES**2, np.int64)
    camera = _follow_camera(plane, average, mismatches)
    usual = int(_SEARCH_ABOVE * np.sort(mismatches)[len(mismatches) // 2])
    _follow_cells(plane, average, moving, usual, *camera, turn, shifts)
    return camera


@kernel(reads(PIXEL), reads(FIXED), writes("int64", 1))
def _follow_camera(plane: Array, average: Array, mismatches: Array) -> tuple[int, int]:
    """The shift that suits most of the frame, by ever smaller steps, and the `mismatches` that it leaves."""
    at_rest = _probe(plane, average, 0, 0, mismatches)
    best, least, step = (0, 0), at_rest, 8
    while step:
        start = best
        for down, across in _STEPS:
            tried = start[0] + step * down, start[1] + step * across
            fit = _probe(plane, average, tried[0], tried[1], mismatches)
            if fit < least:
                best, least = tried, fit
        if best == start:
            step //= 2
    # The further it leads, the more it must gain: among so many shifts, some fit a passing car.
    if (least / at_rest) ** 4 > _MARGIN ** (np.sqrt(abs(best[0]) + abs(best[1])) / 2):
        best = 0, 0
    _probe(plane, average, best[0], best[1], mismatches)
    return best


@helper
def _candidate(shifts: Array, y: int, x: int, index: int, best: Shift, turn: int) -> Shift:
    """The shifts that a cell tries: four neighbours', none, and then a leap and a step from the `best`."""
    if index < 4:
        row = min(max(y + _NEIGHBOURS[index, 0], 0), shifts.shape[0] - 1)
        column = min(max(x + _NEIGHBOURS[index, 1], 0), shifts.shape[1] - 1)
        return i64(shifts[row, column, 0]), i64(shifts[row, column, 1])
    if index == 4:
        return i64(0), i64(0)
    pick = turn + x + 3 * y
    guess = _LEAPS[pick % len(_LEAPS)] if index == 5 else _STEPS[pick % 4]
    return best[0] + guess[0], best[1] + guess[1]


@kernel(reads(PIXEL), reads(FIXED), reads("float32"), *["int64"] * 4, writes("int8", 3))
def _follow_cells(
    plane: Array, average: Array, moving: Array, usual: int, down: int, across: int, turn: int, shifts: Array
) -> None:
    """Recursive search (de Haan, Biezen, Huijgen and Ojo, 1993), from the camera's shift.

    Things are larger than cells and keep their speed. So a cell tries the shifts of its neighbours, of which
    those ahead are still the last frame's, and two guesses. A good guess spreads over the whole thing.
    """
    camera = down, across
    for y, x in np.ndindex(shifts.shape[0], shifts.shape[1]):
        top, left = y * CELL - (_WINDOW - CELL) // 2, x * CELL - (_WINDOW - CELL) // 2
        is_sought = moving[y * CELL // BLOCK, x * CELL // BLOCK] > _SOUGHT_ABOVE
        best, least = camera, _mismatch(plane, average, top, left, down, across) if is_sought else 0
        if least > usual:
            least = int(least * _MARGIN)
            for index in range(7):
                tried = _candidate(shifts, y, x, index, best, turn)
                if tried != best and tried != camera:
                    mismatch = _mismatch(plane, average, top, left, tried[0], tried[1])
                    if mismatch < least:
                        best, least = tried, mismatch
        shifts[y, x, 0], shifts[y, x, 1] = best


@kernel(writes(FIXED), reads("int8", 3), *["int64"] * 3)
def shift(plane: Array, shifts: Array, scale_y: int, scale_x: int, turn: int) -> None:
    """Fetch each cell of a plane from where it lay. The plane has been halved `scale_y` and `scale_x` times.

    In a halved plane, shifts are rounded up and down by turns, so that they are right on average.
    """
    (height, width), tall, wide = plane.shape, CELL >> scale_y, CELL >> scale_x
    rows, columns = shifts.shape[:2]
    # All is fetched before any is put back, and only what moves is touched.
    fetched, used = np.empty(plane.size, plane.dtype), 0
    for is_putting, row in np.ndindex(2, rows):
        used, first = used if row else 0, 0 if _any(shifts[row].reshape(-1)) else columns
        while first < columns:
            # A run of cells that share a shift is copied at once.
            down, across, last = shifts[row, first, 0], shifts[row, first, 1], first + 1
            while last < columns and shifts[row, last, 0] == down and shifts[row, last, 1] == across:
                last += 1
            down, across = down + turn % (1 << scale_y) >> scale_y, across + turn % (1 << scale_x) >> scale_x
            left, right, first = max(first * wide, -across), min(last * wide, width, width - across), last
            if (down or across) and left < right:
                for y in range(max(row * tall, -down), min((row + 1) * tall, height, height - down)):
                    if is_putting:
                        _copy(fetched[used:], plane[y, left:right], right - left)
                    else:
                        _copy(plane[y + down, left + across :], fetched[used:], right - left)
                    used += right - left


@helper
def _copy(source: Array, target: Array, count: int) -> None:
    for x in range(count):
        target[x] = source[x]


@helper
def _any(values: Array) -> bool:
    """Unlike `np.any` it does not stop early, and so is vectorised."""
    bits = np.int8(0)
    for x in range(values.size):
        bits = np.int8(bits | values[x])
    return bool(bits)
