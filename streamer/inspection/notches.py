"""A piece of a mask, the notches in its outline, and the cuts that could join them."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from streamer.kernels.jit import Array

_MIN_ARM = 2  # pixels
_ARMS_IN_OUTLINE = 6  # at least, so that a small round hole has no notch
_MIN_FACING = 0.45  # the cosine between a notch's direction and a cut from it
_MAX_NOTCHES = 2000  # in one piece; the sharpest are taken
# A cut's cost for each degree, and for each unit of cosine. One that is an arm long costs 1.
_BLUNT_COST, _ASKEW_COST = 1 / 60, 3.0

Cut = tuple[list[int], list[int]]


@dataclass(frozen=True, eq=False)
class Piece:
    inside: Array  # 1 or 0, with a margin of 0
    left: int
    top: int

    @cached_property
    def area(self) -> int:
        return cv2.countNonZero(self.inside)

    @cached_property
    def radius(self) -> float:
        """Half its thickness, where it is thickest."""
        return float(cv2.distanceTransform(self.inside, cv2.DIST_L2, 3).max())

    @cached_property
    def outlines(self) -> list[Array]:
        return [each[:, 0] for each in cv2.findContours(self.inside, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]]

    def comes_within(self, distance: float, other: "Piece") -> bool:
        """Whether their boxes do."""
        return all(
            -other.inside.shape[axis] - distance < offset < self.inside.shape[axis] + distance
            for axis, offset in enumerate((other.top - self.top, other.left - self.left))
        )

    @cached_property
    def dent(self) -> float:
        """How far its outer outline comes within its convex hull, in pixels."""
        outline = max(self.outlines, key=cv2.contourArea)
        hull = cv2.convexHull(outline)[:, 0]
        normals = _unit((np.concatenate((hull[1:], hull[:1])) - hull)[:, ::-1] * (1, -1))
        return float(np.abs(outline @ normals.T - _dot(hull, normals)).min(axis=1).max())


@dataclass(frozen=True)
class Limits:
    """Which cuts are allowed. Angles are in degrees, and a straight outline has 180."""

    arm: float  # pixels of outline on each side of a notch, along which its angle is measured
    longest: float  # pixels
    bluntest: float  # of either notch
    mean: float  # of the two notches
    taper: float  # at which the outline runs into the cut, on its worse side; a straight neck has 90


@dataclass(frozen=True)
class _Notches:
    points: Array
    arms: tuple[Array, Array]  # unit vectors back and on along the outline
    angles: Array

    @cached_property
    def directions(self) -> Array:
        """Unit vectors into the piece."""
        return _unit(-self.arms[0] - self.arms[1])


def cuts_between_notches(piece: Piece, limits: Limits) -> list[Cut]:
    """The best cuts between notches that face each other. No two cross, or share a notch."""
    notches = _notches(piece, limits)
    spans = notches.points[None] - notches.points[:, None]
    lengths = np.hypot(spans[..., 0], spans[..., 1])
    one, other = np.nonzero(np.triu(lengths <= limits.longest, 1))
    # The outline runs through the piece's own pixels, so across a neck of one pixel two notches coincide.
    way = _unit(spans[one, other] + notches.directions[one] - notches.directions[other])
    facing = _dot(notches.directions[one], way), -_dot(notches.directions[other], way)
    mean = (notches.angles[one] + notches.angles[other]) / 2
    taper = (
        np.maximum(
            *(
                _degrees(notches.arms[side][one], -way) + _degrees(notches.arms[1 - side][other], way)
                for side in (0, 1)
            )
        )
        / 2
    )
    allowed = (np.minimum(*facing) > _MIN_FACING) & (mean <= limits.mean) & (taper <= limits.taper)
    costs = lengths[one, other] / limits.arm + _BLUNT_COST * mean - _ASKEW_COST * (facing[0] + facing[1])
    used: set[int] = set()
    cuts, left = [], piece.inside.copy()
    for pair in np.flatnonzero(allowed)[np.argsort(costs[allowed], kind="stable")].tolist():
        ends = int(one[pair]), int(other[pair])
        start, end = (notches.points[each].tolist() for each in ends)
        if used.isdisjoint(ends) and _line_values(left, start, end).all():
            cuts.append((start, end))
            used.update(ends)
            cv2.line(left, start, end, (0,), lineType=cv2.LINE_4)
    return cuts


def cuts_from_notches(piece: Piece, limits: Limits) -> list[Cut]:
    """A cut straight across from each notch, the sharpest first. Two parts at an angle may have only one."""
    notches, cuts = _notches(piece, limits), []
    steps = np.arange(1, limits.longest + 1, 0.5)[:, None]
    for point, direction in zip(notches.points, notches.directions, strict=True):
        path = np.rint(point + steps * direction).astype(int).clip(0, np.array(piece.inside.shape[::-1]) - 1)
        if (outside := np.flatnonzero(piece.inside[path[:, 1], path[:, 0]] == 0)).size:
            cuts.append((point.tolist(), path[outside[0]].tolist()))
    return cuts


def _notches(piece: Piece, limits: Limits) -> _Notches:
    found = [np.empty((0, 7))]
    for outline in piece.outlines:
        arm = min(round(limits.arm), len(outline) // _ARMS_IN_OUTLINE)
        if arm < _MIN_ARM:
            continue
        ring = np.concatenate((outline[-arm:], outline, outline[:arm]))
        back, on = _unit(ring[: -2 * arm] - outline), _unit(ring[2 * arm :] - outline)
        # OpenCV goes round outlines and holes alike with the piece on its left.
        angles = np.where(back[:, 0] * on[:, 1] < back[:, 1] * on[:, 0], _degrees(back, on), 180)
        angles = (angles + np.arange(len(angles)) * 1e-9).astype(np.float64)  # no two tie
        around = np.concatenate((angles[-arm:], angles, angles[:arm]))
        least = cv2.erode(around[None], np.ones((1, 2 * (arm // 2) + 3), np.uint8))[0, arm:-arm]
        at = (angles == least) & (angles <= limits.bluntest)
        found.append(np.column_stack((outline[at], back[at], on[at], angles[at])))
    rows = np.concatenate(found)
    rows = rows[np.argsort(rows[:, 6])[:_MAX_NOTCHES]]
    return _Notches(rows[:, :2].astype(int), (rows[:, 2:4], rows[:, 4:6]), rows[:, 6])


def _line_values(image: Array, start: list[int], end: list[int]) -> Array:
    steps = max(abs(start[0] - end[0]), abs(start[1] - end[1])) + 1
    x, y = np.rint(np.linspace(start, end, steps)).astype(int).T
    return np.asarray(image[y, x])


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.hypot(vectors[:, :1], vectors[:, 1:]), 1e-9))


def _dot(one: Array, other: Array) -> Array:
    return np.asarray(one[:, 0] * other[:, 0] + one[:, 1] * other[:, 1])


def _degrees(one: Array, other: Array) -> Array:
    return np.asarray(np.degrees(np.arccos(_dot(one, other).clip(-1, 1))))
