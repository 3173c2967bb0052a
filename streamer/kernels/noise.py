"""How noisy a plane is, from a single frame (after Immerkær, 1996)."""

import numpy as np

from streamer.kernels.jit import PIXEL, Array, i32, kernel, reads, writes

_PATCH = 12
_REACH = 2  # compression and demosaicing smear noise over next-door pixels, hiding it from a 3×3 mask
_QUIET_SHARE = 0.3
# The mean response to unit Gaussian noise, times where `_QUIET_SHARE` falls among patches of pure noise.
_UNIT_RESPONSE = 6 * np.sqrt(2 / np.pi) * 0.935


def estimate_noise(plane: Array, black: int, white: int) -> float:
    """The noise's standard deviation in the plane's own units, judged where there is least texture."""
    height, width = plane.shape
    if min(height, width) <= 2 * _REACH:
        return 0.0
    grid = min(-(-height // _PATCH), 16), min(-(-width // _PATCH), 24)
    responses, means = np.empty(grid), np.empty(grid)
    _measure_patches(plane, responses, means)
    # Bars and burnt-out lamps have no noise, and say nothing of the rest.
    telling = responses[(responses > 0) | ((means > black) & (means < white))]
    ranked = np.sort(telling if telling.size >= 0.4 * responses.size else responses, axis=None)
    return float(ranked[int(_QUIET_SHARE * ranked.size)] / _UNIT_RESPONSE)


@kernel(reads(PIXEL), writes("float64"), writes("float64"))
def _measure_patches(plane: Array, responses: Array, means: Array) -> None:
    rows, columns = responses.shape
    inner_height, inner_width = plane.shape[0] - 2 * _REACH, plane.shape[1] - 2 * _REACH
    tall, wide = min(_PATCH, inner_height), min(_PATCH, inner_width)
    bends = np.empty(wide + 2 * _REACH, np.int32)
    for row in range(rows):
        top = (inner_height - tall) * (2 * row + 1) // (2 * rows)
        for column in range(columns):
            left = (inner_width - wide) * (2 * column + 1) // (2 * columns)
            response = total = 0
            for y in range(top, top + tall):
                above, middle, below = plane[y, left:], plane[y + _REACH, left:], plane[y + 2 * _REACH, left:]
                for x in range(bends.size):
                    bends[x] = i32(above[x]) - 2 * i32(middle[x]) + i32(below[x])
                for x in range(wide):
                    response += abs(bends[x] - 2 * bends[x + _REACH] + bends[x + 2 * _REACH])
                    total += middle[x + _REACH]
            responses[row, column], means[row, column] = response / (tall * wide), total / (tall * wide)
