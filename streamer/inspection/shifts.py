"""How far a belt has gone from one frame to the next.

On a fast belt a part lands nearer to where its neighbour was than to where it was itself. But all parts move
as one, so each shift that some part suggests is tried on the others. A row at an even pitch fits several.
Its ends tell them apart, and so does every small way in which its parts differ or lie out of line.
"""

from dataclasses import dataclass

import numpy as np

from streamer.inspection.matching import UNLIKE_SIZE, Boxes, differences
from streamer.kernels.jit import Array

# objects that suggest shifts, shifts that each suggests, and objects that they are tried on
_ANCHORS, _SUGGESTED, _COMPARED = 3, 12, 32
_FULL_SAY = 0.25  # of the largest object's area: smaller ones, such as specks, have less say
_FARTHEST_LEAP = 0.6  # of the view, as when the camera has stalled
_SLIVER = 8  # pixels; an object of which less is in view may not be found
# A misfit is the logarithm of how unlikely something is.
_PLACE, _PLACE_BY_SIZE, _AREA = 0.5, 0.01, 0.03  # the errors in pixels, sizes and areas that are usual
_MISSING = 6.0  # the misfit of an object that has no partner
_ON_THE_GLASS = 0.7  # what is added for one which has never moved, and stays where it is
_EXPLAINING = 3.0  # what a shift gains by keeping all the objects in view
_ROUGHEST = 3.0  # of one that overlaps its partner, though it be ragged or have merged with another
_AT_THE_EDGE = 0.2  # and at the edge, where it may hold a sliver of its neighbour
_ENOUGH_WHOLE = 5  # objects of both frames
_MERGED = 12  # a ratio of areas


@dataclass(frozen=True)
class Shifts:
    """What may have happened, beyond the step that was expected."""

    shifts: Array
    misfits: Array
    partners: Array  # how many objects each leads to another
    noise: float  # the misfit that even the best leaves of each object
    count: float  # of the objects that had a say, in both frames
    size: float  # of a usual one


def possible_shifts(
    known: Boxes, seen: Boxes, staying: tuple[Array, Array], step: Array, more: Array, view: tuple[int, ...]
) -> Shifts:
    """`known` are where a `step` has brought them. `staying` says which of both may be dirt on the glass.

    `more` are shifts to be tried in any case, besides standing still.
    """
    corner, size = np.array(view[:2]), np.subtract(view[2:], view[:2])
    full = _FULL_SAY * max(known.areas.max(), seen.areas.max())
    says = [np.minimum(each.areas / full, 1) for each in (known, seen)]
    rows, columns = (
        np.lexsort((np.abs((each.centres - corner) / size - 0.5).max(axis=1), each.is_cut, -say))[:_COMPARED]
        for each, say in zip((known, seen), says, strict=True)
    )
    anchors = rows[:_ANCHORS, None]
    others = seen.nearest(known.centres[anchors[:, 0]], _SUGGESTED)
    suggested, unlike = differences(known, anchors, seen, others)
    suggested = suggested[unlike < np.log(UNLIKE_SIZE)]
    is_possible = np.hypot(*(suggested + step).T) < _FARTHEST_LEAP * size.max()
    shifts = np.vstack((-step, more, suggested[is_possible]))[:, None]

    def in_view(edges: Array) -> Array:
        return np.asarray(
            ((edges[..., 2:] > corner + _SLIVER) & (edges[..., :2] < corner + size - _SLIVER)).all(axis=-1)
        )

    onward = _misfits(known, rows[:, None], seen, seen.nearest(known.centres[rows] + shifts, 3), shifts)
    back = _misfits(known, known.nearest(seen.centres[columns] - shifts, 3), seen, columns[:, None], shifts)
    weights = np.hstack(
        (
            says[0][rows] * in_view(known.edges[rows] + np.tile(shifts, 2)),
            says[1][columns] * in_view(seen.edges[columns] - np.tile(shifts + step, 2)),
        )
    )
    misfits = np.hstack((onward, back))
    partners = ((misfits < _ROUGHEST) * (misfits != _AT_THE_EDGE) * weights)[:, : len(rows)].sum(axis=1)
    is_cut = np.concatenate((known.is_cut[rows], seen.is_cut[columns]))
    if weights[0] @ ~is_cut > _ENOUGH_WHOLE:  # what is cut off says little, and is then not needed
        misfits = np.where(is_cut, np.minimum(misfits, _AT_THE_EDGE), misfits)
    may_stay = np.concatenate((staying[0][rows], staying[1][columns]))
    misfits = np.where(may_stay, np.minimum(misfits, misfits[0] + _ON_THE_GLASS), misfits)
    # What even the best shift leaves is noise, or a shift would gain by taking objects out of the view.
    totals, counts = (misfits * weights).sum(axis=1), weights.sum(axis=1)
    noise = min((totals / np.maximum(counts, 1e-9))[counts >= counts.max() / 2].min(), _ROUGHEST)
    return Shifts(
        shifts[:, 0],
        totals - noise * counts - _EXPLAINING * counts / max(counts.max(), 1),
        partners,
        noise,
        float(counts.max()),
        float(known.sizes[rows[0]]),
    )


def _misfits(known: Boxes, rows: Array, seen: Boxes, columns: Array, shifts: Array) -> Array:
    """shifts × objects: that of each one's best partner."""
    offsets, unlike = differences(known, rows, seen, columns)
    off, unlike = offsets - shifts[:, None], unlike / (_AREA + _PLACE / known.sizes[rows])
    fine = np.log1p((off**2).sum(axis=-1) / (_PLACE + _PLACE_BY_SIZE * known.sizes[rows]) ** 2 + unlike**2)
    old, new = known.edges[rows] + np.tile(shifts[:, None], 2), seen.edges[columns]
    shared = (
        (np.minimum(old[..., 2:], new[..., 2:]) - np.maximum(old[..., :2], new[..., :2]))
        .clip(0)
        .prod(axis=-1)
    )
    overlaps = 2 * shared > np.minimum(known.sizes[rows], seen.sizes[columns]) ** 2
    overlaps &= np.abs(np.log(known.areas[rows] / seen.areas[columns])) < np.log(_MERGED)
    most = np.where(known.is_cut[rows] | seen.is_cut[columns], _AT_THE_EDGE, _ROUGHEST)
    return np.asarray(np.minimum(fine, np.where(overlaps, most, _MISSING)).min(axis=-1))
