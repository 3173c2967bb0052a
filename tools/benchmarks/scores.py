"""Scores for real pictures, which have no ground truth. Each catches one known way of going wrong.

They take the input and the output as 8-bit BGR. None replaces looking at the picture.
"""

from itertools import pairwise

import cv2
import numpy as np

from tools.benchmarks.material import grey


def _levels(image):
    return grey(image).astype(np.float32)


def _blurred(image, sigma):
    return cv2.GaussianBlur(_levels(image), (0, 0), sigma)


def _darkest(image, share):
    light = _blurred(image, 4)
    return light <= np.quantile(light, share)


def _growth_of_shapes(given, shown, where):
    """Shapes are what lies between blurs of σ = 1.5 and σ = 6, so grain does not count."""
    before, after = (np.abs(_blurred(each, 1.5) - _blurred(each, 6))[where].mean() for each in (given, shown))
    return float(after / before)


def mean_level(given, shown):
    return float(_levels(shown).mean())


def shadow_level(given, shown):
    """The mean level of what was the darkest 30%."""
    return float(_levels(shown)[_darkest(given, 0.3)].mean())


def shadow_shapes(given, shown):
    """How many times stronger the shapes there have become."""
    return _growth_of_shapes(given, shown, _darkest(given, 0.3))


def shadow_colour(given, shown):
    """CIELAB chroma in what was the darker half."""
    _, a, b = cv2.split(cv2.cvtColor(shown / np.float32(255), cv2.COLOR_BGR2Lab))
    return float(cv2.magnitude(a, b)[_darkest(given, 0.5)].mean())


def burnt(given, shown):
    """The percentage of pixels that were under level 215, and have reached 235."""
    return 100 * np.count_nonzero((grey(given) < 215) & (grey(shown) >= 235)) / grey(given).size


def lit_detail(given, shown):
    """The share that is left of the shapes above level 110; NaN if next to nothing is so bright."""
    lit = _blurred(given, 2) > 110
    return _growth_of_shapes(given, shown, lit) if np.count_nonzero(lit) > 500 else np.nan


def far_contrast(given, shown):
    """How many times stronger the shapes have become in the half with the greater dark channel."""
    dark_channel = cv2.blur(cv2.erode(given.min(axis=2), np.ones((15, 15), np.uint8)), (31, 31))
    return _growth_of_shapes(given, shown, dark_channel >= np.median(dark_channel))


def change(given, shown):
    return float(cv2.absdiff(given, shown).mean())


def texture(given, shown):
    """The share that is left of the detail under σ = 1."""
    before, after = (np.abs(_levels(each) - _blurred(each, 1)).mean() for each in (given, shown))
    return float(after / before)


def contrast(given, shown):
    """How many times the standard deviation of the levels has grown."""
    return float(_levels(shown).std() / _levels(given).std())


def pulse(images):
    """The third greatest change between consecutive frames at a quarter of their size, in levels."""
    small = (
        cv2.resize(_levels(each), None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA) for each in images
    )
    return float(np.sort([cv2.absdiff(*pair).mean() for pair in pairwise(small)])[-3])
