"""A picture's base layer, which keeps its edges, sharp or soft, and none of its texture.

After Son, Lee, Kang and Lee, 2014. Pictures are float32 planes of channels × height × width, in 0…1.
"""

from collections.abc import Callable

import cv2
import numpy as np

from streamer.kernels.jit import Array
from streamer.kernels.l0 import betas, l0_smooth
from streamer.kernels.labelling import relabel_rows

SMOOTHNESS = 0.01  # λ
_MIN_SMOOTHNESS = 1e-6  # ε
_STRONG_EDGE, _FADE = 0.2, 0.1  # a and σ
_SIGMAS = np.arange(10) / 3
_SIGMA_STIFFNESS = 0.001  # γ
_TURNS = 4  # along the rows, then the columns; an even number

STAGES = 2 * len(betas(SMOOTHNESS)) + 2 * _TURNS


def base_layer(planes: Array, stepped: Callable[[], None] = lambda: None) -> Array:
    """The planes without their texture. `stepped` is called `STAGES` times."""
    schedule = betas(SMOOTHNESS)
    first = l0_smooth(planes, np.full(planes.shape[1:], SMOOTHNESS, np.float32), schedule, stepped)
    smoothness = adaptive_smoothness(gradient_size(first))
    del first
    second = l0_smooth(planes, smoothness, schedule, stepped)
    labels = blur_labels(planes, second, stepped)
    base = second.copy()
    for label in range(1, len(_SIGMAS)):
        for plane, sharp in zip(base, second, strict=True):
            np.copyto(plane, _blurred(sharp, label), where=labels == label)
    return base


def gradient_size(planes: Array) -> Array:
    """The length of the gradient at each pixel.

    By forward differences. Over the channels it is the root mean square, so grey and colour agree.
    """
    squares = np.zeros(planes.shape[1:], np.float32)
    for plane in planes:
        squares[:, :-1] += np.diff(plane, axis=1) ** 2
        squares[:-1] += np.diff(plane, axis=0) ** 2
    return np.asarray(np.sqrt(squares / len(planes)))


def adaptive_smoothness(gradients: Array) -> Array:
    """λ, fading to ε at strong edges, which L0 smoothing would otherwise make sharper than they were."""
    nearness = 1 - np.clip((_STRONG_EDGE - gradients) / _FADE, 0, 1) ** 2
    return np.asarray((SMOOTHNESS - _MIN_SMOOTHNESS) * (1 - nearness**3) + _MIN_SMOOTHNESS, np.float32)


def blur_labels(planes: Array, sharp: Array, stepped: Callable[[], None] = lambda: None) -> Array:
    """At each pixel, 3σ of the blur that makes `sharp` most like `planes`, and varies little."""
    height, width = planes.shape[1:]
    costs = np.zeros((height, len(_SIGMAS), width), np.float32)
    labels, least = np.zeros((height, width), np.uint8), np.full((height, width), np.inf, np.float32)
    for label in range(len(_SIGMAS)):
        cost = sum((_blurred(each, label) - plane) ** 2 for each, plane in zip(sharp, planes, strict=True))
        costs[:, label], nearby = cost, cv2.blur(np.asarray(cost), (5, 5))
        labels[nearby < least] = label
        np.minimum(least, nearby, out=least)
    for _ in range(_TURNS):
        for first in (0, 1):
            relabel_rows(costs, _SIGMA_STIFFNESS * _SIGMAS[1] ** 2, first, labels)
            stepped()
        costs, labels = np.ascontiguousarray(costs.T), np.ascontiguousarray(labels.T)
    return labels


def _blurred(plane: Array, label: int) -> Array:
    size = 2 * label + 1
    return cv2.GaussianBlur(plane, (size, size), _SIGMAS[label], borderType=cv2.BORDER_REPLICATE)
