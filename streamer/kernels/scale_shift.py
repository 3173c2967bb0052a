"""The scale s and shift t that give the most detail (Son, Lee, Kang and Lee, 2014).

    minimise  −Σ|s·D|² + Σ(200·K + 2)·|∇s|² + Σ(500·K + 2)·|∇t|²    with  0 ≤ B + t + s·D ≤ 1,  1 ≤ s ≤ s_max

It is a membrane that detail blows up and the range pins down. Gauss–Seidel sweeps keep each pixel feasible.
Between them, the pixels that touch a bound act as springs, and multigrid moves the whole membrane against
these (after Gräser and Kornhuber's truncated nonsmooth Newton multigrid, 2009).
"""

from collections.abc import Callable

import numpy as np

from streamer.kernels import multigrid
from streamer.kernels.jit import Array, f32, helper, kernel, reads, writes
from streamer.kernels.multigrid import (
    DOWN_S,
    DOWN_T,
    FORCE_S,
    FORCE_T,
    RIGHT_S,
    RIGHT_T,
    SPRING_SS,
    SPRING_ST,
    SPRING_TT,
)

_SCALE_STIFFNESS, _SHIFT_STIFFNESS, _MIN_STIFFNESS = 200.0, 500.0, 2.0  # the weights of the objective above
_MIN_STEP = 1e-4  # by then only rounding is left
_STRONG_EDGE = 0.2  # a gradient across which the fields are all but free to step
_STEP_GROWTH = 1.5  # after a success; a failure halves it


def scale_and_shift(
    base: Array,
    detail: Array,
    gradients: Array,
    max_scale: float,
    cycles: int,
    start: Array | None = None,
    stepped: Callable[[], None] = lambda: None,
) -> Array:
    """height × width × (s, t), for planes of channels × height × width and the base's `gradients`.

    The range holds however few the `cycles`. The objective is concave, so the `start` matters: by
    default it is the greatest scale, from which the bounds press it down.
    """
    flatness = np.asarray(np.maximum(1 - (gradients / _STRONG_EDGE) ** 3, 0) ** 3, np.float32)
    ceiling = np.full(flatness.shape, max_scale, np.float32)
    _lower_to_gamut(base, detail, ceiling)
    problem = base, detail, flatness, ceiling
    fields = np.dstack((ceiling, np.zeros_like(ceiling))) if start is None else start.copy()
    _relax(*problem, fields)
    least, step = _objective(detail, flatness, fields), 1.0
    for _ in range(cycles):
        grid, trial = multigrid.coarser_grid(flatness.shape), fields.copy()
        _linearise(*problem, fields, grid)
        multigrid.add_coarser(np.float32(step) * multigrid.displacements(grid), trial)
        _relax(*problem, trial)
        if (reached := _objective(detail, flatness, trial)) < least:
            fields, least, step = trial, reached, min(step * _STEP_GROWTH, 1.0)
        else:  # it ran into bounds that were not yet springs
            step /= 2
        if step < _MIN_STEP:
            break
        stepped()
    return fields


@helper
def _stiffnesses(flatness: float) -> tuple[float, float]:
    least = f32(_MIN_STIFFNESS)
    return f32(_SCALE_STIFFNESS) * flatness + least, f32(_SHIFT_STIFFNESS) * flatness + least


@helper
def _strength(detail: Array, y: int, x: int) -> float:
    total = f32(0)
    for channel in range(len(detail)):
        total += detail[channel, y, x] * detail[channel, y, x]
    return total


@kernel(reads("float32", 3), reads("float32"), reads("float32", 3))
def _objective(detail: Array, flatness: Array, fields: Array) -> float:
    height, width = flatness.shape
    total = 0.0
    for y in range(height):
        row, below = fields[y], fields[min(y + 1, height - 1)]
        for x in range(width):
            (of_s, of_t), s, t, right = (
                _stiffnesses(flatness[y, x]),
                row[x, 0],
                row[x, 1],
                min(x + 1, width - 1),
            )
            own = of_s * ((row[right, 0] - s) ** 2 + (below[x, 0] - s) ** 2)
            own += of_t * ((row[right, 1] - t) ** 2 + (below[x, 1] - t) ** 2)
            total += own - s * s * _strength(detail, y, x)
    return total


@kernel(reads("float32", 3), reads("float32", 3), writes("float32"))
def _lower_to_gamut(base: Array, detail: Array, ceiling: Array) -> None:
    """Lower each pixel's greatest scale to what its colour has room for.

    No shift helps once two channels of a pixel are more than the whole range apart.
    """
    for upper in range(len(base)):
        for lower in range(len(base)):
            for y in range(ceiling.shape[0]):
                for x in range(ceiling.shape[1]):
                    parting = detail[upper, y, x] - detail[lower, y, x]
                    room = f32(1) - (base[upper, y, x] - base[lower, y, x])
                    if parting > 0 and parting * ceiling[y, x] > room:
                        ceiling[y, x] = max(room / parting, f32(1))


@helper
def _free_position(
    detail: Array, flatness: Array, fields: Array, y: int, x: int
) -> tuple[float, float, float, float]:
    """Where a pixel would go with no bounds, and how stiffly it is held there, for s and for t."""
    height, width = flatness.shape
    own_s = own_t = f32(1e-6)  # for a picture of one pixel
    s, t, force_s, force_t = fields[y, x, 0], fields[y, x, 1], f32(0), f32(0)
    for near_y, near_x in ((y, x - 1), (y, x + 1), (y - 1, x), (y + 1, x)):
        if 0 <= near_y < height and 0 <= near_x < width:
            of_s, of_t = _stiffnesses(flatness[min(y, near_y), min(x, near_x)])
            own_s, force_s = own_s + of_s, force_s + of_s * (fields[near_y, near_x, 0] - s)
            own_t, force_t = own_t + of_t, force_t + of_t * (fields[near_y, near_x, 1] - t)
    return (force_s + s * _strength(detail, y, x)) / own_s, force_t / own_t, own_s, own_t


@helper
def _excess(base: Array, detail: Array, y: int, x: int, s: float, t: float) -> tuple[float, float]:
    """How far the worst channel lies above 1 or (negative) below 0, and its detail."""
    excess = slope = f32(0)
    for channel in range(len(base)):
        value = base[channel, y, x] + s * detail[channel, y, x] + t
        beyond = value - min(max(value, f32(0)), f32(1))
        if abs(beyond) > abs(excess):
            excess, slope = beyond, detail[channel, y, x]
    return excess, slope


@helper
def _feasible_move(
    base: Array, detail: Array, ceiling: Array, fields: Array, y: int, x: int, free: tuple[float, ...]
) -> tuple[float, float, float, bool, bool]:
    """The nearest feasible move, the detail of the channel at a bound, and which bounds hold."""
    by_s, by_t, own_s, own_t = free
    s, t = fields[y, x, 0], fields[y, x, 1]
    least, most = f32(1) - s, ceiling[y, x] - s
    bounded = min(max(by_s, least), most)
    excess, slope = _excess(base, detail, y, x, s + bounded, t + by_t)
    if excess != 0:
        excess += slope * (by_s - bounded)
        by_s -= excess * slope * own_t / (own_s + slope * slope * own_t)
        bounded = min(max(by_s, least), most)
        by_t -= _excess(base, detail, y, x, s + bounded, t + by_t)[0]
    return bounded, by_t, slope, bounded != by_s, excess != 0


_PROBLEM = (*[reads("float32", 3)] * 2, *[reads("float32")] * 2)


@kernel(*_PROBLEM, writes("float32", 3))
def _relax(base: Array, detail: Array, flatness: Array, ceiling: Array, fields: Array) -> None:
    height, width = flatness.shape
    for colour in range(2):
        for y in range(height):
            for x in range((y + colour) % 2, width, 2):
                free = _free_position(detail, flatness, fields, y, x)
                by_s, by_t, _, _, _ = _feasible_move(base, detail, ceiling, fields, y, x, free)
                fields[y, x, 0] += by_s
                fields[y, x, 1] += by_t


@kernel(*_PROBLEM, reads("float32", 3), writes("float32", 3))
def _linearise(
    base: Array, detail: Array, flatness: Array, ceiling: Array, fields: Array, grid: Array
) -> None:
    """The forces that are left, and the springs, summed over cells of 2×2."""
    for y in range(flatness.shape[0]):
        for x in range(flatness.shape[1]):
            free = _free_position(detail, flatness, fields, y, x)
            by_s, by_t, slope, capped, clipped = _feasible_move(base, detail, ceiling, fields, y, x, free)
            own_s, own_t, up, left = free[2], free[3], y // 2, x // 2
            grid[up, left, FORCE_S] += own_s * by_s
            grid[up, left, FORCE_T] += own_t * by_t
            if capped:
                grid[up, left, SPRING_SS] += own_s
            if clipped:
                spring = own_t if capped else own_s * own_t / (own_s + slope * slope * own_t)
                grid[up, left, SPRING_SS] += spring * slope * slope
                grid[up, left, SPRING_ST] += spring * slope
                grid[up, left, SPRING_TT] += spring
            # Where nothing holds the membrane yet, this keeps a step to the size of the scale itself.
            grid[up, left, SPRING_SS] += _strength(detail, y, x)
            grid[up, left, SPRING_TT] += f32(1e-4)
            of_s, of_t = _stiffnesses(flatness[y, x])
            if x % 2:
                grid[up, left, RIGHT_S] += of_s / 2
                grid[up, left, RIGHT_T] += of_t / 2
            if y % 2:
                grid[up, left, DOWN_S] += of_s / 2
                grid[up, left, DOWN_T] += of_t / 2
