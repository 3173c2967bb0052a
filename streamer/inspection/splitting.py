"""Separating parts that touch.

Where two parts meet, their outline has two sharp notches that face each other. The waist of a single part is
blunter. So the mask is first cut between sharp notches. If that leaves many like parts, blunter cuts are
tried on the pieces that are still too large, and kept where they give more such parts.
"""

import itertools
from dataclasses import dataclass

import cv2
import numpy as np

from streamer.inspection.notches import Cut, Limits, Piece, cuts_between_notches, cuts_from_notches
from streamer.kernels.jit import Array
from streamer.kernels.regions import boxes_and_areas

# Lengths are in radii of the piece or of the usual part, and angles in degrees.
_ARM, _MIN_ARM = 0.8, 3  # the least is in pixels
_SURE = (  # longest, bluntest, mean, taper
    (1.6, 100, 80, 70),
    (0.7, 125, 115, 68),  # a thin neck may be blunter
)
_LIKELY = ((3.0, 130, 110, 70), (4.5, 155, 135, 80), (6.0, 165, 155, 84))
_ONE_NOTCH = (5.0, 140, 0, 0)
_CONVEX, _RAGGED = 0.2, 1.0  # a piece with a dent of fewer radii and pixels than these is convex
_NEARLY_CONVEX = 0.4  # as a part is that was cut out of a heap
_LIKE_PARTS = 5  # convex pieces of one size, which show what a part is
_ALIKE = 1.45  # a ratio of areas
_WITHIN_A_HEAP = 0.6  # of a heap's radius, which is a guess at that of its parts
_THICKEST_HEAP = 5.0
# Shares of the usual part's area.
_MAYBE_TWO, _SURELY_TWO, _SLIVER = 1.15, 1.5, 0.35
_HALF = 0.75  # a smaller piece may be half of a part
_EXCESS = 0.4  # by which pieces that are joined again may be too large
_MOSTLY = 0.5  # of a piece must turn out to be like parts, or it stays whole
_MAX_ROUNDS = 4  # of cutting with one notch


@dataclass(frozen=True)
class _Usual:
    area: float
    radius: float


def split_objects(labels: Array, boxes: Array, min_area: int) -> int:
    """Give each part a label of its own, in place, and give the next free one.

    `boxes` has a row for each object to look at: label, left, top, right and bottom.
    """
    objects = [
        Piece(_with_margin(labels[top:bottom, left:right] == label), left - 1, top - 1)
        for label, left, top, right, bottom in boxes.tolist()
    ]
    groups = [_cut_where_sure(each, min_area) for each in objects]
    if usual := _usual_part([trial for group in groups for piece in group for trial in _cut_on_trial(piece)]):
        groups = [[part for piece in group for part in _cut_to_size(piece, usual)] for group in groups]
        groups = [_with_halves_joined(group, usual) for group in groups]
    free = int(labels.max()) + 1
    for piece in (piece for group in groups for piece in group[1:]):
        rows, columns = np.nonzero(piece.inside)
        labels[rows + piece.top, columns + piece.left] = free
        free += 1
    return free


def _cut_where_sure(whole: Piece, min_area: int) -> list[Piece]:
    pieces = [whole]
    for rule in _SURE:
        pieces = [
            part
            for piece in pieces
            for part in (
                [piece]
                if piece.area < 2 * min_area or _is_convex(piece)
                else _divided(
                    piece,
                    cuts_between_notches(piece, _limits(rule, piece.radius)),
                    max(min_area, piece.radius**2),
                )
            )
        ]
    return pieces


def _cut_on_trial(piece: Piece) -> list[Piece]:
    """What blunter cuts would leave. In a dense heap, only these pieces show what a part is."""
    if _is_convex(piece):
        return [piece]
    radius = _WITHIN_A_HEAP * piece.radius
    return _divided(piece, cuts_between_notches(piece, _limits(_LIKELY[1], radius)), radius**2)


def _usual_part(pieces: list[Piece]) -> _Usual | None:
    convex = sorted(filter(_is_convex, pieces), key=lambda piece: piece.area)
    if len(convex) < _LIKE_PARTS:
        return None
    total = np.cumsum([piece.area for piece in convex])  # by area, so that crumbs have little say
    middle = convex[int(np.searchsorted(total, total[-1] / 2))].area
    alike = [(piece.area, piece.radius) for piece in convex if 1 / _ALIKE < piece.area / middle < _ALIKE]
    return _Usual(*np.median(alike, axis=0).tolist()) if len(alike) >= _LIKE_PARTS else None


def _cut_to_size(whole: Piece, usual: _Usual) -> list[Piece]:
    if not _may_be_several(whole, usual) or whole.radius > _THICKEST_HEAP * usual.radius:
        return [whole]
    pieces = [whole]
    for rule in (*_LIKELY, *[_ONE_NOTCH] * _MAX_ROUNDS):
        pieces = [part for piece in pieces for part in _cut_once(piece, rule, usual)]
    alike = sum(piece.area for piece in pieces if piece.area < _ALIKE**2 * usual.area)
    return pieces if alike >= _MOSTLY * whole.area else [whole]


def _cut_once(piece: Piece, rule: tuple[float, ...], usual: _Usual) -> list[Piece]:
    if not _may_be_several(piece, usual):
        return [piece]
    limits, smallest = _limits(rule, usual.radius), _SLIVER * usual.area
    if rule != _ONE_NOTCH:
        return _divided(piece, cuts_between_notches(piece, limits), smallest)
    for cut in cuts_from_notches(piece, limits) if piece.area > _SURELY_TWO * usual.area else ():
        if len(parts := _divided(piece, [cut], usual.area / _ALIKE**2)) > 1:
            return parts
    return [piece]


def _with_halves_joined(pieces: list[Piece], usual: _Usual) -> list[Piece]:
    """Undo cuts through a part, which the notches of neighbours on both its sides can bring about."""
    for half in [each for each in pieces if each.area < _HALF * usual.area]:
        near = [each for each in pieces if each is not half and each.comes_within(usual.radius, half)]
        for others in (*itertools.combinations(near, 1), *itertools.combinations(near, 2)):
            if half in pieces and (parts := _one_fewer((half, *others), usual)):
                pieces = [each for each in pieces if each is not half and each not in others] + parts
                break
    return pieces


def _one_fewer(pieces: tuple[Piece, ...], usual: _Usual) -> list[Piece] | None:
    """Two pieces as one usual part, or three as two, if they can be taken so."""
    count = len(pieces) - 1
    if sum(each.area for each in pieces) > (count + _EXCESS) * usual.area:
        return None
    whole, limits = _union(*pieces), _limits(_LIKELY[-1], usual.radius)
    if len(whole.outlines) > 1:
        return None
    cuts = [*cuts_between_notches(whole, limits), *cuts_from_notches(whole, limits)] if count > 1 else []
    for parts in ([whole], *(_divided(whole, [cut], _HALF * usual.area) for cut in cuts)):
        if (
            len(parts) == count
            and max(each.dent for each in parts) <= _RAGGED + _NEARLY_CONVEX * usual.radius
        ):
            return parts
    return None


def _union(*pieces: Piece) -> Piece:
    points = np.concatenate([np.add(np.argwhere(each.inside), (each.top, each.left)) for each in pieces])
    corner = points.min(axis=0) - 1
    inside = np.zeros(points.max(axis=0) - corner + 2, np.uint8)
    inside[tuple((points - corner).T)] = 1
    return Piece(inside, int(corner[1]), int(corner[0]))


def _may_be_several(piece: Piece, usual: _Usual) -> bool:
    """A convex piece is one part, however large: that may be its fault."""
    return piece.area > _MAYBE_TWO * usual.area and piece.dent > _RAGGED + _CONVEX * min(
        piece.radius, usual.radius
    )


def _is_convex(piece: Piece) -> bool:
    return piece.dent <= _RAGGED + _CONVEX * piece.radius


def _limits(rule: tuple[float, ...], radius: float) -> Limits:
    return Limits(max(_ARM * radius, _MIN_ARM), rule[0] * radius, *rule[1:])


def _divided(piece: Piece, cuts: list[Cut], smallest: float) -> list[Piece]:
    """The pieces that the cuts leave. Slivers, and the cuts' own pixels, go to the nearest piece."""
    if not cuts:
        return [piece]
    left = piece.inside.copy()
    for start, end in cuts:
        cv2.line(left, start, end, (0,))
    _, found, stats, _ = cv2.connectedComponentsWithStats(left, connectivity=4)
    labels = np.asarray(found, np.int32)
    kept = stats[:, cv2.CC_STAT_AREA] >= smallest
    kept[0] = False
    if np.count_nonzero(kept) < 2:
        return [piece]
    is_seed = kept[labels]
    _, nearest = cv2.distanceTransformWithLabels(
        (~is_seed).view(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    labels = np.ascontiguousarray(labels[is_seed][np.asarray(nearest, np.int32) - 1] * piece.inside, np.int32)
    boxes = boxes_and_areas(labels, len(kept)).tolist()
    return [
        Piece(
            _with_margin(labels[top:bottom, start:end] == label), piece.left + start - 1, piece.top + top - 1
        )
        for label, (start, top, end, bottom, _) in enumerate(boxes)
        if kept[label]
    ]


def _with_margin(inside: Array) -> Array:
    return cv2.copyMakeBorder(inside.view(np.uint8), 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=(0,))
