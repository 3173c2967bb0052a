"""A multigrid solver for two smooth fields that are tied to each other, and to zero, by springs.

A *grid* is height × width × 9: at each cell the weights of its edges to the right and down for either
field, its springs as a symmetric 2×2 matrix, and the forces on it.
"""

import numpy as np

from streamer.kernels.jit import Array, f32, helper, kernel, reads, writes

RIGHT_S, DOWN_S, RIGHT_T, DOWN_T, SPRING_SS, SPRING_ST, SPRING_TT, FORCE_S, FORCE_T = range(9)


def coarser_grid(shape: tuple[int, ...]) -> Array:
    return np.zeros(((shape[0] + 1) // 2, (shape[1] + 1) // 2, 9), np.float32)


def displacements(grid: Array) -> Array:
    """One V-cycle from zero: height × width × 2."""
    moves = np.zeros((*grid.shape[:2], 2), np.float32)
    _relax(grid, moves)
    if max(grid.shape[:2]) > 1:
        coarser = coarser_grid(grid.shape)
        _restrict(grid, moves, coarser)
        add_coarser(displacements(coarser), moves)
        _relax(grid, moves)
    return moves


@helper
def _balance(grid: Array, moves: Array, y: int, x: int) -> tuple[float, float, float, float]:
    """For either field: the cell's own stiffness, and the force on it were it at zero."""
    height, width = moves.shape[:2]
    own_s, own_t = grid[y, x, SPRING_SS], grid[y, x, SPRING_TT]
    force_s, force_t = grid[y, x, FORCE_S], grid[y, x, FORCE_T]
    for near_y, near_x, down in ((y, x - 1, 0), (y, x + 1, 0), (y - 1, x, 1), (y + 1, x, 1)):
        if 0 <= near_y < height and 0 <= near_x < width:
            edge_y, edge_x = min(y, near_y), min(x, near_x)
            of_s, of_t = grid[edge_y, edge_x, RIGHT_S + down], grid[edge_y, edge_x, RIGHT_T + down]
            own_s, force_s = own_s + of_s, force_s + of_s * moves[near_y, near_x, 0]
            own_t, force_t = own_t + of_t, force_t + of_t * moves[near_y, near_x, 1]
    return own_s, own_t, force_s, force_t


@kernel(reads("float32", 3), writes("float32", 3))
def _relax(grid: Array, moves: Array) -> None:
    height, width = moves.shape[:2]
    for colour in range(2):
        for y in range(height):
            for x in range((y + colour) % 2, width, 2):
                own_s, own_t, force_s, force_t = _balance(grid, moves, y, x)
                # A field that nothing holds must still not be singular.
                own_s, own_t = own_s * f32(1.0001) + f32(1e-6), own_t * f32(1.0001) + f32(1e-6)
                tie = grid[y, x, SPRING_ST]
                scale = f32(1) / (own_s * own_t - tie * tie)
                moves[y, x, 0] = (force_s * own_t - force_t * tie) * scale
                moves[y, x, 1] = (force_t * own_s - force_s * tie) * scale


@kernel(reads("float32", 3), reads("float32", 3), writes("float32", 3))
def _restrict(grid: Array, moves: Array, coarser: Array) -> None:
    for y in range(grid.shape[0]):
        for x in range(grid.shape[1]):
            own_s, own_t, force_s, force_t = _balance(grid, moves, y, x)
            s, t, tie, up, left = moves[y, x, 0], moves[y, x, 1], grid[y, x, SPRING_ST], y // 2, x // 2
            coarser[up, left, FORCE_S] += force_s - own_s * s - tie * t
            coarser[up, left, FORCE_T] += force_t - own_t * t - tie * s
            for spring in (SPRING_SS, SPRING_ST, SPRING_TT):
                coarser[up, left, spring] += grid[y, x, spring]
            for edge, crosses in ((RIGHT_S, x % 2), (RIGHT_T, x % 2), (DOWN_S, y % 2), (DOWN_T, y % 2)):
                coarser[up, left, edge] += f32(0.5) * f32(crosses) * grid[y, x, edge]


@kernel(reads("float32", 3), writes("float32", 3))
def add_coarser(coarser: Array, moves: Array) -> None:
    """Move each cell as its coarser one has moved."""
    for y in range(moves.shape[0]):
        for x in range(moves.shape[1]):
            moves[y, x, 0] += coarser[y // 2, x // 2, 0]
            moves[y, x, 1] += coarser[y // 2, x // 2, 1]
