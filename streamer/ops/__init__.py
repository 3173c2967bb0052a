"""Every method as a stateless function.

Images are H×W grey or H×W×3 BGR, of `uint8`, `uint16`, or `float32` in 0…1. Results keep the dtype, masks are
`uint8`, and the input is never changed. On colour, tone functions change brightness only, neighbourhood
functions work on each channel, and thresholds read the luma. Borders repeat the nearest pixel.

A wrong dtype raises `TypeError`; a wrong shape or argument, NaN or an empty array raises `ValueError`.
"""

from streamer.kernels.mixture import Mixture
from streamer.kernels.otsu import ClassStatistics
from streamer.kernels.peaks import Peak
from streamer.ops._detail import enhance_detail, l0_smooth, split_detail
from streamer.ops._mixtures import background_masks, fit_mixture, mixture_mask
from streamer.ops._neighbourhoods import convolve, gaussian, laplacian, median, rank, resize, sharpen
from streamer.ops._thresholds import (
    find_peaks,
    histogram,
    multi_otsu,
    otsu_statistics,
    otsu_threshold,
    peak_threshold,
    smooth_histogram,
    threshold_mask,
)
from streamer.ops._tone import ahe, brightness, clahe, equalize, flat_field, gamma, match_histogram, stretch

__all__ = [
    "ClassStatistics",
    "Mixture",
    "Peak",
    "ahe",
    "background_masks",
    "brightness",
    "clahe",
    "convolve",
    "enhance_detail",
    "equalize",
    "find_peaks",
    "fit_mixture",
    "flat_field",
    "gamma",
    "gaussian",
    "histogram",
    "l0_smooth",
    "laplacian",
    "match_histogram",
    "median",
    "mixture_mask",
    "multi_otsu",
    "otsu_statistics",
    "otsu_threshold",
    "peak_threshold",
    "rank",
    "resize",
    "sharpen",
    "smooth_histogram",
    "split_detail",
    "stretch",
    "threshold_mask",
]
