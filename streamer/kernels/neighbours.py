"""Finding the objects that are near each other, and comparing them.

An object is a row of: left, top, right, bottom; its centre; its area; and whether each side is cut off.
"""

import numpy as np

from streamer.kernels.jit import Array, kernel, reads, writes

CENTRE, AREA, CUT, COLUMNS = 4, 6, 7, 11


def nearest(centres: Array, points: Array, count: int) -> Array:
    """The indices of the `count` centres nearest to each point, or of all if they are fewer."""
    axis = int(np.ptp(centres[:, 1]) > np.ptp(centres[:, 0])) if len(centres) > count else 0
    order = centres[:, axis].argsort(kind="stable")
    asked = np.ascontiguousarray(points.reshape(-1, 2), np.float64)
    found = np.empty((len(asked), min(count, len(centres))), np.int64)
    if found.size:
        _nearest(centres[order], asked, axis, centres[order, axis].searchsorted(asked[:, axis]), found)
    return np.asarray(order[found].reshape(*points.shape[:-1], found.shape[1]))


@kernel(reads("float64"), reads("float64"), "int64", reads("int64", 1), writes("int64"))
def _nearest(centres: Array, points: Array, axis: int, places: Array, found: Array) -> None:
    """`centres` are sorted along `axis`, so the search goes outward from a place until none can be nearer."""
    squares = np.empty(found.shape[1])
    for row in range(len(points)):
        x, y, best = points[row, 0], points[row, 1], found[row]
        squares[:] = np.inf
        for index, step in ((places[row], 1), (places[row] - 1, -1)):
            while 0 <= index < len(centres) and (centres[index, axis] - points[row, axis]) ** 2 < squares[-1]:
                square, rank = (centres[index, 0] - x) ** 2 + (centres[index, 1] - y) ** 2, len(best) - 1
                if square < squares[rank]:
                    while rank and square < squares[rank - 1]:
                        squares[rank], best[rank], rank = squares[rank - 1], best[rank - 1], rank - 1
                    squares[rank], best[rank] = square, index
                index += step


def compared(known: Array, rows: Array, seen: Array, columns: Array) -> tuple[Array, Array]:
    """For each pair: how far apart they are, and by what ratio their areas are sure to differ."""
    rows, columns = np.broadcast_arrays(rows, columns)
    found = np.empty((rows.size, 3))
    _compare(known, rows.flatten(), seen, columns.flatten(), found)
    return found[:, :2].reshape(*rows.shape, 2), found[:, 2].reshape(rows.shape)


@kernel(reads("float64"), reads("int64", 1), reads("float64"), reads("int64", 1), writes("float64"))
def _compare(known: Array, rows: Array, seen: Array, columns: Array, found: Array) -> None:
    for pair in range(len(rows)):
        old, new = known[rows[pair]], seen[columns[pair]]
        was_cut = old[CUT] + old[CUT + 1] + old[CUT + 2] + old[CUT + 3] > 0
        is_cut = new[CUT] + new[CUT + 1] + new[CUT + 2] + new[CUT + 3] > 0
        for axis in range(2):
            near, far = new[axis] - old[axis], new[axis + 2] - old[axis + 2]
            hides_near = old[CUT + axis] + new[CUT + axis] > 0
            hides_far = old[CUT + axis + 2] + new[CUT + axis + 2] > 0
            if not (was_cut or is_cut):
                found[pair, axis] = new[CENTRE + axis] - old[CENTRE + axis]
            else:  # only an edge that is its own says where it is
                found[pair, axis] = (
                    (near + far) / 2 if hides_near == hides_far else far if hides_near else near
                )
        ratio = old[AREA] / new[AREA]  # one that is cut off may be larger than it looks, but not smaller
        found[pair, 2] = max(1.0 if is_cut else ratio, 1.0 if was_cut else 1 / ratio)
