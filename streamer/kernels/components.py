"""Numbering the connected objects of a mask, run by run. Pixels that meet at a corner are connected.

A belt is mostly empty, so this is several times as fast as OpenCV's, which decides for every pixel.
"""

import numpy as np

from streamer.kernels.jit import Array, helper, kernel, reads, writes

_STRETCH = 32  # pixels that are passed over together if they are all alike


def labelled(mask: Array) -> tuple[Array, Array]:
    """Each pixel's label, and what `boxes_and_areas` would give. Labels count from 1 in reading order."""
    mask = np.ascontiguousarray(mask)
    runs = np.empty((_count_runs(mask), 4), np.int32)
    _find_runs(mask, runs)
    labels, boxes = np.zeros(mask.shape, np.int32), np.zeros((_join_runs(runs) + 1, 5), np.int64)
    boxes[:, :2] = max(mask.shape)
    _paint_runs(runs, labels, boxes)
    return labels, boxes


@kernel(reads("uint8"))
def _count_runs(mask: Array) -> int:
    count = 0
    for y in range(mask.shape[0]):
        row, after, starts = mask[y], mask[y, 1:], np.int32(mask[y, 0] != 0)
        for x in range(after.size):
            starts = np.int32(starts + ((row[x] == 0) & (after[x] != 0)))
        count += int(starts)
    return count


@kernel(reads("uint8"), writes("int32"))
def _find_runs(mask: Array, runs: Array) -> None:
    """Fill in each run's row, start and end, and make it its own parent."""
    count = 0
    for y in range(mask.shape[0]):
        is_inside = False
        for first in range(0, mask.shape[1], _STRETCH):
            stretch, marked = mask[y, first : first + _STRETCH], np.uint8(0)
            for x in range(stretch.size):
                marked = np.uint8(marked + (stretch[x] != 0))
            if marked == is_inside * stretch.size:
                continue
            for x in range(stretch.size):
                if stretch[x] and not is_inside:
                    runs[count, 0], runs[count, 1], runs[count, 3] = y, first + x, count
                    runs[count, 2] = mask.shape[1]
                    count += 1
                elif is_inside and not stretch[x]:
                    runs[count - 1, 2] = first + x
                is_inside = stretch[x] != 0


@helper
def _root(runs: Array, run: int) -> int:
    while runs[run, 3] != run:
        runs[run, 3] = runs[runs[run, 3], 3]
        run = runs[run, 3]
    return run


@kernel(writes("int32"))
def _join_runs(runs: Array) -> int:
    """Put each run's label in the place of its parent, and give the number of labels."""
    first = 0  # of the runs in the row above that may still touch one in this row
    for run in range(len(runs)):
        above, start, end = runs[run, 0] - 1, runs[run, 1], runs[run, 2]
        while runs[first, 0] < above or (runs[first, 0] == above and runs[first, 2] < start):
            first += 1
        other = first
        while runs[other, 0] == above and runs[other, 1] <= end:
            roots = _root(runs, run), _root(runs, other)
            runs[max(roots), 3] = min(roots)
            other += 1
    count = 0
    for run in range(len(runs)):  # a parent comes before its children, so it has its label by then
        parent = runs[run, 3]
        count += parent == run
        runs[run, 3] = count if parent == run else runs[parent, 3]
    return count


@kernel(reads("int32"), writes("int32"), writes("int64"))
def _paint_runs(runs: Array, labels: Array, boxes: Array) -> None:
    for run in range(len(runs)):
        y, start, end, label = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        labels[y, start:end] = label
        box = boxes[label]
        box[0], box[1], box[2], box[3] = min(box[0], start), min(box[1], y), max(box[2], end), y + 1
        box[4] += end - start
