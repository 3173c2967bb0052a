"""Adding up the pixels of labelled objects."""

import numpy as np

from streamer.kernels.jit import Array, kernel, reads, writes


def boxes_and_areas(labels: Array, count: int) -> Array:
    """For each label below `count`, but 0: left, top, right, bottom and area. The ends are exclusive."""
    found = np.zeros((count, 5), np.int64)
    found[:, :2] = max(labels.shape)
    _boxes_and_areas(labels, found)
    return found


@kernel(reads("int32"), writes("int64"))
def _boxes_and_areas(labels: Array, found: Array) -> None:
    for y in range(labels.shape[0]):
        row = labels[y]
        for first in range(0, row.size, 64):
            stretch, anything = row[first : first + 64], 0
            for x in range(stretch.size):
                anything |= stretch[x]
            if not anything:
                continue
            for x in range(first, first + stretch.size):
                label = np.uint64(row[x])
                if label:
                    found[label, 0] = min(found[label, 0], x)
                    found[label, 1] = min(found[label, 1], y)
                    found[label, 2] = max(found[label, 2], x + 1)
                    found[label, 3] = y + 1
                    found[label, 4] += 1


@kernel(
    reads("int32"),
    "int64",
    "int64",
    "int64",
    reads("uint8"),
    reads("uint8"),
    writes("uint8"),
    writes("int64", 1),
)
def cut_out(
    labels: Array,
    label: int,
    left: int,
    top: int,
    levels: Array,
    classes: Array,
    inside: Array,
    counts: Array,
) -> tuple[int, ...]:
    """Mark an object in `inside`, which is its box with a margin of one, and count its `classes`.

    Both start as zeros. Gives the sums of 1, x, y, x², xy and y² from the box's corner, and of the level.
    """
    area = sum_x = sum_y = sum_xx = sum_xy = sum_yy = sum_level = 0
    for y in range(inside.shape[0] - 2):
        row, marks = labels[top + y, left:], inside[y + 1, 1:]
        level_row, class_row = levels[top + y, left:], classes[top + y, left:]
        in_row = row_x = 0
        for x in range(inside.shape[1] - 2):
            if row[x] == label:
                marks[x] = 1
                counts[class_row[x]] += 1
                in_row, row_x, sum_xx, sum_level = (
                    in_row + 1,
                    row_x + x,
                    sum_xx + x * x,
                    sum_level + level_row[x],
                )
        area, sum_x, sum_y = area + in_row, sum_x + row_x, sum_y + y * in_row
        sum_xy, sum_yy = sum_xy + y * row_x, sum_yy + y * y * in_row
    return area, sum_x, sum_y, sum_xx, sum_xy, sum_yy, sum_level


@kernel(reads("uint8"))
def crofton_perimeter(inside: Array) -> float:
    """The perimeter of an object, by Crofton's formula.

    From how often lines in four directions cross the edge; counting steps would overrate a curve.

    `inside` holds 0 and 1, with a margin of 0.
    """
    straight = slanting = 0
    for y in range(inside.shape[0] - 1):
        row, below = inside[y], inside[y + 1]
        for x in range(row.size - 1):
            straight += (row[x] ^ row[x + 1]) + (row[x] ^ below[x])
            slanting += (row[x] ^ below[x + 1]) + (row[x + 1] ^ below[x])
    return np.pi / 8 * (straight + slanting / np.sqrt(2.0))


@kernel(reads("uint8"), reads("uint8"), "float64", "float64")
def upper_level(levels: Array, inside: Array, ground: float, share: float) -> tuple[float, int]:
    """The mean of the pixels `inside` that lie above halfway from `ground` to it, and their `share` quantile.

    That mean is what Otsu's method finds for an object that lies alone on the ground.
    """
    pixels, totals = np.zeros(257, np.int64), np.zeros(257, np.int64)
    for y in range(levels.shape[0]):
        row, marks = levels[y], inside[y]
        for x in range(row.size):
            if marks[x]:
                pixels[row[x]] += 1
    for code in range(255, -1, -1):
        totals[code] = totals[code + 1] + code * pixels[code]
        pixels[code] += pixels[code + 1]
    level, top = ground, 255
    for _ in range(4):
        first = min(int((ground + level) / 2) + 1, int(level))
        level = totals[first] / max(pixels[first], 1)
    while top and pixels[top] <= (1 - share) * pixels[0]:
        top -= 1
    return level, top
