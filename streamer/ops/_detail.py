"""Splitting a picture into base and detail, and making the most of the detail."""

from collections.abc import Callable

import numpy as np

from streamer.enhancement.step import ignore_progress
from streamer.enhancement.steps.detail.base_layer import SMOOTHNESS, base_layer
from streamer.enhancement.steps.detail.faithful import enhanced_planes
from streamer.enhancement.steps.detail.settings import MAX_DETAIL_SCALE
from streamer.kernels import l0
from streamer.kernels.jit import Array
from streamer.media.arrays import checked_image
from streamer.ops._arguments import number


def enhance_detail(
    image: Array,
    amount: float = 1.0,
    *,
    max_scale: float = MAX_DETAIL_SCALE,
    progress: Callable[[float], None] | None = None,
) -> Array:
    """Art-photographic detail enhancement (Son, Lee, Kang and Lee, 2014). It exaggerates: do not measure it.

    Detail is scaled by up to `max_scale`, and dark and bright regions are shifted toward the middle to make
    room for it. Every pixel keeps its hue. An `amount` of 0 gives the input, and 1 the full effect. It takes
    seconds for a megapixel; `progress` is called with the share that is done.
    """
    image, amount = checked_image(image), number("amount", amount, 0, 1)
    max_scale = number("max_scale", max_scale, 1, 16)
    if not (progress is None or callable(progress)):
        raise TypeError(f"progress must be a function or None, not {progress!r}")
    if amount == 0:
        return image.copy()
    rgb = np.ascontiguousarray(_planes(image)[::-1])
    return _like(image, enhanced_planes(rgb, amount, max_scale, progress or ignore_progress)[::-1])


def split_detail(image: Array) -> tuple[Array, Array]:
    """The base and the signed detail of `enhance_detail`, both `float32`. Their sum is the image in 0…1."""
    image = checked_image(image)
    planes = _planes(image)
    base = base_layer(planes)
    return _interleaved(base, image.shape), _interleaved(planes - base, image.shape)


def l0_smooth(image: Array, smoothness: float = SMOOTHNESS) -> Array:
    """Flatten all but the salient edges (Xu, Lu, Xu and Jia, 2011).

    `smoothness` is λ, the price of each pixel that has a gradient, for levels in 0…1.
    """
    image, smoothness = checked_image(image), number("smoothness", smoothness, 1e-6, 10)
    prices = np.full(image.shape[:2], smoothness, np.float32)
    return _like(image, l0.l0_smooth(_planes(image), prices, l0.betas(smoothness)))


def _white(image: Array) -> np.float32:
    return np.float32(1 if image.dtype == np.float32 else np.iinfo(image.dtype).max)


def _planes(image: Array) -> Array:
    planes = np.ascontiguousarray(np.atleast_3d(image).transpose(2, 0, 1), np.float32)
    return np.asarray((planes / _white(image)).clip(0, 1))


def _interleaved(planes: Array, shape: tuple[int, ...]) -> Array:
    return np.ascontiguousarray(planes.transpose(1, 2, 0)).reshape(shape)


def _like(image: Array, planes: Array) -> Array:
    levels = _interleaved(planes, image.shape).clip(0, 1)
    return levels if image.dtype == np.float32 else np.rint(levels * _white(image)).astype(image.dtype)
