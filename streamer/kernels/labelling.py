"""Giving each pixel one of a few ordered labels, so that its cost is low and neighbours' labels are near."""

import numpy as np

from streamer.kernels.jit import Array, f32, kernel, reads, writes


@kernel(reads("float32", 3), "float32", "int64", writes("uint8"))
def relabel_rows(costs: Array, stiffness: float, first: int, labels: Array) -> None:
    """Lower Σ costs[y, label, x] + stiffness·|∇label|².

    Every other row, from the `first`, gets its best labels given the rows beside it (Viterbi's algorithm).
    """
    height, count, width = costs.shape
    totals = np.empty((width, count), f32)
    for y in range(first, height, 2):
        for x in range(width):
            for label in range(count):
                steps = 0
                if y > 0:
                    steps += (label - labels[y - 1, x]) ** 2
                if y < height - 1:
                    steps += (label - labels[y + 1, x]) ** 2
                best = f32(0) if x == 0 else f32(np.inf)
                for before in range(count if x else 0):
                    best = min(best, totals[x - 1, before] + stiffness * f32((label - before) ** 2))
                totals[x, label] = best + costs[y, label, x] + stiffness * f32(steps)
        after = 0
        for x in range(width - 1, -1, -1):
            best, chosen = f32(np.inf), 0
            for label in range(count):
                total = totals[x, label] + (
                    stiffness * f32((label - after) ** 2) if x < width - 1 else f32(0)
                )
                if total < best:
                    best, chosen = total, label
            labels[y, x] = after = chosen
