"""Which object of this frame is which of the last. Boxes are rows of left, top, right and bottom.

Each is compared only with the few that are nearest, so the work grows no faster than their number.
"""

from typing import NamedTuple

import numpy as np

from streamer.kernels.jit import Array
from streamer.kernels.neighbours import AREA, CENTRE, CUT, compared, nearest

UNLIKE_SIZE = 1.6  # a ratio of areas beyond which two objects are not the same part
_NEIGHBOURS = 6
_OTHER_OBJECT = 6.0  # a ratio of areas that merging and breaking do not reach; a speck is no bolt


class Boxes:
    """Objects as `kernels.neighbours` has them."""

    def __init__(self, table: Array) -> None:
        self.table, self.edges, self.areas = table, table[:, :CENTRE], table[:, AREA]
        self.centres, self.is_cut = table[:, CENTRE:AREA], np.asarray(table[:, CUT:].any(axis=1))
        self.sizes = np.sqrt((table[:, 2] - table[:, 0]) * (table[:, 3] - table[:, 1]))

    def nearest(self, points: Array, count: int = _NEIGHBOURS) -> Array:
        """The indices of those nearest to each point, along a new last axis."""
        return nearest(self.centres, points, count)


class Pair(NamedTuple):
    cost: float
    known: int
    seen: int
    offset: Array


def differences(known: Boxes, rows: Array, seen: Boxes, columns: Array) -> tuple[Array, Array]:
    """How far apart they are, and the logarithm of the ratio of their areas."""
    offsets, ratios = compared(known.table, rows, seen.table, columns)
    return offsets, np.log(ratios)


def close_pairs(known: Boxes, seen: Boxes, shift: Array, slack: float) -> list[Pair]:
    """Those that may be the same after a `shift`. One may be off by `slack` of its own half sizes."""
    rows, columns = _neighbours(known, seen, shift)
    found, unlike = differences(known, rows, seen, columns)
    distances = np.hypot(*(found - shift).T) / (np.maximum(known.sizes[rows], seen.sizes[columns]) / 2 + 4)
    return _pairs(
        distances + unlike, rows, columns, found, (distances < slack) & (unlike < np.log(_OTHER_OBJECT))
    )


def like_pairs(known: Boxes, seen: Boxes, farthest: float, ratio: float = UNLIKE_SIZE) -> list[Pair]:
    """Those of like size that are within `farthest` pixels, which is their cost."""
    rows, columns = _neighbours(known, seen, np.zeros(2))
    found, _ = differences(known, rows, seen, columns)
    distances, ratios = np.hypot(*found.T), np.abs(np.log(known.areas[rows] / seen.areas[columns]))
    return _pairs(distances, rows, columns, found, (distances < farthest) & (ratios < np.log(ratio)))


def one_to_one(pairs: list[Pair]) -> list[Pair]:
    """The best pairs first, and each object in one at most. One good pair outweighs two that barely fit."""
    chosen, known, seen = [], set(), set()
    for pair in sorted(pairs, key=lambda pair: pair.cost):
        if pair.known not in known and pair.seen not in seen:
            chosen.append(pair)
            known.add(pair.known)
            seen.add(pair.seen)
    return chosen


def _neighbours(known: Boxes, seen: Boxes, shift: Array) -> tuple[Array, Array]:
    """Each is asked for its nearest, or specks round a large object could crowd its partner out."""
    count, onward, back = (
        len(seen.areas),
        seen.nearest(known.centres + shift),
        known.nearest(seen.centres - shift),
    )
    both = np.arange(len(known.areas))[:, None] * count + onward, back * count + np.arange(count)[:, None]
    return np.divmod(np.union1d(*both), max(count, 1))


def _pairs(costs: Array, rows: Array, columns: Array, found: Array, allowed: Array) -> list[Pair]:
    return list(
        map(Pair, costs[allowed].tolist(), rows[allowed].tolist(), columns[allowed].tolist(), found[allowed])
    )
