"""What faithful detail enhancement adds to the published method: detail in the shadows, and true colours.

Planes are float32, in 0…1.
"""

import cv2
import numpy as np

from streamer.kernels.curves import ramp
from streamer.kernels.jit import Array

_FINE = 3.0  # pixels: detail is what a Gaussian blur of this σ takes away
_SHADOWS = 0.2, 0.55  # of the picture: the darkest share gets it all, and from the second on none
_MIN_FADE = 0.1  # in levels of 0…1, or an evenly lit picture would be split at random
_WANTED_GROWTH = 2.35  # times the detail that was there, which leaves over twice after rounding
_MAX_ADDED = 1.5  # times the detail that is there
_ROOM_MADE = 0.08  # black is raised by so much for each time that detail is added
_ROUNDS = 3  # of measuring and adding, by which the growth has settled
_GAMUT_USED = 0.96  # so that rounding clips no colour
_NEAR_BLACK = 0.04  # down here, a ratio of levels means little
_UNMOVED = 0.01  # a pixel whose level changes by less keeps its colour


def with_shadow_detail(before: Array, after: Array, scales: Array, max_scale: float) -> Array:
    """The luma `after`, with detail added to its shadows until they have twice what they had `before`.

    The method's scale is smooth, so one black pixel holds it down all round. Here each pixel eases off alone.
    """
    light = _blurred(before)
    darkest, middle = np.quantile(light, _SHADOWS).tolist()
    shadows = light <= darkest
    wanted = min(_WANTED_GROWTH, max_scale) * float(np.abs(before - light)[shadows].mean())
    weights = ramp(light, max(middle, darkest + _MIN_FADE), darkest) * (max_scale / scales - 1).clip(0, 1)
    detail, result, added = after - _blurred(after), after, 0.0
    for _ in range(_ROUNDS):
        reached = float(np.abs(result - _blurred(result))[shadows].mean())
        if reached >= wanted or reached < 1e-5:
            break
        added = min(added + (1 + added) * (wanted / reached - 1), _MAX_ADDED)
        raised = after + _ROOM_MADE * added * weights * (1 - after) ** 4
        push = added * weights * detail
        room = _GAMUT_USED * np.where(push > 0, 1 - raised, raised)
        result = raised + push * room / np.sqrt(room * room + push * push + 1e-9)
    return result


def recoloured(planes: Array, before: Array, after: Array) -> Array:
    """`planes`, whose luma was `before`, with the luma `after`. Each pixel keeps its hue."""
    chroma = planes - before
    room = np.minimum((1 - after) / chroma.max(axis=0).clip(1e-6), after / (-chroma.min(axis=0)).clip(1e-6))
    ratio = (after + _NEAR_BLACK) / (before + _NEAR_BLACK)
    usable = 1 - (1 - _GAMUT_USED) * ramp(np.abs(after - before), 0, _UNMOVED)
    chroma *= np.minimum(np.sqrt(ratio.clip(1)), usable * room)
    return np.asarray(after + chroma)


def _blurred(plane: Array) -> Array:
    return cv2.GaussianBlur(plane, (0, 0), _FINE)
