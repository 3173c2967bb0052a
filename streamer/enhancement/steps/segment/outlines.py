"""From all that differs from the belt to the parts, without marks and shadows, and with true edges."""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from streamer.enhancement.steps.segment.ground import Ground
from streamer.kernels.components import labelled
from streamer.kernels.difference import BRIGHTER, DARKER, contrasts, mark_halfway
from streamer.kernels.jit import Array

_MOST = 5000  # objects; more are not inspected
_MARK_SIZE, _CRUMB_SIZE = 1 / 600, 1 / 5000  # of the frame
_MANY, _SMALLER = 10, 0.3  # where so many parts are clear, a mark is this much smaller than they are
_DUST = 0.75  # of the clear parts' contrast, which a crumb must have to be one of them
_MARK_WIDTH = 3  # cells
_SEEN_THROUGH = 2  # holes; what is smaller lies under a perforated belt, or it would fall through
_SOFT = 0.5  # of an object's contrast: an edge that rises by less within two cells is none
_DEEPEST_SHADOW = 0.7  # of the light
_BESIDE = 0.3  # of a shadow's border lies on the belt; a dark print lies within its part
_ENCLOSED = 0.7  # of a dark patch: if so much lies between pieces of the part, it is a band across it
_PRINT, _LEAST_PRINT = 5, 0.08  # pixels across, and a share of the part
_HIGHLIGHTS = 1.2  # times an object's usual contrast; what is greater does not move its edge
_CLEFT = 102  # 256ths of the contrast on both sides: a line that is nearer to the belt parts two things
_CRUMB = 0.12  # of an object: a smaller piece that comes off it was dust beside it


class Differences(NamedTuple):
    luma: Array
    ground: Array
    distances: Array
    ways: Array  # 0 where a pixel is like the ground


def outlined(found: Differences, ground: Ground, wear: float, hole_size: float, has_seams: bool) -> Array:
    """The mask. The belt's own marks stand out by up to `wear` of its level. It spoils what was `found`."""
    differs, reach = _bridged(found), max(ground.side, 4)
    if has_seams and wear:
        differs &= _beside_what_is_no_seam(differs, found, wear, ground.side)
    labels, boxes = labelled(differs)
    if len(boxes) > _MOST:
        return differs
    figures = contrasts(labels, boxes, found.distances, found.ways)
    limits = np.minimum(_HIGHLIGHTS * figures[:, 1], 255).astype(np.uint8)
    marks, small = _what_marks_are(found.ground, boxes, figures, wear)
    for label, (*edges, area) in enumerate(boxes[1:].tolist(), 1):
        (greatest, _, darker, tinted), share = figures[label].tolist(), area / differs.size
        is_mixed = darker or 0 < tinted < area
        if share < _SEEN_THROUGH * hole_size or ground.is_a_fringe(*edges):
            limits[label] = 0
        elif greatest < marks[label] or share < _CRUMB_SIZE or is_mixed:
            box = np.s_[max(edges[1] - 2, 0) : edges[3] + 2, max(edges[0] - 2, 0) : edges[2] + 2]
            own, near = (labels[box] == label).view(np.uint8), Differences(*(plane[box] for plane in found))
            if share < _CRUMB_SIZE:  # its colour does not count
                greatest = np.abs(near.luma - near.ground.astype(np.int16))[own > 0].max()
            blur = reach if 2 * tinted < area else 2 * reach  # a codec blurs colour
            if greatest < marks[label] and (share < small or _is_soft(own, near.distances, blur)):
                limits[label] = 0
                continue
            if darker and (shadows := _shadows(own, near, area)) is not None:
                near.distances[shadows] = differs[box][shadows] = own[shadows] = 0
            _raise_prints(own, near, area, limits[label])
    # An edge lies halfway to the contrast nearby. Further in a part may be mottled, so only clefts go.
    tops = _grown(found.distances, 2 * reach + 1)
    banks = cv2.morphologyEx(found.distances, cv2.MORPH_CLOSE, _brush(5))
    mask, depths = (
        np.zeros_like(differs),
        np.maximum(cv2.erode(differs, _brush(2 * reach + 1)), _grown(differs, 5) >> 7),
    )
    mark_halfway(labels, boxes, limits, found.distances, tops, banks, depths, _CLEFT, mask)
    return _without_crumbs(mask, labelled(_grown(differs | mask, 7))[0])


def _what_marks_are(ground: Array, boxes: Array, figures: Array, wear: float) -> tuple[Array, float]:
    """The contrast below which each object may be a mark, and the share of the frame below which it is."""
    x, y = np.minimum((boxes[:, :2] + boxes[:, 2:4]) // 2, np.array(ground.shape[::-1]) - 1).T
    marks, shares = wear * ground[y, x], boxes[:, 4] / ground.size
    is_clear = (figures[:, 0] > marks) & (shares > _CRUMB_SIZE)
    if not is_clear.any():
        return marks, _MARK_SIZE
    marks = np.where(shares > _CRUMB_SIZE, marks, np.maximum(marks, _DUST * figures[is_clear, 1].mean()))
    usual = float(np.median(shares[is_clear])) if is_clear.sum() >= _MANY else 1.0
    return marks, min(_MARK_SIZE, _SMALLER * usual)


@cache
def _brush(side: int) -> Array:
    return np.ones((side | 1, side | 1), np.uint8)


def _grown(mask: Array, side: int) -> Array:
    return cv2.dilate(mask, _brush(side))


def _above(plane: Array, level: float) -> Array:
    return cv2.threshold(plane, level, 255, cv2.THRESH_BINARY)[1]


def _rim(mask: Array) -> Array:
    return np.asarray(mask > cv2.erode(mask, _brush(3)))


def _bridged(found: Differences) -> Array:
    """What differs. Between a light and a dark patch of one part, a line has the belt's level by chance."""
    differs, light, dark = _above(found.ways, 0), found.ways & BRIGHTER, found.ways & DARKER
    if not (light.max() and dark.max()):
        return differs
    between = _above(_grown(light, 7) * _grown(dark, 7), 0) & cv2.morphologyEx(
        differs, cv2.MORPH_CLOSE, _brush(5)
    )
    cv2.copyTo(cv2.morphologyEx(found.distances, cv2.MORPH_CLOSE, _brush(5)), between, found.distances)
    found.ways[:] |= between & ~differs & DARKER
    return np.asarray(differs | between)


def _beside_what_is_no_seam(differs: Array, found: Differences, wear: float, side: int) -> Array:
    """A seam or a scratch is both thin and faint. It goes even where a part lies on it."""
    thick = cv2.morphologyEx(differs, cv2.MORPH_OPEN, _brush(_MARK_WIDTH * side))
    strong = _above(cv2.subtract(found.distances, cv2.convertScaleAbs(found.ground, alpha=wear)), 0)
    return _grown(thick | strong, 7)


def _is_soft(own: Array, distances: Array, reach: int) -> bool:
    rises = cv2.morphologyEx(distances, cv2.MORPH_GRADIENT, _brush(2 * reach))[_rim(own)]
    return bool(rises.size and np.median(rises) < _SOFT * cv2.mean(distances, own)[0])


def _shadows(own: Array, near: Differences, area: int) -> Array | None:
    """What lies beside the object, is smaller than it, and is the belt in less light."""
    dark, deepest = own & (near.ways == DARKER), _DEEPEST_SHADOW * cv2.mean(near.ground, own)[0]
    if 2 * np.count_nonzero(dark) > area:  # it is dark itself, and has a blurred rim that is no shadow
        dark &= near.distances < min(deepest, cv2.minMaxLoc(near.distances, dark)[1] / 2)
        shade = cv2.morphologyEx(dark, cv2.MORPH_OPEN, _brush(5))
    else:
        shade = dark & (near.distances < deepest)
    if not 0 < 2 * np.count_nonzero(shade) < area:
        return None
    (patches, boxes), rim = labelled(shade), _rim(shade)
    whole, outer = (np.bincount(patches[each], minlength=len(boxes)) for each in (rim, rim & _rim(own)))
    sizes, enclosed = (
        np.bincount(patches[each > 0], minlength=len(boxes))
        for each in (shade, shade & _hull(cv2.subtract(own, shade)))
    )
    return np.asarray(((outer > _BESIDE * whole) & (enclosed < _ENCLOSED * sizes)).take(patches))


def _hull(mask: Array) -> Array:
    points = cv2.findNonZero(cv2.morphologyEx(mask, cv2.MORPH_OPEN, _brush(3)))
    return (
        cv2.fillConvexPoly(np.zeros_like(mask), cv2.convexHull(points), (1,)) if points is not None else mask
    )


def _raise_prints(own: Array, near: Differences, area: int, contrast: int) -> None:
    """A band that differs from the belt in another way than its part does, and by less, is no blurred rim."""
    for way in (BRIGHTER, DARKER):
        some = own & (near.ways == way)
        if _LEAST_PRINT * area < np.count_nonzero(some) < area / 2:
            prints = cv2.morphologyEx(some, cv2.MORPH_OPEN, _brush(_PRINT)) & _hull(own & ~some)
            raised = cv2.morphologyEx(
                np.maximum(near.distances, prints * contrast), cv2.MORPH_CLOSE, _brush(7)
            )
            cv2.copyTo(raised, _grown(prints, 9), near.distances)


def _without_crumbs(mask: Array, wholes: Array) -> Array:
    """`wholes` labels what the mask's objects were before they were trimmed."""
    pieces, boxes = labelled(mask)
    rows = boxes[1:].tolist()
    parents = [
        wholes[top:bottom, left:right].max(where=pieces[top:bottom, left:right] == label, initial=0)
        for label, (left, top, right, bottom, _) in enumerate(rows, 1)
    ]
    largest = np.zeros(max(parents, default=0) + 1)
    np.maximum.at(largest, parents, boxes[1:, 4])
    for index in np.flatnonzero((boxes[1:, 4] < _CRUMB * largest[parents]) | np.equal(parents, 0)).tolist():
        left, top, right, bottom, _ = rows[index]
        mask[top:bottom, left:right] *= pieces[top:bottom, left:right] != index + 1
    return mask
