"""Neighbourhood filters for one plane, where OpenCV has nothing to be improved on."""

import cv2
import numpy as np

from streamer.kernels.jit import Array
from streamer.kernels.sharpen import gaussian_taps
from streamer.kernels.sliding import rank_filter


def gaussian(plane: Array, sigma: float) -> Array:
    size = 2 * len(gaussian_taps(sigma)) - 1
    return cv2.GaussianBlur(plane, (size, size), sigma, borderType=cv2.BORDER_REPLICATE)


def ranked(plane: Array, size: int, rank: float) -> Array:
    if rank == 0.5 and (size <= 5 or plane.dtype == np.uint8):
        return cv2.medianBlur(plane, size)
    return rank_filter(plane, size, rank)


def convolve(plane: Array, mask: Array, offset: float = 0.0) -> Array:
    # filter2D correlates, which is convolution with the mask turned round.
    turned = np.ascontiguousarray(mask[::-1, ::-1], np.float64)
    return cv2.filter2D(plane, -1, turned, delta=offset, borderType=cv2.BORDER_REPLICATE)
