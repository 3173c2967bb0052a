"""How steeply a picture's edges rise, which tells whether a camera is in focus."""

import numpy as np

from streamer.kernels.jit import PIXEL, Array, kernel, reads, u64, writes

BLOCK_PIXELS = 4  # levels are sums of 2×2 pixels, so that noise makes no edges
NEAR, FAR = 2, 8  # pixels
_LINE_STRIDE = 4


def count_rises(plane: Array) -> Array:
    """Two histograms: of the rises over `NEAR` and over `FAR` pixels."""
    counts = np.zeros((2, BLOCK_PIXELS * int(plane.max()) + 1), np.int32)
    _count_rises(plane, counts)
    return counts


@kernel(reads(PIXEL), writes("int32"))
def _count_rises(plane: Array, counts: Array) -> None:
    height, width = plane.shape
    levels = np.empty((height, width), np.int32)
    for y in range(height):
        upper, lower, row = plane[max(y - 1, 0)], plane[y], levels[y]
        row[0] = 2 * (np.int32(upper[0]) + lower[0])
        for x in range(width - 1):
            row[x + 1] = np.int32(upper[x]) + upper[x + 1] + lower[x] + lower[x + 1]
    for rises, step in ((counts[0], NEAR), (counts[1], FAR)):
        for y in range(0, height, _LINE_STRIDE):
            row, further = levels[y], levels[y, step:]
            for x in range(further.size):
                rises[u64(abs(further[x] - row[x]))] += 1
        for y in range(height - step):
            row, further = levels[y], levels[y + step]
            for x in range(u64(0), u64(width), u64(_LINE_STRIDE)):
                rises[u64(abs(further[x] - row[x]))] += 1
