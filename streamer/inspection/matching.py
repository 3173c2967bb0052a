"""Which object of this frame is which of the last. Boxes are rows of left, top, right and bottom.

Nearest is not enough: on a fast belt a part lands nearer to where its neighbour was than to where it was
itself. But there all parts move as one, so the shift that explains the whole frame is found first.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from streamer.kernels.jit import Array

FARTHEST_SHIFT = 0.4  # of the view's longer side: the most that an object moves in a frame
# objects that propose shifts, shifts that are tried, and objects that each is tried on
_ANCHORS, _CANDIDATES, _COMPARED = 3, 48, 32
_WELL_EXPLAINED = 0.25  # a misfit that needs no search: a quarter of one missing object
_UNLIKE_SIZE = 1.6  # a ratio of areas beyond which two objects are not the same part
_OTHER_OBJECT = 6.0  # a ratio of areas that merging and breaking do not reach; a speck is no bolt
FULL_SAY = 0.25  # of the largest object's area: smaller ones, such as specks, have less say in the shift
_PERFECT_FIT = 0.5  # a cost that is added to each, so that no single pair outweighs all others


@cache
def load_solver() -> Callable[..., tuple[Array, Array]]:
    """SciPy's solver of assignments. It is large and slow to load, and only inspection needs it."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Boxes:
    edges: Array
    cut: Array  # which edges are the view's, and so say nothing of where the object is
    areas: Array


class Matcher:
    """Pairs the objects that are `known`, at their expected places, with those that were `seen`."""

    def __init__(self, known: Boxes, seen: Boxes, view: tuple[int, int, int, int]) -> None:
        self._known, self._seen, self._corner = known, seen, np.array(view[:2])
        self._size = view[2:] - self._corner
        self.offsets = _offsets(known, seen)
        sides = [boxes.edges[:, 2:] - boxes.edges[:, :2] for boxes in (known, seen)]
        self._sizes = [np.sqrt(each.prod(axis=1)) for each in sides]
        self._reach = np.maximum.outer(*self._sizes) / 2 + 4
        full = FULL_SAY * max(known.areas.max(initial=1), seen.areas.max(initial=1))
        self._says = [np.minimum(boxes.areas / full, 1) for boxes in (known, seen)]
        # One that is cut off may be larger than it looks, but not smaller.
        ratios = np.log(np.divide.outer(known.areas, seen.areas))
        self._unlikeness = np.maximum(
            ratios * ~seen.cut.any(axis=1), -ratios * ~known.cut.any(axis=1, keepdims=True)
        )

    def pairs(self, shift: Array, slack: float) -> list[tuple[int, int]]:
        """The (known, seen) pairs that fit best as a whole.

        `slack` is how far off an object may be, in its own half sizes.
        """
        distances = self._distances(shift, slice(None))
        allowed = (distances < slack) & (self._unlikeness < np.log(_OTHER_OBJECT))
        costs = distances + self._unlikeness
        # What a pair gains over leaving both alone. One good pair outweighs two that barely fit.
        gains = np.where(allowed, 1 / (costs + _PERFECT_FIT), 0)
        rows, columns = load_solver()(gains, maximize=True)
        order = np.argsort(costs[rows, columns], kind="stable")
        return [
            pair for pair in zip(rows[order].tolist(), columns[order].tolist(), strict=True) if allowed[pair]
        ]

    def likes(self, farthest: float) -> list[tuple[int, int]]:
        """The pairs of like size that are within `farthest` pixels, the nearest first."""
        distances = np.hypot(self.offsets[..., 0], self.offsets[..., 1])
        ratios = np.abs(np.log(np.divide.outer(self._known.areas, self._seen.areas)))
        rows, columns = np.nonzero((distances < farthest) & (ratios < np.log(_UNLIKE_SIZE)))
        order = np.argsort(distances[rows, columns], kind="stable")
        return list(zip(rows[order].tolist(), columns[order].tolist(), strict=True))

    def common_shift(self, recent: Array, expected: Array) -> Array:
        """How far all have moved beyond the `expected` step. Only the `recent` known ones have a say.

        Evenly spaced parts fit several shifts, and then the least change of speed is taken.
        """
        best, farthest = np.zeros(2), FARTHEST_SHIFT * self._size.max()
        if not recent.size or not self._seen.areas.size:
            return best
        middles = (self._known.edges[recent, :2] + self._known.edges[recent, 2:]) / 2 - self._corner
        compared = recent[
            np.lexsort((np.abs(middles / self._size - 0.5).max(axis=1), -self._says[0][recent]))
        ]
        everyone, compared = len(compared) <= _COMPARED, compared[:_COMPARED]
        least = self._misfit(best, compared, expected, everyone)
        if least < _WELL_EXPLAINED:
            return best
        anchors = compared[:_ANCHORS]
        shifts = self.offsets[anchors][self._unlikeness[anchors] < np.log(_UNLIKE_SIZE)]
        shifts = np.vstack((shifts, -expected))  # the belt may have stopped
        changes = np.hypot(*shifts.T) / farthest
        for index in np.argsort(changes, kind="stable")[:_CANDIDATES]:
            if changes[index] >= min(least, 1):
                break
            misfit = changes[index] + self._misfit(shifts[index], compared, expected, everyone)
            if misfit < least:
                best, least = shifts[index], misfit
        return best

    def _misfit(self, shift: Array, compared: Array, expected: Array, everyone: bool) -> float:
        """How badly a shift fits: up to 1 for each object that lacks its partner in the other frame."""
        # Squared, or the half pixels by which many objects are off would add up to a missing one.
        distances = np.minimum(self._distances(shift, compared) + self._unlikeness[compared], 1) ** 2
        misfit = (distances.min(axis=1) * self._says[0][compared]) @ self._in_view(
            self._known.edges[compared], shift
        )
        if everyone:
            misfit += (distances.min(axis=0) * self._says[1]) @ self._in_view(
                self._seen.edges, -(shift + expected)
            )
        return float(misfit)

    def _in_view(self, edges: Array, shift: Array) -> Array:
        margin, shift = 8, shift - self._corner  # a sliver is too small to be an object
        return np.asarray(
            ((edges[:, 2:] + shift > margin) & (edges[:, :2] + shift < self._size - margin)).all(axis=1)
        )

    def _distances(self, shift: Array, rows: Array | slice) -> Array:
        off = self.offsets[rows] - shift
        return np.asarray(np.hypot(off[..., 0], off[..., 1]) / self._reach[rows])


def _offsets(known: Boxes, seen: Boxes) -> Array:
    """known × seen × 2: how far apart they are, by those of their edges that are their own."""
    moves = seen.edges[None] - known.edges[:, None]
    own = ~(seen.cut[None] | known.cut[:, None])
    # A pair with no edge of its own on either side is judged by both.
    near, far = own[..., :2] | ~own[..., 2:], own[..., 2:] | ~own[..., :2]
    return np.asarray((moves[..., :2] * near + moves[..., 2:] * far) / (near.astype(np.float32) + far))
