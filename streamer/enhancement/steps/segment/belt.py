"""The belt's level in a frame, and the threshold beyond which something stands out from it.

Levels here are turned so that parts are bright.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamer.kernels.histogram import quantiles
from streamer.kernels.jit import Array
from streamer.kernels.otsu import class_statistics, otsu_thresholds

_LEVELS = np.arange(256, dtype=np.float64)
_QUARTILES = np.array([0.25, 0.5, 0.75])
_DEVIATION_BY_QUARTILES = 1 / 1.349
# In standard deviations of the belt's noise and texture.
_CLASS_DISTANCE = 4  # of its darker half; the halves of pure noise lie 2.7 of those apart
_NOISE_REACH = 6.5  # no pixel of an empty frame gets so far
_NOISE_TAILS = 0.75  # the least share of the sensor's noise that counts, since denoising leaves long tails
_NOISE_MARGIN = 2  # by which the noise that we are given is overstated
_MARKS_BY_TEXTURE = 14  # seams, scratches and dust stand out from a worn belt by so many times its texture
_MARKS_BY_LEVEL = 0.3  # but by no more than this share of its own brightness
_FAINTEST = 0.8  # of a class's contrast: a threshold never lies so high that it would be lost
_PLAIN = 1.3  # times its marks: a class that stands out so far is parts
_MOSTLY = 0.75  # a class that has so much of the view, and of its rim, is the belt
_NEEDED_ROOM = 0.75  # of the levels up to white: if noise or marks take more, no part can be told from them


@dataclass(frozen=True)
class Belt:
    level: float
    threshold: float
    marks: float  # levels by which its marks may stand out
    crowding: float  # above 1, levels are clipped before a part could stand out
    shows_parts: bool  # whether something stands out plainly, whatever the crowding


def find_belt(
    counts: Array, rim: Array, noise: float, min_contrast: float, dark: bool, white: float = 255
) -> Belt:
    """Find the belt, from the histogram of the view and the levels along its rim."""
    counts, division = _without_shadows(counts, rim)
    split = class_statistics(_LEVELS, counts, [division])
    lower = counts * (division >= _LEVELS)
    distance = split.means[1] - split.means[0] if min(split.weights) else 0
    is_divided = distance > 0 and distance >= max(min_contrast, _CLASS_DISTANCE * _spread(lower)[1])
    level, deviation = _spread(lower if is_divided else counts)
    texture = math.sqrt(max(deviation**2 - (noise / _NOISE_MARGIN) ** 2, 0))
    marks = min(_MARKS_BY_TEXTURE * texture, _MARKS_BY_LEVEL * (max(255 - level, level) if dark else level))
    margin = max(min_contrast, _NOISE_REACH * max(deviation, _NOISE_TAILS * noise), marks)
    if is_divided:
        margin = min(margin, max(distance / 2, min(marks, _FAINTEST * distance)))
    crowding = max(marks, margin) / (_NEEDED_ROOM * max(white - level, 1))
    is_plain = is_divided and distance >= _PLAIN * marks
    return Belt(level, min(level + margin, 255), marks, crowding, is_plain)


def _without_shadows(counts: Array, rim: Array) -> tuple[Array, int]:
    """The histogram and Otsu's threshold, without a darker class that is only shadows on the belt."""
    [division] = otsu_thresholds(counts)
    upper = counts * (division < _LEVELS)
    if upper.sum() > _MOSTLY * counts.sum() and np.count_nonzero(rim > division) > _MOSTLY * rim.size:
        return upper, otsu_thresholds(upper)[0]
    return counts, division


def _spread(counts: Array) -> tuple[float, float]:
    """The median, and the standard deviation by the quartiles."""
    low, middle, high = quantiles(counts, _QUARTILES).tolist()
    return middle, (high - low) * _DEVIATION_BY_QUARTILES
