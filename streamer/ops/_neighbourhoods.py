"""Functions of each pixel's surroundings."""

from collections.abc import Callable, Sequence

import numpy as np

from streamer.enhancement import filters
from streamer.kernels.jit import Array
from streamer.kernels.sharpen import STRONGEST, laplacian_sharpen, unsharp_mask
from streamer.media.arrays import as_dtype_of, as_integers, checked_image
from streamer.media.convert import Resampling, resample
from streamer.ops._arguments import choice, number, whole

_LAPLACIANS = {4: [[0, 1, 0], [1, -4, 1], [0, 1, 0]], 8: [[1, 1, 1], [1, -8, 1], [1, 1, 1]]}


def _on_channels(image: Array, change: Callable[[Array], Array]) -> Array:
    codes = as_integers(image)
    if codes.ndim == 2:
        return as_dtype_of(image, change(codes))
    return as_dtype_of(image, np.dstack([change(codes[..., channel].copy()) for channel in range(3)]))


def sharpen(
    image: Array,
    method: str = "laplacian4",
    amount: float = 1.0,
    *,
    sigma: float = 1.0,
    threshold: float = 0.0,
) -> Array:
    """Sharpen by `laplacian4` or `laplacian8` (f − amount·∇²f), or by an `unsharp` mask of width `sigma`.

    The unsharp mask leaves alone any detail up to `threshold`, in the image's own units, and has its full
    effect from twice that.
    """
    choice("method", method, "laplacian4", "laplacian8", "unsharp")
    image = checked_image(image)
    amount, sigma = number("amount", amount, 0, STRONGEST), number("sigma", sigma, 0.1, 100)
    threshold = number("threshold", threshold, 0) * (65535 if image.dtype == np.float32 else 1)
    top = 255 if image.dtype == np.uint8 else 65535
    if method == "unsharp":
        return _on_channels(image, lambda plane: unsharp_mask(plane, sigma, amount, threshold, 0, top))
    return _on_channels(image, lambda plane: laplacian_sharpen(plane, method == "laplacian8", amount, 0, top))


def laplacian(image: Array, neighbours: int = 4, *, signed: bool = False) -> Array:
    """The bare Laplacian over 4 or 8 neighbours. `signed` is as for `convolve`."""
    if neighbours not in _LAPLACIANS:
        raise ValueError(f"neighbours must be 4 or 8, not {neighbours!r}")
    return convolve(image, _LAPLACIANS[neighbours], signed=signed)


def convolve(image: Array, mask: Array | Sequence[Sequence[float]], *, signed: bool = False) -> Array:
    """Convolve with any mask of odd sides. The result is clamped, or with `signed` is unclamped `float32`."""
    image, weights = checked_image(image), np.asarray(mask, np.float64)
    if weights.ndim != 2 or weights.size % 2 == 0 or not np.isfinite(weights).all():
        raise ValueError(f"mask must be finite numbers with two odd sides, but its shape is {weights.shape}")
    result = filters.convolve(image.astype(np.float32) if signed else image, weights)
    return result.clip(0, 1) if image.dtype == np.float32 and not signed else result


def gaussian(image: Array, sigma: float = 1.0) -> Array:
    """Blur with a Gaussian that reaches to 3σ."""
    return filters.gaussian(checked_image(image), number("sigma", sigma, 0.1, 100))


def median(image: Array, size: int = 3) -> Array:
    """The median of each odd `size` × `size` window."""
    return rank(image, size, 0.5)


def rank(image: Array, size: int = 3, rank: float = 0.5) -> Array:
    """The value `rank` of the way through each sorted window: 0 is its least, 1 its greatest."""
    size, share = whole("size", size, 1, 255, odd=True), number("rank", rank, 0, 1)
    return _on_channels(checked_image(image), lambda plane: filters.ranked(plane, size, share))


def resize(image: Array, width: int, height: int, method: Resampling = "bilinear") -> Array:
    """Resample by `nearest` neighbour, `bilinear` or `area`, with pixel centres aligned."""
    choice("method", method, "nearest", "bilinear", "area")
    shape = whole("height", height, 1, 32767), whole("width", width, 1, 32767)
    checked = checked_image(image)
    return checked.copy() if checked.shape[:2] == shape else resample(checked, shape, method)
