"""The sharpening step: how much the noise allows, and doing it."""

import numpy as np

from streamer.enhancement import filters
from streamer.enhancement.levels import Levels
from streamer.enhancement.plan import Sharpening
from streamer.enhancement.settings import PictureSettings
from streamer.kernels.curves import ramp
from streamer.kernels.sharpen import laplacian_sharpen, unsharp_mask

_NOISE_GAINS = {"laplacian4": 4.4, "laplacian8": 8.4, "unsharp": 0.9, "mask": 0.0}  # for each unit of amount
_SHARPENED_LIFT = 1.5, 1.1  # the maps bring out detail themselves, and a codec's blocks must not get more


def plan_sharpening(
    settings: PictureSettings, noise: float, headroom: float, lift: float
) -> Sharpening | None:
    """`noise` is in levels as shown, and `headroom` how many times it may still grow.

    `lift` is the gain of the light and veil maps.
    """
    wanted = settings.sharpen
    if wanted.method == "none":
        return None
    amount, threshold = wanted.amount, wanted.threshold
    if settings.noise.limit and wanted.method == "unsharp":
        threshold = max(threshold, 2 * noise)
        if settings.denoise.method == "auto":
            amount *= ramp(lift, *_SHARPENED_LIFT)
    elif noise_gain := _NOISE_GAINS[wanted.method]:
        amount = min(amount, max(headroom - 1, 0.0) / noise_gain)
    return (
        Sharpening(wanted.method, amount, wanted.sigma, threshold, np.array(wanted.mask)) if amount else None
    )


def sharpened(levels: Levels, how: Sharpening) -> Levels:
    plane, black, white = levels.plane, levels.black, levels.white
    if how.method == "unsharp":
        plane = unsharp_mask(
            plane, how.sigma, how.amount, how.threshold * (white - black) / 255, black, white
        )
    elif how.method == "mask":
        mask = how.mask * how.amount
        mask[mask.shape[0] // 2, mask.shape[1] // 2] += 1 - how.amount
        plane = filters.convolve(plane, mask, offset=black * (1 - mask.sum())).clip(black, white)
    else:
        plane = laplacian_sharpen(plane, how.method == "laplacian8", how.amount, black, white)
    return Levels(plane, black, white)
