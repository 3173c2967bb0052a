"""How noisy a plane is, from a single frame (after Immerkær, 1996)."""

import numpy as np

from streamer.kernels.jit import PIXEL, Array, helper, i32, kernel, reads, writes

_PATCH = 12  # pixels on each side: enough for a steady mean, and small enough to fit between edges
_REACH = 2  # compression and demosaicing smear noise over next-door pixels, hiding it from a 3×3 mask
_QUIET_SHARE = 0.3  # of the patches, which nearly every scene has free of texture
# The mean response to unit Gaussian noise, times where `_QUIET_SHARE` falls among patches of pure noise.
_UNIT_RESPONSE = 6 * np.sqrt(2 / np.pi) * 0.935
_MIN_TELLING_SHARE = 0.4  # of the patches; with fewer that are not clipped, the picture really is so flat


def estimate_noise(
    plane: Array, black: int, white: int, halved: bool = False, quiet_share: float = _QUIET_SHARE
) -> float:
    """The noise's standard deviation in the plane's own units, judged where there is least texture.

    With `halved`, it is that of the plane at half its size. `quiet_share` of it is taken to have no texture.
    """
    binning = 2 if halved else 1
    height, width = plane.shape[0] // binning, plane.shape[1] // binning
    if min(height, width) <= 2 * _REACH:
        return 0.0
    grid = min(-(-height // _PATCH), 16), min(-(-width // _PATCH), 24)
    responses, means = np.empty(grid), np.empty(grid)
    _measure_patches(plane, binning, responses, means)
    # Bars and burnt-out lamps have no noise, and say nothing of the rest.
    telling = responses[(responses > 0) | ((means > black) & (means < white))]
    ranked = np.sort(telling if telling.size >= _MIN_TELLING_SHARE * responses.size else responses, axis=None)
    return float(ranked[int(quiet_share * ranked.size)] / _UNIT_RESPONSE)


@kernel(reads(PIXEL), "int64", writes("float64"), writes("float64"))
def _measure_patches(plane: Array, binning: int, responses: Array, means: Array) -> None:
    rows, columns = responses.shape
    inner_height, inner_width = plane.shape[0] // binning - 2 * _REACH, plane.shape[1] // binning - 2 * _REACH
    tall, wide = min(_PATCH, inner_height), min(_PATCH, inner_width)
    stride = wide + 2 * _REACH
    # The patch is kept as one long row, since loops as short as its side do not vectorise.
    patch = np.empty((tall + 2 * _REACH) * stride, np.int32)
    bends, inside = np.zeros(tall * stride + 2 * _REACH, np.int32), np.zeros(tall * stride, np.int32)
    for i in range(inside.size):
        inside[i] = i % stride < wide
    middle, below = patch[_REACH * stride :], patch[2 * _REACH * stride :]
    for row in range(rows):
        top = (inner_height - tall) * (2 * row + 1) // (2 * rows)
        for column in range(columns):
            left = (inner_width - wide) * (2 * column + 1) // (2 * columns)
            for y in range(tall + 2 * _REACH):
                _bin_row(plane, (top + y) * binning, left * binning, binning, patch[y * stride :][:stride])
            for i in range(inside.size):
                bends[i] = patch[i] - 2 * middle[i] + below[i]
            response = total = 0
            for i in range(inside.size):
                response += i32(
                    inside[i] * abs(i32(bends[i] - 2 * bends[i + _REACH] + bends[i + 2 * _REACH]))
                )
                total += i32(inside[i] * middle[i + _REACH])
            pixels = tall * wide * binning**2
            responses[row, column], means[row, column] = response / pixels, total / pixels


@helper
def _bin_row(plane: Array, top: int, left: int, binning: int, out: Array) -> None:
    if binning == 1:
        pixels = plane[top, left:]
        for x in range(out.size):
            out[x] = pixels[x]
    else:
        upper, lower = plane[top, left:], plane[top + 1, left:]
        for x in range(out.size):
            out[x] = i32(upper[2 * x]) + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]
